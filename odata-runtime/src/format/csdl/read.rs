//! Reads CSDL XML of version 4 into a normal form, in which two documents that describe the same
//! model in different ways are alike.

use std::collections::BTreeMap;

use super::CsdlNode;
use super::xml::{EDM_NAMESPACE, EDMX_NAMESPACE};
use crate::format::Version;
use crate::format::xml::{XmlElement, XmlNamespace, malformed};
use crate::model::Model;
use crate::support::limits::Limits;
use crate::support::wording::excerpt;

/// A parsed metadata document. The annotations that the document groups in `Annotations` elements
/// are children of their targets.
pub(crate) struct Csdl {
    pub(crate) version: Version,
    /// The `edmx:Reference` elements.
    pub(crate) references: Vec<CsdlNode>,
    /// The `Schema` elements, which keep only their annotations as children.
    pub(crate) schemas: Vec<CsdlNode>,
    /// The other children of the schemas, by qualified name. Only the overloads of an operation
    /// share a name.
    pub(crate) elements: BTreeMap<String, Vec<CsdlNode>>,
}

/// A child of a schema, with its qualified name.
pub(crate) struct SchemaElement<'a> {
    pub(crate) name: &'a str,
    pub(crate) node: &'a CsdlNode,
}

/// The property at the end of a path.
pub(crate) struct ResolvedProperty<'a> {
    /// The qualified name of the type that declares the property.
    pub(crate) declaring_type: &'a str,
    pub(crate) node: &'a CsdlNode,
}

/// The namespace that each alias of a document stands for.
type NamespacesByAlias<'a> = BTreeMap<&'a str, &'a str>;

impl Csdl {
    /// The metadata document that a model publishes.
    pub(crate) fn from_model(model: &Model, version: Version) -> Result<Self, String> {
        let xml = super::xml(model, version).map_err(|error| error.to_string())?;
        Self::read(&String::from_utf8_lossy(&xml))
    }

    /// Parses a metadata document. The error says why the text is not CSDL.
    pub(crate) fn read(text: &str) -> Result<Self, String> {
        let root = parse_xml(text)?;
        let mut csdl = Self {
            version: read_version(&root)?,
            references: Vec::new(),
            schemas: Vec::new(),
            elements: BTreeMap::new(),
        };
        let mut annotation_groups = Vec::new();
        for child in read_node(&root, &collect_aliases(&root))?.children {
            if child.kind == "Reference" {
                csdl.references.push(child);
                continue;
            }
            for schema in child.children {
                if schema.kind == "Schema" {
                    csdl.add_schema(schema, &mut annotation_groups);
                }
            }
        }
        if csdl.schemas.is_empty() {
            return Err(format!("it has no Schema in the namespace {EDM_NAMESPACE}"));
        }
        for group in &annotation_groups {
            csdl.apply_annotation_group(group);
        }
        Ok(csdl)
    }

    /// Adds a schema and its elements. The schema's `Annotations` elements are moved to
    /// `annotation_groups`, because their targets may be in a later schema.
    fn add_schema(&mut self, mut schema: CsdlNode, annotation_groups: &mut Vec<CsdlNode>) {
        for child in std::mem::take(&mut schema.children) {
            match &*child.kind {
                "Annotation" => schema.children.push(child),
                "Annotations" => annotation_groups.push(child),
                _ => {
                    let name = format!(
                        "{}.{}",
                        schema.required_attribute("Namespace"),
                        child.name()
                    );
                    self.elements.entry(name).or_default().push(child);
                }
            }
        }
        self.schemas.push(schema);
    }

    /// Copies the annotations of an `Annotations` element to its target, if the target is in this
    /// document. A target has the form `Namespace.Name(Signature)/Member`, where the signature and
    /// the member are optional.
    fn apply_annotation_group(&mut self, group: &CsdlNode) {
        let target = group.required_attribute("Target");
        let (element_path, member) = match target.split_once('/') {
            Some((element_path, member)) => (element_path, Some(member)),
            None => (target, None),
        };
        let (name, signature) = match element_path.split_once('(') {
            Some((name, rest)) => (name, rest.strip_suffix(')')),
            None => (element_path, None),
        };
        for element in self.elements.get_mut(name).into_iter().flatten() {
            if signature.is_some_and(|signature| !has_signature(element, signature)) {
                continue;
            }
            let target = match member {
                None => Some(element),
                Some("$ReturnType") => element
                    .children
                    .iter_mut()
                    .find(|child| child.kind == "ReturnType"),
                Some(member) => element
                    .children
                    .iter_mut()
                    .find(|child| child.attribute("Name") == Some(member)),
            };
            let Some(target) = target else { continue };
            for mut annotation in group.children_of_kind("Annotation").cloned() {
                if let Some(qualifier) = group.attribute("Qualifier") {
                    let attribute = ("Qualifier".to_owned(), qualifier.to_owned());
                    annotation.attributes.push(attribute);
                }
                target.children.push(annotation);
            }
        }
    }

    /// The schema element that has a qualified name. For an operation, this is the first overload.
    pub(crate) fn element(&self, name: &str) -> Option<&CsdlNode> {
        self.elements.get(name)?.first()
    }

    /// The entity container, if the document has one.
    pub(crate) fn container(&self) -> Option<SchemaElement<'_>> {
        self.elements.iter().find_map(|(name, nodes)| {
            let node = nodes.iter().find(|node| node.kind == "EntityContainer")?;
            Some(SchemaElement { name, node })
        })
    }

    /// A type and then its base types, the nearest first. The iterator ends even if a type derives
    /// from itself.
    pub(crate) fn type_and_base_types(
        &self,
        type_name: &str,
    ) -> impl Iterator<Item = SchemaElement<'_>> {
        let find_type = |name: &str| {
            let (name, nodes) = self.elements.get_key_value(name)?;
            let node = nodes.first()?;
            Some(SchemaElement { name, node })
        };
        std::iter::successors(find_type(type_name), move |ty| {
            find_type(ty.node.attribute("BaseType")?)
        })
        .take(self.elements.len())
    }

    /// Follows a path of properties and type casts from a type, and returns the last property.
    pub(crate) fn resolve_property_path(
        &self,
        type_name: &str,
        path: &str,
    ) -> Option<ResolvedProperty<'_>> {
        let mut current_type = type_name;
        let mut last_property = None;
        for segment in path.split('/') {
            let is_type_cast = segment.contains('.');
            if is_type_cast {
                current_type = segment;
                continue;
            }
            let property = self.type_and_base_types(current_type).find_map(|ty| {
                Some(ResolvedProperty {
                    declaring_type: ty.name,
                    node: ty.node.child_named(segment)?,
                })
            })?;
            current_type = property.node.member_type();
            last_property = Some(property);
        }
        last_property
    }
}

/// Parses XML that may start with a byte order mark. The error lacks the parser's opening words,
/// which speak of a request body.
fn parse_xml(text: &str) -> Result<XmlElement, String> {
    let text = text.trim_start_matches('\u{feff}');
    XmlElement::parse(text, Limits::default().nesting, namespace_of).map_err(|error| {
        let opening = malformed("");
        let problem = error.message().trim_start_matches(opening.message());
        problem.to_owned()
    })
}

fn namespace_of(uri: &str) -> XmlNamespace {
    match uri {
        EDMX_NAMESPACE => XmlNamespace::Edmx,
        EDM_NAMESPACE => XmlNamespace::Edm,
        _ => XmlNamespace::Other,
    }
}

/// Checks that the root element is the `Edmx` of version 4, and returns the exact version.
fn read_version(root: &XmlElement) -> Result<Version, String> {
    if root.name != "Edmx" {
        let name = excerpt(&root.name);
        return Err(format!("its root element is {name}, not Edmx"));
    }
    let version = match root.attribute("Version") {
        Some("4.0") => Version::V4,
        Some("4.01") => Version::V401,
        Some(unsupported) => {
            let version = excerpt(unsupported);
            return Err(format!("its Version is {version}, not 4.0 or 4.01"));
        }
        None => return Err("Edmx has no Version".to_owned()),
    };
    if root.namespace != XmlNamespace::Edmx {
        return Err(format!("Edmx is not in the namespace {EDMX_NAMESPACE}"));
    }
    Ok(version)
}

/// Collects the aliases that the root's grandchildren, `Include` and `Schema`, declare.
fn collect_aliases(root: &XmlElement) -> NamespacesByAlias<'_> {
    root.children
        .iter()
        .flat_map(|child| &child.children)
        .filter_map(|element| Some((element.attribute("Alias")?, element.attribute("Namespace")?)))
        .collect()
}

/// Whether a signature, which is a list of parameter types, identifies this overload. The
/// signature of an action lists only its binding parameter.
fn has_signature(overload: &CsdlNode, signature: &str) -> bool {
    let parameter_count = if overload.kind != "Action" {
        usize::MAX
    } else if overload.flag("IsBound", false) {
        1
    } else {
        0
    };
    let parameter_types: Vec<_> = overload
        .children_of_kind("Parameter")
        .take(parameter_count)
        .map(|parameter| parameter.required_attribute("Type"))
        .collect();
    signature.replace(' ', "") == parameter_types.join(",")
}

/// Converts an element and its descendants, leaving out those of foreign namespaces. Fails if an
/// element lacks a required attribute.
fn read_node(element: &XmlElement, aliases: &NamespacesByAlias<'_>) -> Result<CsdlNode, String> {
    let kind = &element.name;
    let missing = required_attributes(kind)
        .iter()
        .find(|name| element.attribute(name).is_none());
    if let Some(missing) = missing {
        return Err(match element.attribute("Name") {
            Some(name) => format!("an element {kind} named {} has no {missing}", excerpt(name)),
            None => format!("an element {kind} has no {missing}"),
        });
    }
    let attributes = element
        .unqualified_attributes()
        .map(|(name, value)| (name.to_owned(), expand_aliases(name, value, aliases)))
        .collect();
    let children = element
        .children
        .iter()
        .filter(|child| matches!(child.namespace, XmlNamespace::Edm | XmlNamespace::Edmx))
        .map(|child| read_node(child, aliases))
        .collect::<Result<_, _>>()?;
    Ok(CsdlNode {
        kind: kind.clone(),
        attributes,
        children,
        text: expand_aliases(kind, &element.text, aliases),
    })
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

/// Replaces each alias in `text` with its namespace. `xml_name` is the name of the attribute or
/// the element that has the text, and decides whether the text can contain qualified names at all.
fn expand_aliases(xml_name: &str, text: &str, aliases: &NamespacesByAlias<'_>) -> String {
    let has_qualified_names = xml_name.ends_with("Type")
        || xml_name.ends_with("Path")
        || matches!(
            xml_name,
            "Term" | "Target" | "Partner" | "Action" | "Function" | "EntitySet"
        );
    if !has_qualified_names {
        return text.to_owned();
    }
    let expand = |token: &str| {
        let (alias, simple_name) = token.rsplit_once('.')?;
        Some(format!("{}.{simple_name}", aliases.get(alias)?))
    };
    text.trim()
        .split_inclusive(['(', ')', '/', ',', '@', ' '])
        .map(|token| expand(token).unwrap_or_else(|| token.to_owned()))
        .collect()
}
