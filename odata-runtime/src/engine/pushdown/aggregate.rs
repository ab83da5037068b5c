//! Turns the aggregate expressions of `$apply` into a store's aggregates.

use super::path::PathAspect;
use super::relation::Subquery;
use super::translate::{Translator, Variable, call, compare};
use crate::model::NavigationRoute;
use crate::plan::{Aggregation, AggregationMethod, BoundExpr, PathStart, PathStep};
use crate::store::{Aggregate, Comparison, Expr, Function, Method, Node, Type};
use crate::value::Value;

/// The methods of the store's aggregates for a method of `$apply`. An average needs two.
pub(super) fn store_methods(method: AggregationMethod) -> &'static [Method] {
    match method {
        AggregationMethod::Count => &[Method::Count],
        AggregationMethod::CountDistinct => &[Method::CountDistinct],
        AggregationMethod::Sum => &[Method::Sum],
        AggregationMethod::Average => &[Method::Sum, Method::Count],
        AggregationMethod::Min => &[Method::Min],
        AggregationMethod::Max => &[Method::Max],
    }
}

/// Whether the result of an aggregate depends on the order of the rows. A sum does if it is rounded
/// at each step, as those of floats and of quotients are.
pub(super) fn depends_on_order(aggregate: &Aggregate) -> bool {
    let is_computed_decimal = |operand: &Expr| {
        let is_computed = matches!(operand.node(), Node::Call(..) | Node::Case(_));
        is_computed && operand.ty() == Type::Decimal
    };
    aggregate.method == Method::Sum
        && (aggregate.ty().is_float() || aggregate.operand().is_some_and(is_computed_decimal))
}

/// The most digits of the decimals whose sum fits in a decimal, for any number of rows that a table
/// can have.
const MAX_SAFE_DIGITS: u8 = 18;

/// Whether the values of an expression are too small for their sum to overflow.
fn is_safe_to_add(expr: &Expr) -> bool {
    match expr.node() {
        _ if expr.ty().is_integer() || expr.ty() == Type::Single => true,
        Node::Column(_, column) if expr.ty() == Type::Decimal => column
            .precision
            .is_some_and(|digits| digits <= MAX_SAFE_DIGITS),
        Node::Aggregate(_, inner) => inner.operand().is_none_or(is_safe_to_add),
        _ => false,
    }
}

/// Aggregates over all rows that fail if an aggregate fails for any group of those rows. A store
/// need not compute the groups that it does not return, whereas the evaluator computes them all.
pub(super) fn failure_tests(aggregate: &Aggregate) -> Vec<Aggregate> {
    let Some(operand) = &aggregate.operand else {
        return Vec::new();
    };
    if aggregate.method == Method::Sum && !is_safe_to_add(operand) {
        // The sum of a group lies between that of all negative values and that of all positive.
        // The values are rounded outwards, so that only the size of the sum can make it fail.
        let sum_of_one_sign = |(comparison, rounding)| {
            let zero = Expr::constant(Value::Integer(0), Type::Int64);
            let has_sign = compare(operand.clone(), comparison, zero)?;
            let whole = call(rounding, operand.ty(), vec![operand.clone()])?;
            let value = Node::Case(vec![(has_sign, whole)]);
            Some(Aggregate {
                method: Method::Sum,
                operand: Some(Expr::new(value, operand.ty())),
            })
        };
        let signs = [
            (Comparison::Lt, Function::Floor),
            (Comparison::Gt, Function::Ceiling),
        ];
        return signs.into_iter().filter_map(sum_of_one_sign).collect();
    }
    let is_safe_sum = matches!(operand.node(), Node::Aggregate(rows, inner)
        if !rows.filters.iter().any(Expr::can_fail) && failure_tests(inner).is_empty());
    let count = Aggregate {
        method: Method::Count,
        operand: Some(operand.clone()),
    };
    Vec::from_iter((operand.can_fail() && !is_safe_sum).then_some(count))
}

impl Translator<'_> {
    /// The store's aggregates for one aggregate expression, one for each of its [`store_methods`].
    pub(super) fn aggregation(&mut self, aggregation: &Aggregation) -> Option<Vec<Aggregate>> {
        if !aggregation.from.is_empty() {
            return None;
        }
        let methods = store_methods(aggregation.method).iter();
        if !aggregation.entities.is_empty() {
            let (row, entities) = match aggregation.entities.as_slice() {
                [PathStep::Named(alias), rest @ ..] => (self.joined_as(alias)?, rest),
                // After a `join`, a member is in as many rows as it has related entities.
                _ if self.joined.is_some() => return None,
                all => (self.variable(self.member_variable)?.clone(), all),
            };
            let across = |method: &Method| {
                self.aggregate_across(*method, row.clone(), entities, &aggregation.values)
            };
            return methods.map(across).collect();
        }
        let operand = match &aggregation.expression {
            Some(expression) => Some(self.value_for_response(expression)?),
            None if aggregation.values.is_empty() => {
                let is_count = aggregation.method == AggregationMethod::Count;
                return is_count.then(|| vec![Aggregate::COUNT]);
            }
            None => {
                let member = PathStart::Variable(self.member_variable);
                let path = BoundExpr::Path(member, aggregation.values.clone());
                Some(self.value_for_response(&path)?)
            }
        };
        let with_method = |method: &Method| Aggregate {
            method: *method,
            operand: operand.clone(),
        };
        Some(methods.map(with_method).collect())
    }

    /// An aggregate over the rows that `row` stands for, of the values of the entities that a path
    /// leads to. Each of those entities must count once, however often it is reached.
    fn aggregate_across(
        &mut self,
        method: Method,
        row: Variable,
        entities: &[PathStep],
        values: &[PathStep],
    ) -> Option<Aggregate> {
        let (navigation, rest) = match entities {
            [] if values.is_empty() => {
                return (method == Method::Count).then_some(Aggregate::COUNT);
            }
            [] => {
                let operand = self.path_from_variable(row, values, PathAspect::Value)?;
                // A store gives an instant in UTC, whereas the entity may have another offset.
                let is_exact = operand.ty() != Type::DateTimeOffset;
                return is_exact.then_some(Aggregate {
                    method,
                    operand: Some(operand),
                });
            }
            [PathStep::Navigate(navigation), rest @ ..] => (navigation, rest),
            _ => return None,
        };
        let Variable::Row(source) = row else {
            return None;
        };
        let Subquery { rows, member } =
            self.related_entities(self.stored_entity(source)?, navigation)?;
        let inner = self.aggregate_across(method, member, rest, values)?;
        // Only a dependent is reached from a single row, because it has one foreign key.
        let is_reached_once =
            navigation.collection && matches!(navigation.route, NavigationRoute::Matching { .. });
        let ty = inner.ty();
        let (method, node) = match method {
            Method::Min | Method::Max | Method::CountDistinct if !navigation.collection => {
                // These methods do not mind that several rows may lead to the same entity.
                let value = inner.operand?;
                let ty = value.ty();
                let only = Node::Only(Box::new(rows), Box::new(value));
                return Some(Aggregate {
                    method,
                    operand: Some(Expr::new(only, ty)),
                });
            }
            Method::Min | Method::Max => (method, Node::Aggregate(Box::new(rows), Box::new(inner))),
            Method::Sum | Method::Count if is_reached_once && !depends_on_order(&inner) => (
                Method::Sum,
                Node::Aggregate(Box::new(rows), Box::new(inner)),
            ),
            _ => return None,
        };
        Some(Aggregate {
            method,
            operand: Some(Expr::new(node, ty)),
        })
    }
}
