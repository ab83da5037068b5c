//! Builds actions, functions and hooks, and checks the overloads of operations (CSDL 12).

use std::collections::BTreeSet;

use super::relationships::AmbiguousSet;
use super::{ModelBuilder, annotations, discover};
use crate::model::{Hook, Model, Operation, Parameter, StructId, TypeRef};
use crate::registry::{
    Annotation, AnnotationValue, ArgumentDescriptor, ArgumentKind, EdmType, Facets, HookDescriptor,
    OperationDescriptor,
};
use crate::value::Value;

impl ModelBuilder<'_> {
    pub(super) fn add_operations(&mut self, descriptors: &[&'static OperationDescriptor]) {
        let mut operations: Vec<_> = descriptors
            .iter()
            .map(|descriptor| self.build_operation(descriptor))
            .collect();
        operations.sort_by_cached_key(|operation| {
            let element = operation.descriptor.element;
            let signature = OverloadSignature::new(&self.model, operation);
            (
                operation.name.clone(),
                signature,
                element.file,
                element.line,
            )
        });
        self.check_overloads(&operations);
        self.mark_types_with_conditional_operations(&operations);
        self.model.operations = operations;
    }

    fn check_overloads(&mut self, operations: &[Operation]) {
        for (position, operation) in operations.iter().enumerate() {
            for earlier in operations.iter().take(position) {
                if earlier.name == operation.name
                    && let Some(rule) = broken_overload_rule(&self.model, earlier, operation)
                {
                    let message = format!(
                        "{} is also declared at {}; {rule}",
                        operation.name.qualified, earlier.descriptor.element
                    );
                    self.report(&operation.descriptor.element, message);
                }
            }
        }
    }

    fn mark_types_with_conditional_operations(&mut self, operations: &[Operation]) {
        for operation in operations {
            if operation.descriptor.available.is_some()
                && let Some(binding_type) = operation.binding_type()
            {
                let types: Vec<_> = self.model.type_and_derived_types(binding_type).collect();
                for ty in types {
                    self.model[ty].has_conditional_operations = true;
                }
            }
        }
    }

    /// Adds the hooks of every type in the model, whichever module declares them. A hook enforces a
    /// rule of its type, so a service must not be able to leave one out.
    pub(super) fn add_hooks(&mut self) {
        let mut descriptors: Vec<_> = inventory::iter::<HookDescriptor>.into_iter().collect();
        descriptors.sort_by_key(|hook| (hook.method.element.file, hook.method.element.line));
        for descriptor in descriptors {
            if let Some((receiver_type, _)) = descriptor.method.receiver
                && let Some(ty) = self.model.declared_type(&receiver_type)
            {
                // The parameters are built only to check the hook's arguments.
                self.build_parameters(&descriptor.method);
                self.model.hooks.push(Hook { ty, descriptor });
            }
        }
    }

    fn build_operation(&mut self, descriptor: &'static OperationDescriptor) -> Operation {
        let element = &descriptor.element;
        let parameters = self.build_parameters(descriptor);
        let binding = self.build_binding_parameter(descriptor, &parameters);
        let returns = descriptor
            .returns
            .map(|ty| self.build_type_ref(&ty, descriptor.facets, element));
        let returned_entity_type = returns
            .as_ref()
            .and_then(TypeRef::as_struct)
            .filter(|ty| self.model[*ty].is_entity());
        let mut operation = Operation {
            name: self.qualify(descriptor.namespace, descriptor.name.to_owned()),
            binding,
            parameters,
            returns,
            set: None,
            entity_set_path: descriptor.entity_set_path.map(str::to_owned),
            composable: !descriptor.action && descriptor.composable.unwrap_or(true),
            annotations: annotations::declared_on(element),
            descriptor,
        };
        if descriptor.available.is_some() {
            let annotation = Annotation::new("Core.OperationAvailable", AnnotationValue::Null);
            operation.annotations.push(annotation);
        }
        if let Some(entity_type) = returned_entity_type {
            self.resolve_result_set(&mut operation, entity_type);
        } else if descriptor.set.is_some() || descriptor.entity_set_path.is_some() {
            self.report(
                element,
                "set and entity_set_path are for operations that return entities",
            );
        }
        operation
    }

    /// Works out which entity set the entities that an operation returns are in.
    fn resolve_result_set(&mut self, operation: &mut Operation, returned: StructId) {
        let descriptor = operation.descriptor;
        let element = &descriptor.element;
        if descriptor.set.is_some() || self.model.entity_sets_of(returned).len() == 1 {
            operation.set = self
                .choose_set(
                    returned,
                    descriptor.set,
                    "set",
                    AmbiguousSet::IsError,
                    element,
                )
                .unwrap_or(None);
        }
        let Some(binding) = &operation.binding else {
            if descriptor.entity_set_path.is_some() {
                self.report(
                    element,
                    "an unbound operation takes set, not entity_set_path",
                );
            }
            return;
        };
        let Some(binding_type) = binding.ty.as_struct() else {
            return;
        };
        if let Some(path) = descriptor.entity_set_path {
            let target = self.entity_set_path_target(path, &binding.name, binding_type);
            if !target.is_some_and(|target| self.model.are_related_by_inheritance(target, returned))
            {
                let message = format!(
                    "entity_set_path must lead from the binding parameter '{}' to {}",
                    binding.name, self.model[returned].name.simple
                );
                self.report(element, message);
            }
        } else if descriptor.set.is_none()
            && self
                .model
                .are_related_by_inheritance(binding_type, returned)
        {
            operation.entity_set_path = Some(binding.name.clone());
        }
    }

    /// Returns the type that an entity set path leads to. Returns `None` unless the path is the
    /// name of the binding parameter, followed only by navigation properties and type casts.
    fn entity_set_path_target(
        &self,
        path: &str,
        binding_name: &str,
        binding_type: StructId,
    ) -> Option<StructId> {
        let mut segments = path.split('/');
        if segments.next() != Some(binding_name) {
            return None;
        }
        segments.try_fold(binding_type, |ty, segment| {
            if let Some(navigation) = self.model.navigation_named(ty, segment) {
                return Some(self.model[navigation].target);
            }
            let cast = self.model.struct_named(segment)?;
            self.model.is_a(cast, ty).then_some(cast)
        })
    }

    /// Builds the binding parameter, or returns `None` if the operation is unbound.
    fn build_binding_parameter(
        &mut self,
        descriptor: &OperationDescriptor,
        parameters: &[Parameter],
    ) -> Option<Parameter> {
        let ty = discover::binding_type(descriptor)?;
        let ty = self.build_type_ref(&ty, Facets::NONE, &descriptor.element);
        let name = match descriptor.binding {
            Some(name) => name.to_owned(),
            None => self.default_binding_name(descriptor, &ty, parameters),
        };
        Some(Parameter {
            name,
            ty,
            default: None,
            must_be_stored: false,
            annotations: Vec::new(),
        })
    }

    /// Names a binding parameter after the Rust argument if it is a collection, and otherwise after
    /// its type, with a lowercase initial. If that name is taken, the name is `bindingParameter`.
    fn default_binding_name(
        &self,
        descriptor: &OperationDescriptor,
        ty: &TypeRef,
        parameters: &[Parameter],
    ) -> String {
        let source_name = match (descriptor.receiver, descriptor.arguments.first()) {
            (None, Some(collection)) => collection.name,
            _ => {
                let qualified = self.model.member_type_name(ty);
                qualified.rsplit('.').next().unwrap_or_default()
            }
        };
        let mut letters = source_name.chars();
        let initial = letters.next().into_iter().flat_map(char::to_lowercase);
        let name: String = initial.chain(letters).collect();
        if parameters.iter().any(|parameter| parameter.name == name) {
            "bindingParameter".to_owned()
        } else {
            name
        }
    }

    /// Builds the parameters that clients pass, and checks that the service can supply the other
    /// arguments of the Rust function.
    fn build_parameters(&mut self, descriptor: &OperationDescriptor) -> Vec<Parameter> {
        let mut parameters = Vec::new();
        let mut default_texts = Vec::new();
        for argument in descriptor.arguments {
            if let ArgumentKind::Parameter(ty) = argument.kind {
                parameters.push(self.build_parameter(argument, &ty));
                default_texts.push(argument.default);
            } else {
                self.check_injected_argument(descriptor.name, argument);
            }
        }
        // The Core vocabulary lets only the last parameters be marked optional.
        for (parameter, default_text) in parameters.iter_mut().zip(default_texts).rev() {
            if parameter.default.is_none() {
                break;
            }
            parameter
                .annotations
                .push(annotations::optional_parameter(default_text));
        }
        parameters
    }

    fn build_parameter(&mut self, argument: &ArgumentDescriptor, rust_type: &EdmType) -> Parameter {
        let element = &argument.element;
        let ty = self.build_type_ref(rust_type, argument.facets, element);
        let default = if let Some(text) = argument.default {
            let default = self.parse_constant(&ty, text, "default", element);
            if let Some(value) = &default {
                self.check_default(argument.name, &ty, value, element);
            }
            default
        } else if rust_type.optional_collection || (ty.nullable && !ty.collection) {
            Some(Value::Null)
        } else {
            None
        };
        let annotations = annotations::for_parameter(&self.model, element, &ty);
        Parameter {
            name: argument.name.to_owned(),
            ty,
            default,
            must_be_stored: argument.stored,
            annotations,
        }
    }

    /// Checks that the service has the caller or the state that an argument asks for.
    fn check_injected_argument(&mut self, operation_name: &str, argument: &ArgumentDescriptor) {
        let input = self.input;
        let message = match argument.kind {
            ArgumentKind::Caller(type_id, type_name) if input.caller_type != Some(type_id()) => {
                format!(
                    "{operation_name} needs a caller of the type {}; \
                     give the builder a .sign_in(…) that gives one",
                    type_name()
                )
            }
            ArgumentKind::State(type_id, type_name) if !input.state_types.contains(&type_id()) => {
                format!(
                    "{operation_name} needs the state {}; give it to the builder with .state(…)",
                    type_name()
                )
            }
            _ => return,
        };
        self.report(&argument.element, message);
    }
}

/// What tells the overloads of an operation apart.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct OverloadSignature {
    /// The name of the binding parameter's type, or `None` if the operation is unbound.
    binding_type: Option<String>,
    /// The names of the parameters other than the binding parameter.
    parameter_names: BTreeSet<String>,
}

impl OverloadSignature {
    fn new(model: &Model, operation: &Operation) -> Self {
        let binding = operation.binding.as_ref();
        let parameters = operation.parameters.iter();
        Self {
            binding_type: binding.map(|binding| model.type_name(&binding.ty)),
            parameter_names: parameters.map(|parameter| parameter.name.clone()).collect(),
        }
    }
}

/// Returns the rule that two operations of the same name break, or `None` if they may coexist.
fn broken_overload_rule(
    model: &Model,
    first: &Operation,
    second: &Operation,
) -> Option<&'static str> {
    let first_signature = OverloadSignature::new(model, first);
    let second_signature = OverloadSignature::new(model, second);
    let return_type =
        |operation: &Operation| operation.returns.as_ref().map(|ty| model.type_name(ty));
    let parameter_types = |operation: &Operation| -> Vec<_> {
        let parameters = operation.parameters.iter();
        parameters
            .map(|parameter| model.type_name(&parameter.ty))
            .collect()
    };
    if first.is_action() != second.is_action() {
        Some("an action and a function cannot share a name")
    } else if first_signature.binding_type != second_signature.binding_type {
        None
    } else if first.is_action() {
        Some("overloads of an action must be bound to different types")
    } else if first_signature.parameter_names == second_signature.parameter_names
        || parameter_types(first) == parameter_types(second)
    {
        Some(
            "overloads of a function must differ in both the names and the types \
             of their parameters",
        )
    } else if return_type(first) != return_type(second) {
        Some("overloads of a function with the same binding must return the same type")
    } else {
        None
    }
}
