//! Binds and types operators (URL Conventions 5.1.1).

use super::{Binder, BoundExpr, ExprType};
use crate::error::{Code, Result};
use crate::model::ValueKind;
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Arithmetic, Comparison, Literal};
use crate::value::{Primitive, Value};

pub(super) type Typed = (BoundExpr, ExprType);

impl Binder<'_> {
    /// `hint` is the type that a literal should take if it can.
    pub(super) fn expression(
        &mut self,
        syntax: &url::ParsedExpr,
        hint: Option<&ExprType>,
    ) -> Result<Typed> {
        self.deeper(|binder| match syntax {
            url::ParsedExpr::Literal(literal) => binder.literal(literal, hint),
            url::ParsedExpr::Array(members) => binder.array(members, hint),
            url::ParsedExpr::Object(members) => binder.object(members, hint),
            url::ParsedExpr::Path(segments) => binder.path(segments, hint),
            url::ParsedExpr::Not(operand) => Ok((
                BoundExpr::Not(Box::new(binder.condition(operand, "not")?)),
                ExprType::BOOLEAN,
            )),
            url::ParsedExpr::And(terms) => Ok((
                BoundExpr::And(binder.conditions(terms, "and")?),
                ExprType::BOOLEAN,
            )),
            url::ParsedExpr::Or(terms) => Ok((
                BoundExpr::Or(binder.conditions(terms, "or")?),
                ExprType::BOOLEAN,
            )),
            url::ParsedExpr::Negate(operand) => binder.negation(operand, hint),
            url::ParsedExpr::Compare(comparison, operands) => {
                binder.comparison(*comparison, operands)
            }
            url::ParsedExpr::Calculate(arithmetic, operands) => {
                binder.calculation(*arithmetic, operands)
            }
            url::ParsedExpr::Has(operands) => binder.has(operands),
            url::ParsedExpr::In(operands) => binder.membership(operands),
            url::ParsedExpr::Call(function, arguments) => binder.canonical(*function, arguments),
            url::ParsedExpr::Case(cases) => binder.case(cases, hint),
            url::ParsedExpr::Cast(operand, name) => {
                binder.conversion(operand.as_deref(), name, false)
            }
            url::ParsedExpr::IsOf(operand, name) => {
                binder.conversion(operand.as_deref(), name, true)
            }
        })
    }

    pub(super) fn condition(&mut self, syntax: &url::ParsedExpr, what: &str) -> Result<BoundExpr> {
        match self.expression(syntax, None)? {
            (
                expr,
                ExprType::Primitive(Primitive::Boolean) | ExprType::Null | ExprType::Untyped,
            ) => Ok(expr),
            (_, ty) => Err(self.mismatch(what, "a Boolean", &ty)),
        }
    }

    fn conditions(&mut self, terms: &[url::ParsedExpr], what: &str) -> Result<Vec<BoundExpr>> {
        terms
            .iter()
            .map(|term| self.condition(term, what))
            .collect()
    }

    /// Whether an operand takes its type from the other.
    fn adapts(&self, syntax: &url::ParsedExpr) -> bool {
        let value = syntax
            .as_alias()
            .and_then(|name| self.alias(name))
            .map_or(syntax, |alias| &alias.value);
        matches!(
            value,
            url::ParsedExpr::Literal(_) | url::ParsedExpr::Array(_) | url::ParsedExpr::Object(_)
        )
    }

    /// Binds two operands. `hint` makes the type that one should take from the type of the other.
    pub(super) fn pair(
        &mut self,
        left: &url::ParsedExpr,
        right: &url::ParsedExpr,
        hint: fn(&ExprType) -> Option<ExprType>,
    ) -> Result<(Typed, Typed)> {
        let right_leads = matches!(
            right,
            url::ParsedExpr::Literal(Literal::Enum(..) | Literal::Typed(..))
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
        [left, right]: &[url::ParsedExpr; 2],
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
            BoundExpr::Compare(comparison, Box::new([left, right])),
            ExprType::BOOLEAN,
        ))
    }

    fn calculation(
        &mut self,
        arithmetic: Arithmetic,
        [left, right]: &[url::ParsedExpr; 2],
    ) -> Result<Typed> {
        let hint: fn(&ExprType) -> Option<ExprType> = |ty| match ty.primitive()? {
            Primitive::Date | Primitive::DateTimeOffset | Primitive::Duration => {
                Some(ExprType::Primitive(Primitive::Duration))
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
        let calculable = |ty: &ExprType| {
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
            BoundExpr::Calculate(arithmetic, result, Box::new([left, right])),
            result.map_or(ExprType::Untyped, ExprType::Primitive),
        ))
    }

    fn negation(&mut self, operand: &url::ParsedExpr, hint: Option<&ExprType>) -> Result<Typed> {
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
                BoundExpr::Constant(Value::Integer(-1)),
                ExprType::Primitive(Primitive::Int32),
            ),
        )
    }

    fn has(&mut self, [left, right]: &[url::ParsedExpr; 2]) -> Result<Typed> {
        let ((left, left_type), (right, right_type)) =
            self.pair(left, right, |ty| Some(ty.clone()))?;
        match (&left_type, &right_type) {
            (ExprType::Enum(_) | ExprType::Null, _)
                if left_type.is_comparable(&right_type, self.model) =>
            {
                Ok((BoundExpr::Has(Box::new([left, right])), ExprType::BOOLEAN))
            }
            (ExprType::Enum(_), _) => {
                Err(self.mismatch("has", &left_type.name(self.model), &right_type))
            }
            _ => Err(self.mismatch("has", "an enumeration value", &left_type)),
        }
    }

    fn membership(&mut self, [left, right]: &[url::ParsedExpr; 2]) -> Result<Typed> {
        let hint: fn(&ExprType) -> Option<ExprType> = |ty| {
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
        Ok((BoundExpr::In(Box::new([left, right])), ExprType::BOOLEAN))
    }

    fn case(
        &mut self,
        cases: &[(url::ParsedExpr, url::ParsedExpr)],
        hint: Option<&ExprType>,
    ) -> Result<Typed> {
        let (mut bound, mut result) = (Vec::new(), ExprType::Null);
        for (condition, value) in cases {
            let condition = self.condition(condition, "A condition of case")?;
            let (value, ty) = self.expression(value, hint.or(Some(&result)))?;
            result = result.union(&ty);
            bound.push((condition, value));
        }
        let case = BoundExpr::Case(bound);
        // Whichever branch is taken, its number has the type of the whole.
        let promoted = result
            .primitive()
            .is_some_and(|ty| ty.is_numeric() && !ty.is_integer());
        Ok((
            if promoted {
                BoundExpr::Cast(Box::new((case, ExprType::Untyped, result.clone())))
            } else {
                case
            },
            result,
        ))
    }

    fn conversion(
        &mut self,
        operand: Option<&url::ParsedExpr>,
        name: &str,
        tests: bool,
    ) -> Result<Typed> {
        let member = name
            .strip_prefix("Collection(")
            .and_then(|name| name.strip_suffix(')'));
        let this = url::ParsedExpr::Path(vec![url::Segment::Name("$this".to_owned())]);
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
            ValueKind::Struct(id) if from.structured().is_some() => {
                from.reshaped(|shape| shape.ty = Some(id))
            }
            _ => ExprType::of_kind(kind).listed_if(member.is_some() || from.is_list()),
        };
        let parts = Box::new((operand, from, to.clone()));
        Ok(if tests {
            (BoundExpr::IsOf(parts), ExprType::BOOLEAN)
        } else {
            (BoundExpr::Cast(parts), to)
        })
    }
}
