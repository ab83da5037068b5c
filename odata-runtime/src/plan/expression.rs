//! Binds and types operators (URL Conventions 5.1.1).

use super::{Binder, Expr, Ty};
use crate::error::{Code, Result};
use crate::model::Kind;
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Arithmetic, Comparison, Literal};
use crate::value::{Primitive, Value};

pub(super) type Typed = (Expr, Ty);

impl Binder<'_> {
    /// `hint` is the type that a literal should take if it can.
    pub(super) fn expression(&mut self, syntax: &url::Expr, hint: Option<&Ty>) -> Result<Typed> {
        self.deeper(|binder| match syntax {
            url::Expr::Literal(literal) => binder.literal(literal, hint),
            url::Expr::Array(members) => binder.array(members, hint),
            url::Expr::Object(members) => binder.object(members, hint),
            url::Expr::Path(segments) => binder.path(segments, hint),
            url::Expr::Not(operand) => Ok((
                Expr::Not(Box::new(binder.condition(operand, "not")?)),
                Ty::BOOLEAN,
            )),
            url::Expr::And(terms) => Ok((Expr::And(binder.conditions(terms, "and")?), Ty::BOOLEAN)),
            url::Expr::Or(terms) => Ok((Expr::Or(binder.conditions(terms, "or")?), Ty::BOOLEAN)),
            url::Expr::Negate(operand) => binder.negation(operand, hint),
            url::Expr::Compare(comparison, operands) => binder.comparison(*comparison, operands),
            url::Expr::Calculate(arithmetic, operands) => binder.calculation(*arithmetic, operands),
            url::Expr::Has(operands) => binder.has(operands),
            url::Expr::In(operands) => binder.membership(operands),
            url::Expr::Call(function, arguments) => binder.canonical(*function, arguments),
            url::Expr::Case(cases) => binder.case(cases, hint),
            url::Expr::Cast(operand, name) => binder.conversion(operand.as_deref(), name, false),
            url::Expr::IsOf(operand, name) => binder.conversion(operand.as_deref(), name, true),
        })
    }

    pub(super) fn condition(&mut self, syntax: &url::Expr, what: &str) -> Result<Expr> {
        match self.expression(syntax, None)? {
            (expr, Ty::Primitive(Primitive::Boolean) | Ty::Null | Ty::Untyped) => Ok(expr),
            (_, ty) => Err(self.mismatch(what, "a Boolean", &ty)),
        }
    }

    fn conditions(&mut self, terms: &[url::Expr], what: &str) -> Result<Vec<Expr>> {
        terms
            .iter()
            .map(|term| self.condition(term, what))
            .collect()
    }

    /// Whether an operand takes its type from the other.
    fn adapts(&self, syntax: &url::Expr) -> bool {
        let value = syntax
            .as_alias()
            .and_then(|name| self.alias(name))
            .map_or(syntax, |alias| &alias.value);
        matches!(
            value,
            url::Expr::Literal(_) | url::Expr::Array(_) | url::Expr::Object(_)
        )
    }

    /// Binds two operands. `hint` makes the type that one should take from the type of the other.
    pub(super) fn pair(
        &mut self,
        left: &url::Expr,
        right: &url::Expr,
        hint: fn(&Ty) -> Option<Ty>,
    ) -> Result<(Typed, Typed)> {
        let right_leads = matches!(
            right,
            url::Expr::Literal(Literal::Enum(..) | Literal::Typed(..))
        ) || !self.adapts(right);
        let swapped = self.adapts(left) && right_leads;
        let (first, second) = if swapped {
            (right, left)
        } else {
            (left, right)
        };
        let first = self.expression(first, None)?;
        let second = self.expression(second, hint(&first.1).as_ref())?;
        Ok(if swapped {
            (second, first)
        } else {
            (first, second)
        })
    }

    fn comparison(
        &mut self,
        comparison: Comparison,
        [left, right]: &[url::Expr; 2],
    ) -> Result<Typed> {
        let (left, right) = self.pair(left, right, |ty| Some(ty.clone()))?;
        let (comparison, (left, left_type), (right, right_type)) =
            self.aligned(comparison, left, right);
        let orders = !matches!(comparison, Comparison::Eq | Comparison::Ne);
        if !left_type.is_comparable(&right_type, self.model)
            || (orders && !(left_type.is_ordered() && right_type.is_ordered()))
        {
            let (left, right) = (left_type.name(self.model), right_type.name(self.model));
            let operator = format!("{comparison:?}").to_lowercase();
            return Err(
                Code::TypeMismatch.error(format!("{operator} cannot compare {left} with {right}"))
            );
        }
        Ok((
            Expr::Compare(comparison, Box::new([left, right])),
            Ty::BOOLEAN,
        ))
    }

    fn calculation(
        &mut self,
        arithmetic: Arithmetic,
        [left, right]: &[url::Expr; 2],
    ) -> Result<Typed> {
        let hint: fn(&Ty) -> Option<Ty> = |ty| match ty.primitive()? {
            Primitive::Date | Primitive::DateTimeOffset | Primitive::Duration => {
                Some(Ty::Primitive(Primitive::Duration))
            }
            _ => Some(ty.clone()),
        };
        let (left, right) = self.pair(left, right, hint)?;
        self.calculated(arithmetic, left, right)
    }

    fn calculated(
        &self,
        arithmetic: Arithmetic,
        (left, left_type): Typed,
        (right, right_type): Typed,
    ) -> Result<Typed> {
        use Arithmetic::*;
        use Primitive::*;
        let calculable = |ty: &Ty| {
            ty.is_open()
                || ty.primitive().is_some_and(|ty| {
                    ty.is_numeric() || matches!(ty, Date | DateTimeOffset | Duration)
                })
        };
        let result = match (
            left_type.primitive().zip(right_type.primitive()),
            arithmetic,
        ) {
            (None, _) if calculable(&left_type) && calculable(&right_type) => None,
            (Some((left, right)), DivBy) if left.is_integer() && right.is_integer() => {
                Some(Decimal)
            }
            (Some((left, right)), _) if left.is_numeric() && right.is_numeric() => {
                Some(left.promoted(right))
            }
            (Some((start @ (Date | DateTimeOffset | Duration), Duration)), Add | Sub) => {
                Some(start)
            }
            (Some((Date, Date) | (DateTimeOffset, DateTimeOffset)), Sub) => Some(Duration),
            (Some((Duration, factor)), Mul | Div | DivBy) | (Some((factor, Duration)), Mul)
                if factor.is_numeric() =>
            {
                Some(Duration)
            }
            _ => {
                let (left, right) = (left_type.name(self.model), right_type.name(self.model));
                let operator = format!("{arithmetic:?}").to_lowercase();
                return Err(Code::TypeMismatch
                    .error(format!("{operator} is not defined for {left} and {right}")));
            }
        };
        Ok((
            Expr::Calculate(arithmetic, result, Box::new([left, right])),
            result.map_or(Ty::Untyped, Ty::Primitive),
        ))
    }

    fn negation(&mut self, operand: &url::Expr, hint: Option<&Ty>) -> Result<Typed> {
        let operand = self.expression(operand, hint)?;
        if !operand.1.is_open()
            && !operand
                .1
                .primitive()
                .is_some_and(|ty| ty.is_numeric() || ty == Primitive::Duration)
        {
            return Err(self.mismatch("Negation", "a number or a duration", &operand.1));
        }
        self.calculated(
            Arithmetic::Mul,
            operand,
            (
                Expr::Constant(Value::Integer(-1)),
                Ty::Primitive(Primitive::Int32),
            ),
        )
    }

    fn has(&mut self, [left, right]: &[url::Expr; 2]) -> Result<Typed> {
        let ((left, left_type), (right, right_type)) =
            self.pair(left, right, |ty| Some(ty.clone()))?;
        match (&left_type, &right_type) {
            (Ty::Enum(_) | Ty::Null, _) if left_type.is_comparable(&right_type, self.model) => {
                Ok((Expr::Has(Box::new([left, right])), Ty::BOOLEAN))
            }
            (Ty::Enum(_), _) => Err(self.mismatch("has", &left_type.name(self.model), &right_type)),
            _ => Err(self.mismatch("has", "an enumeration value", &left_type)),
        }
    }

    fn membership(&mut self, [left, right]: &[url::Expr; 2]) -> Result<Typed> {
        let hint: fn(&Ty) -> Option<Ty> = |ty| {
            Some(if ty.is_list() {
                ty.member().clone()
            } else {
                ty.clone().listed_if(true)
            })
        };
        let ((left, left_type), (right, right_type)) = self.pair(left, right, hint)?;
        let wanted = left_type.listed_if(true);
        if !wanted.is_comparable(&right_type, self.model) {
            return Err(self.mismatch("in", &wanted.name(self.model), &right_type));
        }
        Ok((Expr::In(Box::new([left, right])), Ty::BOOLEAN))
    }

    fn case(&mut self, cases: &[(url::Expr, url::Expr)], hint: Option<&Ty>) -> Result<Typed> {
        let (mut bound, mut result) = (Vec::new(), Ty::Null);
        for (condition, value) in cases {
            let condition = self.condition(condition, "A condition of case")?;
            let (value, ty) = self.expression(value, hint.or(Some(&result)))?;
            result = result.union(&ty);
            bound.push((condition, value));
        }
        let case = Expr::Case(bound);
        // Whichever branch is taken, its number has the type of the whole.
        let promoted = result
            .primitive()
            .is_some_and(|ty| ty.is_numeric() && !ty.is_integer());
        Ok((
            if promoted {
                Expr::Cast(Box::new((case, Ty::Untyped, result.clone())))
            } else {
                case
            },
            result,
        ))
    }

    fn conversion(
        &mut self,
        operand: Option<&url::Expr>,
        name: &str,
        tests: bool,
    ) -> Result<Typed> {
        let member = name
            .strip_prefix("Collection(")
            .and_then(|name| name.strip_suffix(')'));
        let this = url::Expr::Path(vec![url::Segment::Name("$this".to_owned())]);
        let (operand, from) = self.expression(operand.unwrap_or(&this), None)?;
        let kind = self
            .coarse_type(name, &from)
            .or_else(|| self.model.type_named(member.unwrap_or(name)))
            .ok_or_else(|| {
                let structs = self
                    .model
                    .structs
                    .iter()
                    .filter(|ty| ty.published)
                    .map(|ty| ty.name.qualified.as_str());
                let nearest = suggestion(name, structs.chain(Primitive::names()));
                Code::UnknownName.error(format!("There is no type '{}'{nearest}", excerpt(name)))
            })?;

        let to = match kind {
            Kind::Struct(id) if from.shape().is_some() => {
                from.reshaped(|shape| shape.ty = Some(id))
            }
            _ => Ty::of_kind(kind).listed_if(member.is_some() || from.is_list()),
        };
        let parts = Box::new((operand, from, to.clone()));
        Ok(if tests {
            (Expr::IsOf(parts), Ty::BOOLEAN)
        } else {
            (Expr::Cast(parts), to)
        })
    }
}
