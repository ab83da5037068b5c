//! Turns the descriptors that the macros generate into a [`Model`], and reports every mistake that
//! can be seen only in the model as a whole.

mod annotations;
mod capabilities;
mod discover;
mod names;
mod operations;
mod relationships;
mod sets;
mod types;
mod vocabularies;

use std::any::TypeId;
use std::collections::HashMap;
use std::fmt::Display;

use super::{DefinitionId, EnumId, Model, Vocabulary};
use crate::error::BuildError;
use crate::registry::{EdmType, Element, OperationDescriptor, SetDescriptor};

/// Everything that the application has declared for a service, from which its model is built.
pub(crate) struct ModelInput {
    /// Where the application's source declares the service.
    pub(crate) element: Element,
    pub(crate) namespace: String,
    /// The name of the entity container.
    pub(crate) container: String,
    pub(crate) description: Option<String>,
    pub(crate) sets: Vec<SetDescriptor>,
    pub(crate) operations: Vec<&'static OperationDescriptor>,
    /// The types to publish even if no set or operation refers to them.
    pub(crate) extra_types: Vec<EdmType>,
    /// Whether every set and singleton refuses deep updates.
    pub(crate) no_deep_updates: bool,
    /// The vocabularies that the application uses in addition to those of OASIS.
    pub(crate) vocabularies: Vec<Vocabulary>,
    /// The Rust types of the application's state, which operations and hooks may take as arguments.
    pub(crate) state_types: Vec<TypeId>,
    /// The Rust type of the service's callers, or `None` if callers do not sign in.
    pub(crate) caller_type: Option<TypeId>,
    /// The sets that cannot be written, each identified by its entity type and an optional name.
    pub(crate) read_only_sets: Vec<(EdmType, Option<String>)>,
}

/// Builds and checks the model of a service. The error lists every mistake that was found.
pub(crate) fn build(input: &ModelInput) -> Result<Model, BuildError> {
    let model = Model {
        namespace: input.namespace.clone(),
        container: input.container.clone(),
        ..Model::default()
    };
    let mut builder = ModelBuilder {
        model,
        input,
        enum_ids: HashMap::new(),
        definition_ids: HashMap::new(),
        problems: Vec::new(),
    };
    let discovered = discover::discover(input);
    builder.add_types(&discovered);
    builder.add_sets();
    builder.add_relationships();
    builder.add_operations(&discovered.operations);
    builder.add_hooks();
    builder.check_names();
    builder.add_implied_annotations();
    builder.resolve_vocabularies();
    builder.finish()
}

/// A model under construction. Each module of this folder adds one step of the build to it.
///
/// A step that finds a mistake reports it and carries on, so that one build shows every mistake.
struct ModelBuilder<'a> {
    model: Model,
    input: &'a ModelInput,
    /// The enumeration type of each Rust enum.
    enum_ids: HashMap<TypeId, EnumId>,
    /// The type definition of each Rust newtype.
    definition_ids: HashMap<TypeId, DefinitionId>,
    problems: Vec<ModelProblem>,
}

impl ModelBuilder<'_> {
    /// Records a mistake in the declaration of `element`.
    fn report(&mut self, element: &Element, message: impl Display) {
        self.problems.push(ModelProblem::new(element, message));
    }

    /// Returns the model, or every recorded mistake in order of file and line.
    fn finish(mut self) -> Result<Model, BuildError> {
        if self.problems.is_empty() {
            return Ok(self.model);
        }
        self.problems.sort();
        self.problems.dedup();
        let messages = self
            .problems
            .iter()
            .map(|problem| format!("{}:{}: {}", problem.file, problem.line, problem.message));
        Err(BuildError::new(messages.collect()))
    }
}

/// A mistake in the application's model, and the place in its source that causes the mistake.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ModelProblem {
    file: &'static str,
    line: u32,
    message: String,
}

impl ModelProblem {
    fn new(element: &Element, message: impl Display) -> Self {
        Self {
            file: element.file,
            line: element.line,
            message: message.to_string(),
        }
    }
}
