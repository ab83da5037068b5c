//! The parts of a model that one request does not see.

use std::collections::BTreeSet;
use std::mem::discriminant;

use super::{Model, NavigationId, OperationId, Property, SetId, StructId};
use crate::value::Value;

/// The model elements that are hidden from one request, either because its protocol version cannot
/// express them or because access rules deny them to its caller.
///
/// The request can neither name nor change a masked element, and its response never includes one.
#[derive(Clone, Default)]
pub(crate) struct Mask {
    /// The masked fields, by [`Property::id`].
    pub(crate) fields: BTreeSet<(StructId, usize)>,
    pub(crate) navigations: BTreeSet<NavigationId>,
    pub(crate) sets: BTreeSet<SetId>,
    pub(crate) types: BTreeSet<StructId>,
    pub(crate) operations: BTreeSet<OperationId>,
    /// Whether the client uses the type system of OData 2.0 or 3.0.
    ///
    /// Such a client sees enumerations as strings, dates as instants, times of day as durations,
    /// and operations as members of the container. It sees dynamic properties only in entities, and
    /// only those whose value has a type.
    pub(crate) has_legacy_types: bool,
    /// Whether the client uses the type system of OData 2.0, which also hides every dynamic
    /// property whose value is a collection or is spatial.
    pub(crate) has_v2_types: bool,
    /// The restrictions that come from access rules, as opposed to the protocol version.
    pub(crate) denied: AccessRestrictions,
}

/// What access rules deny to one caller.
///
/// The hidden fields, navigation properties and operations are also in the enclosing [`Mask`].
#[derive(Clone, Default)]
pub(crate) struct AccessRestrictions {
    /// The fields that the caller cannot see, by [`Property::id`].
    pub(crate) hidden_fields: BTreeSet<(StructId, usize)>,
    /// The navigation properties that the caller cannot see.
    pub(crate) hidden_navigations: BTreeSet<NavigationId>,
    /// The operations that the caller cannot call.
    pub(crate) forbidden_operations: BTreeSet<OperationId>,
    /// The fields that the caller cannot change, whether visible or hidden.
    pub(crate) read_only_fields: BTreeSet<(StructId, usize)>,
    /// The navigation properties that the caller cannot change, whether visible or hidden.
    pub(crate) read_only_navigations: BTreeSet<NavigationId>,
    /// The hidden foreign keys that are left out of the ETags that the caller gets.
    pub(crate) fields_omitted_from_etags: BTreeSet<(StructId, usize)>,
}

impl AccessRestrictions {
    /// Whether any of `types` has a read-only field, directly or in a nested value.
    pub(crate) fn has_read_only_field(&self, model: &Model, types: &[StructId]) -> bool {
        model.has_field_at_any_depth(types, |property| {
            self.read_only_fields.contains(&property.id())
        })
    }
}

impl Mask {
    pub(crate) fn is_property_visible(&self, property: &Property) -> bool {
        !self.fields.contains(&property.id())
    }

    /// Whether the request sees a dynamic property that has this value in an instance of `owner`.
    pub(crate) fn is_dynamic_property_visible(
        &self,
        model: &Model,
        owner: StructId,
        value: &Value<'_>,
    ) -> bool {
        !self.has_legacy_types
            || (model[owner].is_entity() && self.has_legacy_type_for(model, value))
    }

    /// Whether the client's legacy type system has a type for the value.
    fn has_legacy_type_for(&self, model: &Model, value: &Value<'_>) -> bool {
        match value {
            Value::Spatial(_) => !self.has_v2_types,
            Value::Structured(value) => model.type_of(value.instance()).is_some(),
            Value::Collection(members) => {
                // A typed collection has members of one type, and neither nulls nor collections.
                let is_representable = |member: &Value<'_>| {
                    !matches!(member, Value::Collection(_) | Value::Null)
                        && self.has_legacy_type_for(model, member)
                        && members.first().map(discriminant) == Some(discriminant(member))
                };
                !self.has_v2_types && members.iter().all(is_representable)
            }
            _ => true,
        }
    }
}
