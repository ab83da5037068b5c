//! Computes one aggregate of one group, a value at a time.

use rust_decimal::Decimal;

use crate::engine::eval::aggregate::{add_to_sum, is_number};
use crate::engine::eval::arithmetic::calculate;
use crate::error::Result;
use crate::plan::AggregationMethod;
use crate::url::Arithmetic;
use crate::value::Value;

/// A decimal has a mantissa of 96 bits, so a mantissa below this bound has room for one more `i64`.
const MAX_UNCHECKED_MANTISSA: u128 = 1 << 95;

#[derive(Clone, Default)]
pub(super) struct Accumulator {
    /// The sum, the minimum or the maximum so far. It is null before the first value.
    value: Value<'static>,
    /// How many values have been added.
    count: i64,
    /// The sum as a plain integer, which is faster to add to. While it is set, `value` is stale.
    integer_sum: Option<IntegerSum>,
}

/// The decimal `mantissa / 10^scale`.
#[derive(Clone, Copy)]
struct IntegerSum {
    mantissa: i128,
    scale: u32,
}

impl Accumulator {
    /// Adds the decimal `mantissa / 10^scale` with integer arithmetic, if the sum has the same
    /// scale and is far from overflowing. After `false`, the caller must use [`Self::add`].
    #[inline]
    pub(super) fn try_add_mantissa(&mut self, mantissa: i64, scale: u32) -> bool {
        if let (None, Value::Decimal(sum)) = (self.integer_sum, &self.value) {
            self.integer_sum = Some(IntegerSum {
                mantissa: sum.mantissa(),
                scale: sum.scale(),
            });
        }
        let Some(sum) = &mut self.integer_sum else {
            return false;
        };
        if sum.scale != scale || sum.mantissa.unsigned_abs() >= MAX_UNCHECKED_MANTISSA {
            return false;
        }
        sum.mantissa += i128::from(mantissa);
        self.count += 1;
        true
    }

    /// Adds the value of one more member. `Count` counts the member, whatever the value is.
    pub(super) fn add(&mut self, method: AggregationMethod, next: &Value<'_>) -> Result<()> {
        use AggregationMethod::{Average, Count, Min, Sum};
        self.flush_integer_sum();
        match (method, &mut self.value, next) {
            (Count, ..) => {}
            (_, _, Value::Null) => return Ok(()),
            (Sum | Average, Value::Decimal(sum), Value::Decimal(addend)) => {
                match sum.checked_add(*addend) {
                    Some(new_sum) => *sum = new_sum,
                    // The general addition reports the overflow.
                    None => self.value = add_to_sum(Value::Decimal(*sum), next)?,
                }
            }
            (Sum | Average, ..) if !is_number(next) => return Ok(()),
            (Sum | Average, sum, _) => {
                let previous = if sum.is_null() {
                    Value::Decimal(Decimal::ZERO)
                } else {
                    std::mem::take(sum)
                };
                *sum = add_to_sum(previous, next)?;
            }
            // Of equal values, the first is the minimum and the last is the maximum.
            (_, extreme, _) => {
                if extreme.is_null() || next.total_cmp(extreme).is_lt() == (method == Min) {
                    *extreme = next.borrowed().into_owned();
                }
            }
        }
        self.count += 1;
        Ok(())
    }

    /// The aggregate of all the values that have been added.
    pub(super) fn finish(mut self, method: AggregationMethod) -> Result<Value<'static>> {
        self.flush_integer_sum();
        match method {
            AggregationMethod::Count => Ok(Value::Decimal(self.count.into())),
            AggregationMethod::Average if self.count > 0 => {
                let count = Value::Integer(self.count);
                calculate(Arithmetic::DivBy, None, &self.value, &count)
            }
            _ => Ok(self.value),
        }
    }

    /// Brings `value` up to date.
    fn flush_integer_sum(&mut self) {
        if let Some(IntegerSum { mantissa, scale }) = self.integer_sum.take()
            && let Ok(sum) = Decimal::try_from_i128_with_scale(mantissa, scale)
        {
            self.value = Value::Decimal(sum);
        }
    }
}
