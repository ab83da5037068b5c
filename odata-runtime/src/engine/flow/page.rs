//! Ends a flow in a page.

use super::Flow;
use crate::engine::data::Page;
use crate::engine::eval::{self, HeldSize, MemberSource, PageFold, Scope, cursor_member_changed};
use crate::error::Result;
use crate::plan::{Cursor, QueryPlan};
use crate::support::memory::{self, MemoryClaim};

impl Flow<'_> {
    /// Applies a query that has no transformations. `is_sorted` says that the members arrive in its
    /// order. Its cursor must have all its values, unless the query reads `$these`.
    pub(in crate::engine) async fn into_page(
        mut self,
        query: &QueryPlan,
        is_sorted: bool,
    ) -> Result<Page> {
        let context = self.context;
        let mut memory = MemoryClaim::default();
        if query.uses_current_collection() {
            let members = self.fold(&[], &mut memory).await?;
            let ancestors = context.ancestors();
            let page = eval::run(context.session, |evaluator| {
                let input = MemberSource::Values(&members);
                evaluator.query(input, &[], query, Scope::new(&ancestors))
            });
            return page.await;
        }
        let mut page = PageFold::new(query, is_sorted);
        let mut size = HeldSize::default();
        while !page.is_complete()
            && let Some(extract) = self
                .evaluate_next(|evaluator, slice, scope| page.extract(evaluator, slice, scope))
                .await?
        {
            page.absorb(context.session.model(), extract, &mut size);
            context.hold(size, &mut memory).await?;
        }
        self.stop().await?;
        // The page stays until the response is written.
        drop(memory);
        memory::hold(size.bytes).await?;
        Ok(page.finish())
    }

    /// Finds the member that a query's cursor has only a digest of, and gives the cursor with all
    /// its values.
    pub(in crate::engine) async fn into_full_cursor(mut self, query: &QueryPlan) -> Result<Cursor> {
        let mut position = 0;
        while let Some((length, found)) = self
            .evaluate_next(|evaluator, slice, scope| {
                let found = evaluator.find_cursor_values(query, slice, position, scope)?;
                Ok((slice.len(), found))
            })
            .await?
        {
            if let Some(values) = found {
                return Ok(Cursor {
                    values,
                    digest: None,
                    is_collated: false,
                });
            }
            position += length;
        }
        Err(cursor_member_changed())
    }
}
