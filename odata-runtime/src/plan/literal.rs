//! Binds literals, arrays and objects. A literal takes its type from the operand that it meets.

use std::sync::Arc;

use chrono::NaiveTime;

use super::expression::TypedExpr;
use super::{Binder, BoundExpr, ExprType};
use crate::error::{Code, ODataError, Result};
use crate::model::ValueKind;
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Literal};
use crate::value::{Primitive, Value, ValueError, legacy, text};

fn invalid_value(error: ValueError) -> ODataError {
    Code::InvalidValue.error(error.to_string())
}

/// Parses a temporal literal of V2 or V3. An instant becomes a date, and a duration becomes a time
/// of day, if `hint` asks for that type and the value fits it.
fn legacy_temporal(
    written_type: Primitive,
    text: &str,
    hint: Option<&ExprType>,
) -> Result<Value<'static>, ValueError> {
    use Primitive::*;
    let value = legacy::parse(written_type, text)?;
    // Dates are taken to be in UTC, so an instant with another offset stays an instant.
    let has_offset =
        matches!(value, Value::DateTimeOffset(instant) if instant.offset().local_minus_utc() != 0);
    let narrower_type = match (written_type, hint.and_then(ExprType::primitive)) {
        (DateTimeOffset, Some(Date)) if !has_offset => Date,
        (Duration, Some(TimeOfDay)) => TimeOfDay,
        _ => return Ok(value),
    };
    Ok(legacy::parse(narrower_type, text).unwrap_or(value))
}

/// The values of the expressions, if all of them are constants.
fn constant_values(exprs: &[BoundExpr]) -> Option<Vec<Value<'static>>> {
    let constant = |expr: &BoundExpr| match expr {
        BoundExpr::Constant(value) => Some(value.clone()),
        _ => None,
    };
    exprs.iter().map(constant).collect()
}

/// Parses a number as the narrowest type that keeps every digit.
fn exact_number(digits: &str) -> Result<Value<'static>, ValueError> {
    match digits.parse() {
        Ok(integer) => Ok(Value::Integer(integer)),
        Err(_) => text::parse(Primitive::Decimal, digits)
            .or_else(|_| text::parse(Primitive::Double, digits)),
    }
}

impl Binder<'_> {
    /// Binds a literal, which takes the type `hint` if its text allows that.
    pub(super) fn literal(&self, literal: &Literal, hint: Option<&ExprType>) -> Result<TypedExpr> {
        use Primitive::*;
        let hinted_primitive = hint.and_then(ExprType::primitive);
        if let (Literal::Number(text) | Literal::String(text), Some(ExprType::Enum(id))) =
            (literal, hint)
        {
            return self.constant_of_kind(ValueKind::Enum(*id), text);
        }
        let value = match (literal, hinted_primitive) {
            (Literal::Null, _) => Value::Null,
            (Literal::Boolean(value), _) => Value::Boolean(*value),
            (Literal::LegacyTemporal(written_type, text), _) => {
                legacy_temporal(*written_type, text, hint).map_err(invalid_value)?
            }
            (Literal::Number(digits), Some(float @ (Single | Double))) => {
                text::parse(float, digits)
                    .or_else(|_| text::parse(Double, digits))
                    .map_err(invalid_value)?
            }
            // `NaN` and `INF`, which end in these letters, are no decimals.
            (Literal::Number(digits), Some(Decimal)) if !digits.ends_with(['N', 'F']) => {
                return self.constant_of_kind(ValueKind::Primitive(Decimal), digits);
            }
            (Literal::Number(digits), _) => exact_number(digits).map_err(invalid_value)?,
            (Literal::String(text), Some(ty @ (Duration | Date | DateTimeOffset | TimeOfDay)))
                if self.mask.has_legacy_types =>
            {
                legacy::parse(ty, text).map_err(invalid_value)?
            }
            (
                Literal::String(text),
                Some(ty @ (Duration | Date | DateTimeOffset | TimeOfDay | Guid)),
            ) => {
                return self.constant_of_kind(ValueKind::Primitive(ty), text);
            }
            (Literal::String(text), _) => Value::String(text.clone().into()),
            (Literal::Typed(primitive, text), _) => {
                match text::parse(*primitive, text).map_err(invalid_value)? {
                    Value::Date(date) if hinted_primitive == Some(DateTimeOffset) => {
                        let midnight = date.and_time(NaiveTime::MIN).and_utc();
                        Value::DateTimeOffset(midnight.fixed_offset())
                    }
                    // An integer value does not record its width, so the literal's type is kept.
                    value @ Value::Integer(_) => {
                        return Ok((BoundExpr::Constant(value), ExprType::Primitive(*primitive)));
                    }
                    value => value,
                }
            }
            (Literal::Enum(type_name, members), _) => return self.enum_literal(type_name, members),
        };
        let ty = value
            .primitive_type()
            .map_or(ExprType::Null, ExprType::Primitive);
        Ok((BoundExpr::Constant(value), ty))
    }

    fn constant_of_kind(&self, kind: ValueKind, text: &str) -> Result<TypedExpr> {
        let value = self.model.parse_value(kind, text).map_err(invalid_value)?;
        Ok((BoundExpr::Constant(value), ExprType::of_kind(kind)))
    }

    fn enum_literal(&self, type_name: &str, members: &str) -> Result<TypedExpr> {
        if let Some(kind @ ValueKind::Enum(_)) = self.model.type_named(type_name) {
            return self.constant_of_kind(kind, members);
        }
        let published = self.model.enums.iter().filter(|ty| ty.published);
        let advice = suggestion(type_name, published.map(|ty| &*ty.name.qualified));
        Err(Code::UnknownName.error(format!(
            "{} is not an enumeration type{advice}",
            excerpt(type_name)
        )))
    }

    /// Binds a JSON array, or the list after `in`. An array of constants becomes one constant.
    pub(super) fn array(
        &mut self,
        members: &[url::ParsedExpr],
        hint: Option<&ExprType>,
    ) -> Result<TypedExpr> {
        let hint = hint.filter(|hint| hint.is_list()).map(ExprType::member);
        let mut bound = Vec::new();
        let mut member_type = ExprType::Null;
        for member in members {
            let (expr, ty) = self.expression(member, hint)?;
            // JSON may write an `Int64` or a `Decimal` as a string, to keep all of its digits.
            let (expr, ty) = match (&expr, hint.and_then(ExprType::primitive)) {
                (
                    BoundExpr::Constant(Value::String(digits)),
                    Some(wide @ (Primitive::Int64 | Primitive::Decimal)),
                ) => self.literal(&Literal::Typed(wide, digits.to_string()), None)?,
                _ => (expr, ty),
            };
            if let Some(hint) = hint.filter(|hint| !hint.is_comparable(&ty, self.model)) {
                return Err(self.type_mismatch(
                    "A member of the list",
                    &hint.name(self.model),
                    &ty,
                ));
            }
            member_type = member_type.union(&ty);
            bound.push(expr);
        }
        let array = match constant_values(&bound) {
            Some(values) => BoundExpr::Constant(Value::Collection(values)),
            None => BoundExpr::Array(bound),
        };
        Ok((array, member_type.into_collection()))
    }

    /// Binds a JSON object. If `hint` is a structured type, its properties give the members their
    /// types.
    pub(super) fn object(
        &mut self,
        members: &[(String, url::ParsedExpr)],
        hint: Option<&ExprType>,
    ) -> Result<TypedExpr> {
        let declared = hint.and_then(ExprType::struct_id);
        let mut bound: Vec<(Arc<str>, BoundExpr)> = Vec::new();
        for (name, value) in members {
            if bound.iter().any(|(earlier, _)| **earlier == **name) {
                return Err(Code::InvalidValue
                    .error(format!("The object has '{}' more than once", excerpt(name))));
            }
            let property = declared.and_then(|ty| {
                self.model
                    .type_and_derived_types(ty)
                    .find_map(|ty| self.model[ty].property(name))
            });
            let hint = property.map(|property| ExprType::of(&property.ty));
            bound.push((
                name.as_str().into(),
                self.expression(value, hint.as_ref())?.0,
            ));
        }
        Ok((BoundExpr::Object(bound), ExprType::Untyped))
    }
}
