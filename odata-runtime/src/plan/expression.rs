//! Binds and type-checks operators (URL Conventions 5.1.1).

use super::{Binder, BoundExpr, Conversion, ExprType};
use crate::error::{Code, ODataError, Result};
use crate::model::ValueKind;
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Arithmetic, Comparison, Literal};
use crate::value::{Primitive, Value};

/// A bound expression and its type.
pub(super) type TypedExpr = (BoundExpr, ExprType);

#[derive(Clone, Copy)]
enum TypeOperator {
    Cast,
    IsOf,
}

impl Binder<'_> {
    /// Binds an expression. `hint` is the type that a literal should take if it can.
    pub(super) fn expression(
        &mut self,
        syntax: &url::ParsedExpr,
        hint: Option<&ExprType>,
    ) -> Result<TypedExpr> {
        self.descend(|binder| match syntax {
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
            url::ParsedExpr::Call(function, arguments) => {
                binder.canonical_call(*function, arguments)
            }
            url::ParsedExpr::Case(cases) => binder.case(cases, hint),
            url::ParsedExpr::Cast(operand, name) => {
                binder.type_operation(operand.as_deref(), name, TypeOperator::Cast)
            }
            url::ParsedExpr::IsOf(operand, name) => {
                binder.type_operation(operand.as_deref(), name, TypeOperator::IsOf)
            }
        })
    }

    /// Binds an expression that must be a Boolean. An error says that `subject` needs one.
    pub(super) fn condition(
        &mut self,
        syntax: &url::ParsedExpr,
        subject: &str,
    ) -> Result<BoundExpr> {
        let (expr, ty) = self.expression(syntax, None)?;
        match ty {
            ExprType::Primitive(Primitive::Boolean) | ExprType::Null | ExprType::Untyped => {
                Ok(expr)
            }
            _ => Err(self.type_mismatch(subject, "a Boolean", &ty)),
        }
    }

    fn conditions(&mut self, terms: &[url::ParsedExpr], subject: &str) -> Result<Vec<BoundExpr>> {
        terms
            .iter()
            .map(|term| self.condition(term, subject))
            .collect()
    }

    /// Whether an operand is a literal, an array or an object, directly or through an alias, and so
    /// takes its type from the other operand.
    fn needs_type_hint(&self, syntax: &url::ParsedExpr) -> bool {
        let value = syntax
            .as_alias()
            .and_then(|name| self.alias(name))
            .map_or(syntax, |alias| &alias.value);
        matches!(
            value,
            url::ParsedExpr::Literal(_) | url::ParsedExpr::Array(_) | url::ParsedExpr::Object(_)
        )
    }

    /// Binds the two operands of an operator. The operand that has a type of its own is bound
    /// first, and `hint` derives from that type the hint for the other operand.
    pub(super) fn operand_pair(
        &mut self,
        left: &url::ParsedExpr,
        right: &url::ParsedExpr,
        hint: fn(&ExprType) -> Option<ExprType>,
    ) -> Result<(TypedExpr, TypedExpr)> {
        let right_has_type = matches!(
            right,
            url::ParsedExpr::Literal(Literal::Enum(..) | Literal::Typed(..))
        ) || !self.needs_type_hint(right);
        let swapped = self.needs_type_hint(left) && right_has_type;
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
    ) -> Result<TypedExpr> {
        let (left, right) = self.operand_pair(left, right, |ty| Some(ty.clone()))?;
        self.typed_comparison(comparison, left, right)
    }

    /// Checks that a comparison is defined for its operands.
    fn typed_comparison(
        &self,
        comparison: Comparison,
        left: TypedExpr,
        right: TypedExpr,
    ) -> Result<TypedExpr> {
        let (comparison, (left, left_type), (right, right_type)) =
            self.align_legacy_operands(comparison, left, right);
        let needs_order = !matches!(comparison, Comparison::Eq | Comparison::Ne);
        let has_order = left_type.is_ordered() && right_type.is_ordered();
        if !left_type.is_comparable(&right_type, self.model) || (needs_order && !has_order) {
            let operator = format!("{comparison:?}").to_lowercase();
            return Err(Code::TypeMismatch.error(format!(
                "{operator} cannot compare {} with {}",
                left_type.name(self.model),
                right_type.name(self.model)
            )));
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
    ) -> Result<TypedExpr> {
        let hint: fn(&ExprType) -> Option<ExprType> = |ty| match ty.primitive()? {
            Primitive::Date | Primitive::DateTimeOffset | Primitive::Duration => {
                Some(ExprType::Primitive(Primitive::Duration))
            }
            _ => Some(ty.clone()),
        };
        let (left, right) = self.operand_pair(left, right, hint)?;
        self.typed_calculation(arithmetic, left, right)
    }

    /// Checks that an arithmetic operator is defined for its operands, and finds the result's type.
    fn typed_calculation(
        &self,
        arithmetic: Arithmetic,
        (left, left_type): TypedExpr,
        (right, right_type): TypedExpr,
    ) -> Result<TypedExpr> {
        use Arithmetic::*;
        use Primitive::*;
        let calculable = |ty: &ExprType| {
            ty.is_unknown()
                || ty.primitive().is_some_and(|ty| {
                    ty.is_numeric() || matches!(ty, Date | DateTimeOffset | Duration)
                })
        };
        let operand_types = left_type.primitive().zip(right_type.primitive());
        let result = match (operand_types, arithmetic) {
            (None, _) if calculable(&left_type) && calculable(&right_type) => None,
            (Some((left, right)), DivBy) if left.is_integer() && right.is_integer() => {
                Some(Decimal)
            }
            (Some((left, right)), _) if left.is_numeric() && right.is_numeric() => {
                Some(left.common_numeric_type(right))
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
                let left = left_type.name(self.model);
                let right = right_type.name(self.model);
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

    /// Binds a negation as a multiplication by -1.
    fn negation(
        &mut self,
        operand: &url::ParsedExpr,
        hint: Option<&ExprType>,
    ) -> Result<TypedExpr> {
        let operand = self.expression(operand, hint)?;
        let ty = &operand.1;
        let is_signed = |ty: Primitive| ty.is_numeric() || ty == Primitive::Duration;
        if !ty.is_unknown() && !ty.primitive().is_some_and(is_signed) {
            return Err(self.type_mismatch("Negation", "a number or a duration", ty));
        }
        let minus_one = (
            BoundExpr::Constant(Value::Integer(-1)),
            ExprType::Primitive(Primitive::Int32),
        );
        self.typed_calculation(Arithmetic::Mul, operand, minus_one)
    }

    fn has(&mut self, [left, right]: &[url::ParsedExpr; 2]) -> Result<TypedExpr> {
        let ((left, left_type), (right, right_type)) =
            self.operand_pair(left, right, |ty| Some(ty.clone()))?;
        match (&left_type, &right_type) {
            (ExprType::Enum(_) | ExprType::Null, _)
                if left_type.is_comparable(&right_type, self.model) =>
            {
                Ok((BoundExpr::Has(Box::new([left, right])), ExprType::BOOLEAN))
            }
            (ExprType::Enum(_), _) => {
                Err(self.type_mismatch("has", &left_type.name(self.model), &right_type))
            }
            _ => Err(self.type_mismatch("has", "an enumeration value", &left_type)),
        }
    }

    /// Binds the operator `in`.
    fn membership(&mut self, [left, right]: &[url::ParsedExpr; 2]) -> Result<TypedExpr> {
        let hint: fn(&ExprType) -> Option<ExprType> = |ty| {
            Some(if ty.is_list() {
                ty.member().clone()
            } else {
                ty.clone().into_collection()
            })
        };
        let ((left, left_type), (right, right_type)) = self.operand_pair(left, right, hint)?;
        let expected = left_type.into_collection();
        if !expected.is_comparable(&right_type, self.model) {
            return Err(self.type_mismatch("in", &expected.name(self.model), &right_type));
        }
        Ok((BoundExpr::In(Box::new([left, right])), ExprType::BOOLEAN))
    }

    fn case(
        &mut self,
        cases: &[(url::ParsedExpr, url::ParsedExpr)],
        hint: Option<&ExprType>,
    ) -> Result<TypedExpr> {
        let mut bound = Vec::new();
        let mut result = ExprType::Null;
        for (condition, value) in cases {
            let condition = self.condition(condition, "A condition of case")?;
            let (value, ty) = self.expression(value, hint.or(Some(&result)))?;
            result = result.union(&ty);
            bound.push((condition, value));
        }
        let mut case = BoundExpr::Case(bound);
        // The number of whichever branch is taken is promoted to the type of the whole expression.
        let needs_promotion = result
            .primitive()
            .is_some_and(|ty| ty.is_numeric() && !ty.is_integer());
        if needs_promotion {
            case = BoundExpr::Cast(Box::new(Conversion {
                operand: case,
                from: ExprType::Untyped,
                to: result.clone(),
            }));
        }
        Ok((case, result))
    }

    /// Binds `cast` or `isof`. Without an operand, they apply to the current instance.
    fn type_operation(
        &mut self,
        operand: Option<&url::ParsedExpr>,
        type_name: &str,
        operator: TypeOperator,
    ) -> Result<TypedExpr> {
        let this = url::ParsedExpr::Path(vec![url::Segment::Name("$this".to_owned())]);
        let (operand, from) = self.expression(operand.unwrap_or(&this), None)?;
        let to = self.target_type(type_name, &from)?;
        let parts = Box::new(Conversion {
            operand,
            from,
            to: to.clone(),
        });
        Ok(match operator {
            TypeOperator::Cast => (BoundExpr::Cast(parts), to),
            TypeOperator::IsOf => (BoundExpr::IsOf(parts), ExprType::BOOLEAN),
        })
    }

    /// Resolves the type name in `cast` or `isof`, for an operand of the type `from`.
    fn target_type(&self, name: &str, from: &ExprType) -> Result<ExprType> {
        let member_name = name
            .strip_prefix("Collection(")
            .and_then(|name| name.strip_suffix(')'));
        let kind = self
            .legacy_type_named(name, from)
            .or_else(|| self.model.type_named(member_name.unwrap_or(name)))
            .ok_or_else(|| self.unknown_type(name))?;
        Ok(match kind {
            ValueKind::Struct(id) if from.structured().is_some() => {
                from.map_structured(|structured| structured.ty = Some(id))
            }
            _ => ExprType::of_kind(kind).collection_if(member_name.is_some() || from.is_list()),
        })
    }

    fn unknown_type(&self, name: &str) -> ODataError {
        let published = self.model.structs.iter().filter(|ty| ty.published);
        let struct_names = published.map(|ty| ty.name.qualified.as_str());
        let advice = suggestion(name, struct_names.chain(Primitive::names()));
        Code::UnknownName.error(format!("There is no type '{}'{advice}", excerpt(name)))
    }
}
