//! Makes pieces of error messages: suggestions for unknown names, and excerpts of long input.

use std::borrow::Cow;

/// The most characters of a client's text that a message quotes.
const EXCERPT_LENGTH: usize = 80;

/// The text `; did you mean 'X'?` for the nearest candidate, or an empty string if no candidate is
/// near.
pub(crate) fn suggestion<'a>(
    unknown: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> String {
    let unknown = excerpt(unknown).to_lowercase();
    let max_distance = (unknown.chars().count() / 3).clamp(1, 4);
    candidates
        .into_iter()
        .map(|candidate| {
            let distance = strsim::osa_distance(&unknown, &candidate.to_lowercase());
            (distance, candidate)
        })
        .filter(|(distance, _)| *distance <= max_distance)
        .min()
        .map(|(_, candidate)| format!("; did you mean '{candidate}'?"))
        .unwrap_or_default()
}

/// The start of a client's text, short enough to quote.
pub(crate) fn excerpt(text: &str) -> Cow<'_, str> {
    let first_omitted = text.char_indices().nth(EXCERPT_LENGTH);
    match first_omitted.and_then(|(end, _)| text.get(..end)) {
        Some(start) => format!("{start}…").into(),
        None => text.into(),
    }
}
