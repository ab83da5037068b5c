//! Regular expressions in ECMAScript syntax, for `matchesPattern` and `Validation.Pattern`.
//!
//! Matching takes time linear in the text, so a client cannot send a pattern that never ends. The
//! price is that look-around and back-references are refused.

use std::fmt::Display;

use regex_lite::{Regex, RegexBuilder};

use crate::support::wording::excerpt;
use crate::value::ValueError;

#[derive(Debug)]
pub(crate) struct Pattern {
    source: String,
    regex: Regex,
    states: usize,
}

impl Pattern {
    const LARGEST_PROGRAM: usize = 1 << 20;
    /// Parsing takes memory before the size of the program is known.
    const LONGEST_SOURCE: usize = 32 << 10;

    pub(crate) fn new(source: &str, flags: &str) -> Result<Self, ValueError> {
        if let Some(flag) = flags.chars().find(|flag| !"dgimsuy".contains(*flag)) {
            return Err(ValueError::new(format!(
                "'{flag}' is not a flag of regular expressions"
            )));
        }
        let unusable = |why: &dyn Display| {
            ValueError::new(format!(
                "the pattern '{}' cannot be used: {why}",
                excerpt(source)
            ))
        };
        if source.len() > Self::LONGEST_SOURCE {
            return Err(unusable(&format_args!(
                "it is longer than {} bytes",
                Self::LONGEST_SOURCE
            )));
        }
        let translated = translate(source, flags.contains('s'));
        let anchored = if flags.contains('y') {
            format!(r"\A(?:{translated})")
        } else {
            translated
        };
        let mut builder = RegexBuilder::new(&anchored);
        builder
            .case_insensitive(flags.contains('i'))
            .multi_line(flags.contains('m'))
            .crlf(true);
        // The engine tells the size of a program only by refusing one.
        let sizes = [1 << 10, 1 << 13, 1 << 16];
        let small = sizes
            .into_iter()
            .find_map(|size| Some((builder.size_limit(size).build().ok()?, size)));
        match small.map_or_else(
            || {
                builder
                    .size_limit(Self::LARGEST_PROGRAM)
                    .build()
                    .map(|regex| (regex, Self::LARGEST_PROGRAM))
            },
            Ok,
        ) {
            Ok((regex, _)) if regex.captures_len() > 1 => {
                Err(unusable(&"a group is not in the syntax of ECMAScript"))
            }
            Ok((regex, size)) => Ok(Self {
                source: source.to_owned(),
                regex,
                states: source.len().max(size / 32),
            }),
            Err(error) => Err(unusable(&error)),
        }
    }

    pub(crate) fn is_match(&self, text: &str) -> bool {
        self.regex.is_match(text)
    }

    /// At least as many as it has. A match takes up to that many steps for each byte.
    pub(crate) fn states(&self) -> usize {
        self.states
    }

    pub(crate) fn source(&self) -> &str {
        &self.source
    }
}

/// Rewrites what ECMAScript and the regex engine both accept but read differently.
fn translate(source: &str, dot_matches_all: bool) -> String {
    const SPACE: &str =
        r"\s\x{a0}\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}\x{feff}";
    const ANYTHING: &str = r"[\x00-\x{10ffff}]";
    let mut translated = String::new();
    let mut in_class = false;
    let mut letters = source.chars();
    while let Some(letter) = letters.next() {
        let rest = letters.as_str();
        match (letter, in_class) {
            ('\\', _) => match (letters.next(), in_class) {
                (Some('s'), true) => translated.push_str(SPACE),
                (Some('s'), false) => translated.push_str(&format!("[{SPACE}]")),
                (Some('S'), false) => translated.push_str(&format!("[^{SPACE}]")),
                (Some('b'), true) => translated.push_str(r"\x08"),
                (Some('0'), _) => translated.push_str(r"\x00"),
                (Some(plain @ ('<' | '>' | 'A' | 'z' | 'a')), _) => translated.push(plain),
                (escaped, _) => translated.extend(Some('\\').into_iter().chain(escaped)),
            },
            ('[', false) if rest.starts_with("^]") => {
                translated.push_str(ANYTHING);
                letters.nth(1);
            }
            ('[', false) if rest.starts_with(']') => {
                translated.push_str(r"(?:\b\B)");
                letters.next();
            }
            // The engine would keep the bounds of every group for every state, which can take gigabytes.
            ('(', false) if !rest.starts_with('?') => translated.push_str("(?:"),
            ('(', false) if after_group_name(rest).is_some() => {
                translated.push_str("(?:");
                letters = after_group_name(rest).unwrap_or(rest).chars();
            }
            ('[' | '&' | '~', true) => translated.extend(['\\', letter]),
            ('.', false) => translated.push_str(if dot_matches_all {
                ANYTHING
            } else {
                r"[^\n\r\x{2028}\x{2029}]"
            }),
            _ => {
                in_class = (in_class || letter == '[') && letter != ']';
                translated.push(letter);
            }
        }
    }
    translated
}

/// What follows the `?<name>` that this text starts with.
fn after_group_name(text: &str) -> Option<&str> {
    let name = text.strip_prefix("?<")?;
    let rest = name
        .trim_start_matches(|letter: char| letter.is_alphanumeric() || matches!(letter, '_' | '$'));
    rest.strip_prefix('>').filter(|_| rest.len() < name.len())
}
