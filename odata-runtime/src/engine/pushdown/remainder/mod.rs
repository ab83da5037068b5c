//! Evaluates what a store has not taken of a query, on the flow of the store's rows.

mod export;
mod source;

pub(super) use source::Demand;

use super::columns::MemberReads;
use super::cursor::rows_after;
use super::split::{PartialResult, SplitQuery};
use crate::engine::data::Page;
use crate::engine::eval::{self, Fold, MemberSource, Scope, check_cursor_order};
use crate::engine::flow::{Chained, Flow, FlowContext, Members, PendingFlow};
use crate::error::Result;
use crate::plan::{BoundExpr, PathStep, QueryPlan, TieBreak, Transformation};
use crate::store::{self, Lock, Part, Sort};

impl<'a> SplitQuery<'a> {
    pub(super) fn flow_context(&self) -> FlowContext<'a> {
        FlowContext {
            session: self.session,
            depth: self.original.member_variable,
            fans_out: MemberReads::of(&self.original).fans_out,
            checks_rest: self.original.plan.cursor.is_none(),
        }
    }

    /// Makes the page of a query that has no parents, or only one.
    pub(super) async fn page_from_flow(mut self) -> Result<Page> {
        let mut plan = self.remaining_options();
        check_cursor_order(&plan)?;
        self.leave_last_sort_to_options();
        let has_digest = plan
            .cursor
            .as_ref()
            .is_some_and(|cursor| cursor.digest.is_some());
        if has_digest && !plan.uses_current_collection() {
            let flow = self.clone().flow().await?;
            plan.cursor = Some(flow.into_full_cursor(&plan).await?);
        }
        // If the evaluator would look at every member, a sort in the store would gain nothing.
        let sorts = !plan.order.is_empty() || self.groups.is_some();
        let can_fail = plan.exprs().any(BoundExpr::can_fail);
        let sees_all = plan.count || (sorts && can_fail && plan.cursor.is_none());
        let order = self.order_of_options().filter(|_| !sees_all);
        let Some(mut query) = order.and_then(|order| self.sorted_query(order)) else {
            return self.flow().await?.into_page(&plan, false).await;
        };
        if let Some(cursor) = &plan.cursor {
            let mut order = query.order().unwrap_or_default().to_vec();
            if self.groups.is_none() {
                order.extend(self.key_order());
            }
            let after_cursor = rows_after(&order, cursor.values.clone());
            let accepted = after_cursor.filter(|filter| self.can_push(Part::Filter(filter)));
            query.rows.filters.extend(accepted);
        }
        let flow = self.flow_of_rows(query, Demand::MaybeFew).await?;
        flow.into_page(&plan, true).await
    }

    /// The whole result of a query that has no pages and no count.
    pub(super) async fn whole_result(mut self, demand: Demand) -> Result<Flow<'a>> {
        while let Some(grouped) = self.continued_on_groups() {
            self = grouped;
            self.split_filter_option();
        }
        let context = self.flow_context();
        let plan = self.remaining_options();
        if plan.uses_current_collection() || plan.top == Some(0) {
            return Ok(Flow::of(context, self.page_from_flow().await?.members));
        }
        self.leave_last_sort_to_options();
        let mut order = self.order_of_options();
        if self.is_exact && self.groups.is_none() {
            order = order.map(|items| self.store_order(items).for_query());
        }
        let mut sequence = Vec::from_iter(plan.filter.map(Transformation::Filter));

        let flow = match order.and_then(|order| self.sorted_query(order)) {
            Some(mut query) if self.is_exact && plan.top.is_some() => {
                query.skip = plan.skip;
                query.limit = plan.top;
                return self.flow_of_rows(query, Demand::MaybeFew).await;
            }
            Some(query) => self.flow_of_rows(query, demand).await?,
            None => {
                sequence.extend(
                    (!plan.order.is_empty()).then_some(Transformation::OrderBy(plan.order)),
                );
                self.flow().await?
            }
        };
        sequence.push(Transformation::Skip(plan.skip));
        sequence.extend(plan.top.map(Transformation::Top));
        Ok(flow.transform(&sequence))
    }

    /// The options that apply to the output of the transformations, as far as they are left.
    fn remaining_options(&self) -> QueryPlan {
        QueryPlan {
            transformations: Vec::new(),
            filter: self.remaining_filter.clone(),
            ..self.original.plan.clone()
        }
    }

    /// Drops an `orderby` at the end of the transformations, which would hold all members. The
    /// order of the plan has its keys too.
    fn leave_last_sort_to_options(&mut self) {
        let plan = self.original.plan;
        while let [earlier @ .., last @ Transformation::OrderBy(_)] = self.later_transformations
            && plan.inherited_sort_keys > 0
            && !last.can_fail()
        {
            self.later_transformations = earlier;
        }
    }

    /// The order of the result as one that the store can give its rows. The answer is `None` unless
    /// the evaluator keeps that order, and can begin anywhere in it.
    fn order_of_options(&mut self) -> Option<Vec<Sort>> {
        let plan = self.original.plan;
        let leading = &self.leading_transformations;
        let keeps_order = self.later_transformations.is_empty()
            && !leading.iter().any(Transformation::uses_current_collection)
            && !plan.uses_current_collection();
        let tie_break = match (&plan.tie_break, &self.groups) {
            (TieBreak::Key(_), None) if keeps_order => Vec::new(),
            (TieBreak::Values(_), Some(groups)) if keeps_order => groups.order.clone(),
            _ => return None,
        };
        let items = self.translate_order()?;
        // While the rows are not exact, a sort value could fail for a row that is no member.
        let is_safe = self.is_exact || !items.iter().any(|sort| sort.by.can_fail());
        is_safe.then(|| [items, tie_break].concat())
    }

    /// The store's query with an order, or `None` if its rows cannot flow.
    fn sorted_query(&self, order: Vec<Sort>) -> Option<store::Query> {
        let is_member_wise = |step: &PathStep| match step {
            PathStep::Filter(condition) => !condition.uses_current_collection(),
            _ => matches!(step, PathStep::RowRule(_) | PathStep::Cast(_)),
        };
        let can_flow = self.original.lock == Lock::None
            && self.remaining_steps.iter().all(is_member_wise)
            && self.can_push(Part::Order(&order))
            && self.can_push(Part::Range);
        can_flow.then(|| store::Query {
            order: Some(order),
            ..self.store_query.clone()
        })
    }

    /// The output of all transformations, in the order in which the evaluator yields it.
    fn flow(mut self) -> PendingFlow<'a> {
        Box::pin(async move {
            let context = self.flow_context();
            while let Some(grouped) = self.continued_on_groups() {
                if !grouped.needs_one_statement(&self)
                    && let Some(groups) = self.fetch_few_groups().await?
                {
                    return Ok(
                        Flow::of(context, groups).transform(self.transformations_after_next())
                    );
                }
                self = grouped;
            }
            let rest = self.transformations_after_next();
            if let Some(sequences) = self.separate_sequences() {
                let branches = sequences.iter().map(|sequence| {
                    let mut branch = self.clone();
                    branch.split_transformations(sequence);
                    branch.flow()
                });
                return Ok(Flow::new(context, Chained::new(branches)).transform(rest));
            }
            if let Some(mut groups) = self.fetch_next_groups().await? {
                return Ok(Flow::of(context, groups.pop().unwrap_or_default()).transform(rest));
            }
            self.flow_of_later_transformations().await
        })
    }

    /// The sequences of the `concat` that comes next, if each is to have a query of its own. They
    /// share one if the store could take nothing more of them, and none needs all the members.
    fn separate_sequences(&self) -> Option<&'a [Vec<Transformation>]> {
        let next = self.later_transformations.get(..1)?;
        let [Transformation::Concat(sequences)] = next else {
            return None;
        };
        let can_flow = self.sorted_query(Vec::new()).is_some();
        let gains = self.is_exact || Fold::new(next).holds_all_members();
        (can_flow && gains).then_some(sequences)
    }

    /// Evaluates the later transformations on the rows that pass the store's filters.
    async fn flow_of_later_transformations(&self) -> Result<Flow<'a>> {
        let narrowed = self.narrowed_to_first_of_groups();
        let source = narrowed.as_ref().unwrap_or(self);
        let mut order = self.input_order.clone();
        order.extend(self.groups.iter().flat_map(|groups| groups.order.clone()));
        if let Some(query) = source.sorted_query(order) {
            let flow = source.flow_of_rows(query, Demand::MaybeFew).await?;
            return Ok(flow.transform(self.later_transformations));
        }
        let members = members_of(source, source.fetch_filtered().await?).await?;
        Ok(Flow::of(self.flow_context(), members))
    }
}

/// Applies the steps and the transformations that are left of a result that is held whole.
async fn members_of(split: &SplitQuery<'_>, mut result: PartialResult) -> Result<Members> {
    let input = result.members_by_parent.pop().unwrap_or_default();
    let plan = QueryPlan {
        transformations: result.remaining_plan.transformations,
        ..QueryPlan::default()
    };
    let ancestors = split.original.placeholder_ancestors();
    let page = eval::run(split.session, |evaluator| {
        let input = MemberSource::Values(&input);
        evaluator.query(
            input,
            &result.remaining_steps,
            &plan,
            Scope::new(&ancestors),
        )
    });
    Ok(page.await?.members)
}
