//! Requests that write. Many break a rule of the model, and both services must refuse those.

use std::collections::BTreeSet;

use super::answer::Probe;
use super::generator::Generator;
use crate::model::{InitialValue, Property, SetId, StructId, ValueKind};
use crate::registry::Role;
use crate::support::json::Json;
use crate::value::Primitive;

/// Whether its values come from chance or from the clock, so that two services cannot agree on them.
fn is_drawn(property: &Property) -> bool {
    let counted = !matches!(
        property.ty.kind,
        ValueKind::Primitive(Primitive::Guid | Primitive::DateTimeOffset)
    );
    (!counted && (property.is_generated() || property.descriptor.etag))
        || (property.role() != Role::Hidden
            && matches!(property.initial, Some(InitialValue::Computed(_))))
}

impl Generator<'_> {
    pub(super) fn write(&self, set: SetId) -> Option<Probe> {
        let declared = &self.model[set];
        if !self.is_repeatable(declared.ty) {
            return None;
        }
        let (mut probe, body) = match self.below(10) {
            0..=2 if !declared.singleton => return self.create(set),
            3 => (Probe::new("DELETE", self.address(set)), None),
            4 | 5 => self.reference(set)?,
            _ => {
                let change = || {
                    self.property(declared.ty, |property| {
                        !property.descriptor.key && !property.descriptor.computed
                    })
                };
                let first = change()?;
                let changed = [first]
                    .into_iter()
                    .chain(change().filter(|second| second.field != first.field));
                let body = Json::object(
                    changed.map(|property| (property.name(), self.content(property, 3))),
                );
                (Probe::new("PATCH", self.address(set)), Some(body))
            }
        };
        (probe.body, probe.any_version) = (body, true);
        Some(probe)
    }

    fn is_repeatable(&self, ty: StructId) -> bool {
        let (mut seen, mut waiting) = (BTreeSet::new(), Vec::from_iter(self.model.family(ty)));
        while let Some(ty) = waiting.pop() {
            let properties = &self.model[ty].properties;
            if properties.iter().any(is_drawn) {
                return false;
            }
            waiting.extend(
                properties
                    .iter()
                    .flat_map(|property| &property.ty.concrete_types)
                    .filter(|held| seen.insert(**held)),
            );
        }
        true
    }

    fn create(&self, set: SetId) -> Option<Probe> {
        let declared = &self.model[set];
        let ty = self.pick(declared.concrete_types.iter().copied())?;
        let mut probe = Probe::new("POST", declared.name.clone());
        probe.body = Some(self.instance(ty, declared.ty, 3));
        probe.draws_number = self.model[ty].properties.iter().any(Property::is_generated);
        Some(probe)
    }

    fn reference(&self, set: SetId) -> Option<(Probe, Option<Json>)> {
        let navigation = self.navigation(self.model[set].ty, |navigation| {
            self.is_repeatable(navigation.target)
        })?;
        let target = self.address(self.pick(self.model.sets_of(navigation.target))?);
        let url = format!("{}/{}/$ref", self.address(set), navigation.name);
        Some(match (navigation.collection, self.one_in(3)) {
            // The address is decoded twice: as an option's value, and as a URL.
            (true, true) => (
                Probe::new(
                    "DELETE",
                    format!("{url}?$id={}", target.replace('%', "%25")),
                ),
                None,
            ),
            (false, true) => (Probe::new("DELETE", url), None),
            (many, false) => (
                Probe::new(if many { "POST" } else { "PUT" }, url),
                Some(Json::object([("@odata.id", Json::String(target))])),
            ),
        })
    }

    fn instance(&self, ty: StructId, declared: StructId, depth: usize) -> Json {
        let name = (ty != declared).then(|| {
            (
                "@odata.type",
                Json::String(format!("#{}", self.model[ty].name.qualified)),
            )
        });
        let given = self.model[ty].visible().filter(|property| {
            let optional =
                property.ty.nullable || property.ty.collection || property.initial.is_some();
            !(property.descriptor.computed
                || property.descriptor.etag
                || property.ty.is_stream()
                || (optional && self.one_in(2)))
        });
        Json::object(
            name.into_iter()
                .chain(given.map(|property| (property.name(), self.content(property, depth)))),
        )
    }

    fn content(&self, property: &Property, depth: usize) -> Json {
        let one = || match (
            property.ty.as_struct(),
            self.pick(&property.ty.concrete_types),
        ) {
            (Some(declared), Some(ty)) if depth > 0 => self.instance(*ty, declared, depth - 1),
            (None, _) if property.descriptor.key && self.one_in(2) => self.edge(property.ty.kind),
            _ => self.value(property),
        };
        match () {
            () if property.ty.collection => {
                Json::Array((0..self.below(3)).map(|_| one()).collect())
            }
            () if self.one_in(if property.ty.nullable { 5 } else { 40 }) => Json::Null,
            () => one(),
        }
    }
}
