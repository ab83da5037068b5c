//! Builds the `paths` of the document: each URL template, with the methods that the caller may use.

mod batch;
mod entities;
mod navigation;
mod operations;
mod template;

use std::collections::{BTreeMap, BTreeSet};

use entities::{Existence, Insertion};
use template::PathTemplate;

use super::http_operation::HttpOperation;
use super::parameters::HttpParameter;
use super::view::CallerView;
use crate::model::{SetId, StructId};
use crate::plan::Permission;
use crate::registry::Switches;
use crate::support::json::Json;

/// Builds the Paths Object.
pub(super) fn build_paths(view: CallerView<'_>) -> Json {
    let mut builder = PathsBuilder {
        view,
        path_items: Vec::new(),
        added_paths: BTreeSet::new(),
        operation_id_counts: BTreeMap::new(),
    };
    for (id, set) in view.model.all_sets() {
        let path = PathTemplate::root(&set.name).join(&set.name);
        let location = EntityLocation::in_set(id, set.ty);
        let may_read = view.grants.allows(id, Permission::Read);
        if set.singleton {
            if may_read {
                builder.add_entity(&path, location, Existence::Permanent);
            }
        } else {
            builder.add_collection(&path, location, Insertion::Possible);
            if may_read {
                builder.add_entity(&path.with_key(view, set.ty), location, Existence::Optional);
            }
        }
    }
    builder.add_operation_imports();
    builder.add_batch();
    Json::Object(builder.path_items)
}

/// Where the entities that a path addresses are stored, and their type.
#[derive(Clone, Copy)]
struct EntityLocation {
    /// The entity set or singleton that has the entities, or has their outermost container.
    set: SetId,
    ty: StructId,
    /// The number of containment navigation properties between the set and the entities.
    containment_depth: usize,
    /// Whether one of those containment navigation properties is read-only for the caller.
    is_read_only: bool,
}

impl EntityLocation {
    /// The location of entities that are directly in a set.
    fn in_set(set: SetId, ty: StructId) -> Self {
        Self {
            set,
            ty,
            containment_depth: 0,
            is_read_only: false,
        }
    }

    fn is_contained(self) -> bool {
        self.containment_depth > 0
    }
}

/// Whether the members that a type inherits get paths. They get none after a type cast, because
/// they already have paths without the cast.
#[derive(Clone, Copy, PartialEq, Eq)]
enum InheritedMembers {
    Included,
    Excluded,
}

/// Collects the paths while the model is walked.
struct PathsBuilder<'a> {
    view: CallerView<'a>,
    /// Each path with its Path Item Object, in the order of the document.
    path_items: Vec<(String, Json)>,
    /// The paths in `path_items`.
    added_paths: BTreeSet<String>,
    /// How many operations have asked for each `operationId`.
    operation_id_counts: BTreeMap<String, usize>,
}

impl PathsBuilder<'_> {
    /// Adds a path with its operations. Nothing is added if there are no operations, or if the
    /// document already has the path.
    fn add_path(&mut self, path: &PathTemplate<'_>, operations: Vec<HttpOperation>) {
        if operations.is_empty() || !self.added_paths.insert(path.text.clone()) {
            return;
        }
        let mut path_item = Vec::new();
        let parameters = path.parameters();
        if !parameters.is_empty() {
            path_item.push(("parameters", Json::Array(parameters)));
        }
        for operation in operations {
            let id = self.unique_operation_id(path, operation.method);
            path_item.push((operation.method, operation.into_json(id, path.tag)));
        }
        let path_item = Json::object(path_item);
        self.path_items.push((path.text.clone(), path_item));
    }

    /// Makes an id such as `Products.item.get`. An id that is already in use gets a number.
    fn unique_operation_id(&mut self, path: &PathTemplate<'_>, method: &str) -> String {
        let id = [&path.segment_names[..], &[method]].concat().join(".");
        let count = self.operation_id_counts.entry(id.clone()).or_default();
        *count += 1;
        if *count == 1 {
            id
        } else {
            format!("{id}{count}")
        }
    }

    /// The switches that restrict queries. Those of an entity set do not apply to the entities
    /// that its entities contain.
    fn query_switches(&self, location: EntityLocation) -> Switches {
        if location.is_contained() {
            Switches::NONE
        } else {
            self.view.model[location.set].switches
        }
    }

    /// Whether both the entity set and the caller's grants allow a kind of access. Any write to a
    /// contained entity counts as an update of the entity that contains it.
    fn allows(&self, location: EntityLocation, access: Permission) -> bool {
        let switches = self.view.model[location.set].switches;
        let is_granted = |permission| self.view.grants.allows(location.set, permission);
        match access {
            Permission::Read => is_granted(access),
            Permission::Insert if !location.is_contained() => {
                !switches.no_insert && is_granted(access)
            }
            Permission::Delete if !location.is_contained() => {
                !switches.no_delete && is_granted(access)
            }
            _ => !switches.no_update && !location.is_read_only && is_granted(Permission::Update),
        }
    }

    fn has_etag(&self, location: EntityLocation) -> bool {
        let model = self.view.model;
        model[location.ty].versioned || model[location.set].switches.etag
    }

    /// The `If-Match` header that a change requires, or `None` if the entities have no ETag.
    fn required_if_match(&self, location: EntityLocation) -> Option<Json> {
        self.has_etag(location)
            .then(|| HttpParameter::if_match().into_json())
    }
}
