//! The entity data model of one service: owned, checked, and the same for every protocol version.

mod build;
mod container;
mod facets;
mod fingerprint;
mod mask;
mod operation;
mod relationship;
mod types;

use std::any::TypeId;
use std::collections::HashMap;
use std::ops::{Index, IndexMut};

pub(crate) use build::{Blueprint, build};
pub(crate) use container::{DataSet, EntitySet, Lookup, SetIndex};
pub(crate) use mask::{Denied, Mask};
pub(crate) use operation::{Hook, Operation, Parameter};
pub(crate) use relationship::{DependentSet, LinkTable, Navigation, Relationship, Route, Via};
pub(crate) use types::{
    Definition, EnumType, InitialValue, Name, Property, StructType, TypeRef, ValueKind,
};

use crate::registry::{Annotation, EdmType, Role, TypeKind};
use crate::value::Instance;

#[derive(Default)]
pub(crate) struct Model {
    /// The namespace of the container, and of everything that names no other.
    pub(crate) namespace: String,
    pub(crate) container: String,
    pub(crate) annotations: Vec<Annotation>,
    /// The vocabularies that annotations use.
    pub(crate) vocabularies: Vec<Vocabulary>,
    pub(crate) structs: Vec<StructType>,
    pub(crate) enums: Vec<EnumType>,
    pub(crate) definitions: Vec<Definition>,
    pub(crate) sets: Vec<EntitySet>,
    pub(crate) relationships: Vec<Relationship>,
    pub(crate) navigations: Vec<Navigation>,
    pub(crate) link_tables: Vec<LinkTable>,
    pub(crate) operations: Vec<Operation>,
    pub(crate) hooks: Vec<Hook>,
    struct_ids: HashMap<TypeId, StructId>,
}

#[derive(Clone)]
pub(crate) struct Vocabulary {
    pub(crate) alias: String,
    pub(crate) namespace: String,
    pub(crate) uri: String,
}

macro_rules! all {
    ($id:ident, $field:ident, $element:ty) => {};
    ($id:ident, $field:ident, $element:ty, $all:ident) => {
        impl Model {
            pub(crate) fn $all(&self) -> impl Iterator<Item = ($id, &$element)> + Clone {
                self.$field
                    .iter()
                    .enumerate()
                    .map(|(position, element)| ($id(position), element))
            }
        }
    };
}

/// Only the model's builder makes these ids, so indexing with one cannot fail.
macro_rules! ids {
    ($($id:ident => $field:ident: $element:ty $(, $all:ident)?;)*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $id(usize);

        impl Index<$id> for Model {
            type Output = $element;

            fn index(&self, id: $id) -> &$element {
                &self.$field[id.0]
            }
        }

        impl IndexMut<$id> for Model {
            fn index_mut(&mut self, id: $id) -> &mut $element {
                &mut self.$field[id.0]
            }
        }

        all!($id, $field, $element $(, $all)?);
    )*};
}

ids! {
    StructId => structs: StructType, all_structs;
    EnumId => enums: EnumType, all_enums;
    DefinitionId => definitions: Definition;
    SetId => sets: EntitySet, all_sets;
    RelationshipId => relationships: Relationship, all_relationships;
    NavigationId => navigations: Navigation, all_navigations;
    LinkId => link_tables: LinkTable, all_link_tables;
    OperationId => operations: Operation, all_operations;
}

impl SetId {
    pub(crate) fn position(self) -> usize {
        self.0
    }
}

impl LinkId {
    pub(crate) fn position(self) -> usize {
        self.0
    }
}

impl NavigationId {
    /// The number that stands for a containment in a contained entity's address.
    pub(crate) fn number(self) -> i64 {
        self.0 as i64
    }
}

impl Model {
    pub(crate) fn struct_of(&self, rust_type: TypeId) -> Option<StructId> {
        self.struct_ids.get(&rust_type).copied()
    }

    /// The type of an instance that is declared as `declared`.
    pub(crate) fn concrete(&self, declared: StructId, instance: &dyn Instance) -> StructId {
        if self[declared].derived.is_empty() {
            return declared;
        }
        self.struct_of(instance.rust_type()).unwrap_or(declared)
    }

    /// Whether `ty` is `ancestor` or derives from it.
    pub(crate) fn is_a(&self, ty: StructId, ancestor: StructId) -> bool {
        ty == ancestor || self[ancestor].derived.contains(&ty)
    }

    pub(crate) fn is_instance(&self, instance: &dyn Instance, of: StructId) -> bool {
        self.struct_of(instance.rust_type())
            .is_some_and(|ty| self.is_a(ty, of))
    }

    /// Whether one of the two derives from the other.
    pub(crate) fn are_kin(&self, one: StructId, other: StructId) -> bool {
        self.is_a(one, other) || self.is_a(other, one)
    }

    /// A type and every type derived from it.
    pub(crate) fn family(&self, ty: StructId) -> impl Iterator<Item = StructId> + '_ {
        std::iter::once(ty).chain(self[ty].derived.iter().copied())
    }

    /// Whether a name from a request means this element. Those of the service's own namespace may be
    /// unqualified.
    pub(crate) fn means(&self, written: &str, name: &Name) -> bool {
        written == name.qualified || (written == name.simple && name.namespace == self.namespace)
    }

    /// The namespace of every schema, in order.
    pub(crate) fn namespaces(&self) -> std::collections::BTreeSet<&str> {
        let structs = self
            .structs
            .iter()
            .filter(|ty| ty.published)
            .map(|ty| &ty.name);
        let enums = self
            .enums
            .iter()
            .filter(|ty| ty.published)
            .map(|ty| &ty.name);
        let definitions = self
            .definitions
            .iter()
            .filter(|ty| ty.published)
            .map(|ty| &ty.name);
        let names = structs
            .chain(enums)
            .chain(definitions)
            .chain(self.operations.iter().map(|operation| &operation.name));
        names
            .map(|name| &name.namespace)
            .chain([&self.namespace])
            .map(String::as_str)
            .collect()
    }

    pub(crate) fn set_named(&self, name: &str) -> Option<SetId> {
        self.sets
            .binary_search_by(|set| set.name.as_str().cmp(name))
            .ok()
            .map(SetId)
    }

    pub(crate) fn struct_named(&self, name: &str) -> Option<StructId> {
        self.all_structs()
            .find(|(_, ty)| ty.published && self.means(name, &ty.name))
            .map(|(id, _)| id)
    }

    /// Any type but a collection, by its name.
    pub(crate) fn type_named(&self, name: &str) -> Option<ValueKind> {
        let enumeration = || {
            self.all_enums()
                .find(|(_, ty)| ty.published && self.means(name, &ty.name))
                .map(|(id, _)| ValueKind::Enum(id))
        };
        let definition = || {
            self.definitions
                .iter()
                .find(|ty| ty.published && self.means(name, &ty.name))
                .map(|ty| ty.underlying.kind)
        };
        let primitive = || crate::value::Primitive::named(name).map(ValueKind::Primitive);
        let untyped = || matches!(name, "Edm.Untyped" | "Untyped").then_some(ValueKind::Untyped);
        self.struct_named(name)
            .map(ValueKind::Struct)
            .or_else(enumeration)
            .or_else(definition)
            .or_else(primitive)
            .or_else(untyped)
    }

    pub(crate) fn kind_name(&self, kind: ValueKind) -> &str {
        match kind {
            ValueKind::Primitive(primitive) => primitive.name(),
            ValueKind::Untyped => "Edm.Untyped",
            ValueKind::Enum(id) => &self[id].name.qualified,
            ValueKind::Struct(id) => &self[id].name.qualified,
        }
    }

    /// The qualified name of a type, or of a collection's members.
    pub(crate) fn member_type_name(&self, ty: &TypeRef) -> &str {
        ty.definition
            .map_or_else(|| self.kind_name(ty.kind), |id| &self[id].name.qualified)
    }

    pub(crate) fn type_name(&self, ty: &TypeRef) -> String {
        let name = self.member_type_name(ty);
        if ty.collection {
            format!("Collection({name})")
        } else {
            name.to_owned()
        }
    }

    /// The entity sets, not singletons, that may have entities of this type.
    pub(crate) fn sets_of(&self, ty: StructId) -> Vec<SetId> {
        let holds = |set: &EntitySet| {
            !set.singleton && set.concrete_types.iter().any(|held| self.is_a(*held, ty))
        };
        self.all_sets()
            .filter(|(_, set)| holds(set))
            .map(|(id, _)| id)
            .collect()
    }

    /// The names of a type's structural and navigation properties.
    pub(crate) fn member_names(&self, ty: StructId) -> impl Iterator<Item = &str> {
        self[ty]
            .visible()
            .map(|property| -> &str { property.name() })
            .chain(self[ty].navigations.iter().map(|id| &*self[*id].name))
    }

    /// A term's name with its vocabulary's namespace in place of an alias.
    pub(crate) fn full_term(&self, term: &str) -> String {
        let aliased = |vocabulary: &Vocabulary| {
            let name = term
                .strip_prefix(&vocabulary.alias)?
                .strip_prefix('.')
                .filter(|name| !name.contains('.'))?;
            Some(format!("{}.{name}", vocabulary.namespace))
        };
        self.vocabularies
            .iter()
            .find_map(aliased)
            .unwrap_or_else(|| term.to_owned())
    }

    pub(crate) fn is_term(&self, written: &str, term: &str) -> bool {
        self.full_term(written) == self.full_term(term)
    }

    /// The field that holds an instance annotation of a property. `name` starts with `@`.
    pub(crate) fn annotation_on(
        &self,
        ty: StructId,
        field: usize,
        name: &str,
    ) -> Option<&Property> {
        let (annotated, name) = (
            self[ty].properties.get(field)?.name(),
            name.strip_prefix('@')?,
        );
        self[ty].properties.iter().find(|property| {
            matches!(property.role(), Role::Annotation { term, on: Some(on) } if on == annotated && self.is_term(name, term))
        })
    }

    /// The type that a Rust type has here, if the model knows it.
    pub(crate) fn kind_of(&self, ty: &EdmType) -> Option<ValueKind> {
        match ty.kind {
            TypeKind::Primitive(primitive) => Some(ValueKind::Primitive(primitive)),
            TypeKind::Untyped => Some(ValueKind::Untyped),
            TypeKind::Enum(descriptor) => {
                let rust_type = (descriptor().name.rust_type)();
                self.all_enums()
                    .find(|(_, known)| (known.descriptor.name.rust_type)() == rust_type)
                    .map(|(id, _)| ValueKind::Enum(id))
            }
            TypeKind::Struct { .. } | TypeKind::Hierarchy { .. } => {
                self.declared(ty).map(ValueKind::Struct)
            }
        }
    }

    /// The set or singleton that the user's code means by a type, and perhaps a name.
    pub(crate) fn set_for(&self, ty: StructId, name: Option<&str>) -> Result<SetId, String> {
        let holding = self
            .all_sets()
            .filter(|(_, set)| set.concrete_types.iter().any(|held| self.is_a(*held, ty)));
        let names: Vec<_> = holding.clone().map(|(_, set)| &*set.name).collect();
        let sets = self.sets_of(ty);
        let mut meant = holding.filter(|(id, set)| {
            name.map_or(sets.is_empty() || sets.contains(id), |name| {
                set.name == name
            })
        });
        let ty = &self[ty].name.simple;
        match (meant.next(), meant.next(), name) {
            (Some((id, _)), None, _) => Ok(id),
            (None, _, Some(name)) => Err(format!(
                "{ty} has no entity set '{name}'{}",
                crate::support::wording::suggestion(name, names)
            )),
            (None, ..) => Err(format!("{ty} has no entity set in this service")),
            _ => Err(format!(
                "{ty} has several entity sets ({}), so one must be named",
                names.join(", ")
            )),
        }
    }

    /// Whether these types have a stream at any depth.
    pub(crate) fn has_streams(&self, types: &[StructId]) -> bool {
        self.has_field(types, |property| property.ty.is_stream())
    }

    pub(crate) fn has_field(&self, types: &[StructId], so: impl Fn(&Property) -> bool) -> bool {
        let (mut seen, mut waiting) = (std::collections::BTreeSet::new(), types.to_vec());
        while let Some(ty) = waiting.pop() {
            if self[ty].properties.iter().any(&so) {
                return true;
            }
            waiting.extend(
                self[ty]
                    .properties
                    .iter()
                    .flat_map(|property| &property.ty.concrete_types)
                    .filter(|held| seen.insert(**held)),
            );
        }
        false
    }

    pub(crate) fn key_of(&self, set: SetId) -> &[usize] {
        &self[self[set].ty].key
    }
}
