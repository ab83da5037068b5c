//! Compiles regular expressions in ECMAScript syntax, for `matchesPattern` and
//! `Validation.Pattern`.
//!
//! Matching takes time linear in the text, so a client cannot send a pattern that never ends. The
//! price is that look-around and back-references are refused.

use std::fmt::Display;

use regex_lite::{Regex, RegexBuilder};

use crate::support::wording::excerpt;

/// A compiled regular expression.
#[derive(Debug)]
pub(crate) struct Pattern {
    source: String,
    regex: Regex,
    /// The pattern in the syntax of the engine, in a group that has its flags.
    with_flags: String,
    states: usize,
}

impl Pattern {
    /// The most bytes that a compiled pattern may take.
    const MAX_PROGRAM_SIZE: usize = 1 << 20;
    /// The most bytes of source. The source has a limit too, because parsing takes memory before
    /// the size of the program is known.
    const MAX_SOURCE_LENGTH: usize = 32 << 10;

    /// Compiles a pattern. `flags` has the letters of ECMAScript's flags, such as `i`.
    pub(crate) fn new(source: &str, flags: &str) -> Result<Self, String> {
        if let Some(flag) = flags.chars().find(|flag| !"dgimsuy".contains(*flag)) {
            return Err(format!("'{flag}' is not a flag of regular expressions"));
        }
        let unusable =
            |why: &dyn Display| format!("the pattern '{}' cannot be used: {why}", excerpt(source));
        if source.len() > Self::MAX_SOURCE_LENGTH {
            return Err(unusable(&format_args!(
                "it is longer than {} bytes",
                Self::MAX_SOURCE_LENGTH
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
        let kept_flags: String = "im".chars().filter(|flag| flags.contains(*flag)).collect();
        let (regex, program_size) = Self::compile(builder).map_err(|error| unusable(&error))?;
        // `translate` has made every group of ECMAScript non-capturing.
        if regex.captures_len() > 1 {
            return Err(unusable(&"a group is not in the syntax of ECMAScript"));
        }
        Ok(Self {
            source: source.to_owned(),
            regex,
            with_flags: format!("(?R{kept_flags}:{anchored})"),
            states: source.len().max(program_size / 32),
        })
    }

    /// Builds the regex, and returns it with an upper bound on the size of its program.
    ///
    /// The engine reveals that size only by refusing a program, so growing limits are tried.
    fn compile(mut builder: RegexBuilder) -> Result<(Regex, usize), regex_lite::Error> {
        for size in [1 << 10, 1 << 13, 1 << 16] {
            if let Ok(regex) = builder.size_limit(size).build() {
                return Ok((regex, size));
            }
        }
        let regex = builder.size_limit(Self::MAX_PROGRAM_SIZE).build()?;
        Ok((regex, Self::MAX_PROGRAM_SIZE))
    }

    pub(crate) fn is_match(&self, text: &str) -> bool {
        self.regex.is_match(text)
    }

    /// An upper bound on the number of states of the compiled pattern. A match takes up to that
    /// many steps for each byte of text.
    pub(crate) fn state_count(&self) -> usize {
        self.states
    }

    pub(crate) fn with_flags(&self) -> &str {
        &self.with_flags
    }

    pub(crate) fn source(&self) -> &str {
        &self.source
    }
}

/// Rewrites the syntax that ECMAScript and the regex engine both accept but read differently.
fn translate(source: &str, dot_matches_all: bool) -> String {
    const SPACE: &str =
        r"\s\x{a0}\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029}\x{202f}\x{205f}\x{3000}\x{feff}";
    const ANYTHING: &str = r"[\x00-\x{10ffff}]";
    let mut translated = String::new();
    let mut in_class = false;
    let mut characters = source.chars();
    while let Some(character) = characters.next() {
        let rest = characters.as_str();
        match (character, in_class) {
            ('\\', _) => match (characters.next(), in_class) {
                (Some('s'), true) => translated.push_str(SPACE),
                (Some('s'), false) => translated.push_str(&format!("[{SPACE}]")),
                (Some('S'), false) => translated.push_str(&format!("[^{SPACE}]")),
                (Some('b'), true) => translated.push_str(r"\x08"),
                (Some('0'), _) => translated.push_str(r"\x00"),
                (Some(plain @ ('<' | '>' | 'A' | 'z' | 'a')), _) => translated.push(plain),
                (Some(escaped), _) => translated.extend(['\\', escaped]),
                (None, _) => translated.push('\\'),
            },
            // In ECMAScript, `[^]` matches any character and `[]` matches nothing.
            ('[', false) if rest.starts_with("^]") => {
                translated.push_str(ANYTHING);
                characters.nth(1);
            }
            ('[', false) if rest.starts_with(']') => {
                translated.push_str(r"(?:\b\B)");
                characters.next();
            }
            // Groups become non-capturing. The engine would otherwise keep the bounds of every
            // group for every state, which can take gigabytes.
            ('(', false) if !rest.starts_with('?') => translated.push_str("(?:"),
            ('(', false) if after_group_name(rest).is_some() => {
                translated.push_str("(?:");
                characters = after_group_name(rest).unwrap_or(rest).chars();
            }
            // The engine would read these as nested classes and as set operations.
            ('[' | '&' | '~', true) => translated.extend(['\\', character]),
            ('.', false) => translated.push_str(if dot_matches_all {
                ANYTHING
            } else {
                r"[^\n\r\x{2028}\x{2029}]"
            }),
            _ => {
                in_class = (in_class || character == '[') && character != ']';
                translated.push(character);
            }
        }
    }
    translated
}

/// The text after a leading `?<name>`, or `None` if the text does not start with one.
fn after_group_name(text: &str) -> Option<&str> {
    let name = text.strip_prefix("?<")?;
    let rest = name.trim_start_matches(|character: char| {
        character.is_alphanumeric() || matches!(character, '_' | '$')
    });
    let has_name = rest.len() < name.len();
    if has_name {
        rest.strip_prefix('>')
    } else {
        None
    }
}
