//! One field of the entities of a block as an array of integers, so that a comparison need not
//! visit the entities.

use chrono::Datelike;

use super::{Bitmap, Block};
use crate::value::{Comparison, Value};

/// The numbers, Booleans, dates or timestamps in one field of a block, as fixed-point numbers that
/// all have the same scale.
pub(crate) struct NumberColumn {
    unit: NumberUnit,
    /// How many of each value's digits are after the decimal point.
    scale: u32,
    /// The digits of each value. A null has 0.
    digits: ColumnDigits,
    /// The entities whose value is not null.
    non_null: Bitmap,
    /// Whether every entity has an integer or a decimal whose scale is exactly `scale`.
    has_uniform_scale: bool,
}

/// What the integers of a column count. Values of different units cannot be compared.
#[derive(Clone, Copy, PartialEq, Eq)]
enum NumberUnit {
    Number,
    Boolean,
    Day,
    Nanosecond,
}

/// A value as `digits / 10^scale` of some unit.
#[derive(Clone, Copy)]
struct FixedPoint {
    unit: NumberUnit,
    digits: i128,
    scale: u32,
}

enum ColumnDigits {
    /// The least value, and how far each value is above it. A processor compares more of these
    /// offsets at a time than it does wide values.
    Narrow {
        least: i64,
        offsets: Box<[u32]>,
    },
    Wide(Box<[i64]>),
}

impl NumberColumn {
    /// The answer is `None` if the values are all null, have no common unit, or need more than 64
    /// bits at their common scale.
    pub(super) fn of<'a>(values: impl Iterator<Item = Value<'a>>) -> Option<Self> {
        let nullable_number = |value: Value<'_>| {
            if value.is_null() {
                Some(None)
            } else {
                FixedPoint::of(&value).map(Some)
            }
        };
        let numbers: Vec<Option<FixedPoint>> =
            values.map(nullable_number).collect::<Option<_>>()?;
        let unit = numbers.iter().flatten().next()?.unit;
        let scale = numbers.iter().flatten().map(|number| number.scale).max()?;

        let scaled_digits = |number: &Option<FixedPoint>| match number {
            Some(number) if number.unit == unit => number.digits_at_scale(scale),
            Some(_) => None,
            None => Some(0),
        };
        let digits = numbers.iter().map(scaled_digits).collect::<Option<_>>()?;
        let non_null = numbers
            .iter()
            .rev()
            .fold(0, |bits, number| bits << 1 | Bitmap::from(number.is_some()));
        let has_uniform_scale = numbers.iter().all(|number| {
            number.is_some_and(|number| number.unit == NumberUnit::Number && number.scale == scale)
        });
        Some(Self {
            unit,
            scale,
            digits: ColumnDigits::of(digits),
            non_null,
            has_uniform_scale,
        })
    }

    /// The number of digits after the decimal point, if every entity has an integer or a decimal
    /// with exactly that many.
    pub(crate) fn uniform_scale(&self) -> Option<u32> {
        self.has_uniform_scale.then_some(self.scale)
    }

    /// The digits of one entity's value, at the scale of the column.
    #[inline]
    pub(crate) fn digits(&self, position: usize) -> Option<i64> {
        match &self.digits {
            ColumnDigits::Narrow { least, offsets } => offsets
                .get(position)
                .map(|offset| least.wrapping_add((*offset).into())),
            ColumnDigits::Wide(digits) => digits.get(position).copied(),
        }
    }

    /// The entities for which a comparison with a value is true. Bits past the last entity may be
    /// set too. The answer is `None` if the column cannot be compared with that value.
    pub(crate) fn compare(&self, comparison: Comparison, value: &Value<'_>) -> Option<Bitmap> {
        let FixedPoint { digits, scale, .. } =
            FixedPoint::of(value).filter(|number| number.unit == self.unit)?;
        let factor = 10_i128.checked_pow(self.scale.abs_diff(scale))?;
        // The value is rounded both ways to the scale of the column. If that is inexact, the range
        // from the ceiling to the floor is empty, and so nothing is equal.
        let (floor, ceiling) = if scale <= self.scale {
            let exact = digits.checked_mul(factor)?;
            (exact, exact)
        } else {
            (digits.div_euclid(factor), -(-digits).div_euclid(factor))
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

    /// The entities whose digits are at least `low` and at most `high`.
    fn between(&self, low: i128, high: i128) -> Bitmap {
        let (least, greatest) = match self.digits {
            ColumnDigits::Narrow { least, .. } => {
                (least.into(), i128::from(least) + i128::from(u32::MAX))
            }
            ColumnDigits::Wide(_) => (i64::MIN.into(), i64::MAX.into()),
        };
        let low = low.max(least);
        let high = high.min(greatest);
        if low > high {
            return 0;
        }
        // A value below `low` wraps around to a large number, so one comparison tests both bounds.
        let in_range = match &self.digits {
            ColumnDigits::Narrow { offsets, .. } => {
                let span = (high - low) as u32;
                let low = (low - least) as u32;
                bitmap_where(offsets, |offset| offset.wrapping_sub(low) <= span)
            }
            ColumnDigits::Wide(digits) => {
                let span = (high - low) as u64;
                let low = low as i64;
                bitmap_where(digits, |digits| digits.wrapping_sub(low) as u64 <= span)
            }
        };
        self.non_null & in_range
    }
}

impl FixedPoint {
    /// The answer is `None` for a value that has no exact form as such a number.
    fn of(value: &Value<'_>) -> Option<Self> {
        let whole = |unit, digits| Self {
            unit,
            digits,
            scale: 0,
        };
        Some(match value {
            Value::Integer(number) => whole(NumberUnit::Number, (*number).into()),
            Value::Decimal(number) => Self {
                unit: NumberUnit::Number,
                digits: number.mantissa(),
                scale: number.scale(),
            },
            Value::Boolean(boolean) => whole(NumberUnit::Boolean, (*boolean).into()),
            Value::Date(date) => whole(NumberUnit::Day, date.num_days_from_ce().into()),
            // A leap second is left out, because it would count as the second after it.
            Value::DateTimeOffset(instant) if instant.timestamp_subsec_nanos() < 1_000_000_000 => {
                whole(
                    NumberUnit::Nanosecond,
                    instant.timestamp_nanos_opt()?.into(),
                )
            }
            _ => return None,
        })
    }

    /// The digits at a scale that is at least this number's, unless they overflow.
    fn digits_at_scale(self, scale: u32) -> Option<i64> {
        let factor = 10_i128.checked_pow(scale - self.scale)?;
        self.digits.checked_mul(factor)?.try_into().ok()
    }
}

impl ColumnDigits {
    fn of(digits: Vec<i64>) -> Self {
        let least = digits.iter().copied().min().unwrap_or(0);
        let offsets = digits
            .iter()
            .map(|digits| u32::try_from(digits.abs_diff(least)).ok())
            .collect();
        match offsets {
            Some(offsets) => Self::Narrow { least, offsets },
            None => Self::Wide(digits.into()),
        }
    }
}

/// A bit for each value that passes a test. The results are gathered as bytes and packed
/// afterwards, so that the compiler can test several values with one instruction.
fn bitmap_where<T: Copy>(values: &[T], passes: impl Fn(T) -> bool) -> Bitmap {
    let mut results = [0; Block::SIZE];
    for (result, value) in results.iter_mut().zip(values) {
        *result = passes(*value).into();
    }
    let mut bytes = [0; Block::SIZE / 8];
    let (octets, _) = results.as_chunks();
    for (byte, octet) in bytes.iter_mut().zip(octets) {
        // The product has the lowest bits of the eight bytes side by side in its highest byte.
        *byte = (u64::from_le_bytes(*octet).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
    }
    Bitmap::from_le_bytes(bytes)
}
