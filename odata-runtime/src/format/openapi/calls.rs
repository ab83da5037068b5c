//! The paths of actions and functions.

use super::paths::{Path, Paths, Place};
use super::requests::{Request, if_match, json, page, parameter};
use super::schemas::{Usage, record, text};
use super::{View, object};
use crate::format::escape;
use crate::model::{Operation, Parameter, TypeRef};
use crate::plan::{Binder, ExprType, StructuredType};
use crate::registry::Switches;
use crate::support::json::Json;
use crate::support::limits::Limits;

impl<'a> Paths<'a> {
    /// The operations that the caller may call, of those that fit.
    fn callable(
        &self,
        binding: &ExprType,
        fits: impl Fn(&Operation) -> bool,
    ) -> Vec<&'a Operation> {
        let (View { model, permit }, limits) = (self.view, Limits::default());
        let mut binder = Binder::new(model, &limits, permit, &Default::default());
        let all = model
            .all_operations()
            .filter(|(id, operation)| fits(operation) && binder.may_call(*id, binding));
        all.map(|(_, operation)| operation).collect()
    }

    pub(super) fn imports(&mut self) {
        for operation in self.callable(&ExprType::Null, |operation| operation.binding.is_none()) {
            let tag = operation
                .set
                .map_or("Service operations", |set| &self.view.model[set].name);
            self.call(
                Path::root(tag).then(&operation.name.simple),
                operation,
                false,
            );
        }
    }

    pub(super) fn bound(
        &mut self,
        path: &Path<'a>,
        place: Place,
        collection: bool,
        with_inherited: bool,
    ) {
        let (model, binding) = (
            self.view.model,
            ExprType::from(StructuredType::of(place.ty, Some(place.set))).listed_if(collection),
        );
        let mut operations = self.callable(&binding, |own| {
            own.binds_to(model, place.ty, collection)
                && (with_inherited || own.binding_type() == Some(place.ty))
        });
        // Of overloads with one path, that of the most derived type is called.
        operations.sort_by_key(|own| {
            std::cmp::Reverse(own.binding_type().map(|ty| model.ancestors(ty).count()))
        });
        for operation in operations {
            let name = &operation.name;
            let is_plain = name.namespace == model.namespace
                && model.member_names(place.ty).all(|own| own != name.simple);
            let path = path.then(if is_plain {
                &name.simple
            } else {
                &name.qualified
            });
            self.call(path, operation, !collection && self.has_etag(place));
        }
    }

    fn call(&mut self, mut path: Path<'a>, operation: &Operation, has_etag: bool) {
        let (view, name) = (self.view, &operation.name.simple);
        let summary = view
            .summary(&operation.annotations)
            .map_or_else(|| format!("Call {name}"), str::to_owned);
        let mut request = Request::new(if operation.is_action() { "post" } else { "get" }, summary);
        request.description = view.details(&operation.annotations).map(str::to_owned);
        request = if operation.is_action() {
            self.with_body(
                request.taking(has_etag.then(|| if_match(true))),
                &operation.parameters,
            )
        } else {
            request.taking(self.arguments(&mut path, operation))
        };
        if let Some((ty, id)) = operation
            .returns
            .as_ref()
            .and_then(|ty| Some((ty, ty.as_struct()?)))
            .filter(|_| operation.composable)
        {
            let off = operation
                .set
                .map_or(Switches::NONE, |set| view.model[set].switches);
            request = request.taking(if ty.collection {
                view.querying(id, off)
            } else {
                view.showing(id, off)
            });
        }
        let request = match &operation.returns {
            Some(ty) if ty.collection => request.giving(
                "200",
                page(view.schema(
                    &TypeRef {
                        collection: false,
                        ..ty.clone()
                    },
                    Usage::Read,
                    &[],
                )),
            ),
            Some(ty) => {
                let value = view.member(ty, Usage::Read);
                let body = if ty.as_struct().is_some() {
                    value
                } else {
                    record(object! { "value" => value }, vec!["value"])
                };
                let creates = operation.is_action()
                    && ty.as_struct().is_some_and(|id| view.model[id].is_entity());
                let request = request.giving("200", json("The result", body.clone()));
                let request = if creates {
                    request.giving("201", json("The new entity", body))
                } else {
                    request
                };
                if ty.nullable || operation.is_action() {
                    request.giving_nothing()
                } else {
                    request
                }
            }
            None => request.giving_nothing(),
        };
        self.add(&path, [Some(request)]);
    }

    fn with_body(&self, request: Request, parameters: &[Parameter]) -> Request {
        let schema = |own: &Parameter| {
            let ty = TypeRef {
                nullable: own.ty.nullable || (own.takes_null() && !own.ty.collection),
                ..own.ty.clone()
            };
            // An entity can also be given by its id alone.
            let is_entity = ty
                .as_struct()
                .is_some_and(|id| self.view.model[id].is_entity());
            (
                own.name.clone(),
                self.view.schema(
                    &ty,
                    if is_entity {
                        Usage::Read
                    } else {
                        Usage::Create
                    },
                    &own.annotations,
                ),
            )
        };
        let required = parameters
            .iter()
            .filter(|own| own.default.is_none() && !own.takes_null())
            .map(|own| &*own.name);
        let body = record(
            Json::Object(parameters.iter().map(schema).collect()),
            required.collect(),
        );
        if parameters.is_empty() {
            request
        } else {
            request.sending(json("The parameters", body))
        }
    }

    /// Puts the scalar parameters of a function into the path, and gives the others, which are aliases. If some can be left
    /// out, all are aliases and the path has no parentheses (URL Conventions 4.5.2).
    fn arguments(&self, path: &mut Path<'_>, operation: &Operation) -> Vec<Json> {
        let is_overloaded = self
            .view
            .model
            .operations
            .iter()
            .filter(|other| {
                other.name == operation.name && other.binding_type() == operation.binding_type()
            })
            .count()
            > 1;
        let is_implicit =
            !is_overloaded && operation.parameters.iter().any(|own| own.default.is_some());
        let (mut aliases, mut arguments) = (Vec::new(), Vec::new());
        for own in &operation.parameters {
            let (name, alias) = (escape(&own.name), format!("@{}", own.name));
            if own.ty.is_scalar() && !is_implicit {
                arguments.push(format!(
                    "{name}={}",
                    path.literal(self.view, &own.name, &own.ty, &own.annotations)
                ));
                continue;
            }
            let form = if own.ty.as_struct().is_some() || own.ty.collection {
                "JSON"
            } else {
                "a literal; a string has single quotes"
            };
            let about = self
                .view
                .summary(&own.annotations)
                .map(|summary| format!("{summary}\n\n"))
                .unwrap_or_default();
            let description = format!("{about}{}, as {form}", self.view.model.type_name(&own.ty));
            let required = !is_implicit || own.default.is_none();
            aliases.push(parameter(
                "query",
                &alias,
                Some(&description),
                required,
                text(),
            ));
            arguments.push(format!("{name}=@{name}"));
        }
        if !is_implicit {
            path.text += &format!("({})", arguments.join(","));
        }
        aliases
    }
}
