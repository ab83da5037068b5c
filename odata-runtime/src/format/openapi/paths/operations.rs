//! Adds the paths of actions and functions.

use std::cmp::Reverse;

use super::template::PathTemplate;
use super::{EntityLocation, InheritedMembers, PathsBuilder};
use crate::format::escape;
use crate::format::openapi::http_operation::{HttpOperation, collection_body, json_body};
use crate::format::openapi::json_object::object;
use crate::format::openapi::parameters::HttpParameter;
use crate::format::openapi::schemas::{SchemaUsage, object_schema, string_schema};
use crate::format::openapi::view::CallerView;
use crate::model::{BoundTo, Operation, Parameter, TypeRef};
use crate::plan::{Binder, ExprType, StructuredType};
use crate::registry::Switches;
use crate::support::json::Json;
use crate::support::limits::Limits;

/// What the path before a bound operation addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BindingTarget {
    Collection,
    /// One entity, with or without the operations that are bound to its base types.
    Entity(InheritedMembers),
}

impl<'a> PathsBuilder<'a> {
    /// Adds the paths of the unbound operations.
    pub(super) fn add_operation_imports(&mut self) {
        let model = self.view.model;
        let is_unbound = |operation: &Operation| operation.binding.is_none();
        for operation in self.callable_operations(&ExprType::Null, is_unbound) {
            let tag = match operation.set {
                Some(set) => &model[set].name,
                None => "Service operations",
            };
            let path = PathTemplate::root(tag).join(&operation.name.simple);
            self.add_operation(path, operation, None);
        }
    }

    /// Adds the paths of the operations that are bound to the entities at `path`.
    pub(super) fn add_bound_operations(
        &mut self,
        path: &PathTemplate<'a>,
        location: EntityLocation,
        target: BindingTarget,
    ) {
        let model = self.view.model;
        let bound_to = match target {
            BindingTarget::Collection => BoundTo::Collection,
            BindingTarget::Entity(_) => BoundTo::Instance,
        };
        let is_collection = bound_to == BoundTo::Collection;
        let includes_inherited = target != BindingTarget::Entity(InheritedMembers::Excluded);
        let entity_type = StructuredType::of(location.ty, Some(location.set));
        let binding_type = ExprType::from(entity_type).collection_if(is_collection);
        let mut operations = self.callable_operations(&binding_type, |operation| {
            operation.binds_to(model, location.ty, bound_to)
                && (includes_inherited || operation.binding_type() == Some(location.ty))
        });
        // Among overloads that have the same path, the overload for the most derived type is
        // called. That overload must come first, because a path is added only once.
        operations.sort_by_key(|operation| {
            let binding_type = operation.binding_type();
            Reverse(binding_type.map(|ty| model.ancestors(ty).count()))
        });
        for operation in operations {
            let name = &operation.name;
            let can_omit_namespace = name.namespace == model.namespace
                && model
                    .property_names(location.ty)
                    .all(|member| member != name.simple);
            let segment = if can_omit_namespace {
                &name.simple
            } else {
                &name.qualified
            };
            let if_match = match target {
                BindingTarget::Collection => None,
                BindingTarget::Entity(_) => self.required_if_match(location),
            };
            self.add_operation(path.join(segment), operation, if_match);
        }
    }

    /// The operations that `is_candidate` accepts and that the caller may call on a value of
    /// `binding_type`.
    fn callable_operations(
        &self,
        binding_type: &ExprType,
        is_candidate: impl Fn(&Operation) -> bool,
    ) -> Vec<&'a Operation> {
        let CallerView { model, grants } = self.view;
        let limits = Limits::default();
        let mut binder = Binder::new(model, &limits, grants, &Default::default());
        model
            .all_operations()
            .filter(|(id, operation)| is_candidate(operation) && binder.may_call(*id, binding_type))
            .map(|(_, operation)| operation)
            .collect()
    }

    /// Adds the path of one action or function. `path` already ends with the operation's name.
    /// `if_match` is the header that an action on an entity with an ETag requires.
    fn add_operation(
        &mut self,
        mut path: PathTemplate<'a>,
        operation: &Operation,
        if_match: Option<Json>,
    ) {
        let view = self.view;
        let summary = match view.description(&operation.annotations) {
            Some(description) => description.to_owned(),
            None => format!("Call {}", operation.name.simple),
        };
        let mut call = if operation.is_action() {
            HttpOperation::new("post", summary).with_parameters(if_match)
        } else {
            let aliases = self.add_function_parameters(&mut path, operation);
            HttpOperation::new("get", summary).with_parameters(aliases)
        };
        if operation.is_action() && !operation.parameters.is_empty() {
            call = call.with_request_body(self.action_body(&operation.parameters));
        }
        let call = call
            .with_description(view.long_description(&operation.annotations))
            .with_parameters(self.result_query_options(operation));
        let call = self.add_responses(call, operation);
        self.add_path(&path, vec![call]);
    }

    /// The query options that apply to an operation's result. Only a composable function that
    /// returns a structured type has any.
    fn result_query_options(&self, operation: &Operation) -> Vec<Json> {
        let view = self.view;
        if operation.composable
            && let Some(result) = &operation.returns
            && let Some(ty) = result.as_struct()
        {
            let switches = match operation.set {
                Some(set) => view.model[set].switches,
                None => Switches::NONE,
            };
            if result.collection {
                view.collection_options(ty, switches)
            } else {
                view.instance_options(ty, switches)
            }
        } else {
            Vec::new()
        }
    }

    /// Adds the responses that a successful call of `operation` can have.
    fn add_responses(&self, mut call: HttpOperation, operation: &Operation) -> HttpOperation {
        let view = self.view;
        let Some(result) = &operation.returns else {
            return call.with_no_content_response();
        };
        if result.collection {
            let member_type = TypeRef {
                collection: false,
                ..result.clone()
            };
            let member_schema = view.value_schema(&member_type, SchemaUsage::Read, &[]);
            return call.with_response("200", collection_body(member_schema));
        }
        let mut schema = view.single_value_schema(result, SchemaUsage::Read);
        if result.as_struct().is_none() {
            schema = object_schema(object! { "value" => schema }, vec!["value"]);
        }
        call = call.with_response("200", json_body("The result", schema.clone()));
        if operation.is_action() && view.is_entity_type(result) {
            call = call.with_response("201", json_body("The new entity", schema));
        }
        if result.nullable || operation.is_action() {
            call = call.with_no_content_response();
        }
        call
    }

    /// Describes the request body that carries the parameters of an action.
    fn action_body(&self, parameters: &[Parameter]) -> Json {
        let mut properties = Vec::new();
        let mut required = Vec::new();
        for parameter in parameters {
            let is_nullable =
                parameter.ty.nullable || (parameter.accepts_null() && !parameter.ty.collection);
            let ty = TypeRef {
                nullable: is_nullable,
                ..parameter.ty.clone()
            };
            // An entity can be given by its id alone, so none of its properties is required.
            let usage = if self.view.is_entity_type(&ty) {
                SchemaUsage::Read
            } else {
                SchemaUsage::Create
            };
            let schema = self.view.value_schema(&ty, usage, &parameter.annotations);
            properties.push((parameter.name.clone(), schema));
            if parameter.default.is_none() && !parameter.accepts_null() {
                required.push(&*parameter.name);
            }
        }
        let schema = object_schema(Json::Object(properties), required);
        json_body("The parameters", schema)
    }

    /// Appends a function's parameter list to `path`, and returns the query options for the
    /// parameters that are passed as aliases.
    ///
    /// A scalar parameter becomes a path variable, and any other parameter an alias. If a function
    /// has optional parameters and no overloads, all its parameters are implicit aliases and the
    /// path has no parentheses (URL Conventions 4.5.2).
    fn add_function_parameters(
        &self,
        path: &mut PathTemplate<'_>,
        function: &Operation,
    ) -> Vec<Json> {
        let parameters = &function.parameters;
        let has_optional_parameter = parameters
            .iter()
            .any(|parameter| parameter.default.is_some());
        let uses_implicit_aliases = has_optional_parameter && !self.is_overloaded(function);

        let mut aliases = Vec::new();
        let mut arguments = Vec::new();
        for parameter in parameters {
            let name = escape(&parameter.name);
            let ty = &parameter.ty;
            if ty.is_scalar() && !uses_implicit_aliases {
                let literal =
                    path.add_variable(self.view, &parameter.name, ty, &parameter.annotations);
                arguments.push(format!("{name}={literal}"));
                continue;
            }
            let alias_name = format!("@{}", parameter.name);
            let description = self.alias_description(parameter);
            let alias = HttpParameter {
                is_required: !uses_implicit_aliases || parameter.default.is_none(),
                ..HttpParameter::query(&alias_name, &description, string_schema())
            };
            aliases.push(alias.into_json());
            arguments.push(format!("{name}=@{name}"));
        }
        if !uses_implicit_aliases {
            path.text += &format!("({})", arguments.join(","));
        }
        aliases
    }

    /// Whether another function has the same name and the same binding type.
    fn is_overloaded(&self, function: &Operation) -> bool {
        let overloads = self.view.model.operations.iter().filter(|operation| {
            operation.name == function.name && operation.binding_type() == function.binding_type()
        });
        overloads.count() > 1
    }

    /// Describes a parameter alias, including the type and the notation that its value must have.
    fn alias_description(&self, parameter: &Parameter) -> String {
        let type_name = self.view.model.type_name(&parameter.ty);
        let notation = if parameter.ty.as_struct().is_some() || parameter.ty.collection {
            "JSON"
        } else {
            "a literal; a string has single quotes"
        };
        match self.view.description(&parameter.annotations) {
            Some(description) => format!("{description}\n\n{type_name}, as {notation}"),
            None => format!("{type_name}, as {notation}"),
        }
    }
}
