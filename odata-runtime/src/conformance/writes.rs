//! Generates requests that write. Many break a rule of the model, and both services must then
//! refuse.

use std::collections::BTreeSet;

use super::generator::Generator;
use super::request::GeneratedRequest;
use crate::model::{InitialValue, Property, SetId, StructId, ValueKind};
use crate::registry::Role;
use crate::support::json::Json;
use crate::value::Primitive;

/// Whether the values of a property come from chance or from the clock, so that two services cannot
/// agree on them.
fn is_unpredictable(property: &Property) -> bool {
    let is_guid_or_instant = matches!(
        property.ty.kind,
        ValueKind::Primitive(Primitive::Guid | Primitive::DateTimeOffset)
    );
    let is_set_by_service = property.is_generated() || property.descriptor.etag;
    let has_computed_default = matches!(property.initial, Some(InitialValue::Computed(_)));
    (is_guid_or_instant && is_set_by_service)
        || (has_computed_default && property.role() != Role::Hidden)
}

impl Generator<'_> {
    /// A request that creates, deletes, relates or updates an entity of `set`. Returns `None` if
    /// the set does not lend itself to the kind of write that is drawn.
    pub(super) fn write_request(&self, set: SetId) -> Option<GeneratedRequest> {
        let entity_set = &self.model[set];
        if !self.is_repeatable(entity_set.ty) {
            return None;
        }
        let mut request = match self.below(10) {
            0..=2 if !entity_set.singleton => return self.create_request(set),
            3 => GeneratedRequest::new("DELETE", self.entity_url(set)),
            4 | 5 => self.reference_request(set)?,
            _ => self.update_request(set)?,
        };
        request.if_match_any = true;
        Some(request)
    }

    /// A PATCH of one or two properties.
    fn update_request(&self, set: SetId) -> Option<GeneratedRequest> {
        let pick_writable = || {
            self.pick_property(self.model[set].ty, |property| {
                !property.descriptor.key && !property.descriptor.computed
            })
        };
        let first = pick_writable()?;
        let second = pick_writable().filter(|second| second.field != first.field);
        let changed = std::iter::once(first).chain(second);
        let body =
            Json::object(changed.map(|property| (property.name(), self.body_value(property, 3))));
        let mut request = GeneratedRequest::new("PATCH", self.entity_url(set));
        request.body = Some(body);
        Some(request)
    }

    /// Whether the same write gives the same data in two services: no property is unpredictable, in
    /// the type, its derived types or the types that they hold.
    fn is_repeatable(&self, ty: StructId) -> bool {
        let mut seen = BTreeSet::new();
        let mut unvisited = Vec::from_iter(self.model.type_and_derived_types(ty));
        while let Some(ty) = unvisited.pop() {
            let properties = &self.model[ty].properties;
            if properties.iter().any(is_unpredictable) {
                return false;
            }
            for nested in properties
                .iter()
                .flat_map(|property| &property.ty.concrete_types)
            {
                if seen.insert(*nested) {
                    unvisited.push(*nested);
                }
            }
        }
        true
    }

    fn create_request(&self, set: SetId) -> Option<GeneratedRequest> {
        let entity_set = &self.model[set];
        let ty = self.pick(entity_set.concrete_types.iter().copied())?;
        let mut request = GeneratedRequest::new("POST", entity_set.name.clone());
        request.body = Some(self.instance_body(ty, entity_set.ty, 3));
        request.generates_number = self.model[ty].properties.iter().any(Property::is_generated);
        Some(request)
    }

    /// A request to `$ref` that adds, sets or removes a reference.
    fn reference_request(&self, set: SetId) -> Option<GeneratedRequest> {
        let navigation = self.pick_navigation(self.model[set].ty, |navigation| {
            self.is_repeatable(navigation.target)
        })?;
        let target = self.entity_url(self.pick(self.model.entity_sets_of(navigation.target))?);
        let url = format!("{}/{}/$ref", self.entity_url(set), navigation.name);
        let removes = self.one_in(3);
        if removes && navigation.collection {
            // The target's URL is decoded twice: as the value of an option, and then as a URL.
            let id = target.replace('%', "%25");
            return Some(GeneratedRequest::new("DELETE", format!("{url}?$id={id}")));
        }
        if removes {
            return Some(GeneratedRequest::new("DELETE", url));
        }
        let method = if navigation.collection { "POST" } else { "PUT" };
        let mut request = GeneratedRequest::new(method, url);
        request.body = Some(Json::object([("@odata.id", Json::String(target))]));
        Some(request)
    }

    /// The JSON of a new instance of `ty`, in a place whose declared type is `declared`. `depth` is
    /// how many more levels of structured values it may have.
    fn instance_body(&self, ty: StructId, declared: StructId, depth: usize) -> Json {
        let mut members = Vec::new();
        if ty != declared {
            let type_name = format!("#{}", self.model[ty].name.qualified);
            members.push(("@odata.type", Json::String(type_name)));
        }
        for property in self.model[ty].structural_properties() {
            if property.descriptor.computed || property.descriptor.etag || property.ty.is_stream() {
                continue;
            }
            let is_optional =
                property.ty.nullable || property.ty.collection || property.initial.is_some();
            if is_optional && self.one_in(2) {
                continue;
            }
            members.push((property.name(), self.body_value(property, depth)));
        }
        Json::object(members)
    }

    /// A value for a property in a body. Now and then it is null, even where null is not allowed.
    fn body_value(&self, property: &Property, depth: usize) -> Json {
        if property.ty.collection {
            let items = (0..self.below(3)).map(|_| self.single_value(property, depth));
            return Json::Array(items.collect());
        }
        let null_chances = if property.ty.nullable { 5 } else { 40 };
        if self.one_in(null_chances) {
            Json::Null
        } else {
            self.single_value(property, depth)
        }
    }

    /// A value for a property, or for one item of it if it is a collection.
    fn single_value(&self, property: &Property, depth: usize) -> Json {
        let concrete_type = self.pick(&property.ty.concrete_types);
        match (property.ty.as_struct(), concrete_type) {
            (Some(declared), Some(ty)) if depth > 0 => self.instance_body(*ty, declared, depth - 1),
            // A key from the data is always a duplicate, so a key is more often an edge case.
            (None, _) if property.descriptor.key && self.one_in(2) => {
                self.edge_value(property.ty.kind)
            }
            _ => self.property_value(property),
        }
    }
}
