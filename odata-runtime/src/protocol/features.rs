//! The parts of the protocol that an application switches on, and what the metadata says of them.

use crate::backend::Placement;
use crate::model::{DataSet, Model, SetId};
use crate::protocol::Origins;
use crate::registry::Annotation;
use crate::registry::AnnotationValue::{self, Collection, Record};
use crate::store::Ability;

#[derive(Default)]
pub(crate) struct Features {
    /// Whether every set tracks its changes, if its store can.
    pub(crate) track_changes: bool,
    pub(crate) snapshots: bool,
    pub(crate) asynchronous: bool,
    pub(crate) callbacks: Origins,
}

fn member(ty: &str, name: &str) -> AnnotationValue {
    AnnotationValue::Text("EnumMember", format!("Capabilities.{ty}/{name}"))
}

/// An annotation that the application has written stands.
fn publish(model: &Model, annotations: &mut Vec<Annotation>, new: Annotation) {
    if !annotations
        .iter()
        .any(|known| known.qualifier.is_none() && model.is_same_term(known.term, new.term))
    {
        annotations.push(new);
    }
}

/// The highest level of Protocol 13.1 whose demands no set's switch goes against.
fn conformance_level(model: &Model) -> &'static str {
    let switches = || {
        model
            .sets
            .iter()
            .filter(|set| !set.singleton)
            .map(|set| set.switches)
    };
    if switches().any(|off| off.no_top || off.no_filter) {
        "Minimal"
    } else if switches()
        .any(|off| off.no_skip || off.no_count || off.no_sort || off.no_expand || off.no_search)
    {
        "Intermediate"
    } else {
        "Advanced"
    }
}

impl Features {
    /// Decides which sets are tracked, and publishes what the service can do with the stores that it has.
    pub(crate) fn settle(
        &self,
        model: &mut Model,
        placement: &Placement,
    ) -> Result<(), Vec<String>> {
        let homes = placement.homes(model)?;
        let mut problems = Vec::new();
        for (set, home) in model.sets.iter_mut().zip(&homes) {
            let is_able = placement.offers(*home, Ability::History);
            if set.switches.track_changes && !is_able {
                let advice =
                    "keep it in memory, in SQL, or in a Store that offers Ability::History";
                problems.push(format!(
                    "{}: {} has track_changes, but its store keeps no history; {advice}",
                    set.element, set.name
                ));
            }
            set.switches.track_changes |= self.track_changes && is_able;
        }
        let tracked = model
            .all_sets()
            .filter(|(id, set)| model.tracks_changes(DataSet::Set(*id)) && !set.singleton);
        for id in tracked.map(|(id, _)| id).collect::<Vec<_>>() {
            let is_beside = |other: SetId| homes.get(other.position()) == homes.get(id.position());
            let follows = |navigation: &&_| {
                model.route(**navigation, Some(id)).is_some_and(|route| {
                    route
                        .data_sets()
                        .all(|holding| model.tracks_changes(holding))
                        && route.target_set().is_none_or(is_beside)
                })
            };
            let expandable = model[model[id].ty]
                .navigations
                .iter()
                .filter(follows)
                .map(|own| &*model[*own].name);
            let properties = vec![
                ("Supported", AnnotationValue::boolean(true)),
                (
                    "ExpandableProperties",
                    AnnotationValue::texts("NavigationPropertyPath", expandable),
                ),
            ];
            let mut annotations = std::mem::take(&mut model[id].annotations);
            publish(
                model,
                &mut annotations,
                Annotation::new("Capabilities.ChangeTracking", Record(None, properties)),
            );
            model[id].annotations = annotations;
        }
        let isolates = self.snapshots
            && homes
                .iter()
                .all(|home| placement.offers(*home, Ability::Snapshots));
        let mut annotations = std::mem::take(&mut model.annotations);
        self.of_container(model, isolates)
            .for_each(|new| publish(model, &mut annotations, new));
        model.annotations = annotations;
        if problems.is_empty() {
            Ok(())
        } else {
            Err(problems)
        }
    }

    fn of_container(
        &self,
        model: &Model,
        isolates: bool,
    ) -> impl Iterator<Item = Annotation> + use<> {
        let protocol = |scheme| Record(None, vec![("Id", AnnotationValue::text("String", scheme))]);
        let protocols: Vec<_> = self.callbacks.schemes().map(protocol).collect();
        let calls_back = !protocols.is_empty();
        let terms = [
            (
                true,
                "Capabilities.ConformanceLevel",
                member("ConformanceLevelType", conformance_level(model)),
            ),
            (
                true,
                "Capabilities.AcceptableEncodings",
                AnnotationValue::texts("String", ["gzip", "deflate"]),
            ),
            (
                true,
                "Capabilities.CrossJoinSupported",
                AnnotationValue::boolean(true),
            ),
            (
                isolates,
                "Capabilities.IsolationSupported",
                member("IsolationLevel", "Snapshot"),
            ),
            (
                self.asynchronous,
                "Capabilities.AsynchronousRequestsSupported",
                AnnotationValue::boolean(true),
            ),
            (
                calls_back,
                "Capabilities.CallbackSupported",
                Record(None, vec![("CallbackProtocols", Collection(protocols))]),
            ),
        ];
        terms
            .into_iter()
            .filter(|(holds, ..)| *holds)
            .map(|(_, term, value)| Annotation::new(term, value))
    }
}
