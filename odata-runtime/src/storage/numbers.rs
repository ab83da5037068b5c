//! One field of the entities of a block, side by side as integers, so that a comparison need not visit the entities.

use chrono::Datelike;

use super::Bits;
use crate::url::Comparison;
use crate::value::Value;

/// Values of different units cannot be compared.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unit {
    Number,
    Truth,
    Day,
    Nanosecond,
}

/// A value as its unit, its digits, and how many of those are a fraction.
fn measure(value: &Value<'_>) -> Option<(Unit, i128, u32)> {
    Some(match value {
        Value::Integer(number) => (Unit::Number, (*number).into(), 0),
        Value::Decimal(number) => (Unit::Number, number.mantissa(), number.scale()),
        Value::Boolean(truth) => (Unit::Truth, (*truth).into(), 0),
        Value::Date(date) => (Unit::Day, date.num_days_from_ce().into(), 0),
        // A leap second would count as the second after it.
        Value::DateTimeOffset(instant) if instant.timestamp_subsec_nanos() < 1_000_000_000 => {
            (Unit::Nanosecond, instant.timestamp_nanos_opt()?.into(), 0)
        }
        _ => return None,
    })
}

pub(crate) struct Numbers {
    unit: Unit,
    scale: u32,
    values: Box<[i64]>,
    /// The entities that have a value.
    present: Bits,
}

impl Numbers {
    pub(super) fn of<'a>(values: impl Iterator<Item = Value<'a>>) -> Option<Self> {
        let measured = |value: Value<'_>| if value.is_null() { Some(None) } else { measure(&value).map(Some) };
        let measures: Vec<_> = values.map(measured).collect::<Option<_>>()?;
        let (unit, ..) = *measures.iter().flatten().next()?;
        let scale = measures.iter().flatten().map(|(.., scale)| *scale).max()?;
        let scaled = |measure: &Option<(Unit, i128, u32)>| match *measure {
            Some((own, digits, fraction)) if own == unit => {
                digits.checked_mul(10_i128.checked_pow(scale - fraction)?)?.try_into().ok()
            }
            Some(_) => None,
            None => Some(0),
        };
        let present = measures.iter().rev().fold(0, |bits, measure| bits << 1 | Bits::from(measure.is_some()));
        Some(Self { unit, scale, values: measures.iter().map(scaled).collect::<Option<_>>()?, present })
    }

    /// The entities for which a comparison with a value is true, and perhaps bits past the last.
    pub(crate) fn compare(&self, comparison: Comparison, value: &Value<'_>) -> Option<Bits> {
        let (_, digits, fraction) = measure(value).filter(|(unit, ..)| *unit == self.unit)?;
        let factor = 10_i128.checked_pow(self.scale.abs_diff(fraction))?;
        let (floor, ceiling) = match fraction <= self.scale {
            true => digits.checked_mul(factor).map(|exact| (exact, exact))?,
            false => (digits.div_euclid(factor), -(-digits).div_euclid(factor)),
        };
        Some(match comparison {
            Comparison::Eq => self.between(ceiling, floor),
            Comparison::Ne => !self.between(ceiling, floor),
            Comparison::Lt => self.between(i128::MIN, ceiling.saturating_sub(1)),
            Comparison::Le => self.between(i128::MIN, floor),
            Comparison::Gt => self.between(floor.saturating_add(1), i128::MAX),
            Comparison::Ge => self.between(ceiling, i128::MAX),
        })
    }

    fn between(&self, low: i128, high: i128) -> Bits {
        let (low, high) = (low.max(i64::MIN.into()), high.min(i64::MAX.into()));
        if low > high {
            return 0;
        }
        let (low, span) = (low as i64, (high - low) as u64);
        let half = |values: &[i64]| {
            values
                .iter()
                .rev()
                .fold(0, |bits: u64, value| bits << 1 | u64::from(value.wrapping_sub(low) as u64 <= span))
        };
        self.values.chunks(64).rev().fold(0, |bits: Bits, values| bits << 64 | Bits::from(half(values))) & self.present
    }
}
