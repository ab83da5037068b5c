//! One field of the entities of a block, as short strings end to end, so that one search covers them all.

use memchr::memmem::Finder;

use super::{Bitmap, Block};
use crate::value::Value;

pub(crate) struct TextColumn {
    bytes: Box<[u8]>,
    /// Where the string of each entity ends.
    ends: Box<[u16]>,
    /// The entities that have a string.
    pub(crate) present: Bitmap,
}

impl TextColumn {
    /// A copy of long strings would take much memory, and gain little.
    const MOST: usize = 48 * Block::SIZE;

    pub(super) fn of<'a>(values: impl Iterator<Item = Value<'a>>) -> Option<Self> {
        let (mut bytes, mut ends, mut present) = (Vec::new(), Vec::new(), 0);
        for (position, value) in values.enumerate() {
            match value {
                Value::String(text) if bytes.len() + text.len() <= Self::MOST => {
                    bytes.extend_from_slice(text.as_bytes());
                    present |= 1 << position;
                }
                Value::Null => {}
                _ => return None,
            }
            ends.push(bytes.len().try_into().ok()?);
        }
        Some(Self {
            bytes: bytes.into(),
            ends: ends.into(),
            present,
        })
    }

    pub(crate) fn containing(&self, part: &Finder<'_>) -> Bitmap {
        if part.needle().is_empty() {
            return self.present;
        }
        let (mut found, mut from, mut ends) = (
            0,
            0,
            self.ends.iter().map(|end| usize::from(*end)).enumerate(),
        );
        while let Some(start) = self
            .bytes
            .get(from..)
            .and_then(|rest| part.find(rest))
            .map(|offset| from + offset)
        {
            let Some((position, end)) = ends.find(|(_, end)| *end > start) else {
                break;
            };
            // If the first match in a string runs past its end, so does every later one.
            found |= Bitmap::from(start + part.needle().len() <= end) << position;
            from = end;
        }
        found
    }
}
