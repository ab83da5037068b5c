//! Picks the overload of an operation, and binds a function's arguments (Protocol 11.5.4).

use std::sync::Arc;

use super::path::Trail;
use super::{
    Binder, BoundExpr, ExprType, Invocation, PathStart, PathStep, Permission, StructuredType,
};
use crate::error::{Code, Result};
use crate::model::{Operation, OperationId, Property, StructId, Via};
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Arguments};
use crate::value::{Record, Value};

impl Trail {
    /// The type that an operation would be bound to, unless it would be unbound.
    pub(super) fn binding(&self) -> Option<&ExprType> {
        (!matches!(self.start, PathStart::Nothing) || !self.steps.is_empty()).then_some(&self.ty)
    }
}

impl Binder<'_> {
    /// The operations of this name that can be called on a type, those bound to the most derived type first.
    pub(super) fn overloads(&self, binding: Option<&ExprType>, name: &str) -> Vec<OperationId> {
        let model = self.model;
        let unqualified = name
            .rsplit_once('.')
            .filter(|(prefix, _)| self.is_container(prefix))
            .map_or(name, |(_, name)| name);
        let is_member = |operation: &Operation| {
            self.mask.has_legacy_types && operation.name.simple == unqualified
        };
        let fits = |operation: &Operation| match binding {
            None => {
                operation.binding.is_none()
                    && (operation.name.simple == unqualified || operation.name.qualified == name)
            }
            Some(binding) => {
                let ty = binding.structured().and_then(|shape| shape.ty);
                (model.means(name, &operation.name) || is_member(operation))
                    && ty.is_some_and(|ty| operation.binds_to(model, ty, binding.is_list()))
            }
        };
        let mut found: Vec<_> = model
            .all_operations()
            .filter(|(id, operation)| {
                fits(operation)
                    && (!self.mask.operations.contains(id)
                        || self.mask.denied.operations.contains(id))
            })
            .map(|(id, _)| id)
            .collect();
        found.sort_by_key(|id| {
            std::cmp::Reverse(
                model[*id]
                    .binding_type()
                    .map(|ty| model.ancestors(ty).count()),
            )
        });
        found
    }

    /// Without parentheses, each parameter is a query option of its own name.
    fn implicit_arguments(&self, overloads: &[OperationId]) -> Result<Arguments> {
        let mut arguments = Arguments::new();
        for name in overloads
            .iter()
            .flat_map(|id| &self.model[*id].parameters)
            .map(|parameter| &parameter.name)
        {
            if arguments
                .iter()
                .any(|(known, _)| known.as_ref() == Some(name))
            {
                continue;
            }
            if let Some(alias) = self.alias(&format!("@{name}")) {
                arguments.push((Some(name.clone()), url::ParsedExpr::clone(&alias.value)));
            } else if let Some((_, text)) = self.custom.iter().find(|(known, _)| known == name) {
                arguments.push((
                    Some(name.clone()),
                    url::expression(name, text, self.legacy, self.limits)?,
                ));
            }
        }
        Ok(arguments)
    }

    /// The parameters of an action as one object, if any of them is a query option.
    pub(crate) fn arguments_in_query(&mut self, id: OperationId) -> Result<Option<Value<'static>>> {
        let mut values = Vec::new();
        for parameter in &self.model[id].parameters {
            let mut given = self
                .custom
                .iter()
                .filter(|(known, _)| *known == parameter.name);
            let Some((name, text)) = given.next() else {
                continue;
            };
            let syntax = Some(url::expression(name, text, self.legacy, self.limits)?)
                .filter(|_| given.next().is_none());
            let Some(url::ParsedExpr::Literal(literal)) = syntax else {
                let problem = format!(
                    "The parameter {name} must be given once, as a literal; strings need single quotes"
                );
                return Err(Code::InvalidValue.error(problem).with_target(name));
            };
            if let (BoundExpr::Constant(value), _) = self
                .literal(&literal, Some(&ExprType::of(&parameter.ty)))
                .map_err(|error| error.within(name))?
            {
                values.push((name.as_str().into(), value));
            }
        }
        Ok((!values.is_empty()).then(|| Record::object(values)))
    }

    pub(super) fn call(
        &mut self,
        trail: &mut Trail,
        name: &str,
        arguments: Option<&Arguments>,
    ) -> Result<()> {
        let overloads = self.overloads(trail.binding(), name);
        // Clients of V3 write empty parentheses before parameters that are query options.
        let arguments = arguments.filter(|arguments| !(self.legacy && arguments.is_empty()));
        let arguments = arguments
            .cloned()
            .map_or_else(|| self.implicit_arguments(&overloads), Ok)?;
        let mut names = Vec::new();
        for (given, _) in &arguments {
            match given.as_deref() {
                Some(given) if !names.contains(&given) => names.push(given),
                _ => {
                    return Err(Code::InvalidSyntax.error(format!(
                        "Each parameter of {name} is given once, as Name=value"
                    )));
                }
            }
        }
        let id = self.overload(name, &overloads, &names)?;
        let operation = &self.model[id];
        if operation.is_action() {
            return Err(Code::BadRequest.error(format!(
                "{name} is an action, so it cannot be part of an expression"
            )));
        }
        let mut bound = Vec::new();
        for parameter in &operation.parameters {
            let wanted = ExprType::of(&parameter.ty);
            let given = arguments
                .iter()
                .find(|(name, _)| name.as_ref() == Some(&parameter.name));
            let argument = given
                .map(|(_, value)| self.expression(value, Some(&wanted)))
                .transpose()?;
            if let Some((_, found)) = argument
                .as_ref()
                .filter(|(_, found)| !wanted.is_comparable(found, self.model))
            {
                return Err(self.mismatch(
                    &format!("The parameter {}", parameter.name),
                    &wanted.name(self.model),
                    found,
                ));
            }
            bound.push(argument.map(|(expr, _)| expr));
        }
        let result = self.callable(id, &trail.ty)?;
        let rule = result
            .structured()
            .and_then(|shape| shape.own_set(self.model))
            .map(|set| self.gate(set))
            .transpose()?
            .and_then(|gate| gate.rule);
        trail.push(
            PathStep::Call(Arc::new(Invocation {
                operation: id,
                arguments: bound,
                result: result.clone(),
                rule,
            })),
            result,
        );
        Ok(())
    }

    fn overload(
        &self,
        name: &str,
        overloads: &[OperationId],
        given: &[&str],
    ) -> Result<OperationId> {
        let unknown = |id: OperationId| {
            given.iter().find(move |name| {
                self.model[id]
                    .parameters
                    .iter()
                    .all(|known| known.name != **name)
            })
        };
        let missing = |id: OperationId| {
            self.model[id]
                .parameters
                .iter()
                .find(|parameter| parameter.default.is_none() && !given.contains(&&*parameter.name))
        };
        let possible: Vec<_> = overloads
            .iter()
            .copied()
            .filter(|id| unknown(*id).is_none() && missing(*id).is_none())
            .collect();
        let nearest = possible.first().map(|id| self.model[*id].binding_type());
        let possible: Vec<_> = possible
            .into_iter()
            .filter(|id| Some(self.model[*id].binding_type()) == nearest)
            .collect();
        let exact = possible
            .iter()
            .find(|id| self.model[**id].parameters.len() == given.len());
        if let (Some(id), _) | (None, [id]) = (exact, possible.as_slice()) {
            return Ok(*id);
        }
        if let [only] = overloads {
            if let Some(unknown) = unknown(*only) {
                let nearest = suggestion(
                    unknown,
                    self.model[*only]
                        .parameters
                        .iter()
                        .map(|parameter| &*parameter.name),
                );
                return Err(Code::BadRequest.error(format!(
                    "{name} has no parameter '{}'{nearest}",
                    excerpt(unknown)
                )));
            }
            if let Some(missing) = missing(*only) {
                return Err(Code::MissingValue
                    .error(format!("{name} needs the parameter {}", missing.name))
                    .with_target(&missing.name));
            }
        }
        let spelled = |id: &OperationId| {
            self.model[*id]
                .parameters
                .iter()
                .map(|parameter| &*parameter.name)
                .collect::<Vec<_>>()
                .join(",")
        };
        let all: Vec<_> = overloads.iter().map(spelled).collect();
        Err(Code::BadRequest.error(format!(
            "The parameters fit no single overload of {name}; they are ({})",
            all.join(") and (")
        )))
    }

    /// Whether the caller may call an operation on this, and may read what a function gives.
    pub(crate) fn may_call(&mut self, id: OperationId, binding: &ExprType) -> bool {
        let (model, permit) = (self.model, self.permit);
        let set = |result: ExprType| result.structured().and_then(|shape| shape.own_set(model));
        self.callable(id, binding).is_ok_and(|result| {
            model[id].is_action()
                || set(result).is_none_or(|set| permit.allows(set, Permission::Read))
        })
    }

    /// The type of an operation's result, if the caller may call it. Where the result is in no known set, no rule can be
    /// applied to it, so the caller must be able to read all that it could come from.
    pub(super) fn callable(&mut self, id: OperationId, binding: &ExprType) -> Result<ExprType> {
        let (model, name) = (self.model, &self.model[id].name.simple);
        if self.mask.denied.operations.contains(&id) {
            return Err(Code::Forbidden.error(format!("The caller may not call {name}")));
        }
        let result = self.result_type(&model[id], binding);
        let homeless = result
            .structured()
            .filter(|shape| shape.set.is_none())
            .and_then(|shape| shape.ty);
        // What is inside the binding is as visible as the binding.
        let leaves = |segment: &str| {
            model
                .all_navigations()
                .any(|(_, own)| own.name == segment && !matches!(own.via, Via::Contained(_)))
        };
        let is_inside = model[id]
            .entity_set_path
            .as_ref()
            .is_some_and(|path| !path.split('/').skip(1).any(leaves));
        let has = |set: StructId, ty: StructId| {
            let contains = |own: &Property| {
                own.ty
                    .as_struct()
                    .is_some_and(|inner| model.are_kin(inner, ty))
            };
            model.are_kin(set, ty)
                || (model[ty].is_entity()
                    && !is_inside
                    && model.has_field(&model.family(set).collect::<Vec<_>>(), contains))
        };
        let mut sets = model
            .all_sets()
            .filter(|(_, set)| homeless.is_some_and(|ty| has(set.ty, ty)));
        match sets.find(|(set, _)| self.permit.rule(*set, Permission::Read).is_some()) {
            Some((_, set)) => Err(Code::Forbidden.error(format!(
                "{name} does not say which set its result is in, and the caller may not read all of {}",
                set.name
            ))),
            None => Ok(result),
        }
    }

    /// The type of an operation's result, with the set that its entities are in where that is known.
    fn result_type(&self, operation: &Operation, binding: &ExprType) -> ExprType {
        let Some(returns) = &operation.returns else {
            return ExprType::Null;
        };
        let by_path = operation.entity_set_path.as_ref().and_then(|path| {
            path.split('/').skip(1).try_fold(
                StructuredType::clone(binding.structured()?),
                |shape, segment| match self.model.navigation_named(shape.ty?, segment) {
                    Some(id) => {
                        let set = self.model.route(id, shape.set)?.set();
                        Some(StructuredType {
                            contained: set.is_none(),
                            ..StructuredType::of(self.model[id].target, set.or(shape.set))
                        })
                    }
                    None => Some(StructuredType {
                        ty: self.model.struct_named(segment),
                        ..shape
                    }),
                },
            )
        });
        let set = by_path
            .and_then(|shape| shape.own_set(self.model))
            .filter(|set| !self.model[*set].singleton)
            .or(operation.set);
        ExprType::of(returns).reshaped(|shape| shape.set = set)
    }
}
