//! The operations that a payload advertises.

use super::{Document, LinkBuilder, Version, escape};
use crate::model::{Operation, OperationId, StructId};
use crate::plan::Projection;
use crate::support::json::Json;
use crate::value::Instance;

pub(super) struct Offer<'a> {
    /// With its `#`, and with what tells it from its overloads.
    pub(super) name: String,
    pub(super) operation: &'a Operation,
    pub(super) available: bool,
}

impl Offer<'_> {
    pub(super) fn json(&self, target: Option<&str>) -> Json {
        let members = target.map(|target| {
            [
                ("title", Json::string(&self.operation.name.simple)),
                ("target", Json::string(target)),
            ]
        });
        if self.available {
            Json::object(members.into_iter().flatten())
        } else {
            Json::Null
        }
    }
}

impl<'a> LinkBuilder<'a> {
    /// The operations that are bound to a type, those of the most derived type first, each name once.
    fn bound(&self, ty: StructId, collection: bool) -> Vec<(OperationId, Offer<'a>)> {
        let model = self.model;
        let mut bound: Vec<_> = model
            .all_operations()
            .filter(|(id, operation)| {
                operation.binds_to(model, ty, collection) && !self.mask.operations.contains(id)
            })
            .collect();
        bound.sort_by_key(|(_, operation)| {
            std::cmp::Reverse(
                operation
                    .binding_type()
                    .map(|ty| model.ancestors(ty).count()),
            )
        });
        let mut offers: Vec<(OperationId, Offer<'a>)> = Vec::new();
        for (id, operation) in bound
            .iter()
            .copied()
            .filter(|_| self.version >= Version::V3)
        {
            let overloaded = !operation.is_action()
                && bound
                    .iter()
                    .any(|(other, known)| *other != id && known.name == operation.name);
            let name = match (self.version, overloaded) {
                (Version::V3, _) => format!("#{}.{}", model.container, operation.name.simple),
                (_, false) => format!("#{}", operation.name.qualified),
                (_, true) => {
                    let parameters: Vec<_> = operation
                        .parameters
                        .iter()
                        .map(|parameter| &*parameter.name)
                        .collect();
                    format!("#{}({})", operation.name.qualified, parameters.join(","))
                }
            };
            if offers.iter().all(|(_, known)| known.name != name) {
                offers.push((
                    id,
                    Offer {
                        name,
                        operation,
                        available: true,
                    },
                ));
            }
        }
        offers
    }

    /// Unless `every` one is wanted: those that are selected, and those whose availability a client cannot know.
    pub(super) fn offers(
        &self,
        ty: StructId,
        instance: &dyn Instance,
        projection: Option<&Projection>,
        every: bool,
    ) -> Vec<Offer<'a>> {
        let (all, selected) = projection.map_or((true, &[][..]), |projection| {
            (projection.all, &projection.operations)
        });
        if !every && !self.model[ty].conditional && selected.is_empty() {
            return Vec::new();
        }
        let shown = |(id, offer): &(OperationId, Offer<'_>)| {
            selected.contains(id)
                || (all && (every || offer.operation.descriptor.available.is_some()))
        };
        let asked = |(_, offer): (_, Offer<'a>)| Offer {
            available: offer
                .operation
                .is_available(&crate::registry::struct_to_value(instance)),
            ..offer
        };
        // Only 4.01 can say that an operation is not available.
        let offers = self.bound(ty, false).into_iter().filter(shown).map(asked);
        offers
            .filter(|offer| offer.available || self.version == Version::V401)
            .collect()
    }

    /// Those of a collection, each with its target.
    pub(super) fn collection_offers(&self, document: &Document<'_>) -> Vec<(Offer<'a>, String)> {
        let ty = document
            .projection
            .ty
            .structured()
            .and_then(|shape| shape.ty);
        let Some((between, ty)) = document.binding.as_ref().zip(ty) else {
            return Vec::new();
        };
        let url = format!("{}{between}", document.url);
        let targeted = |(_, offer): (_, Offer<'a>)| {
            let target = self.target(&url, offer.operation);
            (offer, target)
        };
        self.bound(ty, true).into_iter().map(targeted).collect()
    }

    /// The URL that calls an operation on what is at `url`. A V3 client adds the parameters as query options.
    pub(super) fn target(&self, url: &str, operation: &Operation) -> String {
        if self.version.is_legacy() {
            return format!("{url}/{}", escape(&operation.name.simple));
        }
        let parameters: Vec<_> = operation
            .parameters
            .iter()
            .map(|parameter| format!("{0}=@{0}", parameter.name))
            .collect();
        let call = if operation.is_action() {
            String::new()
        } else {
            format!("({})", parameters.join(","))
        };
        format!(
            "{url}/{}",
            escape(&format!("{}{call}", operation.name.qualified))
        )
    }
}
