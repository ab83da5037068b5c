//! Decides which bound actions and functions a payload advertises, and builds their target URLs.

use std::cmp::Reverse;

use super::{Document, LinkBuilder, Version, escape};
use crate::model::{BoundTo, Operation, OperationId, StructId};
use crate::plan::Projection;
use crate::registry::struct_to_value;
use crate::support::json::Json;
use crate::value::Instance;

/// A bound action or function that a payload advertises.
pub(super) struct AdvertisedOperation<'a> {
    id: OperationId,
    /// The name in the payload. It starts with `#`, and ends with the names of the parameters if
    /// the operation is an overloaded function.
    pub(super) name: String,
    pub(super) operation: &'a Operation,
    /// Whether the operation can be invoked on the instance that advertises it.
    pub(super) available: bool,
}

impl AdvertisedOperation<'_> {
    /// The JSON value of the advertisement. The value is null if the operation is not available,
    /// and an empty object if there is no `target` URL to give.
    pub(super) fn to_json(&self, target: Option<&str>) -> Json {
        if !self.available {
            return Json::Null;
        }
        match target {
            Some(target) => Json::object([
                ("title", Json::string(&self.operation.name.simple)),
                ("target", Json::string(target)),
            ]),
            None => Json::Object(Vec::new()),
        }
    }
}

/// An advertised operation, with the URL that invokes the operation on one resource.
pub(super) struct OperationLink<'a> {
    pub(super) advertised: AdvertisedOperation<'a>,
    pub(super) target: String,
}

/// Which of the operations that are bound to an instance are advertised.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Advertise {
    /// Every operation that `$select` does not exclude is advertised.
    All,
    /// An operation is advertised only if `$select` names it, or if its availability depends on
    /// the instance, which a client cannot learn from the metadata document.
    Minimal,
}

impl<'a> LinkBuilder<'a> {
    /// The operations that an instance of type `ty` advertises.
    pub(super) fn instance_operations(
        &self,
        ty: StructId,
        instance: &dyn Instance,
        projection: Option<&Projection>,
        advertise: Advertise,
    ) -> Vec<AdvertisedOperation<'a>> {
        let selects_all = projection.is_none_or(|projection| projection.all_properties);
        let selected = projection.map_or(&[][..], |projection| &projection.operations);
        if advertise == Advertise::Minimal
            && !self.model[ty].has_conditional_operations
            && selected.is_empty()
        {
            return Vec::new();
        }
        let mut operations = self.bound_operations(ty, BoundTo::Instance);
        operations.retain_mut(|advertised| {
            let operation = advertised.operation;
            let is_conditional = operation.descriptor.available.is_some();
            let is_wanted = selected.contains(&advertised.id)
                || (selects_all && (advertise == Advertise::All || is_conditional));
            if !is_wanted {
                return false;
            }
            advertised.available = operation.is_available(&struct_to_value(instance));
            // Only 4.01 can say that an operation is not available.
            advertised.available || self.version == Version::V401
        });
        operations
    }

    /// The operations that the collection in `document` advertises, each with its target URL.
    pub(super) fn collection_operations(&self, document: &Document<'_>) -> Vec<OperationLink<'a>> {
        let member_type = document.projection.ty.structured().and_then(|ty| ty.ty);
        let (Some(binding_path), Some(member_type)) = (&document.binding_path, member_type) else {
            return Vec::new();
        };
        let url = format!("{}{binding_path}", document.url);
        let operations = self.bound_operations(member_type, BoundTo::Collection);
        self.with_targets(&url, operations)
    }

    /// Pairs each operation with the URL that invokes it on the resource at `url`.
    pub(super) fn with_targets(
        &self,
        url: &str,
        operations: Vec<AdvertisedOperation<'a>>,
    ) -> Vec<OperationLink<'a>> {
        let with_target = |advertised: AdvertisedOperation<'a>| {
            let target = self.operation_target(url, advertised.operation);
            OperationLink { advertised, target }
        };
        operations.into_iter().map(with_target).collect()
    }

    /// The URL that invokes an operation on the resource at `url`. In V3 the URL has no parameters,
    /// because the client adds them as query options.
    pub(super) fn operation_target(&self, url: &str, operation: &Operation) -> String {
        if self.version.is_legacy() {
            return format!("{url}/{}", escape(&operation.name.simple));
        }
        let name = &operation.name.qualified;
        if operation.is_action() {
            return format!("{url}/{}", escape(name));
        }
        let parameters: Vec<_> = operation
            .parameters
            .iter()
            .map(|parameter| format!("{0}=@{0}", parameter.name))
            .collect();
        let call = format!("{name}({})", parameters.join(","));
        format!("{url}/{}", escape(&call))
    }

    /// The operations that are bound to a type or to its base types. The operations of the most
    /// derived type come first, and hide any later operation that has the same name.
    fn bound_operations(&self, ty: StructId, bound_to: BoundTo) -> Vec<AdvertisedOperation<'a>> {
        if self.version < Version::V3 {
            return Vec::new();
        }
        let model = self.model;
        let mut candidates: Vec<_> = model
            .all_operations()
            .filter(|(id, operation)| {
                operation.binds_to(model, ty, bound_to) && !self.mask.operations.contains(id)
            })
            .collect();
        let inheritance_depth = |ty| model.ancestors(ty).count();
        candidates
            .sort_by_key(|(_, operation)| Reverse(operation.binding_type().map(inheritance_depth)));

        let mut operations: Vec<AdvertisedOperation<'a>> = Vec::new();
        for &(id, operation) in &candidates {
            let is_overloaded_function = !operation.is_action()
                && candidates
                    .iter()
                    .any(|(other_id, other)| *other_id != id && other.name == operation.name);
            let name = if self.version == Version::V3 {
                format!("#{}.{}", model.container, operation.name.simple)
            } else if is_overloaded_function {
                overload_name(operation)
            } else {
                format!("#{}", operation.name.qualified)
            };
            if operations.iter().all(|earlier| earlier.name != name) {
                operations.push(AdvertisedOperation {
                    id,
                    name,
                    operation,
                    available: true,
                });
            }
        }
        operations
    }
}

/// The name that tells a function from its overloads, such as `#Shop.Price(currency,date)`.
fn overload_name(function: &Operation) -> String {
    let parameters: Vec<_> = function
        .parameters
        .iter()
        .map(|parameter| &*parameter.name)
        .collect();
    format!("#{}({})", function.name.qualified, parameters.join(","))
}
