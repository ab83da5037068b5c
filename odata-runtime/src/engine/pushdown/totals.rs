//! Computes beforehand what a query needs to know of a whole collection, so that the query itself
//! can be pushed down, or can flow.
//!
//! An aggregate of `$these` becomes a constant. `topsum`, `toppercent` and their `bottom`
//! counterparts become `topcount` and `bottomcount`.

use std::sync::Arc;

use super::split::{FallibleExprs, SplitQuery};
use super::{Pushdown, SetQuery, is_undecided};
use crate::engine::eval::{self, MethodTotal, RankProgress, Scope};
use crate::engine::flow::Flow;
use crate::error::Result;
use crate::plan::{
    Aggregation, AggregationMethod, BoundExpr, PathStart, PathStep, QueryPlan, SortKey, TieBreak,
    Transformation,
};
use crate::store::Lock;
use crate::url::RankLimit;
use crate::value::Value;

/// How many digits a sum of decimals can surely have without being rounded.
const EXACT_DIGITS: i32 = 26;

/// The members that some of the transformations of a query yield.
#[derive(Clone, Copy)]
struct Prefix<'a> {
    pushdown: Pushdown<'a>,
    query: SetQuery<'a>,
    transformations: &'a [Transformation],
}

/// Whether a transformation needs totals of its input.
fn needs_totals(transformation: &Transformation) -> bool {
    match transformation {
        Transformation::Rank { limit, amount, .. } => {
            *limit != RankLimit::Count
                || !matches!(amount, BoundExpr::Constant(_))
                || transformation.uses_current_collection()
        }
        _ => transformation.uses_current_collection(),
    }
}

/// Whether a transformation makes groups. They are mostly few, and costly to make twice.
fn aggregates(transformation: &Transformation) -> bool {
    use Transformation::*;
    matches!(transformation, Aggregate(_) | GroupBy(..) | Concat(_))
}

impl SetQuery<'_> {
    /// Whether [`Pushdown::with_totals`] may change the plan.
    pub(super) fn needs_totals(&self) -> bool {
        let plan = self.plan;
        (plan.transformations.iter().any(needs_totals) || plan.uses_current_collection())
            && self.lock == Lock::None
            && self.page_count() == 1
    }
}

impl Pushdown<'_> {
    /// The plan of a query, with its totals filled in as far as they can be computed.
    pub(super) async fn with_totals(self, query: SetQuery<'_>) -> Result<QueryPlan> {
        let mut plan = query.plan.clone();
        match self.fill_in_totals(query, &mut plan).await {
            // The evaluator decides whether a total that fails is ever needed.
            Err(error) if !is_undecided(&error) => Err(error),
            _ => Ok(plan),
        }
    }

    async fn fill_in_totals(self, query: SetQuery<'_>, plan: &mut QueryPlan) -> Result<()> {
        for position in 0..plan.transformations.len() {
            let (transformations, later) = plan.transformations.split_at_mut(position);
            let Some(next) = later.first_mut() else { break };
            let input = Prefix {
                pushdown: self,
                query,
                transformations,
            };
            input.replace_aggregates(next.exprs_mut()).await?;
            if needs_totals(next) && !next.uses_current_collection() {
                input.replace_amount(next).await?;
            }
            if aggregates(next) || needs_totals(next) {
                return Ok(());
            }
        }
        let input = Prefix {
            pushdown: self,
            query,
            transformations: &plan.transformations,
        };
        let mut exprs = Vec::from_iter(&mut plan.filter);
        exprs.extend(plan.order.iter_mut().map(|key| &mut key.by));
        input.replace_aggregates(exprs).await
    }
}

impl Prefix<'_> {
    /// Replaces each count and aggregate of `$these` in some expressions by its value.
    async fn replace_aggregates(self, mut unvisited: Vec<&mut BoundExpr>) -> Result<()> {
        while let Some(expr) = unvisited.pop() {
            let total = match &*expr {
                BoundExpr::Once(_, path) => self.total_of(path).await?,
                _ => None,
            };
            match total {
                Some(value) => *expr = BoundExpr::Constant(value),
                None => unvisited.extend(expr.operands_mut()),
            }
        }
        Ok(())
    }

    /// The value of a path, if it is a count or an aggregate of `$these`.
    async fn total_of(self, path: &BoundExpr) -> Result<Option<Value<'static>>> {
        let BoundExpr::Path(PathStart::These, steps) = path else {
            return Ok(None);
        };
        match steps.as_slice() {
            [PathStep::Count] => {
                let count = self.aggregate(vec![of_expr(None, AggregationMethod::Count)]);
                let count = count.await?.pop().and_then(|count| count.to_double());
                Ok(count.map(|count| Value::Integer(count as i64)))
            }
            [PathStep::Aggregate(aggregation)] => {
                let Some(aggregation) = lifted(aggregation, self.query.member_variable) else {
                    return Ok(None);
                };
                Ok(self.aggregate(vec![aggregation]).await?.pop())
            }
            _ => Ok(None),
        }
    }

    /// The value of each aggregate expression for these members.
    async fn aggregate(self, aggregations: Vec<Aggregation>) -> Result<Vec<Value<'static>>> {
        let numbered = aggregations.into_iter().enumerate();
        let items = numbered.map(|(number, item)| (Arc::from(number.to_string()), item));
        let aggregate = Transformation::Aggregate(items.collect());
        let plan = QueryPlan {
            transformations: [self.transformations, &[aggregate]].concat(),
            ..QueryPlan::default()
        };
        let query = SetQuery {
            plan: &plan,
            ..self.query
        };
        let pages = Box::pin(self.pushdown.run_with_retries(query)).await?;
        let results = pages.iter().flatten().flat_map(|page| &page.members);
        let records = results.filter_map(|result| result.instance()?.record());
        let properties = records.flat_map(|record| &record.extras);
        Ok(properties.map(|(_, value)| value.clone()).collect())
    }

    /// Makes a top or bottom transformation take a constant number of these members.
    async fn replace_amount(self, rank: &mut Transformation) -> Result<()> {
        let Transformation::Rank {
            limit,
            amount,
            order,
        } = rank
        else {
            return Ok(());
        };
        let ancestors = self.query.placeholder_ancestors();
        let value = eval::run(self.pushdown.session, |evaluator| {
            evaluator.evaluate_for_collection(amount, Scope::new(&ancestors))
        });
        let value = value.await?;
        let count = match *limit {
            RankLimit::Count => {
                RankProgress::new(RankLimit::Count, value.clone(), &Value::Null)?;
                value.to_double().map(|count| count as i64)
            }
            limit => Box::pin(self.count_ranked(limit, value, order)).await?,
        };
        if let Some(count) = count {
            *limit = RankLimit::Count;
            *amount = BoundExpr::Constant(Value::Integer(count));
        }
        Ok(())
    }

    /// How many members a transformation such as `topsum` takes.
    async fn count_ranked(
        self,
        limit: RankLimit,
        amount: Value<'static>,
        order: &SortKey,
    ) -> Result<Option<i64>> {
        let session = self.pushdown.session;
        let plan = QueryPlan {
            transformations: self.transformations.to_vec(),
            order: vec![order.clone()],
            tie_break: TieBreak::Key(session.model().key_fields(self.query.set).to_vec()),
            ..QueryPlan::default()
        };
        let query = SetQuery {
            plan: &plan,
            discards_members: true,
            ..self.query
        };
        let Some(split) = SplitQuery::new(session, query, FallibleExprs::PushDown) else {
            return Ok(None);
        };
        let sum = match limit {
            RankLimit::Percent => self.sum_in_order(&order.by, split.clone()).await?,
            RankLimit::Count | RankLimit::Sum => Value::Null,
        };
        let mut progress = RankProgress::new(limit, amount, &sum)?;
        let mut sorted = split.whole_result().await?;
        while !progress.is_complete()
            && let Some(numbers) = next_values(&mut sorted, &order.by).await?
        {
            progress.take_from(numbers.into_iter())?;
        }
        Ok(progress.kept_count.try_into().ok())
    }

    /// The sum that the evaluator gets if it adds a value of these members in the order of a query.
    async fn sum_in_order(self, by: &BoundExpr, sorted: SplitQuery<'_>) -> Result<Value<'static>> {
        use AggregationMethod::{Count, Max, Min, Sum};
        let aggregations = [Sum, Min, Max, Count].map(|method| of_expr(Some(by), method));
        if let [sum, min, max, count] = self.aggregate(aggregations.into()).await?.as_slice()
            && is_exact_in_any_order(sum, [min, max], count) == Some(true)
        {
            return Ok(sum.clone());
        }
        let mut total = MethodTotal::new(Sum);
        let mut sorted = sorted.whole_result().await?;
        while let Some(numbers) = next_values(&mut sorted, by).await? {
            for number in &numbers {
                total.add(self.pushdown.session, number)?;
            }
        }
        total.value()
    }
}

/// Whether no partial sum of some numbers is rounded, given their extremes and their count.
fn is_exact_in_any_order(
    sum: &Value<'_>,
    extremes: [&Value<'_>; 2],
    count: &Value<'_>,
) -> Option<bool> {
    let Value::Decimal(sum) = sum else {
        return Some(false);
    };
    let [min, max] = extremes.map(Value::to_double);
    let bound = min?.abs().max(max?.abs()) * count.to_double()?;
    Some(bound < 10_f64.powi(EXACT_DIGITS - i32::try_from(sum.scale()).ok()?))
}

/// The values of an expression for the next members of a flow, or `None` at the end.
async fn next_values(flow: &mut Flow<'_>, expr: &BoundExpr) -> Result<Option<Vec<Value<'static>>>> {
    let values = flow.evaluate_next(|evaluator, slice, scope| {
        let values = evaluator.evaluate_for_each(slice, std::iter::once(expr), scope)?;
        Ok(values.into_iter().flatten().collect())
    });
    values.await
}

/// The aggregate of an expression, or of the members themselves.
fn of_expr(expression: Option<&BoundExpr>, method: AggregationMethod) -> Aggregation {
    Aggregation {
        entities: Vec::new(),
        values: Vec::new(),
        expression: expression.cloned(),
        method,
        from: Vec::new(),
    }
}

/// An aggregate of `$these` as one of the transformation `aggregate`. Inside an expression, the
/// aggregated members have the variable after `member_variable`. The result is `None` if the
/// aggregate has variables in the steps of a path.
fn lifted(aggregation: &Aggregation, member_variable: usize) -> Option<Aggregation> {
    let has_exprs = |steps: &[PathStep]| {
        let mut exprs = Vec::new();
        steps.iter().for_each(|step| step.add_exprs(&mut exprs));
        !exprs.is_empty()
    };
    let mut lifted = aggregation.clone();
    if has_exprs(&lifted.entities) || has_exprs(&lifted.values) {
        return None;
    }
    let mut unvisited = Vec::from_iter(&mut lifted.expression);
    let groupings = lifted.from.iter_mut().flat_map(|(groupings, _)| groupings);
    unvisited.extend(groupings.map(|grouping| &mut grouping.value));
    while let Some(expr) = unvisited.pop() {
        match expr {
            BoundExpr::Path(_, steps) if has_exprs(steps) => return None,
            BoundExpr::Path(PathStart::Variable(variable), _) | BoundExpr::Search(variable, _) => {
                *variable = member_variable;
            }
            _ => unvisited.extend(expr.operands_mut()),
        }
    }
    Some(lifted)
}
