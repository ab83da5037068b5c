//! An element of a CSDL document that has been read, and the values of its annotations.

use serde_json::{Number, Value as Json};

/// It has the names and attributes of CSDL XML, with namespaces in place of aliases.
#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) kind: String,
    pub(super) attributes: Vec<(String, String)>,
    pub(crate) children: Vec<Node>,
    pub(super) text: String,
}

impl Node {
    pub(crate) fn get(&self, attribute: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(name, _)| name == attribute)
            .map(|(_, value)| &**value)
    }

    /// An attribute that the reader has made sure of.
    pub(crate) fn required(&self, attribute: &str) -> &str {
        self.get(attribute).unwrap_or_default()
    }

    pub(crate) fn name(&self) -> &str {
        self.required("Name")
    }

    /// A Boolean attribute.
    pub(crate) fn flag(&self, attribute: &str, default: bool) -> bool {
        self.get(attribute).map_or(default, is_true)
    }

    pub(crate) fn all<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = &'a Self> + Clone {
        self.children.iter().filter(move |child| child.kind == kind)
    }

    pub(crate) fn child(&self, kind: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.kind == kind)
    }

    pub(crate) fn named(&self, name: &str) -> Option<&Self> {
        self.children
            .iter()
            .find(|child| child.get("Name") == Some(name))
    }

    pub(crate) fn is_collection(&self) -> bool {
        self.required("Type").starts_with("Collection(")
    }

    /// Its type, or that of its members. For an entity set, the type of its entities.
    pub(crate) fn member_type(&self) -> &str {
        let ty = self
            .get("Type")
            .or(self.get("EntityType"))
            .unwrap_or_default();
        ty.strip_prefix("Collection(")
            .and_then(|ty| ty.strip_suffix(')'))
            .unwrap_or(ty)
    }

    /// The annotations that have no qualifier, each with its term.
    pub(crate) fn annotations(&self) -> impl Iterator<Item = (&str, Json)> {
        let unqualified = self
            .all("Annotation")
            .filter(|annotation| annotation.get("Qualifier").is_none());
        unqualified.map(|annotation| (annotation.required("Term"), annotation.value()))
    }

    pub(crate) fn annotation(&self, term: &str) -> Option<Json> {
        self.annotations()
            .find(|(known, _)| *known == term)
            .map(|(_, value)| value)
    }

    /// The value of an `Annotation` or a `PropertyValue`. A tag that has none is true.
    pub(crate) fn value(&self) -> Json {
        let inline = self
            .attributes
            .iter()
            .find(|(name, _)| !matches!(&**name, "Term" | "Qualifier" | "Property"));
        let nested = || self.operands().next().map(Self::expression);
        inline
            .map(|(kind, text)| constant(kind, text))
            .or_else(nested)
            .unwrap_or(Json::Bool(true))
    }

    fn operands(&self) -> impl Iterator<Item = &Self> {
        self.children
            .iter()
            .filter(|child| child.kind != "Annotation")
    }

    fn expression(&self) -> Json {
        let operands = || self.operands().map(Self::expression).collect();
        match &*self.kind {
            "Null" => Json::Null,
            "Collection" => operands(),
            "Record" => {
                let values = self
                    .all("PropertyValue")
                    .map(|value| (value.required("Property"), value.value()));
                self.get("Type")
                    .map(|ty| ("$Type", ty.into()))
                    .into_iter()
                    .chain(values)
                    .collect()
            }
            kind if self.operands().next().is_none() => constant(kind, &self.text),
            kind => Json::from_iter([(format!("${kind}"), operands())]),
        }
    }
}

fn is_true(text: &str) -> bool {
    matches!(text.trim(), "true" | "1")
}

fn constant(kind: &str, text: &str) -> Json {
    match kind {
        "String" => text.into(),
        "Bool" => is_true(text).into(),
        "Int" | "Decimal" | "Float" => {
            number(text.trim(), kind == "Float").map_or_else(|| text.into(), Json::Number)
        }
        "EnumMember" => text
            .split_whitespace()
            .filter_map(|member| member.rsplit('/').next())
            .collect::<Vec<_>>()
            .join(",")
            .into(),
        "Path" => Json::from_iter([("$Path", text.trim())]),
        _ => text.trim().into(),
    }
}

/// There is none for a decimal that a double would change.
fn number(text: &str, may_round: bool) -> Option<Number> {
    let digits = if text.contains('.') {
        text.trim_end_matches('0').trim_end_matches('.')
    } else {
        text
    };
    let fraction = || {
        text.parse()
            .ok()
            .filter(|double: &f64| may_round || double.to_string() == digits)
    };
    text.parse::<i64>()
        .ok()
        .map(Number::from)
        .or_else(|| Number::from_f64(fraction()?))
}
