//! One field of the entities of a block as short strings end to end, so that one search covers all
//! of them.

use memchr::memmem::Finder;

use super::{Bitmap, Block};
use crate::value::Value;

/// The strings in one field of a block.
pub(crate) struct TextColumn {
    bytes: Box<[u8]>,
    /// For each entity, the offset in `bytes` at which its string ends.
    ends: Box<[u16]>,
    /// The entities whose value is not null.
    pub(crate) non_null: Bitmap,
}

impl TextColumn {
    /// The most bytes that a column has. A copy of long strings would take much memory, and would
    /// gain little.
    const MAX_BYTES: usize = 48 * Block::SIZE;

    /// The answer is `None` if a value is neither a string nor null, or the strings are too long.
    pub(super) fn of<'a>(values: impl Iterator<Item = Value<'a>>) -> Option<Self> {
        let mut bytes = Vec::new();
        let mut ends = Vec::new();
        let mut non_null = 0;
        for (position, value) in values.enumerate() {
            match value {
                Value::String(text) if bytes.len() + text.len() <= Self::MAX_BYTES => {
                    bytes.extend_from_slice(text.as_bytes());
                    non_null |= 1 << position;
                }
                Value::Null => {}
                _ => return None,
            }
            ends.push(bytes.len().try_into().ok()?);
        }
        Some(Self {
            bytes: bytes.into(),
            ends: ends.into(),
            non_null,
        })
    }

    /// The entities whose string contains the text that `finder` looks for.
    pub(crate) fn containing(&self, finder: &Finder<'_>) -> Bitmap {
        if finder.needle().is_empty() {
            return self.non_null;
        }
        let mut matches = 0;
        let mut searched = 0;
        let mut ends = self.ends.iter().map(|end| usize::from(*end)).enumerate();
        while let Some(rest) = self.bytes.get(searched..)
            && let Some(offset) = finder.find(rest)
        {
            let start = searched + offset;
            let Some((position, end)) = ends.find(|(_, end)| *end > start) else {
                break;
            };
            // If the first match in a string runs past the end of that string, every later match in
            // the string does too. So the search goes on with the next string in either case.
            let is_within_string = start + finder.needle().len() <= end;
            matches |= Bitmap::from(is_within_string) << position;
            searched = end;
        }
        matches
    }
}
