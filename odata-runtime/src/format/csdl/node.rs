//! An element of a parsed metadata document, and the values of its annotations.

use serde_json::{Number, Value as Json};

/// An element of a parsed metadata document, with the name and the attributes that it has in CSDL
/// XML. The aliases in qualified names are replaced by namespaces.
#[derive(Clone)]
pub(crate) struct CsdlNode {
    /// The local XML name of the element, such as `EntityType`.
    pub(crate) kind: String,
    /// The names and values of the attributes.
    pub(super) attributes: Vec<(String, String)>,
    pub(crate) children: Vec<CsdlNode>,
    pub(super) text: String,
}

impl CsdlNode {
    /// The value of an attribute, if the element has the attribute.
    pub(crate) fn attribute(&self, attribute: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(name, _)| name == attribute)
            .map(|(_, value)| &**value)
    }

    /// The value of an attribute whose presence was checked when the document was read. Any other
    /// attribute that is absent reads as the empty string.
    pub(crate) fn required_attribute(&self, attribute: &str) -> &str {
        self.attribute(attribute).unwrap_or_default()
    }

    /// The value of the `Name` attribute.
    pub(crate) fn name(&self) -> &str {
        self.required_attribute("Name")
    }

    /// The value of a Boolean attribute, or `default` if the attribute is absent.
    pub(crate) fn flag(&self, attribute: &str, default: bool) -> bool {
        self.attribute(attribute).map_or(default, is_true)
    }

    /// The children of one kind, such as `Property`.
    pub(crate) fn children_of_kind<'a>(
        &'a self,
        kind: &'a str,
    ) -> impl Iterator<Item = &'a Self> + Clone {
        self.children.iter().filter(move |child| child.kind == kind)
    }

    /// The first child of one kind.
    pub(crate) fn child(&self, kind: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.kind == kind)
    }

    /// The first child whose `Name` attribute is `name`.
    pub(crate) fn child_named(&self, name: &str) -> Option<&Self> {
        self.children
            .iter()
            .find(|child| child.attribute("Name") == Some(name))
    }

    /// Whether the `Type` attribute names a collection.
    pub(crate) fn is_collection(&self) -> bool {
        self.required_attribute("Type").starts_with("Collection(")
    }

    /// The element's type without `Collection(…)`. For an entity set, this is the entity type.
    pub(crate) fn member_type(&self) -> &str {
        let ty = self
            .attribute("Type")
            .or(self.attribute("EntityType"))
            .unwrap_or_default();
        ty.strip_prefix("Collection(")
            .and_then(|rest| rest.strip_suffix(')'))
            .unwrap_or(ty)
    }

    /// The term and the value of each annotation that has no qualifier.
    pub(crate) fn annotations(&self) -> impl Iterator<Item = (&str, Json)> {
        self.children_of_kind("Annotation")
            .filter(|annotation| annotation.attribute("Qualifier").is_none())
            .map(|annotation| (annotation.required_attribute("Term"), annotation.value()))
    }

    /// The value of the annotation that has this term and no qualifier.
    pub(crate) fn annotation(&self, term: &str) -> Option<Json> {
        self.annotations()
            .find(|(annotation_term, _)| *annotation_term == term)
            .map(|(_, value)| value)
    }

    /// The value of an `Annotation` or a `PropertyValue`, which is given by an attribute or by a
    /// child. A tag, which has neither, is true.
    pub(crate) fn value(&self) -> Json {
        let value_attribute = self
            .attributes
            .iter()
            .find(|(name, _)| !matches!(&**name, "Term" | "Qualifier" | "Property"));
        if let Some((kind, text)) = value_attribute {
            constant_to_json(kind, text)
        } else if let Some(expression) = self.child_expressions().next() {
            expression.expression_to_json()
        } else {
            Json::Bool(true)
        }
    }

    fn child_expressions(&self) -> impl Iterator<Item = &Self> {
        self.children
            .iter()
            .filter(|child| child.kind != "Annotation")
    }

    /// Converts an element that is an annotation expression to JSON.
    fn expression_to_json(&self) -> Json {
        let operands = || {
            self.child_expressions()
                .map(Self::expression_to_json)
                .collect()
        };
        match &*self.kind {
            "Null" => Json::Null,
            "Collection" => operands(),
            "Record" => {
                let type_member = self.attribute("Type").map(|ty| ("$Type", ty.into()));
                let properties = self
                    .children_of_kind("PropertyValue")
                    .map(|property| (property.required_attribute("Property"), property.value()));
                type_member.into_iter().chain(properties).collect()
            }
            kind if self.child_expressions().next().is_none() => constant_to_json(kind, &self.text),
            kind => Json::from_iter([(format!("${kind}"), operands())]),
        }
    }
}

/// Whether text is one of the two ways in which XML Schema writes true.
fn is_true(text: &str) -> bool {
    matches!(text.trim(), "true" | "1")
}

/// Converts a constant or a path expression to JSON. `kind` is its name in CSDL XML, such as `Int`.
fn constant_to_json(kind: &str, text: &str) -> Json {
    let number_or_text = |number: Option<Number>| number.map_or_else(|| text.into(), Json::Number);
    match kind {
        "String" => text.into(),
        "Bool" => is_true(text).into(),
        "Int" | "Decimal" => number_or_text(parse_exact_number(text.trim())),
        "Float" => number_or_text(parse_rounded_number(text.trim())),
        "EnumMember" => {
            let member_names: Vec<_> = text
                .split_whitespace()
                .filter_map(|member| member.rsplit('/').next())
                .collect();
            member_names.join(",").into()
        }
        "Path" => Json::from_iter([("$Path", text.trim())]),
        _ => text.trim().into(),
    }
}

/// Parses an integer, or any other finite number as the nearest double.
fn parse_rounded_number(text: &str) -> Option<Number> {
    match text.parse::<i64>() {
        Ok(integer) => Some(integer.into()),
        Err(_) => Number::from_f64(text.parse().ok()?),
    }
}

/// Parses an integer or a decimal. Returns `None` for a decimal that a double would change.
fn parse_exact_number(text: &str) -> Option<Number> {
    if let Ok(integer) = text.parse::<i64>() {
        return Some(integer.into());
    }
    let without_trailing_zeros = if text.contains('.') {
        text.trim_end_matches('0').trim_end_matches('.')
    } else {
        text
    };
    let double: f64 = text.parse().ok()?;
    if double.to_string() == without_trailing_zeros {
        Number::from_f64(double)
    } else {
        None
    }
}
