//! The metadata document of V2 and V3: EDMX 1.0, with associations and function imports.

use std::collections::BTreeMap;

use super::Element;
use crate::format::legacy::{Import, LegacyModel, METADATA, text, type_name};
use crate::format::{Typed, Version};
use crate::model::{
    InitialValue, Model, NavigationId, Property, RelationshipId, SetId, StructId, TypeRef,
    ValueKind, Via,
};
use crate::registry::{Annotation, AnnotationValue, OnDelete, Role};
use crate::value::{Primitive, Value};

struct Builder<'a> {
    model: &'a Model,
    rendition: &'a LegacyModel,
    /// The name of each relationship that shows. Its namespace is that of the container.
    associations: BTreeMap<RelationshipId, String>,
}

pub(super) fn root(model: &Model, rendition: &LegacyModel, version: Version) -> Element {
    let mut builder = Builder {
        model,
        rendition,
        associations: BTreeMap::new(),
    };
    for (id, relationship) in model.all_relationships() {
        if !rendition
            .mask
            .navigations
            .contains(&relationship.navigation)
            && builder.has(relationship.owner)
        {
            let name = format!(
                "FK_{}_{}",
                model[relationship.owner].name.simple, model[relationship.navigation].name
            );
            let name = builder.free(
                name,
                &builder.associations.values().cloned().collect::<Vec<_>>(),
            );
            builder.associations.insert(id, name);
        }
    }
    let edm = if version == Version::V3 {
        "2009/11"
    } else {
        "2008/09"
    };
    let schemas = model
        .namespaces()
        .into_iter()
        .map(|namespace| builder.schema(namespace));
    let schemas = schemas.filter(|schema| !schema.children.is_empty());
    let services = Element::new("edmx:DataServices")
        .with("xmlns:m", METADATA)
        .with("m:DataServiceVersion", version.text())
        .maybe(
            "m:MaxDataServiceVersion",
            (version == Version::V3).then_some("3.0"),
        )
        .holding(schemas.map(|schema| {
            schema.with(
                "xmlns",
                format!("http://schemas.microsoft.com/ado/{edm}/edm"),
            )
        }));
    Element::new("edmx:Edmx")
        .with("Version", "1.0")
        .with(
            "xmlns:edmx",
            "http://schemas.microsoft.com/ado/2007/06/edmx",
        )
        .with(
            "xmlns:annotation",
            "http://schemas.microsoft.com/ado/2009/02/edm/annotation",
        )
        .holding([services])
}

impl Builder<'_> {
    fn has(&self, ty: StructId) -> bool {
        self.model[ty].published && !self.rendition.mask.types.contains(&ty)
    }

    /// A name that no type, set or import has, and that is not among those that are taken.
    fn free(&self, mut name: String, taken: &[String]) -> String {
        let is_import = |name: &str| {
            self.rendition
                .imports
                .iter()
                .any(|import| import.name == name)
        };
        while taken.contains(&name)
            || is_import(&name)
            || self.model.struct_named(&name).is_some()
            || self.model.set_named(&name).is_some()
        {
            name.push('_');
        }
        name
    }

    fn string<'t>(&self, annotations: &'t [Annotation], term: &str) -> Option<&'t str> {
        annotations
            .iter()
            .find_map(|annotation| match &annotation.value {
                AnnotationValue::Text("String", text)
                    if self.model.is_term(annotation.term, term) =>
                {
                    Some(&**text)
                }
                _ => None,
            })
    }

    fn documented(&self, element: Element, annotations: &[Annotation]) -> Element {
        let part = |(name, term)| {
            Some(Element {
                text: self.string(annotations, term)?.to_owned(),
                ..Element::new(name)
            })
        };
        let parts: Vec<_> = [
            ("Summary", "Core.Description"),
            ("LongDescription", "Core.LongDescription"),
        ]
        .into_iter()
        .filter_map(part)
        .collect();
        element.holding((!parts.is_empty()).then(|| Element::new("Documentation").holding(parts)))
    }

    fn schema(&self, namespace: &str) -> Element {
        let model = self.model;
        let structs = model
            .all_structs()
            .filter(|(id, ty)| self.has(*id) && ty.name.namespace == namespace);
        let schema = Element::new("Schema")
            .with("Namespace", namespace)
            .holding(structs.map(|(id, _)| self.structure(id)));
        if namespace != model.namespace {
            return schema;
        }
        schema
            .holding(
                self.associations
                    .iter()
                    .map(|(id, name)| self.association(*id, name)),
            )
            .holding([self.container()])
    }

    fn typed(&self, element: Element, ty: &TypeRef) -> Element {
        let length = ty.facets.max_length.map(|most| {
            if most == u32::MAX {
                "Max".to_owned()
            } else {
                most.to_string()
            }
        });
        let is_decimal = ty.kind == ValueKind::Primitive(Primitive::Decimal);
        element
            .with("Type", type_name(self.model, Typed::declared(ty)))
            .maybe("MaxLength", length.filter(|_| !ty.is_stream()))
            // A scale without a precision is one that clients refuse.
            .maybe(
                "Precision",
                ty.facets
                    .precision
                    .or(ty.facets.scale.filter(|_| is_decimal).map(|_| 29)),
            )
            .maybe("Scale", ty.facets.scale.filter(|_| is_decimal))
    }

    fn property(&self, property: &Property) -> Element {
        let (ty, field) = (&property.ty, property.descriptor);
        let default = match (&property.initial, ty.kind) {
            (Some(InitialValue::Constant(Value::Integer(number))), ValueKind::Enum(id)) => {
                Some(self.model[id].text(*number).into_owned())
            }
            (Some(InitialValue::Constant(value)), ValueKind::Primitive(kind))
                if value.primitive().is_some() && kind != Primitive::Binary =>
            {
                Some(text(value, Typed::declared(ty)))
            }
            _ => None,
        };
        // Before V3 a complex property cannot be declared nullable.
        let never_null = ty.collection
            || ty.is_stream()
            || (ty.as_struct().is_some() && self.rendition.version < Version::V3);
        let generated = field
            .computed
            .then_some(if field.key { "Identity" } else { "Computed" });
        let element = self
            .typed(Element::named("Property", property.name()), ty)
            .with("Nullable", ty.nullable && !never_null)
            .maybe("DefaultValue", default)
            .maybe("Unicode", ty.facets.ascii.then_some(false))
            .maybe("SRID", ty.srid())
            .maybe("ConcurrencyMode", field.etag.then_some("Fixed"))
            .maybe(
                "m:MimeType",
                self.string(&property.annotations, "Core.MediaType")
                    .filter(|_| !ty.is_stream()),
            )
            .maybe("annotation:StoreGeneratedPattern", generated);
        self.documented(element, &property.annotations)
    }

    /// The roles of a relationship's owner and of its target.
    fn roles(&self, id: RelationshipId) -> [String; 2] {
        let (owner, name) = (
            &self.model[self.model[id].owner].name.simple,
            &self.model[self.model[id].navigation].name,
        );
        [
            owner.clone(),
            if owner == name {
                format!("{name}1")
            } else {
                name.clone()
            },
        ]
    }

    fn navigation(&self, id: NavigationId) -> Option<Element> {
        let navigation =
            Some(&self.model[id]).filter(|_| !self.rendition.mask.navigations.contains(&id))?;
        let (Via::Forward(relationship) | Via::Backward(relationship, _)) = navigation.via else {
            return None;
        };
        let mut roles = self.roles(relationship);
        if matches!(navigation.via, Via::Backward(..)) {
            roles.reverse();
        }
        let [from, to] = roles;
        let element = Element::named("NavigationProperty", &navigation.name)
            .with(
                "Relationship",
                format!(
                    "{}.{}",
                    self.model.namespace,
                    self.associations.get(&relationship)?
                ),
            )
            .with("FromRole", from)
            .with("ToRole", to);
        Some(self.documented(element, &navigation.annotations))
    }

    fn structure(&self, id: StructId) -> Element {
        let (model, ty) = (self.model, &self.model[id]);
        let key: Vec<_> = ty
            .fields(&ty.key)
            .filter(|property| property.owner == id)
            .map(reference)
            .collect();
        let properties = ty
            .visible()
            .filter(|property| property.owner == id && self.rendition.mask.shows(property));
        let navigations = ty
            .navigations
            .iter()
            .filter(|navigation| model[**navigation].owner == id);
        let element = Element::named(
            if ty.is_entity() {
                "EntityType"
            } else {
                "ComplexType"
            },
            &ty.name.simple,
        )
        .maybe("BaseType", ty.base.map(|base| &model[base].name.qualified))
        .flag("Abstract", ty.descriptor.is_abstract)
        .flag("OpenType", ty.open && ty.is_entity())
        .flag(
            "m:HasStream",
            ty.media().is_some_and(|media| media.owner == id),
        );
        self.documented(element, &ty.annotations)
            .holding((!key.is_empty()).then(|| Element::new("Key").holding(key)))
            .holding(properties.map(|property| self.property(property)))
            .holding(navigations.filter_map(|navigation| self.navigation(*navigation)))
    }

    fn association(&self, id: RelationshipId, name: &str) -> Element {
        let (model, relationship, [dependent, principal]) =
            (self.model, &self.model[id], self.roles(id));
        let (owner, target, navigation) = (
            &model[relationship.owner],
            &model[relationship.target],
            &model[relationship.navigation],
        );
        let end = |role: &str, ty: &str, multiplicity: &str| {
            Element::new("End")
                .with("Type", ty)
                .with("Role", role)
                .with("Multiplicity", multiplicity)
        };
        let many = if navigation.collection {
            "*"
        } else if navigation.nullable {
            "0..1"
        } else {
            "1"
        };
        let cascade = (relationship.on_delete == OnDelete::Cascade && !navigation.collection)
            .then(|| Element::new("OnDelete").with("Action", "Cascade"));
        let foreign_key = || owner.fields(&relationship.foreign_key);
        let shows = !relationship.foreign_key.is_empty()
            && foreign_key().all(|property| property.role() == Role::Property);
        let constraint = Element::new("ReferentialConstraint").holding([
            Element::new("Principal")
                .with("Role", &principal)
                .holding(target.fields(&target.key).map(reference)),
            Element::new("Dependent")
                .with("Role", &dependent)
                .holding(foreign_key().map(reference)),
        ]);
        Element::named("Association", name)
            .holding([
                end(&principal, &target.name.qualified, many).holding(cascade),
                end(
                    &dependent,
                    &owner.name.qualified,
                    if relationship.unique { "0..1" } else { "*" },
                ),
            ])
            .holding(shows.then_some(constraint))
    }

    fn container(&self) -> Element {
        let model = self.model;
        let sets = model.sets.iter().filter(|set| !set.singleton).map(|set| {
            let element = Element::named("EntitySet", &set.name)
                .with("EntityType", &model[set.ty].name.qualified);
            self.documented(element, &set.annotations)
        });
        let (mut associations, mut taken) = (Vec::new(), Vec::new());
        for (id, name) in &self.associations {
            let (relationship, [dependent, principal]) = (&model[*id], self.roles(*id));
            let own = |set: &SetId| {
                !model[*set].singleton && model.are_kin(model[*set].ty, relationship.owner)
            };
            let holders: Vec<_> = relationship
                .dependent_sets
                .iter()
                .map(|holder| holder.set)
                .filter(own)
                .collect();
            for set in &holders {
                let end = |role: &str, set: SetId| {
                    Element::new("End")
                        .with("Role", role)
                        .with("EntitySet", &model[set].name)
                };
                let own = self.free(
                    if holders.len() == 1 {
                        name.clone()
                    } else {
                        format!("{name}_{}", model[*set].name)
                    },
                    &taken,
                );
                associations.push(
                    Element::named("AssociationSet", &own)
                        .with("Association", format!("{}.{name}", model.namespace))
                        .holding([
                            end(&principal, relationship.target_set.unwrap_or(*set)),
                            end(&dependent, *set),
                        ]),
                );
                taken.push(own);
            }
        }
        let container = Element::named("EntityContainer", &model.container)
            .flag("m:IsDefaultEntityContainer", true);
        self.documented(container, &model.annotations)
            .holding(sets)
            .holding(associations)
            .holding(
                self.rendition
                    .imports
                    .iter()
                    .map(|import| self.import(import)),
            )
    }

    /// The set of an operation's result, and whether its entity set path has only navigation properties that show.
    fn result_set(&self, import: &Import) -> (Option<SetId>, bool) {
        let (model, operation) = (self.model, &self.model[import.operation]);
        let start = operation
            .binding_type()
            .and_then(|ty| Some((import.receiver.or(model.sets_of(ty).pop())?, ty, true)));
        let followed = start
            .zip(operation.entity_set_path.as_ref())
            .and_then(|(start, path)| {
                path.split('/')
                    .skip(1)
                    .try_fold(start, |(set, ty, shows), segment| {
                        match model.navigation_named(ty, segment) {
                            Some(id) => {
                                let shows = shows && !self.rendition.mask.navigations.contains(&id);
                                Some((
                                    model.route(id, Some(set))?.set().unwrap_or(set),
                                    model[id].target,
                                    shows,
                                ))
                            }
                            None => Some((set, model.struct_named(segment)?, shows)),
                        }
                    })
            });
        followed.map_or((operation.set, false), |(set, _, shows)| (Some(set), shows))
    }

    fn import(&self, import: &Import) -> Element {
        let (model, operation) = (self.model, &self.model[import.operation]);
        let is_v3 = self.rendition.version == Version::V3;
        let (set, path_shows) = self.result_set(import);
        let path = operation
            .entity_set_path
            .as_ref()
            .filter(|_| is_v3 && path_shows);
        let mut element = Element::named("FunctionImport", &import.name)
            .maybe(
                "ReturnType",
                operation
                    .returns
                    .as_ref()
                    .map(|ty| type_name(model, Typed::declared(ty))),
            )
            .maybe(
                "EntitySet",
                set.filter(|_| path.is_none()).map(|set| &model[set].name),
            )
            .maybe("EntitySetPath", path);
        element = if is_v3 {
            element
                .flag("IsBindable", operation.binding.is_some())
                .with("IsSideEffecting", operation.is_action())
                .flag("IsComposable", operation.composable)
                .flag(
                    "m:IsAlwaysBindable",
                    operation.binding.is_some() && operation.descriptor.available.is_none(),
                )
        } else {
            element.with(
                "m:HttpMethod",
                if operation.is_action() { "POST" } else { "GET" },
            )
        };
        let parameter = |name: &str, ty: &TypeRef| {
            self.typed(Element::named("Parameter", name), ty)
                .with("Mode", "In")
        };
        let declared = operation
            .binding
            .iter()
            .filter(|_| is_v3)
            .chain(&operation.parameters);
        self.documented(element, &operation.annotations)
            .holding(
                import
                    .keys
                    .iter()
                    .map(|(name, key)| parameter(name, &key.ty)),
            )
            .holding(
                declared
                    .map(|own| self.documented(parameter(&own.name, &own.ty), &own.annotations)),
            )
    }
}

fn reference(property: &Property) -> Element {
    Element::named("PropertyRef", property.name())
}
