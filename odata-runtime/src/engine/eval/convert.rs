//! `cast` and `isof` (URL Conventions 5.1.1.10). A cast that fails is null.

use rust_decimal::RoundingStrategy;

use crate::model::Model;
use crate::plan::ExprType;
use crate::value::text::{self, Text};
use crate::value::{Primitive, Value};

pub(in crate::engine) fn cast<'a>(
    model: &Model,
    value: Value<'a>,
    from: &ExprType,
    to: &ExprType,
) -> Value<'a> {
    let cast = match (value, to) {
        (Value::Null, _) => None,
        (value, ExprType::Untyped) => Some(value),
        (Value::Collection(members), ExprType::List(to)) => {
            let members = members
                .into_iter()
                .map(|member| cast(model, member, from.member(), to));
            Some(Value::Collection(
                members
                    .filter(|member| to.structured().is_none() || !member.is_null())
                    .collect(),
            ))
        }
        (value, ExprType::Struct(shape)) => Some(value).filter(|value| {
            value
                .instance()
                .zip(shape.ty)
                .is_some_and(|(instance, ty)| model.is_instance_of(instance, ty))
        }),
        (Value::Integer(number), ExprType::Enum(id)) => {
            let foreign = matches!(from, ExprType::Enum(other) if other != id);
            (model[*id].is_valid_value(number) && !foreign).then_some(Value::Integer(number))
        }
        (Value::String(text), ExprType::Enum(id)) => {
            model[*id].parse(&text).ok().map(Value::Integer)
        }
        (value, ExprType::Primitive(to)) => match (&value, from) {
            (Value::Integer(number), ExprType::Enum(id)) if *to == Primitive::String => {
                Some(Value::String(model[*id].format_value(*number)))
            }
            _ => primitive(value, *to),
        },
        _ => None,
    };
    cast.unwrap_or_default()
}

fn primitive(value: Value<'_>, to: Primitive) -> Option<Value<'_>> {
    let own = value
        .primitive_type()
        .filter(|own| *own != Primitive::Stream)?;
    let reparsed = |to| text::parse(to, &Text(&value).to_string()).ok();
    match (own, to) {
        (Primitive::Spatial(_, form), Primitive::Spatial(_, wanted)) => {
            wanted.accepts(form).then_some(value)
        }
        _ if own == to => Some(value),
        (Primitive::String, _) | (_, Primitive::String) => reparsed(to),
        (Primitive::DateTimeOffset, Primitive::Date) => {
            text::parse(to, Text(&value).to_string().split('T').next()?).ok()
        }
        _ if !own.is_numeric() || !to.is_numeric() => None,
        (_, Primitive::Single | Primitive::Double) => reparsed(to),
        _ => {
            let exact = reparsed(Primitive::Decimal)
                .and_then(|exact| exact.to_decimal())
                .or_else(|| value.to_double()?.try_into().ok())?;
            let Some(range) = to.integer_range() else {
                return Some(Value::Decimal(exact));
            };
            let whole = i64::try_from(
                exact.round_dp_with_strategy(0, RoundingStrategy::MidpointAwayFromZero),
            )
            .ok();
            whole
                .filter(|whole| range.contains(whole))
                .map(Value::Integer)
        }
    }
}

/// A value that has no declared type is only of the type that it shows.
pub(in crate::engine) fn is_of(
    model: &Model,
    value: Value<'_>,
    from: &ExprType,
    to: &ExprType,
) -> Value<'static> {
    let kindred = |own: Primitive, to: Primitive| {
        own == to
            || (own.is_numeric() && to.is_numeric() && (own.is_integer() || !to.is_integer()))
            || matches!(own, Primitive::Spatial(..)) && to != Primitive::String
    };
    Value::Boolean(match (value, from, to) {
        (Value::Null, ..) => return Value::Null,
        (Value::Collection(members), _, ExprType::List(to)) => members.into_iter().all(|member| {
            !matches!(
                is_of(model, member, from.member(), to),
                Value::Boolean(false)
            )
        }),
        (value, ExprType::Untyped, ExprType::Primitive(to))
            if !value.primitive_type().is_some_and(|own| kindred(own, *to)) =>
        {
            false
        }
        (value, ..) => !cast(model, value, from, to).is_null(),
    })
}
