//! What V2 or V3 can express of a model, and under which names.

use std::sync::{Arc, Once};

use crate::format::Version;
use crate::model::{
    Mask, Model, NavigationId, Operation, OperationId, Property, SetId, TypeRef, ValueKind, Via,
};
use crate::value::Primitive;

pub(crate) struct LegacyModel {
    pub(crate) version: Version,
    pub(crate) mask: Arc<Mask>,
    pub(crate) imports: Vec<Import>,
    /// One sentence for each part of the model that is left out.
    pub(crate) omissions: Vec<String>,
    /// Whether the omissions have been logged.
    pub(crate) announced: Once,
}

/// A function import.
pub(crate) struct Import {
    pub(crate) name: String,
    pub(crate) operation: OperationId,
    /// In V2, the set in which a bound operation finds what it is called on.
    pub(crate) receiver: Option<SetId>,
    /// The parameters that give the key of that entity, each with its key property.
    pub(crate) keys: Vec<(String, Property)>,
}

struct Builder<'a> {
    model: &'a Model,
    version: Version,
    mask: Mask,
    imports: Vec<Import>,
    omissions: Vec<String>,
}

impl LegacyModel {
    pub(crate) fn new(model: &Model, version: Version) -> Self {
        let mask = Mask {
            has_legacy_types: true,
            has_v2_types: version < Version::V3,
            ..Mask::default()
        };
        let mut builder = Builder {
            model,
            version,
            mask,
            imports: Vec::new(),
            omissions: Vec::new(),
        };
        builder.sets_and_types();
        builder.members();
        builder.operations();
        Self {
            version,
            mask: Arc::new(builder.mask),
            imports: builder.imports,
            omissions: builder.omissions,
            announced: Once::new(),
        }
    }
}

impl Builder<'_> {
    fn omit(&mut self, what: &str, why: &str) {
        self.omissions.push(format!("{what}: {why}"));
    }

    fn sets_and_types(&mut self) {
        let model = self.model;
        for (id, set) in model.all_sets().filter(|(_, set)| set.singleton) {
            self.mask.sets.insert(id);
            self.omit(&set.name, "it is a singleton");
        }
        for (id, ty) in model.all_structs().filter(|(_, ty)| ty.published) {
            if ty.is_entity()
                && model
                    .sets
                    .iter()
                    .all(|set| set.singleton || !model.are_kin(set.ty, id))
            {
                self.mask.types.insert(id);
                self.omit(&ty.name.qualified, "no entity set has this type");
            } else if ty.open && !ty.is_entity() {
                self.omit(
                    &format!("The dynamic properties of {}", ty.name.qualified),
                    "a complex type cannot be open",
                );
            }
        }
    }

    /// Why a type cannot be that of a property.
    fn lack(&self, ty: &TypeRef) -> Option<&'static str> {
        match ty.kind {
            ValueKind::Untyped => Some("it is untyped"),
            ValueKind::Struct(id) if self.mask.types.contains(&id) => {
                Some("its type has no entity set")
            }
            _ if self.version == Version::V3 => None,
            ValueKind::Primitive(Primitive::Spatial(..)) => Some("it is spatial"),
            ValueKind::Primitive(Primitive::Stream) => Some("it is a named stream"),
            _ => ty.collection.then_some("it is a collection"),
        }
    }

    fn navigation_lack(&self, id: NavigationId) -> Option<&'static str> {
        let (model, navigation) = (self.model, &self.model[id]);
        let leads = |(set, own): (SetId, &crate::model::EntitySet)| {
            let target = model.route(id, Some(set)).and_then(|route| route.set());
            !own.singleton
                && model.are_kin(own.ty, navigation.owner)
                && target.is_some_and(|set| !model[set].singleton)
        };
        match navigation.via {
            Via::Contained(_) => Some("its entities are contained"),
            _ if !model[navigation.owner].is_entity() => {
                Some("a complex type cannot have a navigation property")
            }
            _ => (!model.all_sets().any(leads))
                .then_some("it does not lead from one entity set to another"),
        }
    }

    fn members(&mut self) {
        let model = self.model;
        for (id, ty) in model.all_structs().filter(|(_, ty)| ty.published) {
            let mut lacks = Vec::new();
            for property in ty.visible().filter(|property| property.owner == id) {
                let nested = (property.ty.is_stream() && !ty.is_entity())
                    .then_some("a complex type cannot have a stream");
                if let Some(why) = self.lack(&property.ty).or(nested) {
                    self.mask.fields.insert((id, property.field));
                    lacks.push((property.name(), why));
                }
            }
            for navigation in ty
                .navigations
                .iter()
                .filter(|navigation| model[**navigation].owner == id)
            {
                if let Some(why) = self.navigation_lack(*navigation) {
                    self.mask.navigations.insert(*navigation);
                    lacks.push((&model[*navigation].name, why));
                }
            }
            if !self.mask.types.contains(&id) {
                lacks.into_iter().for_each(|(name, why)| {
                    self.omit(&format!("{}/{name}", ty.name.qualified), why)
                });
            }
        }
    }

    fn operation_lack(&self, operation: &Operation) -> Option<String> {
        let model = self.model;
        let is_entity = |ty: &TypeRef| ty.as_struct().is_some_and(|ty| model[ty].is_entity());
        if operation
            .binding
            .as_ref()
            .is_some_and(|binding| !is_entity(&binding.ty))
            || operation
                .binding_type()
                .is_some_and(|ty| model.sets_of(ty).is_empty())
        {
            return Some("it is not bound to the entities of a set".to_owned());
        }
        for parameter in &operation.parameters {
            let ty = &parameter.ty;
            let structured =
                is_entity(ty) || (self.version < Version::V3 && ty.as_struct().is_some());
            let why = self
                .lack(ty)
                .or(structured.then_some("it is structured"))
                .or(ty.is_stream().then_some("it is a stream"));
            if let Some(why) = why {
                return Some(format!(
                    "its parameter {} has no form here, as {why}",
                    parameter.name
                ));
            }
        }
        let result = operation.returns.as_ref()?;
        let homeless = is_entity(result)
            && operation.entity_set_path.is_none()
            && operation.set.is_none_or(|set| model[set].singleton);
        let why = self.lack(&TypeRef {
            collection: false,
            ..result.clone()
        });
        let why = why
            .or(homeless.then_some("it is in no known entity set"))
            .or(result.is_stream().then_some("it is a stream"));
        why.map(|why| format!("its result has no form here, as {why}"))
    }

    fn operations(&mut self) {
        let model = self.model;
        // Where names collide, the plain one goes to an unbound operation, and to the overload with fewest parameters.
        let mut all: Vec<_> = model.all_operations().collect();
        all.sort_by_key(|(_, operation)| {
            (
                operation
                    .binding
                    .as_ref()
                    .map(|binding| binding.ty.collection),
                operation.parameters.len(),
            )
        });
        for (id, operation) in all {
            let before = self.imports.len();
            let lack = self.operation_lack(operation);
            match operation.binding_type() {
                _ if lack.is_some() => {}
                _ if self.version == Version::V3 => {
                    let name = operation.name.simple.clone();
                    self.imports.push(Import {
                        name,
                        operation: id,
                        receiver: None,
                        keys: Vec::new(),
                    });
                }
                Some(ty) => model
                    .sets_of(ty)
                    .into_iter()
                    .for_each(|set| self.service_operation(id, Some(set))),
                None => self.service_operation(id, None),
            }
            if self.imports.len() == before {
                self.mask.operations.insert(id);
                let on = operation
                    .binding
                    .as_ref()
                    .map(|binding| format!(" on {}", model.type_name(&binding.ty)));
                let what = format!("{}{}", operation.name.qualified, on.unwrap_or_default());
                self.omit(&what, lack.as_deref().unwrap_or("its name is taken"));
            }
        }
        self.imports.sort_by(|one, other| one.name.cmp(&other.name));
    }

    /// V2 has neither bindings nor overloads, so both go into the name.
    fn service_operation(&mut self, id: OperationId, receiver: Option<SetId>) {
        let (model, operation) = (self.model, &self.model[id]);
        let ty = operation
            .binding_type()
            .map(|ty| (&model[ty], model.sets_of(ty).len()));
        let prefixes = [
            ty.filter(|(_, sets)| *sets == 1)
                .map(|(ty, _)| &ty.name.simple),
            receiver.map(|set| &model[set].name),
        ];
        let mut plain: Vec<_> = prefixes
            .into_iter()
            .flatten()
            .map(|prefix| format!("{prefix}_{}", operation.name.simple))
            .collect();
        plain.extend(receiver.is_none().then(|| operation.name.simple.clone()));
        let is_single = operation
            .binding
            .as_ref()
            .is_some_and(|binding| !binding.ty.collection);
        let suffix: String = operation
            .parameters
            .iter()
            .map(|parameter| format!("_{}", parameter.name))
            .collect();
        let mut names = plain
            .iter()
            .flat_map(|name| [name.clone(), format!("{name}{suffix}")])
            .collect::<Vec<_>>();
        if !is_single {
            names.sort_by_key(|name| !plain.contains(name));
        }
        let is_free = |name: &String| {
            model.set_named(name).is_none() && self.imports.iter().all(|known| known.name != *name)
        };
        let Some(name) = names.into_iter().find(is_free) else {
            return;
        };
        let keys = ty.filter(|_| is_single).into_iter().flat_map(|(ty, _)| {
            ty.fields(&ty.key).map(move |key| {
                let taken = operation
                    .parameters
                    .iter()
                    .any(|parameter| parameter.name == key.name());
                (
                    format!(
                        "{}{}",
                        if taken {
                            format!("{}_", ty.name.simple)
                        } else {
                            String::new()
                        },
                        key.name()
                    ),
                    key.clone(),
                )
            })
        });
        self.imports.push(Import {
            name,
            operation: id,
            receiver,
            keys: keys.collect(),
        });
    }
}
