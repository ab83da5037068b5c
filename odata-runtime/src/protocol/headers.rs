//! The syntax that headers share, and the headers that say what a client prefers and presumes.

use super::Request;
use crate::engine::Preconditions;

/// Splits at a separator that is outside double quotes, and drops the empty pieces.
pub(super) fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let pieces = text.split(move |letter| {
        quoted ^= letter == '"';
        letter == separator && !quoted
    });
    pieces.map(str::trim).filter(|piece| !piece.is_empty())
}

/// A name in lower case, and its value without quotes.
pub(super) fn parameter(text: &str) -> (String, &str) {
    let (name, value) = text.split_once('=').unwrap_or((text, ""));
    (
        name.trim().to_ascii_lowercase(),
        value.trim().trim_matches('"'),
    )
}

/// A media type or range in lower case, and its parameters.
pub(super) fn media_type(text: &str) -> (String, Vec<(String, &str)>) {
    let mut pieces = split(text, ';');
    (
        pieces.next().unwrap_or("").to_ascii_lowercase(),
        pieces.map(parameter).collect(),
    )
}

pub(super) fn preconditions(request: &Request) -> Preconditions {
    let tags = |name| {
        request
            .value(name)
            .map(|tags| split(&tags, ',').map(str::to_owned).collect())
    };
    Preconditions {
        if_match: tags("If-Match"),
        if_none_match: tags("If-None-Match"),
    }
}

/// A preference that is understood, and its spelling for `Preference-Applied`.
pub(super) struct Preference<T> {
    pub(super) value: T,
    pub(super) spelling: String,
}

/// Protocol 8.2.8. One that is unknown or malformed is ignored, as RFC 7240 asks.
#[derive(Default)]
pub(super) struct Preferences {
    pub(super) page_size: Option<Preference<usize>>,
    /// Whether the result of a write is wanted.
    pub(super) representation: Option<Preference<bool>>,
    pub(super) annotations: Option<Preference<Vec<String>>>,
    pub(super) continue_on_error: Option<Preference<bool>>,
    pub(super) track_changes: Option<Preference<()>>,
    pub(super) entity_references: Option<Preference<()>>,
    pub(super) respond_async: Option<Preference<()>>,
    /// In seconds.
    pub(super) wait: Option<Preference<u64>>,
    /// The URL to call.
    pub(super) callback: Option<Preference<String>>,
}

fn annotation_patterns(list: &str) -> Option<Vec<String>> {
    let is_pattern = |pattern: &str| {
        let term = pattern
            .trim_start_matches('-')
            .split('#')
            .next()
            .unwrap_or("");
        term == "*"
            || (term.contains('.')
                && term
                    .strip_suffix(".*")
                    .unwrap_or(term)
                    .split('.')
                    .all(crate::support::identifier::is_identifier))
    };
    list.split(',')
        .map(str::trim)
        .map(|pattern| is_pattern(pattern).then(|| pattern.to_owned()))
        .collect()
}

impl Preferences {
    pub(super) fn parse(header: &str) -> Self {
        fn keep<T>(slot: &mut Option<Preference<T>>, value: Option<T>, spelling: &str) {
            *slot = slot.take().or(value.map(|value| Preference {
                value,
                spelling: spelling.to_owned(),
            }));
        }
        let mut all: Vec<_> = split(header, ',').collect();
        // The name without the prefix wins over the one with it.
        all.sort_by_key(|preference| preference.to_ascii_lowercase().starts_with("odata."));
        let mut preferences = Self::default();
        for preference in all {
            let mut pieces = split(preference, ';');
            let spelling = pieces.next().unwrap_or_default();
            let (name, value) = parameter(spelling);
            let one_of = |yes: &[&str], no: &str| {
                Some(yes.iter().any(|yes| value.eq_ignore_ascii_case(yes)))
                    .filter(|yes| *yes || value.eq_ignore_ascii_case(no))
            };
            match name.strip_prefix("odata.").unwrap_or(&name) {
                "maxpagesize" => keep(
                    &mut preferences.page_size,
                    value.parse().ok().filter(|size| *size > 0),
                    &name,
                ),
                "return" => keep(
                    &mut preferences.representation,
                    one_of(&["representation"], "minimal"),
                    spelling,
                ),
                "return-content" | "return-no-content" => keep(
                    &mut preferences.representation,
                    Some(name == "return-content"),
                    spelling,
                ),
                "include-annotations" => keep(
                    &mut preferences.annotations,
                    annotation_patterns(value),
                    spelling,
                ),
                "continue-on-error" => keep(
                    &mut preferences.continue_on_error,
                    one_of(&["", "true"], "false"),
                    spelling,
                ),
                "track-changes" => keep(
                    &mut preferences.track_changes,
                    value.is_empty().then_some(()),
                    &name,
                ),
                "allow-entityreferences" => keep(
                    &mut preferences.entity_references,
                    value.is_empty().then_some(()),
                    &name,
                ),
                "respond-async" => keep(
                    &mut preferences.respond_async,
                    value.is_empty().then_some(()),
                    &name,
                ),
                "wait" => keep(&mut preferences.wait, value.parse().ok(), spelling),
                "callback" => {
                    let url = pieces.map(parameter).find(|(name, _)| name == "url");
                    keep(
                        &mut preferences.callback,
                        url.map(|(_, url)| url.to_owned()),
                        &name,
                    );
                }
                _ => {}
            }
        }
        preferences
    }
}
