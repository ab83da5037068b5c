//! Reads CSDL XML of version 4, so that two documents which say the same in different ways come out alike.

use std::collections::BTreeMap;

use super::Node;
use crate::format::Version;
use crate::format::xml::{self, Space};
use crate::model::Model;
use crate::support::limits::Limits;
use crate::support::wording::excerpt;

/// A metadata document. The annotations of `Annotations` elements are on their targets.
pub(crate) struct Csdl {
    pub(crate) version: Version,
    pub(crate) references: Vec<Node>,
    /// Each has only its annotations.
    pub(crate) schemas: Vec<Node>,
    /// The children of the schemas, by qualified name. Only the overloads of an operation share one.
    pub(crate) elements: BTreeMap<String, Vec<Node>>,
}

impl Csdl {
    /// What a model publishes.
    pub(crate) fn of(model: &Model, version: Version) -> Result<Self, String> {
        Self::read(&String::from_utf8_lossy(
            &super::xml(model, version).map_err(|error| error.to_string())?,
        ))
    }

    /// The error says why it is not CSDL.
    pub(crate) fn read(text: &str) -> Result<Self, String> {
        let root = xml::Element::parse(
            text.trim_start_matches('\u{feff}'),
            Limits::default().nesting,
            space_of,
        )
        .map_err(|error| {
            error
                .message()
                .trim_start_matches(xml::malformed("").message())
                .to_owned()
        })?;
        let version = match (&*root.name, root.attribute(Space::None, "Version")) {
            ("Edmx", Some("4.0")) if root.space == Space::Edmx => Version::V4,
            ("Edmx", Some("4.01")) if root.space == Space::Edmx => Version::V401,
            ("Edmx", Some("4.0" | "4.01")) => {
                return Err(format!("Edmx is not in the namespace {EDMX}"));
            }
            ("Edmx", Some(other)) => {
                return Err(format!(
                    "its Version is {}, not 4.0 or 4.01",
                    excerpt(other)
                ));
            }
            ("Edmx", None) => return Err("Edmx has no Version".to_owned()),
            (other, _) => return Err(format!("its root element is {}, not Edmx", excerpt(other))),
        };
        let declarations = root.children.iter().flat_map(|child| &child.children);
        let aliases = declarations
            .filter_map(|own| {
                own.attribute(Space::None, "Alias")
                    .zip(own.attribute(Space::None, "Namespace"))
            })
            .collect();
        let (references, services): (Vec<_>, Vec<_>) = node(&root, &aliases)?
            .children
            .into_iter()
            .partition(|child| child.kind == "Reference");
        let mut csdl = Self {
            version,
            references,
            schemas: Vec::new(),
            elements: BTreeMap::new(),
        };
        let mut external = Vec::new();
        for mut schema in services
            .into_iter()
            .flat_map(|own| own.children)
            .filter(|own| own.kind == "Schema")
        {
            for child in std::mem::take(&mut schema.children) {
                match &*child.kind {
                    "Annotation" => schema.children.push(child),
                    "Annotations" => external.push(child),
                    _ => {
                        let name = format!("{}.{}", schema.required("Namespace"), child.name());
                        csdl.elements.entry(name).or_default().push(child);
                    }
                }
            }
            csdl.schemas.push(schema);
        }
        if csdl.schemas.is_empty() {
            return Err(format!("it has no Schema in the namespace {EDM}"));
        }
        external.iter().for_each(|group| csdl.apply(group));
        Ok(csdl)
    }

    /// Copies the annotations of an `Annotations` element to its target, if that is an element of this document.
    fn apply(&mut self, group: &Node) {
        let target = group.required("Target");
        let (head, member) = target
            .split_once('/')
            .map_or((target, None), |(head, member)| (head, Some(member)));
        let (name, signature) = head
            .split_once('(')
            .map_or((head, None), |(name, rest)| (name, rest.strip_suffix(')')));
        for element in self.elements.get_mut(name).into_iter().flatten() {
            let told_by = if element.kind == "Action" {
                element.flag("IsBound", false).into()
            } else {
                usize::MAX
            };
            let types: Vec<_> = element
                .all("Parameter")
                .take(told_by)
                .map(|own| own.required("Type"))
                .collect();
            if signature.is_some_and(|signature| signature.replace(' ', "") != types.join(",")) {
                continue;
            }
            let annotated = match member {
                None => Some(element),
                Some("$ReturnType") => element
                    .children
                    .iter_mut()
                    .find(|child| child.kind == "ReturnType"),
                Some(member) => element
                    .children
                    .iter_mut()
                    .find(|child| child.get("Name") == Some(member)),
            };
            let Some(annotated) = annotated else { continue };
            for mut annotation in group.all("Annotation").cloned() {
                annotation.attributes.extend(
                    group
                        .get("Qualifier")
                        .map(|own| ("Qualifier".into(), own.into())),
                );
                annotated.children.push(annotation);
            }
        }
    }

    pub(crate) fn element(&self, name: &str) -> Option<&Node> {
        self.elements.get(name)?.first()
    }

    /// The entity container, and its qualified name.
    pub(crate) fn container(&self) -> Option<(&str, &Node)> {
        self.elements.iter().find_map(|(name, nodes)| {
            Some((
                &**name,
                nodes.iter().find(|node| node.kind == "EntityContainer")?,
            ))
        })
    }

    /// A type and its bases, the nearest first. It ends even if a type derives from itself.
    pub(crate) fn lineage(&self, ty: &str) -> impl Iterator<Item = (&str, &Node)> {
        let find = |name: &str| {
            self.elements
                .get_key_value(name)
                .and_then(|(name, own)| Some((&**name, own.first()?)))
        };
        std::iter::successors(find(ty), move |(_, own)| find(own.get("BaseType")?))
            .take(self.elements.len())
    }

    /// The property that a path from a type ends in, and the type that declares it.
    pub(crate) fn resolve(&self, ty: &str, path: &str) -> Option<(&str, &Node)> {
        let (mut ty, mut found) = (ty, None);
        for segment in path.split('/') {
            if segment.contains('.') {
                ty = segment;
            } else {
                let (owner, property) = self
                    .lineage(ty)
                    .find_map(|(name, own)| Some((name, own.named(segment)?)))?;
                (ty, found) = (property.member_type(), Some((owner, property)));
            }
        }
        found
    }
}

const EDMX: &str = "http://docs.oasis-open.org/odata/ns/edmx";
const EDM: &str = "http://docs.oasis-open.org/odata/ns/edm";

fn space_of(namespace: &str) -> Space {
    match namespace {
        EDMX => Space::Edmx,
        EDM => Space::Edm,
        _ => Space::Other,
    }
}

fn required_attributes(kind: &str) -> &'static [&'static str] {
    match kind {
        "Schema" => &["Namespace"],
        "EntityType" | "ComplexType" | "EnumType" | "Member" | "PropertyRef" => &["Name"],
        "Action" | "Function" | "EntityContainer" => &["Name"],
        "Property" | "NavigationProperty" | "Parameter" | "Singleton" | "Term" => &["Name", "Type"],
        "TypeDefinition" => &["Name", "UnderlyingType"],
        "ReturnType" => &["Type"],
        "EntitySet" => &["Name", "EntityType"],
        "ActionImport" => &["Name", "Action"],
        "FunctionImport" => &["Name", "Function"],
        "NavigationPropertyBinding" => &["Path", "Target"],
        "ReferentialConstraint" => &["Property", "ReferencedProperty"],
        "OnDelete" => &["Action"],
        "Annotation" => &["Term"],
        "Annotations" => &["Target"],
        "PropertyValue" => &["Property"],
        _ => &[],
    }
}

fn node(element: &xml::Element, aliases: &BTreeMap<&str, &str>) -> Result<Node, String> {
    let (kind, get) = (&element.name, |name: &str| {
        element.attribute(Space::None, name)
    });
    if let Some(missing) = required_attributes(kind)
        .iter()
        .find(|name| get(name).is_none())
    {
        let name = get("Name")
            .map(|name| format!(" named {}", excerpt(name)))
            .unwrap_or_default();
        return Err(format!("an element {kind}{name} has no {missing}"));
    }
    let attributes = element
        .plain_attributes()
        .map(|(name, text)| (name.to_owned(), unaliased(name, text, aliases)));
    let children = element
        .children
        .iter()
        .filter(|child| matches!(child.space, Space::Edm | Space::Edmx));
    Ok(Node {
        kind: kind.clone(),
        attributes: attributes.collect(),
        children: children
            .map(|child| node(child, aliases))
            .collect::<Result<_, _>>()?,
        text: unaliased(kind, &element.text, aliases),
    })
}

/// The text of an attribute or an element, with the namespace for each alias if it is one that has qualified names.
fn unaliased(holder: &str, text: &str, aliases: &BTreeMap<&str, &str>) -> String {
    let has_names = holder.ends_with("Type")
        || holder.ends_with("Path")
        || matches!(
            holder,
            "Term" | "Target" | "Partner" | "Action" | "Function" | "EntitySet"
        );
    if !has_names {
        return text.to_owned();
    }
    let full = |piece: &str| {
        let (prefix, rest) = piece.rsplit_once('.')?;
        Some(format!("{}.{rest}", aliases.get(prefix)?))
    };
    let pieces = text.trim().split_inclusive(['(', ')', '/', ',', '@', ' ']);
    pieces
        .map(|piece| full(piece).unwrap_or_else(|| piece.to_owned()))
        .collect()
}
