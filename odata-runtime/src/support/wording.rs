//! Pieces of error messages: suggestions for unknown names, and excerpts of long input.

use std::borrow::Cow;

/// `; did you mean 'X'?` for the nearest candidate, or nothing if none is near.
pub(crate) fn suggestion<'a>(
    unknown: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> String {
    let unknown = excerpt(unknown).to_lowercase();
    let tolerated = (unknown.chars().count() / 3).clamp(1, 4);
    candidates
        .into_iter()
        .map(|candidate| {
            (
                strsim::osa_distance(&unknown, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(distance, _)| *distance <= tolerated)
        .min()
        .map(|(_, candidate)| format!("; did you mean '{candidate}'?"))
        .unwrap_or_default()
}

/// The start of a client's text, short enough to quote.
pub(crate) fn excerpt(text: &str) -> Cow<'_, str> {
    match text
        .char_indices()
        .nth(80)
        .and_then(|(end, _)| text.get(..end))
    {
        Some(start) => format!("{start}…").into(),
        None => text.into(),
    }
}
