//! Reads the `Prefer` header (Protocol 8.2.8).

use crate::support::header_value::{HeaderParameter, split_list};
use crate::support::identifier::is_identifier;

/// A preference that the service understands.
pub(in crate::protocol) struct Preference<T> {
    pub(in crate::protocol) value: T,
    /// The text by which `Preference-Applied` names the preference. It has the prefix `odata.` if
    /// the request had it.
    pub(in crate::protocol) text: String,
}

/// The preferences of a request. An unknown or malformed one is ignored, as RFC 7240 asks.
#[derive(Default)]
pub(in crate::protocol) struct Preferences {
    pub(in crate::protocol) max_page_size: Option<Preference<usize>>,
    /// Whether the response to a write is to have the result. `return=minimal` gives `false`.
    pub(in crate::protocol) return_representation: Option<Preference<bool>>,
    /// The patterns of the annotations to include or exclude.
    pub(in crate::protocol) include_annotations: Option<Preference<Vec<String>>>,
    pub(in crate::protocol) continue_on_error: Option<Preference<bool>>,
    pub(in crate::protocol) track_changes: Option<Preference<()>>,
    pub(in crate::protocol) allow_entity_references: Option<Preference<()>>,
    pub(in crate::protocol) respond_async: Option<Preference<()>>,
    /// How many seconds the client will wait before the response becomes asynchronous.
    pub(in crate::protocol) wait: Option<Preference<u64>>,
    /// The URL to call when a result is ready.
    pub(in crate::protocol) callback: Option<Preference<String>>,
}

impl Preferences {
    pub(in crate::protocol) fn parse(header: &str) -> Self {
        let mut elements: Vec<_> = split_list(header, ',').collect();
        // A name without the prefix wins over the same name with the prefix.
        elements.sort_by_key(|element| element.to_ascii_lowercase().starts_with("odata."));
        let mut preferences = Self::default();
        for element in elements {
            preferences.add(element);
        }
        preferences
    }

    /// Adds one element of the header, unless an earlier element has set the same preference.
    fn add(&mut self, element: &str) {
        let mut pieces = split_list(element, ';');
        let text = pieces.next().unwrap_or_default();
        let HeaderParameter { name, value } = HeaderParameter::parse(text);
        // A preference that takes no value is malformed if it has one.
        let flag = value.is_empty().then_some(());
        match name.strip_prefix("odata.").unwrap_or(&name) {
            "maxpagesize" => {
                let size = value.parse().ok().filter(|size| *size > 0);
                set_once(&mut self.max_page_size, size, &name);
            }
            "return" => {
                let is_wanted = parse_boolean(value, &["representation"], "minimal");
                set_once(&mut self.return_representation, is_wanted, text);
            }
            "return-content" | "return-no-content" => {
                let is_wanted = name == "return-content";
                set_once(&mut self.return_representation, Some(is_wanted), text);
            }
            "include-annotations" => {
                let patterns = parse_annotation_patterns(value);
                set_once(&mut self.include_annotations, patterns, text);
            }
            "continue-on-error" => {
                let continues = parse_boolean(value, &["", "true"], "false");
                set_once(&mut self.continue_on_error, continues, text);
            }
            "track-changes" => set_once(&mut self.track_changes, flag, &name),
            "allow-entityreferences" => set_once(&mut self.allow_entity_references, flag, &name),
            "respond-async" => set_once(&mut self.respond_async, flag, &name),
            "wait" => set_once(&mut self.wait, value.parse().ok(), text),
            "callback" => {
                let url = pieces
                    .map(HeaderParameter::parse)
                    .find(|parameter| parameter.name == "url")
                    .map(|parameter| parameter.value.to_owned());
                set_once(&mut self.callback, url, &name);
            }
            _ => {}
        }
    }
}

/// Fills a slot that is still empty. `value` is `None` if the preference is malformed.
fn set_once<T>(slot: &mut Option<Preference<T>>, value: Option<T>, text: &str) {
    if slot.is_none() {
        *slot = value.map(|value| Preference {
            value,
            text: text.to_owned(),
        });
    }
}

fn parse_boolean(value: &str, true_words: &[&str], false_word: &str) -> Option<bool> {
    if true_words
        .iter()
        .any(|word| value.eq_ignore_ascii_case(word))
    {
        Some(true)
    } else if value.eq_ignore_ascii_case(false_word) {
        Some(false)
    } else {
        None
    }
}

/// Returns `None` if any pattern in the list is malformed.
fn parse_annotation_patterns(list: &str) -> Option<Vec<String>> {
    list.split(',')
        .map(str::trim)
        .map(|pattern| is_annotation_pattern(pattern).then(|| pattern.to_owned()))
        .collect()
}

/// Whether text is `*`, `Namespace.*` or `Namespace.Term`, perhaps with `-` before it and a
/// `#qualifier` after it.
fn is_annotation_pattern(pattern: &str) -> bool {
    let included = pattern.trim_start_matches('-');
    let term = included.split('#').next().unwrap_or("");
    let name = term.strip_suffix(".*").unwrap_or(term);
    term == "*" || (term.contains('.') && name.split('.').all(is_identifier))
}
