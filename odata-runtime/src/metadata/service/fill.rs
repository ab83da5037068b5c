//! Turns a metadata document into the entities of the metadata service.

use std::collections::{BTreeMap, BTreeSet};

use super::schema::*;
use crate::format::csdl::{Csdl, CsdlNode};

/// The contents of each set of the metadata service.
#[derive(Default)]
pub(super) struct MetaEntities {
    pub(super) references: Vec<MetaReference>,
    pub(super) schemata: AnnotatedSet<MetaSchema>,
    pub(super) types: AnnotatedSet<MetaAnyType>,
    pub(super) properties: AnnotatedSet<MetaProperty>,
    pub(super) navigations: AnnotatedSet<MetaNavigationProperty>,
    pub(super) enum_members: AnnotatedSet<MetaEnumTypeMember>,
    pub(super) actions: Vec<MetaAction>,
    pub(super) functions: Vec<MetaFunction>,
    pub(super) containers: AnnotatedSet<MetaEntityContainer>,
    pub(super) entity_sets: AnnotatedSet<MetaEntitySet>,
    pub(super) singletons: AnnotatedSet<MetaSingleton>,
    pub(super) bindings: Vec<MetaNavigationPropertyBinding>,
    pub(super) action_imports: AnnotatedSet<MetaActionImport>,
    pub(super) function_imports: AnnotatedSet<MetaFunctionImport>,
    /// The terms that some annotation applies, by qualified name.
    pub(super) terms: BTreeMap<String, MetaTerm>,
    pub(super) annotations: Vec<MetaAnnotation>,
    /// The qualified names of the `Edm` types that the model uses. Only these are listed as types.
    used_primitives: BTreeSet<String>,
}

/// The entities of a set whose type has the navigation property `Annotations`.
#[derive(Clone)]
pub(super) struct AnnotatedSet<T> {
    pub(super) entities: Vec<T>,
    /// Pairs of the key of an entity and the key of one of its annotations.
    pub(super) annotation_links: Vec<(String, String)>,
}

impl<T> Default for AnnotatedSet<T> {
    fn default() -> Self {
        Self {
            entities: Vec::new(),
            annotation_links: Vec::new(),
        }
    }
}

impl MetaEntities {
    pub(super) fn from_document(csdl: &Csdl) -> Self {
        let mut entities = Self::default();
        for reference in &csdl.references {
            entities.add_reference(reference);
        }
        for node in &csdl.schemas {
            let namespace = node.required_attribute("Namespace");
            entities.add_schema(namespace);
            let links = entities.add_annotations(namespace, node);
            entities.schemata.annotation_links.extend(links);
        }
        for (name, nodes) in &csdl.elements {
            let Some(node) = nodes.first() else { continue };
            match &*node.kind {
                "EntityType" | "ComplexType" => entities.add_structured_type(csdl, name, node),
                "EnumType" | "TypeDefinition" => entities.add_scalar_type(name, node),
                "EntityContainer" => entities.add_container(csdl, name, node),
                _ => entities.add_operation(name, nodes),
            }
        }
        entities.add_schema("Edm");
        for name in &entities.used_primitives {
            let base = type_named(name);
            let primitive = MetaAnyType::Primitive(MetaPrimitiveType { base });
            entities.types.entities.push(primitive);
        }
        entities
    }

    /// Adds an entity to a set, with the annotations of `node`, the element that it describes.
    fn add<T>(
        &mut self,
        set: fn(&mut Self) -> &mut AnnotatedSet<T>,
        key: &str,
        node: &CsdlNode,
        entity: T,
    ) {
        let annotation_links = self.add_annotations(key, node);
        set(self).annotation_links.extend(annotation_links);
        set(self).entities.push(entity);
    }

    /// Adds the annotations of `node` as entities, and returns the links from `target` to them.
    fn add_annotations(&mut self, target: &str, node: &CsdlNode) -> Vec<(String, String)> {
        let mut annotation_links = Vec::new();
        for annotation in self.inline_annotations(node) {
            let MetaInlineAnnotation {
                qualifier,
                value,
                term_id,
            } = annotation;
            let suffix = qualifier
                .as_ref()
                .map(|qualifier| format!("#{qualifier}"))
                .unwrap_or_default();
            let fullname = format!("{target}/@{term_id}{suffix}");
            annotation_links.push((target.to_owned(), fullname.clone()));
            self.annotations.push(MetaAnnotation {
                fullname,
                target: target.to_owned(),
                qualifier,
                value,
                term_id,
            });
        }
        annotation_links
    }

    /// The annotations of `node` as complex values. Their terms are added as entities.
    fn inline_annotations(&mut self, node: &CsdlNode) -> Vec<MetaInlineAnnotation> {
        let mut annotations = Vec::new();
        for annotation in node.children_of_kind("Annotation") {
            let term_id = annotation.required_attribute("Term");
            let (namespace, name) = split_qualified(term_id);
            let term = MetaTerm {
                qualified_name: term_id.to_owned(),
                name: name.to_owned(),
                schema_id: namespace.to_owned(),
            };
            self.terms.insert(term_id.to_owned(), term);
            annotations.push(MetaInlineAnnotation {
                qualifier: attribute(annotation, "Qualifier"),
                value: annotation.value(),
                term_id: term_id.to_owned(),
            });
        }
        annotations
    }

    /// Adds a schema, or returns `None` if the namespace has one already. That happens when a
    /// namespace is both included and defined, or is included under two aliases.
    fn add_schema(&mut self, namespace: &str) -> Option<&mut MetaSchema> {
        let schemata = &mut self.schemata.entities;
        if schemata
            .iter()
            .any(|existing| existing.namespace == namespace)
        {
            return None;
        }
        schemata.push(MetaSchema {
            namespace: namespace.to_owned(),
            alias: None,
            reference_id: None,
        });
        schemata.last_mut()
    }

    fn add_reference(&mut self, node: &CsdlNode) {
        let uri = node.required_attribute("Uri");
        let mut include = Vec::new();
        for node in node.children_of_kind("Include") {
            let namespace = node.required_attribute("Namespace");
            let alias = attribute(node, "Alias");
            if let Some(schema) = self.add_schema(namespace) {
                schema.alias = alias.clone();
                schema.reference_id = Some(uri.to_owned());
            }
            include.push(MetaInclude {
                alias,
                schema_id: namespace.to_owned(),
            });
        }
        match self
            .references
            .iter_mut()
            .find(|existing| existing.uri == uri)
        {
            Some(existing) => existing.include.extend(include),
            None => self.references.push(MetaReference {
                uri: uri.to_owned(),
                include,
            }),
        }
    }

    /// Notes that an element has this type, and returns the key of the type.
    fn use_type(&mut self, ty: &str) -> String {
        let (namespace, _) = split_qualified(ty);
        if namespace == "Edm" {
            self.used_primitives.insert(ty.to_owned());
        }
        ty.to_owned()
    }

    /// Adds an enumeration type with its members, or a type definition.
    fn add_scalar_type(&mut self, name: &str, node: &CsdlNode) {
        let base = MetaPrimitiveType {
            base: type_named(name),
        };
        let underlying = self.use_type(node.attribute("UnderlyingType").unwrap_or("Edm.Int32"));
        let ty = match &*node.kind {
            "EnumType" => MetaAnyType::Enum(MetaEnumType {
                base,
                is_flags: node.flag("IsFlags", false),
                underlying,
            }),
            _ => MetaAnyType::Definition(MetaTypeDefinition {
                base,
                facets: facets(node),
                underlying,
            }),
        };
        self.add(|entities| &mut entities.types, name, node, ty);
        for node in node.children_of_kind("Member") {
            let key = format!("{name}/{}", node.name());
            let member = MetaEnumTypeMember {
                fullname: key.clone(),
                name: node.name().to_owned(),
                value: node.required_attribute("Value").parse().unwrap_or_default(),
                enum_type_id: name.to_owned(),
            };
            self.add(|entities| &mut entities.enum_members, &key, node, member);
        }
    }

    /// Adds an entity type or a complex type, with its properties.
    fn add_structured_type(&mut self, csdl: &Csdl, name: &str, node: &CsdlNode) {
        let base = MetaStructuredType {
            base: type_named(name),
            is_abstract: node.flag("Abstract", false),
            open_type: node.flag("OpenType", false),
        };
        let key = node
            .children_of_kind("Key")
            .flat_map(|key| &key.children)
            .map(|part| MetaKeyProperty {
                property_path: part.name().to_owned(),
                alias: attribute(part, "Alias"),
                property_id: property_key(csdl, name, part.name()).unwrap_or_default(),
            });
        let base_type_id = attribute(node, "BaseType");
        let ty = match &*node.kind {
            "EntityType" => MetaAnyType::Entity(MetaEntityType {
                base,
                key: key.collect(),
                has_stream: node.flag("HasStream", false),
                base_type_id,
            }),
            _ => MetaAnyType::Complex(MetaComplexType { base, base_type_id }),
        };
        self.add(|entities| &mut entities.types, name, node, ty);
        for property in node.children_of_kind("Property") {
            self.add_property(name, property);
        }
        for navigation in node.children_of_kind("NavigationProperty") {
            self.add_navigation(csdl, name, navigation);
        }
    }

    fn add_property(&mut self, owner: &str, node: &CsdlNode) {
        let key = format!("{owner}/{}", node.name());
        let property = MetaProperty {
            fullname: key.clone(),
            name: node.name().to_owned(),
            nullable: is_nullable(node),
            default_value: attribute(node, "DefaultValue"),
            facets: facets(node),
            is_collection: node.is_collection(),
            ty: self.use_type(node.member_type()),
            owner: owner.to_owned(),
        };
        self.add(|entities| &mut entities.properties, &key, node, property);
    }

    fn add_navigation(&mut self, csdl: &Csdl, owner: &str, node: &CsdlNode) {
        let key = format!("{owner}/{}", node.name());
        let on_delete =
            node.child("OnDelete")
                .map(|rule| match rule.required_attribute("Action") {
                    "Cascade" => MetaOnDeleteAction::Cascade,
                    "SetDefault" => MetaOnDeleteAction::SetDefault,
                    "SetNull" => MetaOnDeleteAction::SetNull,
                    _ => MetaOnDeleteAction::None,
                });
        let constraints = node
            .children_of_kind("ReferentialConstraint")
            .map(|constraint| MetaReferentialConstraint {
                property: constraint.required_attribute("Property").to_owned(),
                referenced_property: constraint
                    .required_attribute("ReferencedProperty")
                    .to_owned(),
            });
        let navigation = MetaNavigationProperty {
            fullname: key.clone(),
            name: node.name().to_owned(),
            nullable: is_nullable(node),
            contains_target: node.flag("ContainsTarget", false),
            on_delete: on_delete.map(|action| MetaOnDelete { action }),
            referential_constraints: constraints.collect(),
            is_collection: node.is_collection(),
            ty: node.member_type().to_owned(),
            partner_id: node
                .attribute("Partner")
                .and_then(|partner| property_key(csdl, node.member_type(), partner)),
            owner: owner.to_owned(),
        };
        self.add(|entities| &mut entities.navigations, &key, node, navigation);
    }

    /// Adds an action, a function, or both if the overloads of a name are of both kinds.
    fn add_operation(&mut self, qualified_name: &str, overloads: &[CsdlNode]) {
        let mut actions = Vec::new();
        let mut functions = Vec::new();
        for node in overloads {
            let is_bound = node.flag("IsBound", false);
            let entity_set_path = attribute(node, "EntitySetPath");
            let parameters = self.parameters(node);
            let return_type = node.child("ReturnType").map(|node| self.return_type(node));
            let annotations = self.inline_annotations(node);
            match return_type {
                Some(return_type) if node.kind == "Function" => {
                    functions.push(MetaFunctionOverload {
                        is_bound,
                        is_composable: node.flag("IsComposable", false),
                        return_type,
                        entity_set_path,
                        parameters,
                        annotations,
                    })
                }
                _ => actions.push(MetaActionOverload {
                    is_bound,
                    return_type,
                    entity_set_path,
                    parameters,
                    annotations,
                }),
            }
        }
        let (namespace, name) = split_qualified(qualified_name);
        if !actions.is_empty() {
            self.actions.push(MetaAction {
                qualified_name: qualified_name.to_owned(),
                name: name.to_owned(),
                overloads: actions,
                schema_id: namespace.to_owned(),
            });
        }
        if !functions.is_empty() {
            self.functions.push(MetaFunction {
                qualified_name: qualified_name.to_owned(),
                name: name.to_owned(),
                overloads: functions,
                schema_id: namespace.to_owned(),
            });
        }
    }

    fn parameters(&mut self, overload: &CsdlNode) -> Vec<MetaParameter> {
        let is_bound = overload.flag("IsBound", false);
        let parameter = |(position, node): (usize, &CsdlNode)| MetaParameter {
            name: node.name().to_owned(),
            is_binding: is_bound && position == 0,
            nullable: is_nullable(node),
            facets: facets(node),
            is_collection: node.is_collection(),
            annotations: self.inline_annotations(node),
            ty: self.use_type(node.member_type()),
        };
        overload
            .children_of_kind("Parameter")
            .enumerate()
            .map(parameter)
            .collect()
    }

    fn return_type(&mut self, node: &CsdlNode) -> MetaReturnType {
        MetaReturnType {
            nullable: is_nullable(node),
            facets: facets(node),
            is_collection: node.is_collection(),
            ty: self.use_type(node.member_type()),
        }
    }

    fn add_container(&mut self, csdl: &Csdl, qualified_name: &str, node: &CsdlNode) {
        let (namespace, name) = split_qualified(qualified_name);
        let container = MetaEntityContainer {
            qualified_name: qualified_name.to_owned(),
            name: name.to_owned(),
            schema_id: namespace.to_owned(),
        };
        self.add(
            |entities| &mut entities.containers,
            qualified_name,
            node,
            container,
        );
        for child in &node.children {
            if child.kind != "Annotation" {
                let key = format!("{qualified_name}/{}", child.name());
                self.add_container_child(qualified_name, &key, child);
                self.add_bindings(csdl, qualified_name, &key, child);
            }
        }
    }

    /// Adds an entity set, a singleton, an action import or a function import.
    fn add_container_child(&mut self, container: &str, key: &str, node: &CsdlNode) {
        let fullname = key.to_owned();
        let name = node.name().to_owned();
        let container = container.to_owned();
        let result_set = node
            .attribute("EntitySet")
            .map(|set| format!("{container}/{set}"));
        match &*node.kind {
            "EntitySet" => {
                let set = MetaEntitySet {
                    fullname,
                    name,
                    include_in_service_document: node.flag("IncludeInServiceDocument", true),
                    ty: node.member_type().to_owned(),
                    container,
                };
                self.add(|entities| &mut entities.entity_sets, key, node, set);
            }
            "Singleton" => {
                let singleton = MetaSingleton {
                    fullname,
                    name,
                    ty: node.member_type().to_owned(),
                    container,
                };
                self.add(|entities| &mut entities.singletons, key, node, singleton);
            }
            "ActionImport" => {
                let import = MetaActionImport {
                    fullname,
                    name,
                    operation: attribute(node, "Action").unwrap_or_default(),
                    set: result_set,
                    container,
                };
                self.add(|entities| &mut entities.action_imports, key, node, import);
            }
            _ => {
                let import = MetaFunctionImport {
                    fullname,
                    name,
                    include_in_service_document: node.flag("IncludeInServiceDocument", false),
                    operation: attribute(node, "Function").unwrap_or_default(),
                    set: result_set,
                    container,
                };
                self.add(|entities| &mut entities.function_imports, key, node, import);
            }
        }
    }

    /// Adds the navigation property bindings of `source`, the entity set or singleton with `key`.
    fn add_bindings(&mut self, csdl: &Csdl, container: &str, key: &str, source: &CsdlNode) {
        for binding in source.children_of_kind("NavigationPropertyBinding") {
            let path = binding.required_attribute("Path");
            self.bindings.push(MetaNavigationPropertyBinding {
                fullname: format!("{key}/{path}"),
                path: path.to_owned(),
                source_set: (source.kind == "EntitySet").then(|| key.to_owned()),
                singleton: (source.kind == "Singleton").then(|| key.to_owned()),
                target_set: format!("{container}/{}", binding.required_attribute("Target")),
                navigation_id: property_key(csdl, source.member_type(), path).unwrap_or_default(),
            });
        }
    }
}

/// Splits a qualified name into its namespace and its simple name.
fn split_qualified(qualified_name: &str) -> (&str, &str) {
    qualified_name.rsplit_once('.').unwrap_or_default()
}

/// The properties that every type has, all of which follow from its qualified name.
fn type_named(qualified_name: &str) -> MetaType {
    let (namespace, name) = split_qualified(qualified_name);
    MetaType {
        qualified_name: qualified_name.to_owned(),
        name: name.to_owned(),
        schema_id: namespace.to_owned(),
    }
}

/// The key of the property at the end of a path that starts at the type `ty`.
fn property_key(csdl: &Csdl, ty: &str, path: &str) -> Option<String> {
    csdl.resolve_property_path(ty, path)
        .map(|property| format!("{}/{}", property.declaring_type, property.node.name()))
}

fn attribute(node: &CsdlNode, name: &str) -> Option<String> {
    node.attribute(name).map(str::to_owned)
}

/// Whether an element can be null. The document omits `Nullable` for a collection only if it holds
/// entities, which are never null.
fn is_nullable(node: &CsdlNode) -> bool {
    node.flag("Nullable", !node.is_collection())
}

fn facets(node: &CsdlNode) -> Vec<MetaFacet> {
    let attributes = [
        ("MaxLength", MetaFacetName::MaxLength),
        ("Precision", MetaFacetName::Precision),
        ("Scale", MetaFacetName::Scale),
        ("SRID", MetaFacetName::Srid),
        ("Unicode", MetaFacetName::Unicode),
    ];
    let mut facets = Vec::new();
    for (attribute_name, name) in attributes {
        if let Some(value) = attribute(node, attribute_name) {
            facets.push(MetaFacet { name, value });
        }
    }
    facets
}
