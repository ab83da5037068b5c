//! Turns a bound expression into a store's. `None` means that no expression of a store has exactly its meaning.

use std::sync::Arc;

use super::path::End;
use super::scalar::{CANONICAL, OPERATORS};
use crate::backend::TableBackend;
use crate::engine::request::Session;
use crate::model::{Model, SetId, StructId};
use crate::plan::{self, ExprType, PathStart, PathStep};
use crate::store::{Comparison, Expr, Function, Node, Type};
use crate::url;
use crate::value::Value;

#[derive(Clone)]
pub(super) enum Variable {
    Row {
        number: usize,
        set: SetId,
        ty: StructId,
    },
    Member(Expr),
}

#[derive(Clone)]
pub(super) struct Translator<'a> {
    pub(super) session: &'a Session,
    pub(super) model: &'a Model,
    pub(super) mapped: &'a TableBackend,
    /// The number of the first variable. Those before it belong to the levels of `$expand` above.
    pub(super) base: usize,
    pub(super) variables: Vec<Variable>,
    /// What `compute` has attached to the first variable, and the parts of each.
    pub(super) computed: Vec<(Arc<str>, Option<Expr>, usize)>,
    /// The parts that have been translated so far, and those that are copies of computed values.
    pub(super) parts: usize,
    pub(super) copied: usize,
    /// The last number that rows have been given.
    pub(super) numbered: usize,
}

/// A call, or its result if that is known already.
pub(super) fn call(function: Function, ty: Type, arguments: Vec<Expr>) -> Option<Expr> {
    match arguments
        .iter()
        .map(|argument| argument.as_constant().cloned())
        .collect::<Option<Vec<_>>>()
    {
        Some(constants) => function
            .apply(ty, &constants)
            .ok()
            .map(|value| Expr::constant(value, ty)),
        None => Some(Expr::new(Node::Call(function, arguments), ty)),
    }
}

fn widened(expr: Expr, ty: Type) -> Option<Expr> {
    if expr.ty() == ty || (expr.ty().is_integer() && ty.is_integer()) {
        Some(expr)
    } else {
        call(Function::Widen, ty, vec![expr])
    }
}

fn is_number(ty: Type) -> bool {
    ty.is_integer() || ty.is_float() || ty == Type::Decimal
}

/// The type in which the evaluator compares two values.
fn common(left: Type, right: Type) -> Option<Type> {
    Some(match (left, right) {
        _ if left == right => left,
        _ if !is_number(left) || !is_number(right) => return None,
        (Type::Single, Type::Decimal) | (Type::Decimal, Type::Single) => Type::Single,
        _ if left.is_float() || right.is_float() => Type::Double,
        _ if left.is_integer() && right.is_integer() => Type::Int64,
        _ => Type::Decimal,
    })
}

pub(super) fn compared(left: Expr, comparison: Comparison, right: Expr) -> Option<Expr> {
    // As a condition on the related row, a database can start from that row.
    if let (Node::Only(rows, value), Some(constant)) = (left.node(), right.as_constant())
        && !left.can_fail()
        && !constant.is_null()
        && comparison != Comparison::Ne
    {
        let mut rows = rows.clone();
        rows.filters
            .push(compared(Expr::clone(value), comparison, right)?);
        return Some(Expr::condition(Node::Exists(rows)));
    }
    let ty = common(left.ty(), right.ty())?;
    Some(widened(left, ty)?.compared(comparison, widened(right, ty)?))
}

fn constant(value: &Value<'static>) -> Option<Expr> {
    Some(Expr::constant(
        value.clone(),
        Type::of(value.primitive_type()?)?,
    ))
}

impl<'a> Translator<'a> {
    pub(super) fn new(
        session: &'a Session,
        mapped: &'a TableBackend,
        base: usize,
        member: Variable,
    ) -> Self {
        Self {
            session,
            model: session.model(),
            mapped,
            base,
            variables: vec![member],
            computed: Vec::new(),
            parts: 0,
            copied: 0,
            numbered: 0,
        }
    }

    pub(super) fn condition(&mut self, expr: &plan::BoundExpr) -> Option<Expr> {
        match expr {
            plan::BoundExpr::Constant(Value::Null) => {
                Some(Expr::constant(Value::Null, Type::Boolean))
            }
            _ => self.value(expr).filter(|expr| expr.ty() == Type::Boolean),
        }
    }

    /// A rule, for the row of a set that has this number.
    pub(super) fn rule(
        &mut self,
        rule: &plan::BoundExpr,
        number: usize,
        set: SetId,
    ) -> Option<Expr> {
        let row = Variable::Row {
            number,
            set,
            ty: self.model[set].ty,
        };
        let mut own = Self {
            numbered: self.numbered,
            ..Self::new(self.session, self.mapped, 0, row)
        };
        let condition = own.condition(rule);
        self.numbered = own.numbered;
        condition
    }

    /// A value that a response shows. A store's instants are in UTC, so one that has an offset will not do.
    pub(super) fn shown(&mut self, expr: &plan::BoundExpr) -> Option<Expr> {
        let value = self.value(expr)?;
        (value.ty() != Type::DateTimeOffset
            || self.offset(expr)?.as_constant()?.to_integer() == Some(0))
        .then_some(value)
    }

    /// The offset of an instant, in seconds.
    fn offset(&mut self, expr: &plan::BoundExpr) -> Option<Expr> {
        let fixed =
            |seconds: i32| Some(Expr::constant(Value::Integer(seconds.into()), Type::Int32));
        match expr {
            plan::BoundExpr::Constant(Value::DateTimeOffset(instant)) => {
                fixed(instant.offset().local_minus_utc())
            }
            plan::BoundExpr::Call(url::Function::Now, _) => fixed(0),
            plan::BoundExpr::Path(start, steps) => self.path(start, steps, End::Offset),
            plan::BoundExpr::Calculate(_, _, operands) => self.offset(&operands[0]),
            _ => None,
        }
    }

    pub(super) fn value(&mut self, expr: &plan::BoundExpr) -> Option<Expr> {
        use plan::BoundExpr::*;
        self.parts += 1;
        match expr {
            Constant(value) => constant(value),
            Path(start, steps) => self.path(start, steps, End::Value),
            Once(_, inner) => self.value(inner),
            Not(operand) => self.condition(operand).map(Expr::negated),
            And(terms) => terms
                .iter()
                .map(|term| self.condition(term))
                .collect::<Option<_>>()
                .map(Expr::all),
            Or(terms) => terms
                .iter()
                .map(|term| self.condition(term))
                .collect::<Option<_>>()
                .map(Expr::any),
            Compare(comparison, operands) => self.comparison(*comparison, operands),
            Calculate(operator, ty, operands) => {
                let (ty, operands) = (
                    Type::of((*ty)?)?,
                    operands.iter().map(|operand| self.value(operand)),
                );
                let operands = operands
                    .map(|operand| {
                        if is_number(ty) {
                            widened(operand?, ty)
                        } else {
                            operand
                        }
                    })
                    .collect::<Option<_>>()?;
                call(
                    OPERATORS.iter().find(|(_, known)| known == operator)?.0,
                    ty,
                    operands,
                )
            }
            Has(operands) => call(
                Function::Has,
                Type::Boolean,
                vec![self.value(&operands[0])?, self.value(&operands[1])?],
            ),
            In(operands) => self.membership(operands),
            Call(function, arguments) => self.canonical(*function, arguments),
            Case(cases) => self.case(cases, None),
            Cast(parts) => match (&parts.0, &parts.1, Type::of(parts.2.primitive()?)?) {
                (Case(cases), ExprType::Untyped, ty @ Type::Decimal) => self.case(cases, Some(ty)),
                (operand, ExprType::Primitive(from), ty)
                    if *from == parts.2.primitive()?
                        || (from.is_integer() && ty == Type::Decimal) =>
                {
                    widened(self.value(operand)?, ty)
                }
                _ => None,
            },
            IsOf(parts) => match (
                &parts.0,
                parts.2.structured().filter(|_| !parts.2.is_list())?.ty?,
            ) {
                (Path(start @ PathStart::Variable(_), steps), ty) if steps.is_empty() => Some(
                    self.path(start, &[PathStep::Cast(ty)], End::Presence)?
                        .null_test()
                        .negated(),
                ),
                _ => None,
            },
            Search(slot, search) => self.search(*slot, search),
            Array(_) | Object(_) | Matches(..) => None,
        }
    }

    fn search(&mut self, slot: usize, search: &url::Search) -> Option<Expr> {
        match search {
            url::Search::Term(term) => self.has_text(slot, term),
            url::Search::Not(operand) => self.search(slot, operand).map(Expr::negated),
            url::Search::And(terms) => terms
                .iter()
                .map(|term| self.search(slot, term))
                .collect::<Option<_>>()
                .map(Expr::all),
            url::Search::Or(terms) => terms
                .iter()
                .map(|term| self.search(slot, term))
                .collect::<Option<_>>()
                .map(Expr::any),
        }
    }

    fn comparison(
        &mut self,
        comparison: Comparison,
        operands: &[plan::BoundExpr; 2],
    ) -> Option<Expr> {
        let ([plan::BoundExpr::Constant(Value::Null), other]
        | [other, plan::BoundExpr::Constant(Value::Null)]) = operands
        else {
            return compared(
                self.value(&operands[0])?,
                comparison,
                self.value(&operands[1])?,
            );
        };
        let other = if let plan::BoundExpr::Path(start, steps) = other {
            self.path(start, steps, End::Presence)
        } else {
            self.value(other)
        }?;
        match comparison {
            Comparison::Eq | Comparison::Le | Comparison::Ge => Some(other.null_test()),
            Comparison::Ne => Some(other.null_test().negated()),
            Comparison::Lt | Comparison::Gt => (!other.can_fail()).then(|| Expr::boolean(false)),
        }
    }

    fn membership(&mut self, [value, list]: &[plan::BoundExpr; 2]) -> Option<Expr> {
        let value = self.value(value).filter(|value| !value.can_fail())?;
        let plan::BoundExpr::Constant(Value::Collection(members)) = list else {
            return None;
        };
        let (mut rows, mut terms) = (Vec::new(), Vec::new());
        for member in members {
            let Some(member) = constant(member) else {
                terms.push(member.is_null().then(|| value.clone().null_test())?);
                continue;
            };
            let ty = common(value.ty(), member.ty())?;
            match widened(member, ty)? {
                member if (ty == value.ty() || ty.is_integer()) && !ty.is_float() => {
                    rows.push(vec![member.as_constant()?.clone()])
                }
                member => terms.push(compared(value.clone(), Comparison::Eq, member)?),
            }
        }
        terms.push(Expr::one_of(vec![value], rows));
        Some(Expr::any(terms))
    }

    fn case(
        &mut self,
        cases: &[(plan::BoundExpr, plan::BoundExpr)],
        wanted: Option<Type>,
    ) -> Option<Expr> {
        let value = |own: &mut Self, value: &plan::BoundExpr| {
            if let plan::BoundExpr::Constant(Value::Null) = value {
                Some(None)
            } else {
                own.value(value).map(Some)
            }
        };
        let cases = cases
            .iter()
            .map(|(condition, then)| Some((self.condition(condition)?, value(self, then)?)))
            .collect::<Option<Vec<_>>>()?;
        let types: Vec<_> = cases
            .iter()
            .filter_map(|(_, value)| value.as_ref().map(Expr::ty))
            .collect();
        let ty = wanted.or(types
            .first()
            .map(|ty| if ty.is_integer() { Type::Int64 } else { *ty }))?;
        types
            .iter()
            .all(|own| {
                *own == ty || (own.is_integer() && matches!(ty, Type::Int64 | Type::Decimal))
            })
            .then_some(())?;
        let typed = |(condition, value): (Expr, Option<Expr>)| {
            Some((
                condition,
                value.map_or(Some(Expr::constant(Value::Null, ty)), |value| {
                    widened(value, ty)
                })?,
            ))
        };
        Some(Expr::new(
            Node::Case(cases.into_iter().map(typed).collect::<Option<_>>()?),
            ty,
        ))
    }

    fn canonical(&mut self, function: url::Function, syntax: &[plan::BoundExpr]) -> Option<Expr> {
        use Function::*;
        if function == url::Function::Now {
            return constant(&Value::DateTimeOffset(
                self.session.request.now.fixed_offset(),
            ));
        }
        let function = CANONICAL.iter().find(|(_, known)| *known == function)?.0;
        let mut arguments = syntax
            .iter()
            .map(|argument| self.value(argument))
            .collect::<Option<Vec<_>>>()?;
        let first = arguments.first_mut()?;
        let ty = match function {
            Contains | StartsWith | EndsWith => Type::Boolean,
            Concat | Substring | ToLower | ToUpper | Trim => Type::String,
            FractionalSeconds | TotalSeconds => Type::Decimal,
            Date => Type::Date,
            Time => Type::TimeOfDay,
            Ceiling | Floor | Round => {
                if first.ty().is_float() {
                    Type::Double
                } else {
                    Type::Decimal
                }
            }
            _ => Type::Int32,
        };
        if matches!(function, Ceiling | Floor | Round) {
            *first = widened(first.clone(), ty)?;
        } else if first.ty() == Type::DateTimeOffset {
            let offset = self.offset(syntax.first()?)?;
            if offset.as_constant().and_then(Value::to_integer) != Some(0) {
                *first = call(Shift, Type::DateTimeOffset, vec![first.clone(), offset])?;
            }
        }
        call(function, ty, arguments)
    }
}
