//! One field of the entities of a block, side by side as integers, so that a comparison need not visit the entities.

use chrono::Datelike;

use super::{Bitmap, Block};
use crate::value::{Comparison, Value};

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

enum Values {
    /// The least, and how far each is above it. Processors compare several of these at a time.
    Near(i64, Box<[u32]>),
    Far(Box<[i64]>),
}

impl Values {
    fn of(values: Vec<i64>) -> Self {
        let least = values.iter().copied().min().unwrap_or(0);
        let above: Option<_> = values
            .iter()
            .map(|value| u32::try_from(value.abs_diff(least)).ok())
            .collect();
        above.map_or_else(
            || Self::Far(values.into()),
            |above| Self::Near(least, above),
        )
    }
}

/// A bit for each value that passes.
fn marked<T: Copy>(values: &[T], passes: impl Fn(T) -> bool) -> Bitmap {
    let mut marks = [0; Block::SIZE];
    marks
        .iter_mut()
        .zip(values)
        .for_each(|(mark, value)| *mark = passes(*value).into());
    // The product has the lowest bits of eight bytes side by side in its highest byte.
    let packed = |marks: &[u8; 8]| {
        (u64::from_le_bytes(*marks).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
    };
    let mut bytes = [0; Block::SIZE / 8];
    bytes
        .iter_mut()
        .zip(marks.as_chunks().0)
        .for_each(|(byte, marks)| *byte = packed(marks));
    Bitmap::from_le_bytes(bytes)
}

pub(crate) struct NumberColumn {
    unit: Unit,
    scale: u32,
    values: Values,
    /// The entities that have a value.
    present: Bitmap,
    /// Whether every entity has a number with all the digits of the scale.
    is_even: bool,
}

impl NumberColumn {
    pub(super) fn of<'a>(values: impl Iterator<Item = Value<'a>>) -> Option<Self> {
        let measured = |value: Value<'_>| {
            if value.is_null() {
                Some(None)
            } else {
                measure(&value).map(Some)
            }
        };
        let measures: Vec<_> = values.map(measured).collect::<Option<_>>()?;
        let (unit, ..) = *measures.iter().flatten().next()?;
        let scale = measures.iter().flatten().map(|(.., scale)| *scale).max()?;
        let scaled = |measure: &Option<(Unit, i128, u32)>| match *measure {
            Some((own, digits, fraction)) if own == unit => digits
                .checked_mul(10_i128.checked_pow(scale - fraction)?)?
                .try_into()
                .ok(),
            Some(_) => None,
            None => Some(0),
        };
        let present = measures.iter().rev().fold(0, |bits, measure| {
            bits << 1 | Bitmap::from(measure.is_some())
        });
        let is_even = measures.iter().all(|measure| {
            measure
                .is_some_and(|(own, _, fraction)| matches!(own, Unit::Number) && fraction == scale)
        });
        Some(Self {
            unit,
            scale,
            is_even,
            values: Values::of(measures.iter().map(scaled).collect::<Option<_>>()?),
            present,
        })
    }

    /// How many digits are a fraction, if every entity has a number with just as many.
    pub(crate) fn even_scale(&self) -> Option<u32> {
        self.is_even.then_some(self.scale)
    }

    #[inline]
    pub(crate) fn digits(&self, position: usize) -> Option<i64> {
        match &self.values {
            Values::Near(least, above) => above
                .get(position)
                .map(|above| least.wrapping_add((*above).into())),
            Values::Far(values) => values.get(position).copied(),
        }
    }

    /// The entities for which a comparison with a value is true, and perhaps bits past the last.
    pub(crate) fn compare(&self, comparison: Comparison, value: &Value<'_>) -> Option<Bitmap> {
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

    fn between(&self, low: i128, high: i128) -> Bitmap {
        let (least, most) = match self.values {
            Values::Near(least, _) => (least.into(), i128::from(least) + i128::from(u32::MAX)),
            Values::Far(_) => (i64::MIN.into(), i64::MAX.into()),
        };
        let (low, high) = (low.max(least), high.min(most));
        self.present
            & match &self.values {
                _ if low > high => 0,
                Values::Near(_, above) => {
                    let (low, span) = ((low - least) as u32, (high - low) as u32);
                    marked(above, |value| value.wrapping_sub(low) <= span)
                }
                Values::Far(values) => {
                    let (low, span) = (low as i64, (high - low) as u64);
                    marked(values, |value| value.wrapping_sub(low) as u64 <= span)
                }
            }
    }
}
