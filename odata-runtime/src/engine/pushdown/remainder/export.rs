//! Gives the whole result of a query in batches.

use super::Demand;
use crate::engine::data::Selection;
use crate::engine::flow::Sink;
use crate::engine::pushdown::split::{FallibleExprs, SplitQuery};
use crate::engine::pushdown::{Pushdown, SetQuery, is_undecided};
use crate::error::Result;
use crate::plan::{Projection, QueryPlan};
use crate::value::Value;

impl Pushdown<'_> {
    /// Hands the members that a query selects to a sink. The query has no pages and no count. The
    /// result is `false`, and nothing has been done, if the members are not in a store's tables.
    pub(in crate::engine) async fn export(
        self,
        selection: &Selection,
        plan: &QueryPlan,
        projection: &Projection,
        sink: &mut dyn Sink<Value<'static>>,
    ) -> Result<bool> {
        let parent_key = selection.parent_key();
        let Some(query) = self.query_on(selection, &parent_key, plan, Some(projection)) else {
            return Ok(false);
        };
        if !self.is_in_tables(query.set) {
            return Ok(false);
        }
        let plan = self.with_totals(query).await?;
        let query = SetQuery {
            plan: &plan,
            ..query
        };
        let mut delivered = 0;
        let first_try = self.deliver(query, FallibleExprs::PushDown, &mut delivered, sink);
        let store_error = match first_try.await {
            Err(error) if is_undecided(&error) => error,
            result => return result,
        };
        if delivered > 0 && self.sorts_by_collation(query) {
            // The evaluator could not go on in the order of the members that have been delivered.
            return Err(store_error);
        }
        // The evaluator decides whether the expression really fails.
        let second_try = self.deliver(query, FallibleExprs::Evaluate, &mut delivered, sink);
        match second_try.await {
            Err(error) if error.code() == "LimitExceeded" => Err(store_error),
            result => result,
        }
    }

    fn sorts_by_collation(self, query: SetQuery<'_>) -> bool {
        SplitQuery::new(self.session, query, FallibleExprs::PushDown).is_some_and(|mut split| {
            let items = split.translate_order();
            items.is_some_and(|items| split.store_order(items).is_collated())
        })
    }

    /// Hands a sink the members after those that have been `delivered`, and counts them.
    async fn deliver(
        self,
        query: SetQuery<'_>,
        fallible_exprs: FallibleExprs,
        delivered: &mut usize,
        sink: &mut dyn Sink<Value<'static>>,
    ) -> Result<bool> {
        let plan = QueryPlan {
            skip: query.plan.skip.saturating_add(*delivered),
            top: query.plan.top.map(|top| top.saturating_sub(*delivered)),
            ..query.plan.clone()
        };
        let query = SetQuery {
            plan: &plan,
            ..query
        };
        let Some(split) = SplitQuery::new(self.session, query, fallible_exprs) else {
            return Ok(false);
        };
        let mut flow = Box::pin(split.whole_result(Demand::Many)).await?;
        while let Some(batch) = flow.next().await? {
            let length = batch.len();
            sink.accept(batch).await?;
            *delivered += length;
        }
        Ok(true)
    }
}
