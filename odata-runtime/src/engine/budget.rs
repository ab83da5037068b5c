//! Bounds the time and the memory that evaluation takes.

use std::sync::atomic::Ordering::Relaxed;

use super::evaluate::Evaluator;
use super::view::{Eval, Halt};
use crate::error::{Code, Result};
use crate::pattern::Pattern;
use crate::value::Value;

/// How many steps pass between two looks at the clock. A step takes some nanoseconds.
const STRIDE: usize = 8 << 10;

/// Roughly the bytes that a copy of a value takes. Stored entities are shared, so they take none of their own.
pub(super) fn weight(value: &Value<'_>) -> usize {
    size_of::<Value<'_>>()
        + match value {
            Value::String(text) => text.len(),
            Value::Binary(bytes) => bytes.len(),
            Value::Collection(members) => members.iter().map(weight).sum(),
            Value::Structured(value) => {
                value.instance().record().map_or(0, |record| record.extras.iter().map(|(_, value)| weight(value)).sum())
            }
            _ => 0,
        }
}

impl Evaluator<'_> {
    /// Counts steps that are about to be taken.
    #[inline]
    pub(super) fn spend(self, steps: usize) -> Eval<()> {
        let spent = self.view.spent.load(Relaxed).saturating_add(steps);
        self.view.spent.store(if spent < STRIDE { spent } else { 0 }, Relaxed);
        if spent >= STRIDE && self.session.origin.pace.must_move(steps > 256 * STRIDE)? {
            return Err(Halt::Slow);
        }
        Ok(())
    }

    /// Counts the steps of a function of these arguments. One of two collections may pair all of their members.
    pub(super) fn spend_on(self, arguments: &[Value<'_>]) -> Eval<()> {
        self.spend(match arguments {
            [Value::Collection(one), Value::Collection(other)] => one.len().saturating_mul(other.len()),
            _ => arguments.iter().map(weight).sum::<usize>() / 32,
        })
    }

    /// A match cannot be interrupted, so one that might outlast the time limit does not begin.
    pub(super) fn matches(self, pattern: &Pattern, text: &str) -> Eval<bool> {
        const STEPS_PER_SECOND: u64 = 20_000_000;
        let steps = pattern.states().saturating_mul(text.len());
        let time = self.session.limits().time;
        if steps as u64 / STEPS_PER_SECOND > time.as_secs() {
            let problem =
                format!("Matching this pattern against {} bytes could exceed the limit time of {time:?}", text.len());
            return Err(Code::LimitExceeded.error(problem).into());
        }
        self.spend(steps).map(|()| pattern.is_match(text))
    }

    /// Adds a value to a total of what is held at once.
    pub(super) fn hold(self, total: &mut usize, value: &Value<'_>) -> Result<()> {
        *total = total.saturating_add(weight(value));
        self.session.limits().held_bytes.check(*total, "The size of the values that the query makes")
    }
}
