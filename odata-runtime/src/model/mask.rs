//! The parts of a model that one request does not see.

use std::collections::BTreeSet;

use super::{Model, NavigationId, OperationId, Property, SetId, StructId};
use crate::value::Value;

/// A request can neither name nor change what is masked, and no response has it.
#[derive(Clone, Default)]
pub(crate) struct Mask {
    /// Each with the type that declares it.
    pub(crate) fields: BTreeSet<(StructId, usize)>,
    pub(crate) navigations: BTreeSet<NavigationId>,
    pub(crate) sets: BTreeSet<SetId>,
    pub(crate) types: BTreeSet<StructId>,
    pub(crate) operations: BTreeSet<OperationId>,
    /// Whether the client sees enumerations as strings, dates as instants, times of day as durations, and operations
    /// as members of the container; and sees dynamic properties only in entities, and only those that have a type.
    pub(crate) has_legacy_types: bool,
    /// Whether it sees no dynamic property that is a collection or is spatial either.
    pub(crate) has_v2_types: bool,
    pub(crate) denied: Denied,
}

/// What is kept from a caller by rules. Fields, navigation properties and operations are in the [`Mask`] as well.
#[derive(Clone, Default)]
pub(crate) struct Denied {
    pub(crate) fields: BTreeSet<(StructId, usize)>,
    pub(crate) navigations: BTreeSet<NavigationId>,
    pub(crate) operations: BTreeSet<OperationId>,
    /// What it cannot change, seen or not.
    pub(crate) read_only_fields: BTreeSet<(StructId, usize)>,
    pub(crate) read_only_navigations: BTreeSet<NavigationId>,
    /// The foreign keys that are no part of its ETags.
    pub(crate) unhashed: BTreeSet<(StructId, usize)>,
}

impl Denied {
    /// Whether a value of one of these types has a fixed field, at any depth.
    pub(crate) fn has_read_only_field(&self, model: &Model, types: &[StructId]) -> bool {
        model.has_field(types, |property| {
            self.read_only_fields.contains(&property.id())
        })
    }
}

impl Mask {
    pub(crate) fn shows(&self, property: &Property) -> bool {
        !self.fields.contains(&property.id())
    }

    /// Whether a dynamic property of a `holder` shows while it has this value.
    pub(crate) fn shows_dynamic(&self, model: &Model, holder: StructId, value: &Value<'_>) -> bool {
        !self.has_legacy_types || (model[holder].is_entity() && self.has_type_for(model, value))
    }

    fn has_type_for(&self, model: &Model, value: &Value<'_>) -> bool {
        match value {
            Value::Spatial(_) => !self.has_v2_types,
            Value::Structured(value) => model.type_of(value.instance()).is_some(),
            Value::Collection(members) => {
                let fits = |member: &Value<'_>| {
                    !matches!(member, Value::Collection(_) | Value::Null)
                        && self.has_type_for(model, member)
                        && members.first().map(std::mem::discriminant)
                            == Some(std::mem::discriminant(member))
                };
                !self.has_v2_types && members.iter().all(fits)
            }
            _ => true,
        }
    }
}
