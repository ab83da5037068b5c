//! Gives the whole result of a query in batches, each with what is expanded from it.

use futures_util::future::BoxFuture;

use super::Reader;
use crate::engine::data::{ResolvedPath, ResultNode};
use crate::engine::flow::Sink;
use crate::engine::pushdown::Pushdown;
use crate::error::Result;
use crate::plan::{Projection, ReadPlan};
use crate::support::memory::{MemoryClaim, MemoryScope};
use crate::value::Value;

/// Expands each batch of members, and hands it on.
struct ExpandingSink<'a> {
    reader: Reader<'a>,
    projection: &'a Projection,
    output: &'a mut dyn Sink<ResultNode>,
}

impl Sink<Value<'static>> for ExpandingSink<'_> {
    fn accept(&mut self, members: Vec<Value<'static>>) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            let _related_memory = MemoryScope::begin();
            let entities_at_once = self.reader.session.limits().response_entities.value;
            // Each member may bring an entity for every item of `$expand`.
            let part_length = (entities_at_once / entities_per_member(self.projection)).max(1);
            let mut members = members.into_iter();
            while members.len() > 0 {
                let part = members.by_ref().take(part_length).collect();
                let nodes = self.reader.expand(part, self.projection, 0).await?;
                self.output.accept(nodes).await?;
            }
            Ok(())
        })
    }
}

/// How many values a member has with all that is nested in it, if each item is a single value.
fn entities_per_member(projection: &Projection) -> usize {
    let nested = projection.nested.iter();
    1 + nested
        .map(|child| entities_per_member(&child.projection))
        .sum::<usize>()
}

impl Reader<'_> {
    /// Runs a query that has no pages and no count, and hands its result to a sink.
    pub(crate) async fn export(
        self,
        resolved: &ResolvedPath,
        plan: &ReadPlan,
        output: &mut dyn Sink<ResultNode>,
    ) -> Result<()> {
        let ReadPlan { query, projection } = plan;
        let selection = resolved.selection();
        let mut sink = ExpandingSink {
            reader: self,
            projection,
            output,
        };
        let pushdown = Pushdown::new(self.session);
        if Box::pin(pushdown.export(&selection, query, projection, &mut sink)).await? {
            return Ok(());
        }
        // The members are in memory, so the result only adds a reference to each.
        let page = self.select_for(&selection, query, Some(projection)).await?;
        let mut memory = MemoryClaim::default();
        memory.resize(size_of_val(page.members.as_slice())).await?;
        let mut members = page.members.into_iter();
        while members.len() > 0 {
            self.session.checkpoint().await?;
            let batch = members.by_ref().take(self.session.limits().batch_rows);
            sink.accept(batch.collect()).await?;
        }
        Ok(())
    }
}
