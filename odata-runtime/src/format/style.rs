//! What a client has asked of the format.

use super::Version;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Metadata {
    None,
    #[default]
    Minimal,
    Full,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Syntax {
    /// The JSON of version 4.
    #[default]
    Json,
    /// The JSON that is new in V3.
    Light,
    Verbose,
    /// Atom, or plain XML for what Atom has no form for, under this media type.
    Xml(&'static str),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Style {
    pub(crate) syntax: Syntax,
    pub(crate) metadata: Metadata,
    /// Whether 64-bit integers and decimals are strings.
    pub(crate) ieee754: bool,
    /// Whether every entity has its id, also where its key is shown.
    pub(crate) ids: bool,
    /// The patterns of `include-annotations`. Without the preference every annotation is included.
    pub(crate) annotations: Option<Vec<String>>,
}

impl Style {
    /// Only the JSON of 4.01 can nest a delta as `$expand` does.
    pub(crate) fn flattens_deltas(&self, version: Version) -> bool {
        self.syntax != Syntax::Json || version < Version::V401
    }

    pub(crate) fn content_type(&self, version: Version) -> String {
        let metadata = match self.metadata {
            Metadata::None if self.syntax == Syntax::Light => "no",
            Metadata::None => "none",
            Metadata::Minimal => "minimal",
            Metadata::Full => "full",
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

    /// The most specific pattern that matches decides (Protocol 8.2.8.4). `names` are the spellings of one term.
    pub(super) fn includes(&self, names: [&str; 2]) -> bool {
        let Some(patterns) = &self.annotations else {
            return true;
        };
        let specificity = |pattern: &str, name: &str| {
            let ((pattern, wanted), (name, qualifier)) = (
                pattern.split_once('#').unwrap_or((pattern, "")),
                name.split_once('#').unwrap_or((name, "")),
            );
            let matches = pattern
                .strip_suffix('*')
                .map_or(pattern == name, |start| name.starts_with(start));
            (matches && (wanted.is_empty() || wanted == qualifier)).then_some((
                pattern == name,
                pattern.len(),
                wanted.len(),
            ))
        };
        let verdicts = patterns.iter().flat_map(|pattern| {
            names.map(|name| {
                Some((
                    specificity(pattern.trim_start_matches('-'), name)?,
                    !pattern.starts_with('-'),
                ))
            })
        });
        verdicts
            .flatten()
            .max()
            .is_some_and(|(_, included)| included)
    }
}
