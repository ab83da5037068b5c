//! Describes the response format that a client has asked for.

use super::Version;

/// How much control information a JSON response carries (JSON Format 3.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum MetadataLevel {
    None,
    #[default]
    Minimal,
    Full,
}

/// The wire format of a response.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Syntax {
    /// The JSON format of version 4.
    #[default]
    Json,
    /// JSON light, the JSON format that V3 introduced.
    Light,
    /// Verbose JSON, the only JSON format of V1 and V2. V3 has it as well.
    Verbose,
    /// Atom, or plain XML for values that Atom cannot represent. The field is the media type.
    Xml(&'static str),
}

/// The format of a response, with the options that change how the body is written.
#[derive(Clone, Debug, Default)]
pub(crate) struct Style {
    pub(crate) syntax: Syntax,
    pub(crate) metadata: MetadataLevel,
    /// Whether 64-bit integers and decimals are written as strings (`IEEE754Compatible=true`).
    pub(crate) ieee754: bool,
    /// Whether every entity carries its id, even if the client could compute the id from the key.
    pub(crate) always_writes_ids: bool,
    /// The patterns of the `include-annotations` preference. `None` means that the client has
    /// stated no preference, and includes every annotation.
    pub(crate) annotations: Option<Vec<String>>,
}

impl Style {
    /// Whether a delta must be written as a flat list of entities and links. Only the JSON of 4.01
    /// can nest a delta as `$expand` does.
    pub(crate) fn flattens_deltas(&self, version: Version) -> bool {
        self.syntax != Syntax::Json || version < Version::V401
    }

    /// The value of the response's `Content-Type` header.
    pub(crate) fn content_type(&self, version: Version) -> String {
        let metadata = match self.metadata {
            MetadataLevel::None if self.syntax == Syntax::Light => "no",
            MetadataLevel::None => "none",
            MetadataLevel::Minimal => "minimal",
            MetadataLevel::Full => "full",
        };
        match self.syntax {
            Syntax::Json => {
                let prefix = if version == Version::V4 { "odata." } else { "" };
                let ieee754 = if self.ieee754 {
                    ";IEEE754Compatible=true"
                } else {
                    ""
                };
                [
                    "application/json;",
                    prefix,
                    "metadata=",
                    metadata,
                    ";",
                    prefix,
                    "streaming=true",
                    ieee754,
                ]
                .concat()
            }
            Syntax::Light => {
                format!("application/json;odata={metadata}metadata;streaming=true;charset=utf-8")
            }
            Syntax::Verbose if version == Version::V3 => {
                "application/json;odata=verbose;charset=utf-8".to_owned()
            }
            Syntax::Verbose => "application/json;charset=utf-8".to_owned(),
            Syntax::Xml(media_type) => format!("{media_type};charset=utf-8"),
        }
    }

    /// Whether the client wants the annotations of a term. `term_names` has the term's name
    /// with an alias and with its namespace. The most specific pattern that matches either name
    /// decides (Protocol 8.2.8.4).
    pub(super) fn includes_annotation(&self, term_names: [&str; 2]) -> bool {
        let Some(patterns) = &self.annotations else {
            return true;
        };
        let mut best_match = None;
        for pattern in patterns {
            let is_inclusion = !pattern.starts_with('-');
            let pattern = pattern.trim_start_matches('-');
            for name in term_names {
                if let Some(specificity) = match_pattern(pattern, name) {
                    // An inclusion wins over an exclusion that is equally specific.
                    best_match = best_match.max(Some((specificity, is_inclusion)));
                }
            }
        }
        best_match.is_some_and(|(_, is_inclusion)| is_inclusion)
    }
}

/// How specific a pattern of `include-annotations` is. The fields are compared in their order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Specificity {
    is_exact: bool,
    term_length: usize,
    qualifier_length: usize,
}

/// Matches a pattern against an annotation's name, either of which may end in `#qualifier`.
/// Returns `None` if the pattern does not match.
fn match_pattern(pattern: &str, name: &str) -> Option<Specificity> {
    let (term_pattern, wanted_qualifier) = pattern.split_once('#').unwrap_or((pattern, ""));
    let (term, qualifier) = name.split_once('#').unwrap_or((name, ""));
    let is_exact = term_pattern == term;
    let term_matches = match term_pattern.strip_suffix('*') {
        Some(prefix) => term.starts_with(prefix),
        None => is_exact,
    };
    let qualifier_matches = wanted_qualifier.is_empty() || wanted_qualifier == qualifier;
    (term_matches && qualifier_matches).then_some(Specificity {
        is_exact,
        term_length: term_pattern.len(),
        qualifier_length: wanted_qualifier.len(),
    })
}
