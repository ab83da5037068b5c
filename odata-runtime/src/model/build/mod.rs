//! Turns descriptors into a model, and finds every mistake that only the whole model shows.

mod annotations;
mod discover;
mod names;
mod operations;
mod relationships;
mod sets;
mod types;

use std::any::TypeId;
use std::collections::HashMap;
use std::fmt::Display;

use super::{DefinitionId, EnumId, Model, Vocabulary};
use crate::error::BuildError;
use crate::registry::{EdmType, Element, OperationDescriptor, SetDescriptor};

/// What a service is to be made of.
pub(crate) struct Blueprint {
    pub(crate) element: Element,
    pub(crate) namespace: String,
    pub(crate) container: String,
    pub(crate) description: Option<String>,
    pub(crate) sets: Vec<SetDescriptor>,
    pub(crate) operations: Vec<&'static OperationDescriptor>,
    /// Types to publish although nothing refers to them.
    pub(crate) types: Vec<EdmType>,
    /// Whether every set and singleton refuses deep updates.
    pub(crate) no_deep_updates: bool,
    pub(crate) vocabularies: Vec<Vocabulary>,
    /// The types of the application's state.
    pub(crate) state: Vec<TypeId>,
    /// The type of its callers, if they sign in.
    pub(crate) caller: Option<TypeId>,
    /// The sets that cannot be written, each by its type and perhaps its name.
    pub(crate) lists: Vec<(EdmType, Option<String>)>,
}

pub(crate) fn build(blueprint: &Blueprint) -> Result<Model, BuildError> {
    let model = Model {
        namespace: blueprint.namespace.clone(),
        container: blueprint.container.clone(),
        ..Model::default()
    };
    let mut builder = Builder {
        model,
        blueprint,
        enum_ids: HashMap::new(),
        definition_ids: HashMap::new(),
        problems: Vec::new(),
    };
    let found = discover::discover(blueprint);
    builder.add_types(&found);
    builder.add_sets();
    builder.add_relationships();
    builder.add_operations(&found.operations);
    builder.add_hooks();
    builder.check_names();
    builder.finish_annotations();
    if builder.problems.is_empty() {
        return Ok(builder.model);
    }
    builder.problems.sort();
    builder.problems.dedup();
    Err(BuildError::new(
        builder
            .problems
            .into_iter()
            .map(|(file, line, problem)| format!("{file}:{line}: {problem}"))
            .collect(),
    ))
}

struct Builder<'a> {
    model: Model,
    blueprint: &'a Blueprint,
    enum_ids: HashMap<TypeId, EnumId>,
    definition_ids: HashMap<TypeId, DefinitionId>,
    problems: Vec<(&'static str, u32, String)>,
}

impl Builder<'_> {
    fn problem(&mut self, at: &Element, problem: impl Display) {
        self.problems.push((at.file, at.line, problem.to_string()));
    }
}
