//! The meaning of a store's functions, which is the evaluator's.

use chrono::TimeDelta;

use crate::engine::eval::arithmetic::calculate;
use crate::engine::eval::functions::of_scalars;
use crate::error::ODataError;
use crate::store::{Function, Type, undecided};
use crate::url::{self, Arithmetic};
use crate::value::Value;

macro_rules! pairs {
    ($name:ident: $other:ty = $($variant:ident)*) => {
        pub(super) const $name: &[(Function, $other)] = &[$((Function::$variant, <$other>::$variant)),*];
    };
}

pairs!(OPERATORS: Arithmetic = Add Sub Mul Div DivBy Mod);
pairs!(CANONICAL: url::Function = Concat Contains StartsWith EndsWith IndexOf Length Substring ToLower ToUpper Trim Year
    Month Day Hour Minute Second FractionalSeconds Date Time TotalSeconds Ceiling Floor Round);

impl Function {
    /// Computes the function as the service does, for a result of this type. A store that runs in this process can call it.
    ///
    /// # Errors
    ///
    /// [`undecided`], if it fails or the result is not of the type.
    pub fn apply(self, ty: Type, arguments: &[Value<'_>]) -> Result<Value<'static>, ODataError> {
        let operator = OPERATORS
            .iter()
            .find(|(function, _)| *function == self)
            .map(|(_, operator)| *operator);
        let result = match (self, operator, arguments) {
            _ if arguments.iter().any(Value::is_null) => Some(Value::Null),
            (_, Some(operator), [left, right]) => {
                calculate(operator, Some(ty.primitive()), left, right).ok()
            }
            (Self::Widen, _, [number]) => match ty {
                Type::Decimal => number.to_decimal().map(Value::Decimal),
                Type::Single => number
                    .to_double()
                    .map(|number| Value::Single(number as f32)),
                _ => number.to_double().map(Value::Double),
            },
            (Self::Has, _, [Value::Integer(value), Value::Integer(flags)]) => {
                Some(Value::Boolean(value & flags == *flags))
            }
            (Self::Shift, _, [Value::DateTimeOffset(instant), Value::Integer(seconds)]) => {
                TimeDelta::try_seconds(*seconds)
                    .and_then(|span| instant.checked_add_signed(span))
                    .map(Value::DateTimeOffset)
            }
            _ => CANONICAL
                .iter()
                .find(|(function, _)| *function == self)
                .and_then(|(_, canonical)| of_scalars(*canonical, arguments).ok()?),
        };
        result
            .filter(|result| ty.admits(result))
            .ok_or_else(undecided)
    }
}
