//! Splits the filters of a query into those that the store takes and those that are left to the
//! evaluator.
//!
//! The split must change neither the result nor whether the query fails. An expression that can
//! fail must therefore see the same rows as it would in the evaluator alone.

use std::sync::Arc;

use super::group::decode_groups;
use super::grouped::GroupedRows;
use super::translate::{RowVariable, Translator, Variable};
use super::{ParentKeys, SetQuery, too_many_for_one_query};
use crate::backend::{SetLayout, TableTransaction, UnreadableValues};
use crate::engine::request::Session;
use crate::error::{ODataError, Result};
use crate::plan::{BoundExpr, PathStep, QueryPlan, RowRule, Transformation};
use crate::store::{self, Aggregate, Expr, Method, Node, Part, Sort, Type};
use crate::value::{Key, Value};

/// The number that a store's query gives to the rows of its own table, as opposed to a subquery's.
pub(super) const MAIN_ROWS: usize = 0;

/// Who computes the expressions that can fail, such as a division.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FallibleExprs {
    PushDown,
    /// The store computes those up to the first `groupby`, and the evaluator goes on with the
    /// groups.
    PushDownUntilGrouped,
    Evaluate,
}

/// A query that is divided into a query for the store, and what the evaluator does with its rows.
#[derive(Clone)]
pub(super) struct SplitQuery<'a> {
    pub(super) session: &'a Session,
    pub(super) transaction: &'a Arc<TableTransaction>,
    pub(super) layout: &'a SetLayout,
    /// The whole query, before the split.
    pub(super) original: SetQuery<'a>,
    pub(super) translator: Translator<'a>,
    /// The query with the filters that the store has accepted.
    pub(super) store_query: store::Query,
    /// The groups that the rows of the store's query are, unless they are entities.
    pub(super) groups: Option<GroupedRows<'a>>,
    /// What the transformations so far have sorted the rows by.
    pub(super) input_order: Vec<Sort>,
    /// How many ranges and groupings are nested in the store's query.
    pub(super) stages: usize,
    pub(super) fallible_exprs: FallibleExprs,
    /// Queries whose only purpose is to fail if a value or a filter fails for some row.
    pub(super) failure_probes: Vec<store::Query>,
    /// The row rules, casts and filters of the path that the evaluator must apply.
    pub(super) remaining_steps: Vec<PathStep>,
    /// What the evaluator must apply of the transformations that have been split.
    pub(super) leading_transformations: Vec<Transformation>,
    /// The transformations from the first that has not been split.
    pub(super) later_transformations: &'a [Transformation],
    /// What the evaluator must apply of `$filter`.
    pub(super) remaining_filter: Option<BoundExpr>,
    /// Whether the store returns exactly the members that pass all the filters so far, and no more.
    pub(super) is_exact: bool,
    /// Whether something that is left to the evaluator must see every row, so that no later filter
    /// may be pushed down.
    is_blocked: bool,
}

/// What the store has returned, and what the evaluator must still do with it.
pub(super) struct PartialResult {
    pub(super) members_by_parent: Vec<Vec<Value<'static>>>,
    pub(super) remaining_steps: Vec<PathStep>,
    pub(super) remaining_plan: QueryPlan,
}

impl<'a> SplitQuery<'a> {
    /// Splits a query. The result is `None` if the set is not in the tables of a store, or if the
    /// store cannot find the entities that are related to the parents.
    pub(super) fn new(
        session: &'a Session,
        original: SetQuery<'a>,
        fallible_exprs: FallibleExprs,
    ) -> Option<Self> {
        let transaction = session.transaction().tables(original.set)?;
        let backend = &*transaction.backend;
        let model = session.model();
        let layout = backend.layout(original.set).ok()?;
        let member = RowVariable {
            rows_number: MAIN_ROWS,
            set: original.set,
            ty: match original.parents {
                Some(parents) => model[parents.navigation.navigation].target,
                None => model[original.set].ty,
            },
        };
        let mut split = Self {
            session,
            transaction,
            layout,
            original,
            translator: Translator::new(
                session,
                backend,
                original.member_variable,
                Variable::Row(member),
            ),
            store_query: backend.query_all(&layout.table, original.lock),
            groups: None,
            input_order: Vec::new(),
            stages: 0,
            fallible_exprs,
            failure_probes: Vec::new(),
            remaining_steps: Vec::new(),
            leading_transformations: Vec::new(),
            later_transformations: &[],
            remaining_filter: None,
            is_exact: true,
            is_blocked: false,
        };
        if let Some(parents) = original.parents {
            split.restrict_to_parents(parents)?;
            if let Some(rule) = &parents.navigation.rule {
                split.split_row_rule(rule);
            }
        }
        for step in original.steps {
            split.split_step(step);
        }
        split.split_transformations(&original.plan.transformations);
        split.split_filter_option();
        Some(split)
    }

    /// Splits `$filter`, if no transformation is left that comes before it.
    pub(super) fn split_filter_option(&mut self) {
        if let Some(filter) = &self.original.plan.filter {
            self.remaining_filter = if self.later_transformations.is_empty() {
                self.split_condition(filter)
            } else {
                Some(filter.clone())
            };
        }
    }

    /// A query of which nothing has been split yet, on the groups that this one has made.
    pub(super) fn with_rows(
        &self,
        store_query: store::Query,
        translator: Translator<'a>,
        groups: GroupedRows<'a>,
    ) -> Self {
        Self {
            translator,
            store_query,
            groups: Some(groups),
            input_order: Vec::new(),
            stages: self.stages + 1,
            failure_probes: self.failure_probes.clone(),
            remaining_steps: Vec::new(),
            leading_transformations: Vec::new(),
            later_transformations: &[],
            remaining_filter: None,
            ..*self
        }
    }

    /// Makes the store's query find the entities that are related to the parents. The result is
    /// `None` if the store cannot do that.
    fn restrict_to_parents(&mut self, parents: ParentKeys<'_>) -> Option<()> {
        let store = &self.transaction.backend.store;
        let route = &parents.navigation.route;
        let types = self.translator.source_types(route)?;
        let source_values = match parents.keys {
            [only] => storable_parts(only, &types)?
                .into_iter()
                .zip(&types)
                .map(|(part, ty)| Expr::constant(part, *ty))
                .collect(),
            keys if store.accepts(Part::Parents) => {
                // A key that the columns cannot hold is sent as nulls, which match no row.
                let to_row = |key| {
                    storable_parts(key, &types).unwrap_or_else(|| vec![Value::Null; types.len()])
                };
                let rows = keys.iter().map(to_row).collect();
                self.store_query.parents = Some(Arc::new((types.clone(), rows)));
                types
                    .iter()
                    .enumerate()
                    .map(|(position, ty)| Expr::new(Node::Parent(position), *ty))
                    .collect()
            }
            _ => return None,
        };
        let filters = self
            .translator
            .join_conditions(route, source_values, MAIN_ROWS)?;
        let is_accepted = |filter| store.accepts(Part::Filter(filter));
        if !filters.iter().all(is_accepted) {
            return None;
        }
        self.store_query.rows.filters = filters;
        Some(())
    }

    /// Whether the store accepts a part of a query, and [`FallibleExprs`] lets it have that part.
    pub(super) fn can_push(&self, part: Part<'_>) -> bool {
        let can_fail = match part {
            Part::Filter(filter) => filter.can_fail(),
            Part::Order(order) => order.iter().any(|sort| sort.by.can_fail()),
            Part::Aggregation(groups, aggregates) => {
                groups.iter().any(Expr::can_fail) || aggregates.iter().any(Aggregate::can_fail)
            }
            _ => false,
        };
        let is_allowed = !can_fail || self.fallible_exprs != FallibleExprs::Evaluate;
        is_allowed && self.transaction.backend.store.accepts(part)
    }

    /// Adds a translated condition to the store's query, and tells whether it has. A condition is
    /// added only if the store accepts it, and the outcome of the whole query stays the same.
    fn try_push(&mut self, condition: Option<Expr>) -> bool {
        let Some(condition) = condition else {
            return false;
        };
        // While the rows are not exact, the condition could fail for a row that is no member.
        let is_safe = !self.is_blocked && (self.is_exact || !condition.can_fail());
        if !is_safe || !self.can_push(Part::Filter(&condition)) {
            return false;
        }
        self.store_query.rows.filters.push(condition);
        true
    }

    /// Leaves everything from here on to the evaluator.
    fn stop_pushing(&mut self) {
        self.is_exact = false;
        self.is_blocked = true;
    }

    /// Pushes a row rule down, or leaves it to the evaluator. In the latter case the rows are not
    /// exact, so no expression that can fail is run on a row that the caller may not see.
    fn split_row_rule(&mut self, rule: &RowRule) {
        let condition = self.translator.row_rule(rule, MAIN_ROWS, self.original.set);
        if !self.try_push(condition) {
            self.is_exact = false;
            self.remaining_steps.push(PathStep::RowRule(rule.clone()));
        }
    }

    fn split_step(&mut self, step: &'a PathStep) {
        match step {
            PathStep::RowRule(rule) => self.split_row_rule(rule),
            PathStep::Filter(condition) => {
                if let Some(remaining) = self.split_condition(condition) {
                    let filter = PathStep::Filter(Arc::new(remaining));
                    self.remaining_steps.push(filter);
                }
            }
            PathStep::Cast(ty) => {
                let condition = self.translator.cast_member(*ty);
                let constant = condition.as_ref().and_then(Expr::as_constant);
                let is_always_true = matches!(constant, Some(Value::Boolean(true)));
                if !is_always_true && !self.try_push(condition) {
                    self.stop_pushing();
                }
                self.remaining_steps.push(step.clone());
            }
            _ => {
                self.stop_pushing();
                self.remaining_steps.push(step.clone());
            }
        }
    }

    /// Splits the leading transformations of a sequence that only filter, compute, sort or take a
    /// range. The rest of the sequence becomes the later transformations.
    pub(super) fn split_transformations(&mut self, mut transformations: &'a [Transformation]) {
        while let Some((first, mut rest)) = transformations.split_first() {
            match first {
                Transformation::Filter(condition) => {
                    if let Some(remaining) = self.split_condition(condition) {
                        let filter = Transformation::Filter(remaining);
                        self.leading_transformations.push(filter);
                    }
                }
                Transformation::Compute(items) => {
                    for (alias, expr) in items {
                        self.define_computed_property(alias, expr);
                    }
                    self.leading_transformations.push(first.clone());
                }
                Transformation::Skip(0) => {}
                _ => match self.split_ranking(transformations) {
                    Some(after_ranking) => rest = after_ranking,
                    None => break,
                },
            }
            transformations = rest;
        }
        self.later_transformations = transformations;
        if let Some(joined) = self.joined_for_grouping() {
            *self = joined;
        }
    }

    /// Lets later expressions for the store use a computed property.
    ///
    /// The evaluator computes the property only for the rows that the store returns, and so would
    /// miss a failure for another row. Either the store looks for such a failure with a probe, or
    /// no more filters are pushed down.
    fn define_computed_property(&mut self, alias: &Arc<str>, expr: &BoundExpr) {
        let must_see_every_row = match self.translator.define_computed_property(alias, expr) {
            Some(value) if value.can_fail() => {
                !self.probe_for_failure(Some(value)) && needs_every_row(expr)
            }
            Some(_) => false,
            None => needs_every_row(expr),
        };
        if must_see_every_row {
            self.stop_pushing();
        }
    }

    /// Plans a query that fails if the filters so far, or a value, fail for any row. The result is
    /// whether the store can run that query.
    pub(super) fn probe_for_failure(&mut self, value: Option<Expr>) -> bool {
        let count = vec![Aggregate {
            method: Method::Count,
            operand: value,
        }];
        let can_probe = self.is_exact && self.can_push(Part::Aggregation(&[], &count));
        if can_probe {
            let probe = self.store_query.aggregated(Vec::new(), count);
            self.failure_probes.push(probe);
        }
        can_probe
    }

    /// Pushes down the terms of a conjunction that the store can take, and returns the conjunction
    /// of the other terms, or `None` if all are pushed down.
    fn split_condition(&mut self, condition: &BoundExpr) -> Option<BoundExpr> {
        let mut terms = Vec::new();
        collect_conjuncts(condition, &mut terms);
        self.is_blocked |= condition.uses_current_collection();
        let translations: Vec<_> = terms
            .iter()
            .map(|term| self.translator.condition(term))
            .collect();
        // `and` continues after a term that is null, and a later term may then fail. A separate
        // filter would drop that row first, so such terms must stay together.
        let must_stay_together = needs_every_row(condition)
            && terms.len() > 1
            && translations.iter().flatten().any(Expr::is_nullable);
        if must_stay_together {
            let conjunction = translations.into_iter().collect::<Option<_>>();
            if self.try_push(conjunction.map(Expr::all)) {
                return None;
            }
            self.stop_pushing();
            return Some(condition.clone());
        }
        let mut remaining = Vec::new();
        for (term, translation) in terms.into_iter().zip(translations) {
            if !self.try_push(translation) {
                self.is_exact = false;
                self.is_blocked = self.is_blocked || needs_every_row(term);
                remaining.push(term.clone());
            }
        }
        (!remaining.is_empty()).then_some(BoundExpr::And(remaining))
    }

    /// Fetches the members that pass the store's filters, and leaves all else to the evaluator.
    pub(super) async fn fetch_filtered(&self) -> Result<PartialResult> {
        let members_by_parent = match &self.groups {
            Some(groups) => {
                self.run_failure_probes().await?;
                let rows = self.transaction.select(&self.store_query).await?;
                vec![decode_groups(self.session, groups.shape, rows)?]
            }
            None => self.fetch_entities(UnreadableValues::Refused).await?,
        };
        let transformations = [&self.leading_transformations, self.later_transformations].concat();
        Ok(PartialResult {
            members_by_parent,
            remaining_steps: self.remaining_steps.clone(),
            remaining_plan: QueryPlan {
                transformations,
                filter: self.remaining_filter.clone(),
                ..self.original.plan.clone()
            },
        })
    }

    /// Fetches, for each parent, the entities that pass the store's filters, in key order.
    pub(super) async fn fetch_entities(
        &self,
        unreadable: UnreadableValues,
    ) -> Result<Vec<Vec<Value<'static>>>> {
        self.run_failure_probes().await?;
        let key_fields = self.session.model().key_fields(self.original.set);
        let to_entities = |rows: Vec<store::Row>| {
            let mut entities = self
                .transaction
                .decode_entities(self.layout, rows, unreadable)?;
            entities.sort_by_cached_key(|entity| Key::from_fields(&**entity, key_fields));
            Ok(entities.into_iter().map(Value::from_shared).collect())
        };
        let rows_by_parent = self.fetch_rows_by_parent(&self.store_query).await?;
        rows_by_parent.into_iter().map(to_entities).collect()
    }

    /// Runs a query in the store, and gives the rows of each parent.
    pub(super) async fn fetch_rows_by_parent(
        &self,
        query: &store::Query,
    ) -> Result<Vec<Vec<store::Row>>> {
        if query.parents.is_none() {
            return Ok(vec![self.transaction.select(query).await?]);
        }
        let rows = if query.limit.is_none() && query.aggregates.is_empty() {
            let rows = self.transaction.select_unless_many(query).await?;
            rows.ok_or_else(too_many_for_one_query)?
        } else {
            self.transaction.select(query).await?
        };
        let mut rows_by_parent = vec![Vec::new(); self.original.page_count()];
        for mut row in rows {
            let position = take_parent_position(&mut row);
            let Some(siblings) = position.and_then(|position| rows_by_parent.get_mut(position))
            else {
                return Err(ODataError::internal(
                    "the store has answered for a parent that it was not given",
                ));
            };
            siblings.push(row);
        }
        Ok(rows_by_parent)
    }

    /// Fails if a computed value fails for any row.
    pub(super) async fn run_failure_probes(&self) -> Result<()> {
        for probe in &self.failure_probes {
            self.transaction.select(probe).await?;
        }
        Ok(())
    }
}

/// Whether the outcome of an expression can change if it is evaluated for fewer rows.
fn needs_every_row(expr: &BoundExpr) -> bool {
    expr.uses_current_collection() || expr.can_fail()
}

/// Flattens nested `and` expressions into their terms.
fn collect_conjuncts<'e>(condition: &'e BoundExpr, conjuncts: &mut Vec<&'e BoundExpr>) {
    match condition {
        BoundExpr::And(terms) => {
            for term in terms {
                collect_conjuncts(term, conjuncts);
            }
        }
        term => conjuncts.push(term),
    }
}

/// The parts of a key, or `None` if one of them is null or does not fit the type of its column.
fn storable_parts(key: &Key, types: &[Type]) -> Option<Vec<Value<'static>>> {
    let parts = key.parts();
    let fits = |(part, ty): (&Value<'_>, &Type)| ty.admits(part) && !part.is_null();
    let all_fit = parts.len() == types.len() && parts.iter().zip(types).all(fits);
    all_fit.then_some(parts)
}

/// Removes the first value of a row, which is the position of the parent that the row belongs to.
fn take_parent_position(row: &mut store::Row) -> Option<usize> {
    if row.is_empty() {
        return None;
    }
    usize::try_from(row.remove(0).to_integer()?).ok()
}
