//! Turns a bound expression into an expression for a store.
//!
//! Throughout the translator, `None` means that no expression of a store has exactly the meaning of
//! the bound expression, which is then left to the evaluator.

use std::sync::Arc;

use super::document::JsonPlace;
use super::grouped::GroupVariable;
use super::path::PathAspect;
use super::scalar::{function_for_canonical, function_for_operator};
use crate::backend::TableBackend;
use crate::engine::request::Session;
use crate::model::{Model, SetId, StructId};
use crate::plan::{BoundExpr, ExprType, PathStart, PathStep};
use crate::store::{Comparison, Expr, Function, Node, Type};
use crate::url::{self, Arithmetic};
use crate::value::Value;

/// How many nodes of computed properties one query may copy. Each use of a computed property is a
/// copy of its expression, so a chain of such properties can double in size at every step.
const MAX_COPIED_NODES: usize = 1_000;

/// The most states of a pattern that a store is given. It may be unable to interrupt a match.
const MAX_PATTERN_STATES: usize = 256;

/// Translates the expressions of one query.
#[derive(Clone)]
pub(super) struct Translator<'a> {
    pub(super) session: &'a Session,
    pub(super) model: &'a Model,
    pub(super) backend: &'a TableBackend,
    /// The number of the variable for a member of the queried set. The variables before it belong
    /// to the enclosing levels of `$expand`, and cannot be translated.
    pub(super) member_variable: usize,
    /// The variables that are in scope, starting with the one for the member.
    pub(super) variables: Vec<Variable>,
    /// The alias under which `join` has attached a related entity to the member, and that entity.
    pub(super) joined: Option<(Arc<str>, Variable)>,
    /// The properties that `compute` has attached to the member.
    computed_properties: Vec<TranslatedProperty>,
    /// How many nodes of bound expressions have been translated so far.
    translated_nodes: usize,
    /// How many nodes have been copied so far for uses of computed properties.
    copied_nodes: usize,
    /// The number that was given to the rows of the latest subquery.
    pub(super) last_rows_number: usize,
}

/// What a variable of a bound expression stands for in the store's query.
#[derive(Clone)]
pub(super) enum Variable {
    Row(RowVariable),
    /// The current member of a collection of primitive values.
    Member(Expr),
    /// The current member of a collection of complex values of this type.
    Object(JsonPlace, StructId),
    /// The group in the current row, if the query's rows are groups.
    Group(Arc<GroupVariable>),
}

/// The entity in the current row of the query or of a subquery.
#[derive(Clone, Copy)]
pub(super) struct RowVariable {
    /// The number that identifies the rows within the store's query.
    pub(super) rows_number: usize,
    pub(super) set: SetId,
    /// The type that the entity is known to have.
    pub(super) ty: StructId,
}

/// A computed property.
#[derive(Clone)]
struct TranslatedProperty {
    alias: Arc<str>,
    /// The store's expression for the property, or `None` if it cannot be translated.
    value: Option<Expr>,
    /// The size of the expression, including the computed properties that it has copied.
    node_count: usize,
}

impl<'a> Translator<'a> {
    pub(super) fn new(
        session: &'a Session,
        backend: &'a TableBackend,
        member_variable: usize,
        member: Variable,
    ) -> Self {
        Self {
            session,
            model: session.model(),
            backend,
            member_variable,
            variables: vec![member],
            joined: None,
            computed_properties: Vec::new(),
            translated_nodes: 0,
            copied_nodes: 0,
            last_rows_number: 0,
        }
    }

    /// The variable that has this number in the bound expression.
    pub(super) fn variable(&self, number: usize) -> Option<&Variable> {
        let position = number.checked_sub(self.member_variable)?;
        self.variables.get(position)
    }

    /// Lets later expressions use a computed property, and returns the translation of its value.
    pub(super) fn define_computed_property(
        &mut self,
        alias: &Arc<str>,
        expr: &BoundExpr,
    ) -> Option<Expr> {
        let nodes_before = self.translated_nodes + self.copied_nodes;
        let value = self.value(expr);
        self.computed_properties.push(TranslatedProperty {
            alias: alias.clone(),
            value: value.clone(),
            node_count: self.translated_nodes + self.copied_nodes - nodes_before,
        });
        value
    }

    pub(super) fn has_computed_properties(&self) -> bool {
        !self.computed_properties.is_empty()
    }

    pub(super) fn has_computed_property(&self, alias: &str) -> bool {
        let mut properties = self.computed_properties.iter();
        properties.any(|property| &*property.alias == alias)
    }

    /// A copy of the expression of a computed property.
    pub(super) fn computed_property(&mut self, alias: &str) -> Option<Expr> {
        let mut properties = self.computed_properties.iter();
        let property = properties.rfind(|property| &*property.alias == alias)?;
        let copied_nodes = self.copied_nodes + property.node_count;
        if copied_nodes > MAX_COPIED_NODES {
            return None;
        }
        self.copied_nodes = copied_nodes;
        property.value.clone()
    }

    /// Translates an expression that must be Boolean or null.
    pub(super) fn condition(&mut self, expr: &BoundExpr) -> Option<Expr> {
        match expr {
            BoundExpr::Constant(Value::Null) => Some(Expr::constant(Value::Null, Type::Boolean)),
            _ => self.value(expr).filter(|expr| expr.ty() == Type::Boolean),
        }
    }

    fn conditions(&mut self, exprs: &[BoundExpr]) -> Option<Vec<Expr>> {
        exprs.iter().map(|expr| self.condition(expr)).collect()
    }

    /// Translates the row rule of a set, for the rows that have this number. A row rule has a scope
    /// of its own, in which the entity is the only variable.
    pub(super) fn row_rule(
        &mut self,
        rule: &BoundExpr,
        rows_number: usize,
        set: SetId,
    ) -> Option<Expr> {
        let entity = RowVariable {
            rows_number,
            set,
            ty: self.model[set].ty,
        };
        let mut rule_translator = Self {
            last_rows_number: self.last_rows_number,
            ..Self::new(self.session, self.backend, 0, Variable::Row(entity))
        };
        let condition = rule_translator.condition(rule);
        self.last_rows_number = rule_translator.last_rows_number;
        condition
    }

    /// Translates an expression whose value is written to the response. A store gives instants in
    /// UTC, so it cannot compute an instant that may have another offset.
    pub(super) fn value_for_response(&mut self, expr: &BoundExpr) -> Option<Expr> {
        let value = self.value(expr)?;
        if value.ty() == Type::DateTimeOffset && !is_zero(&self.utc_offset(expr)?) {
            return None;
        }
        Some(value)
    }

    /// The offset of an instant from UTC, in seconds.
    fn utc_offset(&mut self, instant: &BoundExpr) -> Option<Expr> {
        match instant {
            BoundExpr::Constant(Value::DateTimeOffset(instant)) => {
                Some(constant_offset(instant.offset().local_minus_utc()))
            }
            BoundExpr::Call(url::CanonicalFunction::Now, _) => Some(constant_offset(0)),
            BoundExpr::Path(start, steps) => self.path(start, steps, PathAspect::UtcOffset),
            // An instant keeps its offset when a duration is added or subtracted.
            BoundExpr::Calculate(_, _, operands) => {
                let [instant, _] = &**operands;
                self.utc_offset(instant)
            }
            _ => None,
        }
    }

    /// Translates an expression of any primitive type.
    pub(super) fn value(&mut self, expr: &BoundExpr) -> Option<Expr> {
        use BoundExpr::*;
        self.translated_nodes += 1;
        match expr {
            Constant(value) => constant(value),
            Path(start, steps) => self.path(start, steps, PathAspect::Value),
            Once(_, inner) => self.value(inner),
            Not(operand) => self.condition(operand).map(Expr::negated),
            And(terms) => self.conditions(terms).map(Expr::all),
            Or(terms) => self.conditions(terms).map(Expr::any),
            Compare(comparison, operands) => self.comparison(*comparison, operands),
            Calculate(operator, ty, operands) => {
                self.arithmetic(*operator, Type::of((*ty)?)?, operands)
            }
            Has(operands) => {
                let [value, flags] = &**operands;
                let arguments = vec![self.value(value)?, self.value(flags)?];
                call(Function::Has, Type::Boolean, arguments)
            }
            In(operands) => self.membership(operands),
            Call(function, arguments) => self.canonical_function(*function, arguments),
            Case(branches) => self.case(branches, None),
            Cast(parts) => self.cast(&parts.operand, &parts.from, &parts.to),
            IsOf(parts) => self.is_of(&parts.operand, &parts.to),
            Search(variable, search) => self.search(*variable, search),
            Matches(text, pattern) if pattern.state_count() <= MAX_PATTERN_STATES => {
                let text = self.value(text).filter(|text| text.ty() == Type::String)?;
                let pattern = pattern.with_flags().to_owned();
                Some(Expr::condition(Node::Matches(Box::new(text), pattern)))
            }
            Array(_) | Object(_) | Matches(..) => None,
        }
    }

    /// Translates an arithmetic operator. Numbers are first widened to the type of the result.
    fn arithmetic(
        &mut self,
        operator: Arithmetic,
        result_type: Type,
        operands: &[BoundExpr; 2],
    ) -> Option<Expr> {
        let mut arguments = Vec::with_capacity(operands.len());
        for operand in operands {
            let mut argument = self.value(operand)?;
            if is_number(result_type) {
                argument = widen(argument, result_type)?;
            }
            arguments.push(argument);
        }
        call(function_for_operator(operator)?, result_type, arguments)
    }

    /// Translates a `cast` between primitive types.
    fn cast(&mut self, operand: &BoundExpr, from: &ExprType, to: &ExprType) -> Option<Expr> {
        let to = to.primitive()?;
        let ty = Type::of(to)?;
        match (operand, from) {
            (BoundExpr::Case(branches), ExprType::Untyped) if ty == Type::Decimal => {
                self.case(branches, Some(ty))
            }
            (_, ExprType::Primitive(from))
                if *from == to || (from.is_integer() && ty == Type::Decimal) =>
            {
                widen(self.value(operand)?, ty)
            }
            // A cast to any other type may give a value that a store cannot represent.
            (_, ExprType::Primitive(_))
                if ty.primitive() == to
                    && (is_number(ty) || matches!(ty, Type::String | Type::Date)) =>
            {
                let value = self.value_for_response(operand)?;
                let may_be_odd_date = ty == Type::Date && value.ty() != Type::DateTimeOffset;
                call(Function::Cast, ty, vec![value]).filter(|_| !may_be_odd_date)
            }
            _ => None,
        }
    }

    /// Translates an `isof` that tests a variable for a structured type.
    fn is_of(&mut self, operand: &BoundExpr, ty: &ExprType) -> Option<Expr> {
        if ty.is_list() {
            return None;
        }
        let cast = PathStep::Cast(ty.structured()?.ty?);
        match operand {
            BoundExpr::Path(start @ PathStart::Variable(_), steps) if steps.is_empty() => {
                let presence = self.path(start, &[cast], PathAspect::Presence)?;
                Some(presence.null_test().negated())
            }
            _ => None,
        }
    }

    /// Translates a comparison. One with the literal `null` becomes a test for null.
    fn comparison(&mut self, comparison: Comparison, operands: &[BoundExpr; 2]) -> Option<Expr> {
        let operand = match operands {
            [BoundExpr::Constant(Value::Null), operand]
            | [operand, BoundExpr::Constant(Value::Null)] => operand,
            [left, right] => {
                let left_value = self.compared_value(left, right)?;
                return compare(left_value, comparison, self.compared_value(right, left)?);
            }
        };
        let operand = match operand {
            BoundExpr::Path(start, steps) => self.path(start, steps, PathAspect::Presence)?,
            _ => self.value(operand)?,
        };
        match comparison {
            Comparison::Eq | Comparison::Le | Comparison::Ge => Some(operand.null_test()),
            Comparison::Ne => Some(operand.null_test().negated()),
            // The result is false, but dropping the operand would also drop its failure.
            Comparison::Lt | Comparison::Gt if operand.can_fail() => None,
            Comparison::Lt | Comparison::Gt => Some(Expr::boolean(false)),
        }
    }

    /// Translates an operand of a comparison. An untyped value that is not of the type of a
    /// constant compares with that constant as null does.
    fn compared_value(&mut self, operand: &BoundExpr, other: &BoundExpr) -> Option<Expr> {
        self.value(operand).or_else(|| match (operand, other) {
            (BoundExpr::Path(start, steps), BoundExpr::Constant(value))
                if steps.iter().all(is_property) && fits_double(value) =>
            {
                self.path(start, steps, PathAspect::IfOfType(constant(value)?.ty()))
            }
            _ => None,
        })
    }

    /// Translates `in` with a constant list. The members that a store's `In` can take stay a list,
    /// and each other member becomes a test of its own.
    fn membership(&mut self, [value, list]: &[BoundExpr; 2]) -> Option<Expr> {
        let value = self.value(value).filter(|value| !value.can_fail())?;
        let BoundExpr::Constant(Value::Collection(members)) = list else {
            return None;
        };
        let mut listed = Vec::new();
        let mut alternatives = Vec::new();
        for member in members {
            if member.is_null() {
                alternatives.push(value.clone().null_test());
                continue;
            }
            let member = constant(member)?;
            let ty = comparison_type(value.ty(), member.ty())?;
            let member = widen(member, ty)?;
            if (ty == value.ty() || ty.is_integer()) && !ty.is_float() {
                listed.push(vec![member.as_constant()?.clone()]);
            } else {
                alternatives.push(compare(value.clone(), Comparison::Eq, member)?);
            }
        }
        alternatives.push(Expr::one_of(vec![value], listed));
        Some(Expr::any(alternatives))
    }

    /// Translates `case`. Without a `result_type`, the first value that is not null gives the type.
    fn case(
        &mut self,
        branches: &[(BoundExpr, BoundExpr)],
        result_type: Option<Type>,
    ) -> Option<Expr> {
        // The literal `null` has no type yet, so its translation is `None` for the time being.
        let mut translated = Vec::with_capacity(branches.len());
        for (condition, value) in branches {
            let condition = self.condition(condition)?;
            let value = match value {
                BoundExpr::Constant(Value::Null) => None,
                _ => Some(self.value(value)?),
            };
            translated.push((condition, value));
        }
        let ty = match result_type {
            Some(ty) => ty,
            None => {
                let first = translated.iter().find_map(|(_, value)| value.as_ref())?;
                if first.ty().is_integer() {
                    Type::Int64
                } else {
                    first.ty()
                }
            }
        };
        let takes_integers = matches!(ty, Type::Int64 | Type::Decimal);
        let with_result_type = |(condition, value): (Expr, Option<Expr>)| {
            let value = match value {
                None => Expr::constant(Value::Null, ty),
                Some(value) if value.ty() == ty || (takes_integers && value.ty().is_integer()) => {
                    widen(value, ty)?
                }
                Some(_) => return None,
            };
            Some((condition, value))
        };
        let branches = translated.into_iter().map(with_result_type);
        Some(Expr::new(Node::Case(branches.collect::<Option<_>>()?), ty))
    }

    fn canonical_function(
        &mut self,
        canonical: url::CanonicalFunction,
        bound_arguments: &[BoundExpr],
    ) -> Option<Expr> {
        use Function::*;
        if canonical == url::CanonicalFunction::Now {
            let now = self.session.request.now.fixed_offset();
            return constant(&Value::DateTimeOffset(now));
        }
        let function = function_for_canonical(canonical)?;
        let mut arguments = bound_arguments
            .iter()
            .map(|argument| self.value(argument))
            .collect::<Option<Vec<_>>>()?;
        let first = arguments.first_mut()?;
        let result_type = match function {
            Contains | StartsWith | EndsWith => Type::Boolean,
            Concat | Substring | ToLower | ToUpper | Trim => Type::String,
            FractionalSeconds | TotalSeconds => Type::Decimal,
            Date => Type::Date,
            Time => Type::TimeOfDay,
            Ceiling | Floor | Round if first.ty().is_float() => Type::Double,
            Ceiling | Floor | Round => Type::Decimal,
            _ => Type::Int32,
        };
        if matches!(function, Ceiling | Floor | Round) {
            *first = widen(first.clone(), result_type)?;
        } else if first.ty() == Type::DateTimeOffset {
            // The parts of an instant are those of its local time, but a store has it in UTC.
            let offset = self.utc_offset(bound_arguments.first()?)?;
            if !is_zero(&offset) {
                *first = call(Shift, Type::DateTimeOffset, vec![first.clone(), offset])?;
            }
        }
        call(function, result_type, arguments)
    }
}

/// A call of a function, or its result if all the arguments are constants.
pub(super) fn call(function: Function, result_type: Type, arguments: Vec<Expr>) -> Option<Expr> {
    let constants: Option<Vec<_>> = arguments
        .iter()
        .map(|argument| argument.as_constant().cloned())
        .collect();
    let Some(constants) = constants else {
        return Some(Expr::new(Node::Call(function, arguments), result_type));
    };
    let result = function.apply(result_type, &constants).ok()?;
    Some(Expr::constant(result, result_type))
}

/// A comparison of two expressions, which are first widened to a common type.
pub(super) fn compare(left: Expr, comparison: Comparison, right: Expr) -> Option<Expr> {
    // A comparison of a related row's value with a constant becomes a filter on that row, which
    // lets a database start from the related table.
    if let (Node::Only(rows, value), Some(constant)) = (left.node(), right.as_constant())
        && !left.can_fail()
        && !constant.is_null()
        && comparison != Comparison::Ne
    {
        let mut rows = rows.clone();
        let filter = compare(Expr::clone(value), comparison, right)?;
        rows.filters.push(filter);
        return Some(Expr::condition(Node::Exists(rows)));
    }
    // A database knows the result of a comparison with NaN, and would miss a failure.
    let is_nan = |expr: &Expr| expr.as_constant().is_some_and(|value| !value.equals(value));
    if (is_nan(&left) && right.can_fail()) || (is_nan(&right) && left.can_fail()) {
        return None;
    }
    let ty = comparison_type(left.ty(), right.ty())?;
    Some(widen(left, ty)?.compared(comparison, widen(right, ty)?))
}

/// The type in which the evaluator compares values of two types.
fn comparison_type(left: Type, right: Type) -> Option<Type> {
    Some(match (left, right) {
        _ if left == right => left,
        _ if !is_number(left) || !is_number(right) => return None,
        (Type::Single, Type::Decimal) | (Type::Decimal, Type::Single) => Type::Single,
        _ if left.is_float() || right.is_float() => Type::Double,
        _ if left.is_integer() && right.is_integer() => Type::Int64,
        _ => Type::Decimal,
    })
}

/// Converts a number to a wider type. Integers of different sizes need no conversion.
pub(super) fn widen(expr: Expr, ty: Type) -> Option<Expr> {
    if expr.ty() == ty || (expr.ty().is_integer() && ty.is_integer()) {
        Some(expr)
    } else {
        call(Function::Widen, ty, vec![expr])
    }
}

/// Whether a value is no number, or has so few digits that it compares with a double as it does
/// with the text of that double.
fn fits_double(value: &Value<'_>) -> bool {
    let digits = value.to_decimal().map_or(0, |number| number.mantissa());
    digits.unsigned_abs() < 10_u128.pow(f64::DIGITS)
}

fn is_property(step: &PathStep) -> bool {
    matches!(
        step,
        PathStep::Field(_) | PathStep::Named(_) | PathStep::Navigate(_)
    )
}

fn is_number(ty: Type) -> bool {
    ty.is_integer() || ty.is_float() || ty == Type::Decimal
}

/// Whether an expression is the integer constant 0.
fn is_zero(expr: &Expr) -> bool {
    expr.as_constant().and_then(Value::to_integer) == Some(0)
}

/// A constant of the value's own type, or `None` if stores have no such type.
fn constant(value: &Value<'static>) -> Option<Expr> {
    let ty = Type::of(value.primitive_type()?)?;
    Some(Expr::constant(value.clone(), ty))
}

/// A constant offset from UTC.
pub(super) fn constant_offset(seconds: i32) -> Expr {
    Expr::constant(Value::Integer(seconds.into()), Type::Int32)
}
