//! Builds actions and functions, and checks their overloads (CSDL 12).

use std::collections::BTreeSet;

use super::Builder;
use super::annotations::{declared, for_rules, for_use};
use super::discover::binding_of;
use crate::model::{Hook, Model, Operation, Parameter, StructId, TypeRef};
use crate::registry::{
    Annotation, AnnotationValue, ArgumentKind, Facets, HookDescriptor, OperationDescriptor,
};
use crate::value::Value;

impl Builder<'_> {
    pub(super) fn add_operations(&mut self, descriptors: &[&'static OperationDescriptor]) {
        let mut operations: Vec<_> = descriptors
            .iter()
            .map(|descriptor| self.operation(descriptor))
            .collect();
        operations.sort_by_cached_key(|operation| {
            let element = operation.descriptor.element;
            (
                operation.name.clone(),
                signature(&self.model, operation),
                element.file,
                element.line,
            )
        });
        for (position, operation) in operations.iter().enumerate() {
            for earlier in operations
                .iter()
                .take(position)
                .filter(|earlier| earlier.name == operation.name)
            {
                if let Some(rule) = clash(&self.model, earlier, operation) {
                    let (name, other) = (&operation.name.qualified, earlier.descriptor.element);
                    self.problem(
                        &operation.descriptor.element,
                        format!("{name} is also declared at {other}; {rule}"),
                    );
                }
            }
        }
        for ty in operations
            .iter()
            .filter(|operation| operation.descriptor.available.is_some())
            .filter_map(Operation::binding_type)
        {
            self.model
                .family(ty)
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|ty| self.model[ty].conditional = true);
        }
        self.model.operations = operations;
    }

    /// A type's hooks hold wherever they are declared: one that a service left out would be a rule that it skips.
    pub(super) fn add_hooks(&mut self) {
        let mut descriptors: Vec<_> = inventory::iter::<HookDescriptor>.into_iter().collect();
        descriptors.sort_by_key(|hook| (hook.method.element.file, hook.method.element.line));
        for descriptor in descriptors {
            if let Some(ty) = descriptor
                .method
                .receiver
                .and_then(|(ty, _)| self.model.declared(&ty))
            {
                self.parameters(&descriptor.method);
                self.model.hooks.push(Hook { ty, descriptor });
            }
        }
    }

    fn operation(&mut self, descriptor: &'static OperationDescriptor) -> Operation {
        let at = &descriptor.element;
        let parameters = self.parameters(descriptor);
        let binding = binding_of(descriptor).map(|ty| {
            let ty = self.type_ref(&ty, Facets::NONE, at);
            let name = descriptor.binding.map_or_else(
                || self.binding_name(descriptor, &ty, &parameters),
                str::to_owned,
            );
            Parameter {
                name,
                ty,
                default: None,
                stored: false,
                annotations: Vec::new(),
            }
        });
        let returns = descriptor
            .returns
            .map(|ty| self.type_ref(&ty, descriptor.facets, at));
        let returned = returns.as_ref().and_then(TypeRef::as_struct);
        let composable = !descriptor.action && descriptor.composable.unwrap_or(true);
        let mut operation = Operation {
            name: self.name(descriptor.namespace, descriptor.name.to_owned()),
            binding,
            parameters,
            returns,
            set: None,
            entity_set_path: descriptor.entity_set_path.map(str::to_owned),
            composable,
            annotations: declared(at),
            descriptor,
        };
        if descriptor.available.is_some() {
            operation.annotations.push(Annotation::new(
                "Core.OperationAvailable",
                AnnotationValue::Null,
            ));
        }
        match returned.filter(|ty| self.model[*ty].is_entity()) {
            Some(returned) => self.place_results(&mut operation, returned),
            None if descriptor.set.or(descriptor.entity_set_path).is_some() => {
                self.problem(
                    at,
                    "set and entity_set_path are for operations that return entities",
                );
            }
            None => {}
        }
        operation
    }

    /// Works out which set the returned entities are in.
    fn place_results(&mut self, operation: &mut Operation, returned: StructId) {
        let descriptor = operation.descriptor;
        if descriptor.set.is_some() || self.model.sets_of(returned).len() == 1 {
            operation.set = self
                .choose_set(returned, descriptor.set, "set", false, &descriptor.element)
                .unwrap_or(None);
        }
        match (
            &operation.binding,
            operation.binding_type(),
            descriptor.entity_set_path,
        ) {
            (Some(binding), Some(bound), Some(path)) => {
                let end = self.path_end(path, &binding.name, bound);
                if !end.is_some_and(|end| self.model.are_kin(end, returned)) {
                    let (name, returned) = (&binding.name, &self.model[returned].name.simple);
                    let problem = format!(
                        "entity_set_path must lead from the binding parameter '{name}' to {returned}"
                    );
                    self.problem(&descriptor.element, problem);
                }
            }
            (Some(binding), Some(bound), None)
                if descriptor.set.is_none() && self.model.are_kin(bound, returned) =>
            {
                operation.entity_set_path = Some(binding.name.clone());
            }
            (None, _, Some(_)) => self.problem(
                &descriptor.element,
                "an unbound operation takes set, not entity_set_path",
            ),
            _ => {}
        }
    }

    fn path_end(&self, path: &str, binding: &str, bound: StructId) -> Option<StructId> {
        let mut segments = path.split('/');
        segments.next().filter(|first| *first == binding)?;
        segments.try_fold(bound, |ty, segment| {
            match self.model.navigation_named(ty, segment) {
                Some(navigation) => Some(self.model[navigation].target),
                None => self
                    .model
                    .struct_named(segment)
                    .filter(|cast| self.model.is_a(*cast, ty)),
            }
        })
    }

    /// The collection's argument name, or the type's name with a small initial.
    fn binding_name(
        &self,
        descriptor: &OperationDescriptor,
        ty: &TypeRef,
        parameters: &[Parameter],
    ) -> String {
        let named = match (descriptor.receiver, descriptor.arguments.first()) {
            (None, Some(collection)) => collection.name,
            _ => self
                .model
                .member_type_name(ty)
                .rsplit('.')
                .next()
                .unwrap_or_default(),
        };
        let mut letters = named.chars();
        let name: String = letters
            .next()
            .into_iter()
            .flat_map(char::to_lowercase)
            .chain(letters)
            .collect();
        if parameters.iter().any(|parameter| parameter.name == name) {
            "bindingParameter".to_owned()
        } else {
            name
        }
    }

    fn parameters(&mut self, descriptor: &OperationDescriptor) -> Vec<Parameter> {
        let mut parameters = Vec::new();
        let mut optional = Vec::new();
        for argument in descriptor.arguments {
            let at = &argument.element;
            match argument.kind {
                ArgumentKind::Parameter(declared_type) => {
                    let ty = self.type_ref(&declared_type, argument.facets, at);
                    let absent =
                        declared_type.optional_collection || (ty.nullable && !ty.collection);
                    let default = match argument.default {
                        Some(text) => self.constant(&ty, text, "default", at),
                        None => absent.then_some(Value::Null),
                    };
                    if let (Some(_), Some(value)) = (argument.default, &default)
                        && let Err(error) = self.model.check(&ty, value)
                    {
                        self.problem(
                            at,
                            format!("the default of {} is not allowed: {error}", argument.name),
                        );
                    }
                    let mut annotations = for_use(&self.model, at, &ty);
                    annotations.extend(for_rules(&ty));
                    optional.push(default.is_some().then_some(argument.default));
                    let name = argument.name.to_owned();
                    parameters.push(Parameter {
                        name,
                        ty,
                        default,
                        stored: argument.stored,
                        annotations,
                    });
                }
                ArgumentKind::Caller(rust_type, name)
                    if self.blueprint.caller != Some(rust_type()) =>
                {
                    self.problem(
                        at,
                        format!(
                            "{} needs a caller of the type {}; give the builder a .sign_in(…) that gives one",
                            descriptor.name,
                            name()
                        ),
                    );
                }
                ArgumentKind::State(rust_type, name)
                    if !self.blueprint.state.contains(&rust_type()) =>
                {
                    self.problem(
                        at,
                        format!(
                            "{} needs the state {}; give it to the builder with .state(…)",
                            descriptor.name,
                            name()
                        ),
                    );
                }
                _ => {}
            }
        }
        // The Core vocabulary lets only the last parameters be marked optional.
        for (parameter, default) in parameters
            .iter_mut()
            .zip(optional)
            .rev()
            .map_while(|(parameter, optional)| Some((parameter, optional?)))
        {
            let default =
                default.map(|text| ("DefaultValue", AnnotationValue::text("String", text)));
            parameter.annotations.push(Annotation::new(
                "Core.OptionalParameter",
                AnnotationValue::Record(None, default.into_iter().collect()),
            ));
        }
        parameters
    }
}

/// The binding type, and the names of the other parameters.
fn signature(model: &Model, operation: &Operation) -> (Option<String>, BTreeSet<String>) {
    let binding = operation
        .binding
        .as_ref()
        .map(|binding| model.type_name(&binding.ty));
    (
        binding,
        operation
            .parameters
            .iter()
            .map(|parameter| parameter.name.clone())
            .collect(),
    )
}

/// The rule that two operations of the same name break, if any.
fn clash(model: &Model, one: &Operation, other: &Operation) -> Option<&'static str> {
    let ((binding, names), (other_binding, other_names)) =
        (signature(model, one), signature(model, other));
    let returns = |operation: &Operation| operation.returns.as_ref().map(|ty| model.type_name(ty));
    let types = |operation: &Operation| {
        operation
            .parameters
            .iter()
            .map(|parameter| model.type_name(&parameter.ty))
            .collect::<Vec<_>>()
    };
    if one.is_action() != other.is_action() {
        Some("an action and a function cannot share a name")
    } else if binding != other_binding {
        None
    } else if one.is_action() {
        Some("overloads of an action must be bound to different types")
    } else if names == other_names || types(one) == types(other) {
        Some(
            "overloads of a function must differ in both the names and the types of their parameters",
        )
    } else if returns(one) != returns(other) {
        Some("overloads of a function with the same binding must return the same type")
    } else {
        None
    }
}
