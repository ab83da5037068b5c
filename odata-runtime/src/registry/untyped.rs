//! The two Rust types that stand for `Edm.Untyped`.

use serde_json::{Number, Value as Json};

use super::{EdmType, PropertyType, TypeKind};
use crate::value::text::{Text, parse_untyped_number};
use crate::value::{Record, Value, ValueError};

const UNTYPED: EdmType = EdmType::new(TypeKind::Untyped).optional();

#[diagnostic::do_not_recommend]
impl PropertyType for Value<'static> {
    const TYPE: EdmType = UNTYPED;

    fn to_value(&self) -> Value<'_> {
        self.borrowed()
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        Ok(value.into_owned())
    }
}

#[diagnostic::do_not_recommend]
impl PropertyType for Json {
    const TYPE: EdmType = EdmType {
        plain_json: true,
        ..UNTYPED
    };

    fn to_value(&self) -> Value<'_> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Boolean(*value),
            Self::Number(number) => match (number.as_i64(), number.as_u64()) {
                (Some(value), _) => Value::Integer(value),
                (_, Some(value)) => Value::Decimal(value.into()),
                _ => number.as_f64().map_or(Value::Null, Value::Double),
            },
            Self::String(text) => Value::String(text.into()),
            Self::Array(items) => Value::Collection(items.iter().map(Self::to_value).collect()),
            Self::Object(members) => {
                let members = members
                    .iter()
                    .map(|(name, value)| (name.as_str().into(), value.to_value().into_owned()));
                Record::object(members.collect())
            }
        }
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        Ok(match value {
            Value::Null => Self::Null,
            Value::Boolean(value) => value.into(),
            Value::Integer(value) => value.into(),
            Value::Double(value) if value.is_finite() => value.into(),
            Value::Single(_) | Value::Double(_) | Value::Decimal(_) => {
                exact_number(&Text(&value).to_string())?
            }
            Value::String(text) => text.into(),
            Value::Collection(items) => items
                .into_iter()
                .map(Self::from_value)
                .collect::<Result<_, _>>()?,
            // Only an object that has no struct behind it is plain JSON.
            Value::Structured(object)
                if object
                    .instance()
                    .record()
                    .is_some_and(|record| record.inner.is_none()) =>
            {
                let members = object.instance().undeclared_properties().into_iter();
                Self::Object(
                    members
                        .map(|(name, value)| Ok((name.to_owned(), Self::from_value(value)?)))
                        .collect::<Result<_, _>>()?,
                )
            }
            Value::Structured(_) | Value::Stream(_) | Value::Spatial(_) => {
                return Err(ValueError::expected("plain JSON", &value));
            }
            other => Text(&other).to_string().into(),
        })
    }
}

/// Converts the text of a number to JSON. `serde_json` holds a fraction as a double, so a number
/// that a double would change is refused.
fn exact_number(text: &str) -> Result<Json, ValueError> {
    let exact = match parse_untyped_number(text) {
        Ok(Value::Integer(value)) => Some(value.into()),
        Ok(Value::Double(value)) => Number::from_f64(value),
        _ => text.parse::<u64>().ok().map(Number::from),
    };
    exact
        .map(Json::Number)
        .ok_or_else(|| ValueError::new(format!("{text} cannot be stored here without changing it")))
}
