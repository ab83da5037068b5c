//! Takes a page from an index of the field that it is sorted by, without a look at the other entities.

use super::Batch;
use super::test::Test;
use crate::backend::EntityTable;
use crate::engine::eval::evaluate::Evaluator;
use crate::engine::eval::passes::Eval;
use crate::plan::QueryPlan;
use crate::value::{Key, SharedInstance};

/// Past this many entities beyond the page, a scan of the blocks is likely to be faster.
const PATIENCE: usize = 4_096;

impl<'a> Evaluator<'a> {
    /// The members that may be on the page, in key order. `None` if there is no index, or too few pass the test.
    pub(super) fn by_index(
        self,
        table: &'a EntityTable,
        test: &Test<'_>,
        query: &QueryPlan,
        (field, descending): (usize, bool),
    ) -> Eval<Option<Vec<&'a SharedInstance>>> {
        let resume = query
            .cursor
            .as_ref()
            .and_then(|cursor| cursor.values.first());
        let Some(entries) = table.sorted(field, descending, resume) else {
            return Ok(None);
        };
        let (resume, wanted) = (
            resume.map(|value| Key::new(vec![value.clone()])),
            query.fetch_limit(),
        );
        let (mut members, mut beyond, mut last) = (Vec::new(), 0, None);
        for (seen, ((value, key), row)) in entries.enumerate() {
            // All that share the last value are needed, since later levels of the order choose among them.
            if beyond >= wanted && last != Some(value) {
                break;
            }
            if seen > wanted.saturating_add(PATIENCE) {
                return Ok(None);
            }
            if test.run(self, Batch::One(row), 1)? != 0 {
                members.push((key, row));
                beyond += usize::from(resume.as_ref() != Some(value));
                last = Some(value);
            }
        }
        members.sort_unstable_by_key(|(key, _)| *key);
        Ok(Some(members.into_iter().map(|(_, row)| row).collect()))
    }
}
