//! Generated deltas, whose members name the same few entities again and again.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use super::depot::twins;
use super::{delta, removed};
use crate::database::Scratch;
use crate::support::{Json, json, seeded};

on_both!(generated_deltas_have_the_same_outcome);

/// The shelves that exist if every member so far succeeds. Most members are made to fit them, so
/// that many deltas succeed.
#[derive(Clone, Default)]
struct Shelves(BTreeSet<i32>);

impl Shelves {
    fn pick(&self, choice: i32) -> Option<i32> {
        self.0
            .iter()
            .nth(choice as usize % self.0.len().max(1))
            .copied()
    }

    /// A member of a delta for the shelves, as three numbers choose it.
    fn member(&mut self, [kind, id, other]: [i32; 3]) -> Json {
        let id = id % 30;
        let existing = self.pick(other);
        if let (0..=11, Some(id)) = (kind, existing) {
            self.0.remove(&id);
            return removed(id);
        }
        self.0.insert(id);
        let reference = existing.filter(|existing| *existing != id);
        match (kind, reference) {
            (12..=23, _) => json!({"Id": id, "BelowId": existing}),
            (24..=29, _) => json!({"Id": id, "Code": format!("c{}", other % 40)}),
            (30..=39, _) => json!({"Id": id, "Badge@bind": format!("Tags({})", 1 + other % 3)}),
            (40..=43, _) => json!({"Id": id, "Badge": null}),
            (44..=51, Some(above)) => json!({"Id": id, "Above": [{"Id": above, "Load": other}]}),
            (52..=57, Some(above)) => {
                json!({"Id": id, "Above@bind": [format!("Shelves({above})")]})
            }
            (58..=67, _) => {
                let tags = [json!({"@id": format!("Tags({})", 1 + other % 4)})];
                json!({"Id": id, "Site": {"Id": 1 + other % 3, "Tags": tags}})
            }
            (68..=79, _) => json!({"Id": id, "SiteId": 1 + other % 2, "Price": other}),
            (80, _) => json!({"Id": id, "BelowId": other % 30}),
            _ => json!({"Id": id, "Load": other}),
        }
    }
}

fn generated_deltas_have_the_same_outcome(scratch: &Scratch) {
    let twins = twins(scratch);
    let mut runner = TestRunner::new(seeded(1));
    let choices = prop::collection::vec([0..100, 0..1_000, 0..1_000], 16..30);
    let mut successes = 0;
    for _ in 0..60 {
        let stored = twins.batched.ids("Shelves").into_iter();
        let mut shelves = Shelves(stored.map(|id| id as i32).collect());
        let choices = choices.new_tree(&mut runner).unwrap().current();
        let members = choices.into_iter().map(|choice| shelves.member(choice));
        let (reply, _) = twins.send(delta("Shelves", members.collect()));
        successes += usize::from(reply.response.status() == 204);
    }
    assert!((20..60).contains(&successes), "{successes} have succeeded");
}
