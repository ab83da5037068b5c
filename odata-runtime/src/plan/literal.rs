//! Gives literals their values. A literal takes its type from the operand that it meets.

use chrono::NaiveTime;

use super::expression::Typed;
use super::{Binder, BoundExpr, ExprType};
use crate::error::{Code, ODataError, Result};
use crate::model::ValueKind;
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Literal};
use crate::value::{Primitive, Value, ValueError, legacy, text};

fn invalid(error: ValueError) -> ODataError {
    Code::InvalidValue.error(error.to_string())
}

/// The narrowest type that keeps every digit.
fn exact_number(digits: &str) -> Result<Value<'static>, ValueError> {
    match digits.parse() {
        Ok(integer) => Ok(Value::Integer(integer)),
        Err(_) => text::parse(Primitive::Decimal, digits)
            .or_else(|_| text::parse(Primitive::Double, digits)),
    }
}

impl Binder<'_> {
    pub(super) fn literal(&self, literal: &Literal, hint: Option<&ExprType>) -> Result<Typed> {
        use Primitive::*;
        let typed = |kind: ValueKind, text: &str| {
            Ok((
                BoundExpr::Constant(self.model.parse(kind, text).map_err(invalid)?),
                ExprType::of_kind(kind),
            ))
        };
        let value = match (literal, hint) {
            (Literal::Null, _) => Value::Null,
            (Literal::Boolean(value), _) => Value::Boolean(*value),
            (Literal::Coarse(written, text), _) => {
                let narrow = hint.and_then(ExprType::primitive).filter(|hint| {
                    matches!(
                        (written, hint),
                        (DateTimeOffset, Date) | (Duration, TimeOfDay)
                    )
                });
                // An instant with an offset is a date only if it is midnight where the date is taken to be, in UTC.
                let wide = legacy::parse(*written, text).map_err(invalid)?;
                let narrow = narrow.filter(
                    |_| !matches!(wide, Value::DateTimeOffset(instant) if instant.offset().local_minus_utc() != 0),
                );
                narrow
                    .and_then(|narrow| legacy::parse(narrow, text).ok())
                    .unwrap_or(wide)
            }
            (
                Literal::String(text),
                Some(ExprType::Primitive(time @ (Duration | Date | DateTimeOffset | TimeOfDay))),
            ) if self.mask.has_legacy_types => legacy::parse(*time, text).map_err(invalid)?,
            (Literal::Number(text) | Literal::String(text), Some(ExprType::Enum(id))) => {
                return typed(ValueKind::Enum(*id), text);
            }
            (Literal::Number(digits), Some(ExprType::Primitive(float @ (Single | Double)))) => {
                text::parse(*float, digits)
                    .or_else(|_| text::parse(Double, digits))
                    .map_err(invalid)?
            }
            (Literal::Number(digits), Some(ExprType::Primitive(Decimal)))
                if !digits.ends_with(['N', 'F']) =>
            {
                return typed(ValueKind::Primitive(Decimal), digits);
            }
            (Literal::Number(digits), _) => exact_number(digits).map_err(invalid)?,
            (
                Literal::String(text),
                Some(ExprType::Primitive(
                    quoted @ (Duration | Date | DateTimeOffset | TimeOfDay | Guid),
                )),
            ) => {
                return typed(ValueKind::Primitive(*quoted), text);
            }
            (Literal::String(text), _) => Value::String(text.clone().into()),
            (Literal::Typed(primitive, text), _) => {
                match (text::parse(*primitive, text).map_err(invalid)?, hint) {
                    (Value::Date(date), Some(ExprType::Primitive(DateTimeOffset))) => {
                        Value::DateTimeOffset(
                            date.and_time(NaiveTime::MIN).and_utc().fixed_offset(),
                        )
                    }
                    (Value::Integer(value), _) => {
                        return Ok((
                            BoundExpr::Constant(Value::Integer(value)),
                            ExprType::Primitive(*primitive),
                        ));
                    }
                    (value, _) => value,
                }
            }
            (Literal::Enum(name, members), _) => {
                return match self.model.type_named(name) {
                    Some(kind @ ValueKind::Enum(_)) => typed(kind, members),
                    _ => {
                        let known = self
                            .model
                            .enums
                            .iter()
                            .filter(|ty| ty.published)
                            .map(|ty| &*ty.name.qualified);
                        let nearest = suggestion(name, known);
                        Err(Code::UnknownName.error(format!(
                            "{} is not an enumeration type{nearest}",
                            excerpt(name)
                        )))
                    }
                };
            }
        };
        let ty = value
            .primitive()
            .map_or(ExprType::Null, ExprType::Primitive);
        Ok((BoundExpr::Constant(value), ty))
    }

    pub(super) fn array(
        &mut self,
        members: &[url::ParsedExpr],
        hint: Option<&ExprType>,
    ) -> Result<Typed> {
        let hint = hint.filter(|hint| hint.is_list()).map(ExprType::member);
        let (mut bound, mut member_type) = (Vec::new(), ExprType::Null);
        for member in members {
            let (expr, ty) = self.expression(member, hint)?;
            // JSON may quote these numbers, to keep their digits.
            let (expr, ty) = match (&expr, hint.and_then(ExprType::primitive)) {
                (
                    BoundExpr::Constant(Value::String(digits)),
                    Some(wide @ (Primitive::Int64 | Primitive::Decimal)),
                ) => self.literal(&Literal::Typed(wide, digits.to_string()), None)?,
                _ => (expr, ty),
            };
            if let Some(hint) = hint.filter(|hint| !hint.is_comparable(&ty, self.model)) {
                return Err(self.mismatch("A member of the list", &hint.name(self.model), &ty));
            }
            member_type = member_type.union(&ty);
            bound.push(expr);
        }
        let constant = |expr: &BoundExpr| {
            if let BoundExpr::Constant(value) = expr {
                Some(value.clone())
            } else {
                None
            }
        };
        let values: Option<Vec<_>> = bound.iter().map(constant).collect();
        Ok((
            values.map_or(BoundExpr::Array(bound), |values| {
                BoundExpr::Constant(Value::Collection(values))
            }),
            member_type.listed_if(true),
        ))
    }

    pub(super) fn object(
        &mut self,
        members: &[(String, url::ParsedExpr)],
        hint: Option<&ExprType>,
    ) -> Result<Typed> {
        let declared = hint
            .and_then(ExprType::structured)
            .and_then(|shape| shape.ty);
        let mut bound: Vec<(std::sync::Arc<str>, BoundExpr)> = Vec::new();
        for (name, value) in members {
            if bound.iter().any(|(known, _)| **known == **name) {
                return Err(Code::InvalidValue
                    .error(format!("The object has '{}' more than once", excerpt(name))));
            }
            let property = declared.and_then(|ty| {
                self.model
                    .family(ty)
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
