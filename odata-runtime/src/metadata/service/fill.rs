//! Turns a metadata document into the entities of the metadata service.

use std::collections::{BTreeMap, BTreeSet};

use super::schema::*;
use crate::format::csdl::{Csdl, Node};

#[derive(Default)]
pub(super) struct Entities {
    pub(super) references: Vec<Reference>,
    pub(super) schemata: Annotated<Schema>,
    pub(super) types: Annotated<AnyType>,
    pub(super) properties: Annotated<Property>,
    pub(super) navigation_properties: Annotated<NavigationProperty>,
    pub(super) members: Annotated<EnumTypeMember>,
    pub(super) actions: Vec<Action>,
    pub(super) functions: Vec<Function>,
    pub(super) containers: Annotated<EntityContainer>,
    pub(super) entity_sets: Annotated<EntitySet>,
    pub(super) singletons: Annotated<Singleton>,
    pub(super) bindings: Vec<NavigationPropertyBinding>,
    pub(super) action_imports: Annotated<ActionImport>,
    pub(super) function_imports: Annotated<FunctionImport>,
    pub(super) terms: BTreeMap<String, Term>,
    pub(super) annotations: Vec<Annotation>,
    /// The types of `Edm` that something has.
    primitives: BTreeSet<String>,
}

#[derive(Clone)]
pub(super) struct Annotated<T> {
    pub(super) entities: Vec<T>,
    /// The keys of an entity and of one of its annotations.
    pub(super) links: Vec<(String, String)>,
}

impl<T> Default for Annotated<T> {
    fn default() -> Self {
        Self {
            entities: Vec::new(),
            links: Vec::new(),
        }
    }
}

impl Entities {
    pub(super) fn of(csdl: &Csdl) -> Self {
        let mut all = Self::default();
        csdl.references
            .iter()
            .for_each(|reference| all.reference(reference));
        for node in &csdl.schemas {
            let namespace = node.required("Namespace");
            all.schema(namespace);
            let links = all.annotate(namespace, node);
            all.schemata.links.extend(links);
        }
        for (name, nodes) in &csdl.elements {
            let Some(node) = nodes.first() else { continue };
            match &*node.kind {
                "EntityType" | "ComplexType" => all.structure(csdl, name, node),
                "EnumType" | "TypeDefinition" => all.scalar(name, node),
                "EntityContainer" => all.container(csdl, name, node),
                _ => all.operation(name, nodes),
            }
        }
        all.schema("Edm");
        let primitives = all
            .primitives
            .iter()
            .map(|name| AnyType::Primitive(PrimitiveType { base: named(name) }));
        all.types.entities.extend(primitives);
        all
    }

    /// Adds an entity, and the annotations of the element that it stands for.
    fn add<T>(
        &mut self,
        set: fn(&mut Self) -> &mut Annotated<T>,
        key: &str,
        node: &Node,
        entity: T,
    ) {
        let links = self.annotate(key, node);
        set(self).links.extend(links);
        set(self).entities.push(entity);
    }

    fn annotate(&mut self, target: &str, node: &Node) -> Vec<(String, String)> {
        let mut links = Vec::new();
        for InlineAnnotation {
            qualifier,
            value,
            term_id,
        } in self.inline(node)
        {
            let suffix = qualifier
                .as_ref()
                .map(|qualifier| format!("#{qualifier}"))
                .unwrap_or_default();
            let fullname = format!("{target}/@{term_id}{suffix}");
            links.push((target.to_owned(), fullname.clone()));
            self.annotations.push(Annotation {
                fullname,
                target: target.to_owned(),
                qualifier,
                value,
                term_id,
            });
        }
        links
    }

    fn inline(&mut self, node: &Node) -> Vec<InlineAnnotation> {
        let annotation = |node: &Node| {
            let Type {
                qualified_name,
                name,
                schema_id,
            } = named(node.required("Term"));
            let term_id = qualified_name.clone();
            self.terms.insert(
                term_id.clone(),
                Term {
                    qualified_name,
                    name,
                    schema_id,
                },
            );
            InlineAnnotation {
                qualifier: text(node, "Qualifier"),
                value: node.value(),
                term_id,
            }
        };
        node.all("Annotation").map(annotation).collect()
    }

    /// A namespace can be both included and defined, or be included under two aliases. It is one schema.
    fn schema(&mut self, namespace: &str) -> Option<&mut Schema> {
        let schemata = &mut self.schemata.entities;
        if schemata.iter().any(|known| known.namespace == namespace) {
            return None;
        }
        schemata.push(Schema {
            namespace: namespace.to_owned(),
            alias: None,
            reference_id: None,
        });
        schemata.last_mut()
    }

    fn reference(&mut self, node: &Node) {
        let uri = node.required("Uri");
        let mut include = Vec::new();
        for node in node.all("Include") {
            let (namespace, alias) = (node.required("Namespace"), text(node, "Alias"));
            if let Some(schema) = self.schema(namespace) {
                (schema.alias, schema.reference_id) = (alias.clone(), Some(uri.to_owned()));
            }
            include.push(Include {
                alias,
                schema_id: namespace.to_owned(),
            });
        }
        match self.references.iter_mut().find(|known| known.uri == uri) {
            Some(known) => known.include.extend(include),
            None => self.references.push(Reference {
                uri: uri.to_owned(),
                include,
            }),
        }
    }

    /// The key of a type that something has.
    fn used(&mut self, ty: &str) -> String {
        self.primitives
            .extend((named(ty).schema_id == "Edm").then(|| ty.to_owned()));
        ty.to_owned()
    }

    fn scalar(&mut self, name: &str, node: &Node) {
        let base = PrimitiveType { base: named(name) };
        let underlying = self.used(node.get("UnderlyingType").unwrap_or("Edm.Int32"));
        let ty = match &*node.kind {
            "EnumType" => AnyType::Enum(EnumType {
                base,
                is_flags: node.flag("IsFlags", false),
                underlying,
            }),
            _ => AnyType::Definition(TypeDefinition {
                base,
                facets: facets(node),
                underlying,
            }),
        };
        self.add(|all| &mut all.types, name, node, ty);
        for node in node.all("Member") {
            let key = format!("{name}/{}", node.name());
            let member = EnumTypeMember {
                fullname: key.clone(),
                name: node.name().to_owned(),
                value: node.required("Value").parse().unwrap_or_default(),
                enum_type_id: name.to_owned(),
            };
            self.add(|all| &mut all.members, &key, node, member);
        }
    }

    fn structure(&mut self, csdl: &Csdl, name: &str, node: &Node) {
        let base = StructuredType {
            base: named(name),
            is_abstract: node.flag("Abstract", false),
            open_type: node.flag("OpenType", false),
        };
        let key = node
            .all("Key")
            .flat_map(|key| &key.children)
            .map(|part| KeyProperty {
                property_path: part.name().to_owned(),
                alias: text(part, "Alias"),
                declared: fullname(csdl, name, part.name()).unwrap_or_default(),
            });
        let (base_type_id, has_stream) = (text(node, "BaseType"), node.flag("HasStream", false));
        let ty = match &*node.kind {
            "EntityType" => AnyType::Entity(EntityType {
                base,
                key: key.collect(),
                has_stream,
                base_type_id,
            }),
            _ => AnyType::Complex(ComplexType { base, base_type_id }),
        };
        self.add(|all| &mut all.types, name, node, ty);
        node.all("Property")
            .for_each(|property| self.property(name, property));
        node.all("NavigationProperty")
            .for_each(|navigation| self.navigation(csdl, name, navigation));
    }

    fn property(&mut self, owner: &str, node: &Node) {
        let key = format!("{owner}/{}", node.name());
        let property = Property {
            fullname: key.clone(),
            name: node.name().to_owned(),
            nullable: is_nullable(node),
            default_value: text(node, "DefaultValue"),
            facets: facets(node),
            is_collection: node.is_collection(),
            ty: self.used(node.member_type()),
            owner: owner.to_owned(),
        };
        self.add(|all| &mut all.properties, &key, node, property);
    }

    fn navigation(&mut self, csdl: &Csdl, owner: &str, node: &Node) {
        let key = format!("{owner}/{}", node.name());
        let on_delete = node
            .child("OnDelete")
            .map(|rule| match rule.required("Action") {
                "Cascade" => OnDeleteAction::Cascade,
                "SetDefault" => OnDeleteAction::SetDefault,
                "SetNull" => OnDeleteAction::SetNull,
                _ => OnDeleteAction::None,
            });
        let constraints =
            node.all("ReferentialConstraint")
                .map(|constraint| ReferentialConstraint {
                    property: constraint.required("Property").to_owned(),
                    referenced_property: constraint.required("ReferencedProperty").to_owned(),
                });
        let navigation = NavigationProperty {
            fullname: key.clone(),
            name: node.name().to_owned(),
            nullable: is_nullable(node),
            contains_target: node.flag("ContainsTarget", false),
            on_delete: on_delete.map(|action| OnDelete { action }),
            referential_constraints: constraints.collect(),
            is_collection: node.is_collection(),
            ty: node.member_type().to_owned(),
            opposite: node
                .get("Partner")
                .and_then(|partner| fullname(csdl, node.member_type(), partner)),
            owner: owner.to_owned(),
        };
        self.add(|all| &mut all.navigation_properties, &key, node, navigation);
    }

    fn operation(&mut self, name: &str, overloads: &[Node]) {
        let (mut actions, mut functions) = (Vec::new(), Vec::new());
        for node in overloads {
            let (is_bound, entity_set_path) =
                (node.flag("IsBound", false), text(node, "EntitySetPath"));
            let parameter = |(position, node): (usize, &Node)| Parameter {
                name: node.name().to_owned(),
                is_binding: is_bound && position == 0,
                nullable: is_nullable(node),
                facets: facets(node),
                is_collection: node.is_collection(),
                annotations: self.inline(node),
                ty: self.used(node.member_type()),
            };
            let parameters = node.all("Parameter").enumerate().map(parameter).collect();
            let return_type = node.child("ReturnType").map(|node| ReturnType {
                nullable: is_nullable(node),
                facets: facets(node),
                is_collection: node.is_collection(),
                ty: self.used(node.member_type()),
            });
            let (annotations, is_composable) =
                (self.inline(node), node.flag("IsComposable", false));
            match return_type {
                Some(return_type) if node.kind == "Function" => functions.push(FunctionOverload {
                    is_bound,
                    is_composable,
                    return_type,
                    entity_set_path,
                    parameters,
                    annotations,
                }),
                _ => actions.push(ActionOverload {
                    is_bound,
                    return_type,
                    entity_set_path,
                    parameters,
                    annotations,
                }),
            }
        }
        if !actions.is_empty() {
            let Type {
                qualified_name,
                name,
                schema_id,
            } = named(name);
            self.actions.push(Action {
                qualified_name,
                name,
                overloads: actions,
                schema_id,
            });
        }
        if !functions.is_empty() {
            let Type {
                qualified_name,
                name,
                schema_id,
            } = named(name);
            self.functions.push(Function {
                qualified_name,
                name,
                overloads: functions,
                schema_id,
            });
        }
    }

    fn container(&mut self, csdl: &Csdl, own: &str, node: &Node) {
        let Type {
            qualified_name,
            name,
            schema_id,
        } = named(own);
        self.add(
            |all| &mut all.containers,
            own,
            node,
            EntityContainer {
                qualified_name,
                name,
                schema_id,
            },
        );
        for node in node
            .children
            .iter()
            .filter(|child| child.kind != "Annotation")
        {
            let key = format!("{own}/{}", node.name());
            let (fullname, name, container) = (key.clone(), node.name().to_owned(), own.to_owned());
            let (ty, set) = (
                node.member_type().to_owned(),
                node.get("EntitySet").map(|set| format!("{own}/{set}")),
            );
            let include_in_service_document =
                node.flag("IncludeInServiceDocument", node.kind == "EntitySet");
            let operation = text(node, "Action")
                .or(text(node, "Function"))
                .unwrap_or_default();
            match &*node.kind {
                "EntitySet" => {
                    let set = EntitySet {
                        fullname,
                        name,
                        include_in_service_document,
                        ty,
                        container,
                    };
                    self.add(|all| &mut all.entity_sets, &key, node, set);
                }
                "Singleton" => self.add(
                    |all| &mut all.singletons,
                    &key,
                    node,
                    Singleton {
                        fullname,
                        name,
                        ty,
                        container,
                    },
                ),
                "ActionImport" => {
                    let import = ActionImport {
                        fullname,
                        name,
                        operation,
                        set,
                        container,
                    };
                    self.add(|all| &mut all.action_imports, &key, node, import);
                }
                _ => {
                    let import = FunctionImport {
                        fullname,
                        name,
                        include_in_service_document,
                        operation,
                        set,
                        container,
                    };
                    self.add(|all| &mut all.function_imports, &key, node, import);
                }
            }
            self.bindings(csdl, own, &key, node);
        }
    }

    fn bindings(&mut self, csdl: &Csdl, container: &str, key: &str, source: &Node) {
        self.bindings
            .extend(source.all("NavigationPropertyBinding").map(|node| {
                NavigationPropertyBinding {
                    fullname: format!("{key}/{}", node.required("Path")),
                    path: node.required("Path").to_owned(),
                    source_set: (source.kind == "EntitySet").then(|| key.to_owned()),
                    singleton: (source.kind == "Singleton").then(|| key.to_owned()),
                    target_set: format!("{container}/{}", node.required("Target")),
                    bound: fullname(csdl, source.member_type(), node.required("Path"))
                        .unwrap_or_default(),
                }
            }));
    }
}

/// The parts of a qualified name.
fn named(qualified: &str) -> Type {
    let (namespace, name) = qualified.rsplit_once('.').unwrap_or_default();
    Type {
        qualified_name: qualified.to_owned(),
        name: name.to_owned(),
        schema_id: namespace.to_owned(),
    }
}

/// The key of the property that a path from a type ends in.
fn fullname(csdl: &Csdl, ty: &str, path: &str) -> Option<String> {
    csdl.resolve(ty, path)
        .map(|(owner, property)| format!("{owner}/{}", property.name()))
}

fn text(node: &Node, attribute: &str) -> Option<String> {
    node.get(attribute).map(str::to_owned)
}

/// The document is silent about a collection only if it is of entities, which are never null.
fn is_nullable(node: &Node) -> bool {
    node.flag("Nullable", !node.is_collection())
}

fn facets(node: &Node) -> Vec<Facet> {
    let all = [
        ("MaxLength", FacetName::MaxLength),
        ("Precision", FacetName::Precision),
        ("Scale", FacetName::Scale),
        ("SRID", FacetName::Srid),
        ("Unicode", FacetName::Unicode),
    ];
    all.into_iter()
        .filter_map(|(attribute, name)| {
            Some(Facet {
                name,
                value: text(node, attribute)?,
            })
        })
        .collect()
}
