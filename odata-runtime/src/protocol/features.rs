//! The parts of the protocol that an application switches on, and what the metadata says of them.

use crate::backend::Placement;
use crate::model::{DataSet, Model, SetId};
use crate::protocol::CallbackOrigins;
use crate::registry::Annotation;
use crate::registry::AnnotationValue::{self, Collection, Record};
use crate::store::Ability;

/// The optional parts of the protocol that a service has.
#[derive(Default)]
pub(crate) struct Features {
    /// Whether every set tracks its changes, if its store can.
    pub(crate) track_changes: bool,
    /// Whether a request can ask for snapshot isolation.
    pub(crate) snapshots: bool,
    /// Whether a request can ask for an asynchronous response.
    pub(crate) asynchronous: bool,
    pub(crate) callbacks: CallbackOrigins,
}

impl Features {
    /// Decides which sets track their changes, and annotates the model with what the service can do
    /// with the stores that it has. The error lists every problem.
    pub(crate) fn apply_to_model(
        &self,
        model: &mut Model,
        placement: &Placement,
    ) -> Result<(), Vec<String>> {
        let homes = placement.homes(model)?;
        let mut problems = Vec::new();
        for (set, home) in model.sets.iter_mut().zip(&homes) {
            let keeps_history = placement.offers(*home, Ability::History);
            if set.switches.track_changes && !keeps_history {
                problems.push(format!(
                    "{}: {} has track_changes, but its store keeps no history; keep it in memory, \
                     in SQL, or in a Store that offers Ability::History",
                    set.element, set.name
                ));
            }
            set.switches.track_changes |= self.track_changes && keeps_history;
        }

        let tracked_sets: Vec<_> = model
            .all_sets()
            .filter(|(id, set)| model.tracks_changes(DataSet::Set(*id)) && !set.singleton)
            .map(|(id, _)| id)
            .collect();
        for set in tracked_sets {
            let is_in_same_store =
                |target: SetId| homes.get(target.position()) == homes.get(set.position());
            let change_tracking = change_tracking_annotation(model, set, is_in_same_store);
            let mut annotations = std::mem::take(&mut model[set].annotations);
            add_unless_present(model, &mut annotations, change_tracking);
            model[set].annotations = annotations;
        }

        let mut capabilities = fixed_capabilities(model);
        let has_snapshots = |home: &_| placement.offers(*home, Ability::Snapshots);
        if self.snapshots && homes.iter().all(has_snapshots) {
            let level = enum_member("IsolationLevel", "Snapshot");
            capabilities.push(Annotation::new("Capabilities.IsolationSupported", level));
        }
        capabilities.extend(self.asynchronous_capabilities());
        let mut annotations = std::mem::take(&mut model.annotations);
        for capability in capabilities {
            add_unless_present(model, &mut annotations, capability);
        }
        model.annotations = annotations;

        if problems.is_empty() {
            Ok(())
        } else {
            Err(problems)
        }
    }

    /// The annotations of the entity container for asynchronous requests and callbacks.
    fn asynchronous_capabilities(&self) -> Vec<Annotation> {
        let mut capabilities = Vec::new();
        if self.asynchronous {
            capabilities.push(Annotation::new(
                "Capabilities.AsynchronousRequestsSupported",
                AnnotationValue::boolean(true),
            ));
        }
        let protocol = |scheme| Record(None, vec![("Id", AnnotationValue::text("String", scheme))]);
        let protocols: Vec<_> = self.callbacks.schemes().map(protocol).collect();
        if !protocols.is_empty() {
            capabilities.push(Annotation::new(
                "Capabilities.CallbackSupported",
                Record(None, vec![("CallbackProtocols", Collection(protocols))]),
            ));
        }
        capabilities
    }
}

/// The annotations of the entity container that every service has.
fn fixed_capabilities(model: &Model) -> Vec<Annotation> {
    vec![
        Annotation::new(
            "Capabilities.ConformanceLevel",
            enum_member("ConformanceLevelType", conformance_level(model)),
        ),
        Annotation::new(
            "Capabilities.AcceptableEncodings",
            AnnotationValue::texts("String", ["gzip", "deflate"]),
        ),
        Annotation::new(
            "Capabilities.CrossJoinSupported",
            AnnotationValue::boolean(true),
        ),
    ]
}

/// The annotation of a set that tracks its changes. A tracked query can expand a navigation
/// property if everything on its route is tracked, and its target is in the same store as the set.
fn change_tracking_annotation(
    model: &Model,
    set: SetId,
    is_in_same_store: impl Fn(SetId) -> bool,
) -> Annotation {
    let is_expandable = |navigation: &&_| {
        model.route(**navigation, Some(set)).is_some_and(|route| {
            route
                .data_sets()
                .all(|data_set| model.tracks_changes(data_set))
                && route.target_set().is_none_or(&is_in_same_store)
        })
    };
    let expandable = model[model[set].ty]
        .navigations
        .iter()
        .filter(is_expandable)
        .map(|navigation| &*model[*navigation].name);
    let properties = vec![
        ("Supported", AnnotationValue::boolean(true)),
        (
            "ExpandableProperties",
            AnnotationValue::texts("NavigationPropertyPath", expandable),
        ),
    ];
    Annotation::new("Capabilities.ChangeTracking", Record(None, properties))
}

/// The highest level of Protocol 13.1 whose requirements no entity set has switched off.
fn conformance_level(model: &Model) -> &'static str {
    let mut level = "Advanced";
    for set in model.sets.iter().filter(|set| !set.singleton) {
        let off = set.switches;
        if off.no_top || off.no_filter {
            return "Minimal";
        }
        if off.no_skip || off.no_count || off.no_sort || off.no_expand || off.no_search {
            level = "Intermediate";
        }
    }
    level
}

/// A member of an enumeration type of the Capabilities vocabulary.
fn enum_member(ty: &str, name: &str) -> AnnotationValue {
    AnnotationValue::Text("EnumMember", format!("Capabilities.{ty}/{name}"))
}

/// Adds an annotation, unless the application has written an unqualified one with the same term.
fn add_unless_present(model: &Model, annotations: &mut Vec<Annotation>, new: Annotation) {
    let is_present = annotations.iter().any(|existing| {
        existing.qualifier.is_none() && model.is_same_term(existing.term, new.term)
    });
    if !is_present {
        annotations.push(new);
    }
}
