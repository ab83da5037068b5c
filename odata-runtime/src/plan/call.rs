//! Picks the overload of an operation, and binds a function's arguments (Protocol 11.5.4).

use std::cmp::Reverse;
use std::sync::Arc;

use super::path::PartialPath;
use super::{Binder, BoundExpr, ExprType, Invocation, PathStep, Permission, StructuredType};
use crate::error::{Code, ODataError, Result};
use crate::model::{BoundTo, NavigationKind, Operation, OperationId, Property, StructId};
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Arguments, ParsedArgument};
use crate::value::{Record, Value};

/// The names of the arguments of a call of `function`. Each argument must have a distinct name.
fn argument_names<'a>(function: &str, arguments: &'a Arguments) -> Result<Vec<&'a str>> {
    let mut names = Vec::new();
    for argument in arguments {
        match argument.name.as_deref() {
            Some(name) if !names.contains(&name) => names.push(name),
            _ => {
                return Err(Code::InvalidSyntax.error(format!(
                    "Each parameter of {function} is given once, as Name=value"
                )));
            }
        }
    }
    Ok(names)
}

fn parameter_names(operation: &Operation) -> impl Iterator<Item = &str> {
    operation
        .parameters
        .iter()
        .map(|parameter| &*parameter.name)
}

/// The first of the `given` names that is no parameter of the operation.
fn unknown_argument<'a>(operation: &Operation, given: &[&'a str]) -> Option<&'a str> {
    let is_unknown = |name: &&str| parameter_names(operation).all(|parameter| parameter != *name);
    given.iter().copied().find(is_unknown)
}

/// The first parameter of the operation that has no default and is not among the `given` names.
fn missing_parameter<'a>(operation: &'a Operation, given: &[&str]) -> Option<&'a str> {
    operation
        .parameters
        .iter()
        .filter(|parameter| parameter.default.is_none())
        .map(|parameter| &*parameter.name)
        .find(|name| !given.contains(name))
}

impl Binder<'_> {
    /// The operations of this name that are bound to `binding`, or that are unbound if it is
    /// `None`. Operations that are bound to the most derived type come first.
    ///
    /// Operations that a rule denies are included, so that calling one is refused as forbidden.
    pub(super) fn overloads(&self, binding: Option<&ExprType>, name: &str) -> Vec<OperationId> {
        let model = self.model;
        let without_container = name
            .rsplit_once('.')
            .filter(|(prefix, _)| self.is_container(prefix))
            .map_or(name, |(_, name)| name);
        let is_container_member = |operation: &Operation| {
            self.mask.has_legacy_types && operation.name.simple == without_container
        };
        let is_match = |operation: &Operation| match binding {
            None => {
                operation.binding.is_none()
                    && (operation.name.simple == without_container
                        || operation.name.qualified == name)
            }
            Some(binding) => {
                let ty = binding.struct_id();
                let bound_to = if binding.is_list() {
                    BoundTo::Collection
                } else {
                    BoundTo::Instance
                };
                (model.name_matches(name, &operation.name) || is_container_member(operation))
                    && ty.is_some_and(|ty| operation.binds_to(model, ty, bound_to))
            }
        };
        let is_in_version = |id: &OperationId| {
            !self.mask.operations.contains(id) || self.mask.denied.forbidden_operations.contains(id)
        };
        let mut found: Vec<_> = model
            .all_operations()
            .filter(|(id, operation)| is_match(operation) && is_in_version(id))
            .map(|(id, _)| id)
            .collect();
        found.sort_by_key(|id| {
            let binding_type = model[*id].binding_type();
            Reverse(binding_type.map(|ty| model.ancestors(ty).count()))
        });
        found
    }

    /// The arguments of a function that is called without parentheses. Each is a parameter alias or
    /// a custom query option that has the name of a parameter.
    fn implicit_arguments(&self, overloads: &[OperationId]) -> Result<Arguments> {
        let mut arguments = Arguments::new();
        for name in overloads
            .iter()
            .flat_map(|id| parameter_names(&self.model[*id]))
        {
            if arguments
                .iter()
                .any(|argument| argument.name.as_deref() == Some(name))
            {
                continue;
            }
            let value = if let Some(alias) = self.alias(&format!("@{name}")) {
                url::ParsedExpr::clone(&alias.value)
            } else if let Some(text) = self.custom_option_values(name).next() {
                url::expression(name, text, self.grammar, self.limits)?
            } else {
                continue;
            };
            let name = Some(name.to_owned());
            arguments.push(ParsedArgument { name, value });
        }
        Ok(arguments)
    }

    fn custom_option_values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.custom_options
            .iter()
            .filter(move |(option, _)| option == name)
            .map(|(_, text)| text.as_str())
    }

    /// Gathers the parameters of an action that are given as query options into one object. Returns
    /// `None` if none is given that way.
    pub(crate) fn arguments_in_query(&mut self, id: OperationId) -> Result<Option<Value<'static>>> {
        let mut values = Vec::new();
        for parameter in &self.model[id].parameters {
            let name = &parameter.name;
            let mut texts = self.custom_option_values(name);
            let Some(text) = texts.next() else {
                continue;
            };
            let literal = match url::expression(name, text, self.grammar, self.limits)? {
                url::ParsedExpr::Literal(literal) if texts.next().is_none() => literal,
                _ => {
                    let problem = format!(
                        "The parameter {name} must be given once, as a literal; \
                         strings need single quotes"
                    );
                    return Err(Code::InvalidValue.error(problem).with_target(name));
                }
            };
            let (bound, _) = self
                .literal(&literal, Some(&ExprType::of(&parameter.ty)))
                .map_err(|error| error.with_location(name))?;
            if let BoundExpr::Constant(value) = bound {
                values.push((name.as_str().into(), value));
            }
        }
        Ok((!values.is_empty()).then(|| Record::object(values)))
    }

    /// Extends `path` with a call of the function `name`. `arguments` is `None` if the call has no
    /// parentheses.
    pub(super) fn call(
        &mut self,
        path: &mut PartialPath,
        name: &str,
        arguments: Option<&Arguments>,
    ) -> Result<()> {
        let overloads = self.overloads(path.binding(), name);
        let arguments = match arguments {
            // Clients of V3 write empty parentheses before parameters that are query options.
            Some(arguments) if !(self.grammar.is_legacy() && arguments.is_empty()) => {
                arguments.clone()
            }
            _ => self.implicit_arguments(&overloads)?,
        };
        let id = self.choose_overload(name, &overloads, &arguments)?;
        let operation = &self.model[id];
        if operation.is_action() {
            return Err(Code::BadRequest.error(format!(
                "{name} is an action, so it cannot be part of an expression"
            )));
        }
        let mut bound = Vec::new();
        for parameter in &operation.parameters {
            let given = arguments
                .iter()
                .find(|argument| argument.name.as_ref() == Some(&parameter.name));
            let Some(argument) = given else {
                bound.push(None);
                continue;
            };
            let expected = ExprType::of(&parameter.ty);
            let (expr, found) = self.expression(&argument.value, Some(&expected))?;
            if !expected.is_comparable(&found, self.model) {
                let subject = format!("The parameter {}", parameter.name);
                return Err(self.type_mismatch(&subject, &expected.name(self.model), &found));
            }
            bound.push(Some(expr));
        }
        self.push_invocation(path, id, bound)
    }

    /// Extends `path` with a call, which carries the caller's rule for the set of its result.
    fn push_invocation(
        &mut self,
        path: &mut PartialPath,
        operation: OperationId,
        arguments: Vec<Option<BoundExpr>>,
    ) -> Result<()> {
        let result = self.check_callable(operation, &path.ty)?;
        let rule = match result.entity_set(self.model) {
            Some(set) => self.guard_set(set)?.rule,
            None => None,
        };
        let invocation = Invocation {
            operation,
            arguments,
            result: result.clone(),
            rule,
        };
        path.push(PathStep::Call(Arc::new(invocation)), result);
        Ok(())
    }

    /// Picks the overload that the names of the arguments fit. Among those that are bound to the
    /// most derived type, an overload whose parameters are all given wins.
    fn choose_overload(
        &self,
        name: &str,
        overloads: &[OperationId],
        arguments: &Arguments,
    ) -> Result<OperationId> {
        let model = self.model;
        let given = argument_names(name, arguments)?;
        let accepts_arguments = |id: &OperationId| {
            unknown_argument(&model[*id], &given).is_none()
                && missing_parameter(&model[*id], &given).is_none()
        };
        let mut candidates: Vec<_> = overloads
            .iter()
            .copied()
            .filter(accepts_arguments)
            .collect();
        if let Some(first) = candidates.first() {
            let most_derived = model[*first].binding_type();
            candidates.retain(|id| model[*id].binding_type() == most_derived);
        }
        let exact = candidates
            .iter()
            .find(|id| model[**id].parameters.len() == given.len());
        match (exact, candidates.as_slice()) {
            (Some(id), _) | (None, [id]) => Ok(*id),
            _ => Err(self.overload_error(name, overloads, &given)),
        }
    }

    /// Makes the error for arguments that fit no overload, or several.
    fn overload_error(&self, name: &str, overloads: &[OperationId], given: &[&str]) -> ODataError {
        if let [only] = overloads {
            let operation = &self.model[*only];
            if let Some(unknown) = unknown_argument(operation, given) {
                let advice = suggestion(unknown, parameter_names(operation));
                return Code::BadRequest.error(format!(
                    "{name} has no parameter '{}'{advice}",
                    excerpt(unknown)
                ));
            }
            if let Some(missing) = missing_parameter(operation, given) {
                return Code::MissingValue
                    .error(format!("{name} needs the parameter {missing}"))
                    .with_target(missing);
            }
        }
        let signature = |id: &OperationId| {
            let names: Vec<_> = parameter_names(&self.model[*id]).collect();
            names.join(",")
        };
        let signatures: Vec<_> = overloads.iter().map(signature).collect();
        Code::BadRequest.error(format!(
            "The parameters fit no single overload of {name}; they are ({})",
            signatures.join(") and (")
        ))
    }

    /// Whether the caller may call an operation on `binding` and, if it is a function, may read the
    /// set of its result.
    pub(crate) fn may_call(&mut self, id: OperationId, binding: &ExprType) -> bool {
        let Ok(result) = self.check_callable(id, binding) else {
            return false;
        };
        let may_read = |set| self.grants.allows(set, Permission::Read);
        self.model[id].is_action() || result.entity_set(self.model).is_none_or(may_read)
    }

    /// Checks that the caller may call an operation, and returns the type of its result.
    ///
    /// No rule can be applied to a result that is in no known set, so the caller must then be
    /// allowed to read all of every set that the result could come from.
    pub(super) fn check_callable(
        &mut self,
        id: OperationId,
        binding: &ExprType,
    ) -> Result<ExprType> {
        let operation = &self.model[id];
        let name = &operation.name.simple;
        if self.mask.denied.forbidden_operations.contains(&id) {
            return Err(Code::Forbidden.error(format!("The caller may not call {name}")));
        }
        let result = self.result_type(operation, binding);
        let type_without_set = result
            .structured()
            .filter(|structured| structured.set.is_none())
            .and_then(|structured| structured.ty);
        if let Some(ty) = type_without_set
            && let Some(set) = self.restricted_source(operation, ty)
        {
            return Err(Code::Forbidden.error(format!(
                "{name} does not say which set its result is in, \
                 and the caller may not read all of {set}"
            )));
        }
        Ok(result)
    }

    /// The name of a set that the caller may not read in full, and from which the operation could
    /// take a result of the type `result`.
    fn restricted_source(&self, operation: &Operation, result: StructId) -> Option<&str> {
        let model = self.model;
        // Entities that the binding parameter contains are as visible as the binding parameter.
        let may_be_contained = model[result].is_entity() && !self.stays_inside_binding(operation);
        let holds_result = |property: &Property| {
            let ty = property.ty.as_struct();
            ty.is_some_and(|ty| model.are_related_by_inheritance(ty, result))
        };
        let may_have_result = |set_type: StructId| {
            model.are_related_by_inheritance(set_type, result)
                || (may_be_contained
                    && model.has_field_at_any_depth(
                        &model.type_and_derived_types(set_type).collect::<Vec<_>>(),
                        holds_result,
                    ))
        };
        let (_, set) = model.all_sets().find(|(id, set)| {
            may_have_result(set.ty) && self.grants.rule(*id, Permission::Read).is_some()
        })?;
        Some(&set.name)
    }

    /// Whether the operation has an entity set path that follows only containment navigation
    /// properties.
    fn stays_inside_binding(&self, operation: &Operation) -> bool {
        let leaves_container = |segment: &str| {
            self.model.all_navigations().any(|(_, navigation)| {
                navigation.name == segment
                    && !matches!(navigation.kind, NavigationKind::Contained(_))
            })
        };
        let path = operation.entity_set_path.as_ref();
        path.is_some_and(|path| !path.split('/').skip(1).any(leaves_container))
    }

    /// The type of an operation's result, with the set that its entities are in if that is known.
    fn result_type(&self, operation: &Operation, binding: &ExprType) -> ExprType {
        let Some(returns) = &operation.returns else {
            return ExprType::Null;
        };
        let set = self
            .follow_entity_set_path(operation, binding)
            .and_then(|target| target.entity_set(self.model))
            .filter(|set| !self.model[*set].singleton)
            .or(operation.set);
        ExprType::of(returns).map_structured(|structured| structured.set = set)
    }

    /// The type that the operation's entity set path leads to from `binding`, if it has a path that
    /// can be followed.
    fn follow_entity_set_path(
        &self,
        operation: &Operation,
        binding: &ExprType,
    ) -> Option<StructuredType> {
        let path = operation.entity_set_path.as_ref()?;
        let mut current = StructuredType::clone(binding.structured()?);
        // The first segment is the name of the binding parameter.
        for segment in path.split('/').skip(1) {
            match self.model.navigation_named(current.ty?, segment) {
                Some(id) => {
                    let set = self.model.route(id, current.set)?.target_set();
                    current = StructuredType {
                        contained: set.is_none(),
                        ..StructuredType::of(self.model[id].target, set.or(current.set))
                    };
                }
                None => current.ty = self.model.struct_named(segment),
            }
        }
        Some(current)
    }
}
