//! Draws generated keys in growing numbers.
//!
//! A database does not take back a key that it has given. So a request that fails must not have
//! drawn far more keys than it has had entities accepted.

use std::collections::VecDeque;

use crate::value::Value;

/// The most keys that are drawn at first.
const FIRST_DRAW: usize = 64;

/// How many times as many keys as have been used are drawn next.
const GROWTH: usize = 16;

/// The keys of one column.
#[derive(Default)]
pub(super) struct DrawnKeys {
    pub(super) unused: VecDeque<Value<'static>>,
    /// How many entities are expected to need a key that has not been drawn yet.
    pub(super) foreseen: usize,
    drawn_count: usize,
}

impl DrawnKeys {
    /// How many keys to draw now that all have been used.
    pub(super) fn begin_draw(&mut self) -> usize {
        let most = FIRST_DRAW.max(self.drawn_count.saturating_mul(GROWTH));
        let count = self.foreseen.clamp(1, most);
        self.foreseen = self.foreseen.saturating_sub(count);
        self.drawn_count += count;
        count
    }
}
