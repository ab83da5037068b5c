//! Translates `matchesPattern`.
//!
//! SQLite calls back into the service's own engine. PostgreSQL gets a pattern that spells out every
//! class, so that neither its locale nor its Unicode version matters.

use std::fmt::Write;

use odata_runtime::Value;
use odata_runtime::store::{Expr, Type};
use regex_syntax::ast::parse::ParserBuilder;
use regex_syntax::ast::{
    AssertionKind, Ast, ClassPerl, ClassPerlKind, ClassSet, ClassSetItem, Flag, GroupKind,
    RepetitionKind, RepetitionRange,
};

use super::{Dialect, StatementBuilder};

/// The greatest count that PostgreSQL takes in a repetition.
const MAX_REPETITIONS: u32 = 255;

/// The deepest nesting of a pattern that both databases are sure to take.
const MAX_NESTING: u32 = 40;

/// The characters from one to another, both included.
type CharRange = (char, char);

/// The flags that a pattern starts with.
#[derive(Clone, Copy, Default)]
struct Flags {
    ignores_case: bool,
    is_multi_line: bool,
}

impl StatementBuilder<'_> {
    pub(super) fn matches(&mut self, text: &Expr, pattern: &str) -> Option<String> {
        let text = self.value(text)?;
        let parsed = ParserBuilder::new()
            .nest_limit(MAX_NESTING)
            .build()
            .parse(pattern)
            .ok()?;
        let (flags, parts) = split_flags(&parsed)?;
        let dialect = self.dialect;
        let mut bind = |text: String| self.bind_as(Value::String(text.into()), Type::String);
        if dialect == Dialect::Postgres {
            let mut translated = String::new();
            for part in parts {
                write_for_postgres(part, flags, &mut translated)?;
            }
            return Some(format!("({text} COLLATE \"C\" ~ {})", bind(translated)));
        }
        let exact = format!("odata_matches({}, {text})", bind(pattern.to_owned()));
        // Looking for a literal is far faster than running the engine.
        Some(
            match required_literal(parts).filter(|_| !flags.ignores_case) {
                Some(literal) => {
                    format!(
                        "(CASE WHEN instr({text}, {}) = 0 THEN FALSE ELSE {exact} END)",
                        bind(literal)
                    )
                }
                None => exact,
            },
        )
    }
}

/// The flags of a pattern of the form `(?flags:…)`, and the parts that follow each other in it.
fn split_flags(pattern: &Ast) -> Option<(Flags, &[Ast])> {
    let Ast::Group(group) = pattern else {
        return None;
    };
    let is_set = |flag| Some(group.flags()?.flag_state(flag) == Some(true));
    let flags = Flags {
        ignores_case: is_set(Flag::CaseInsensitive)?,
        is_multi_line: is_set(Flag::MultiLine)?,
    };
    Some(match &*group.ast {
        Ast::Concat(concat) => (flags, &concat.asts),
        single => (flags, std::slice::from_ref(single)),
    })
}

/// The longest text that every match must contain.
fn required_literal(parts: &[Ast]) -> Option<String> {
    if parts.iter().any(|part| matches!(part, Ast::Flags(_))) {
        return None;
    }
    let as_char = |part: &Ast| match part {
        Ast::Literal(literal) if literal.c != '\0' => Some(literal.c),
        _ => None,
    };
    let longest = parts
        .split(|part| as_char(part).is_none())
        .max_by_key(|run| run.len())?;
    (!longest.is_empty()).then(|| longest.iter().filter_map(as_char).collect())
}

/// Appends a part of a pattern in PostgreSQL's syntax, or gives `None` if that has no equal.
fn write_for_postgres(part: &Ast, flags: Flags, out: &mut String) -> Option<()> {
    let write_all = |parts: &[Ast], separator: &str, out: &mut String| {
        out.push_str("(?:");
        for (position, part) in parts.iter().enumerate() {
            out.push_str(if position > 0 { separator } else { "" });
            write_for_postgres(part, flags, out)?;
        }
        out.push(')');
        Some(())
    };
    match part {
        Ast::Empty(_) => {}
        Ast::Literal(literal) => write_class(vec![(literal.c, literal.c)], false, flags, out)?,
        Ast::ClassPerl(class) => write_class(perl_ranges(class), class.negated, flags, out)?,
        Ast::ClassBracketed(class) => {
            let ClassSet::Item(item) = &class.kind else {
                return None;
            };
            write_class(ranges_of(item)?, class.negated, flags, out)?;
        }
        Ast::Assertion(assertion) => out.push(match assertion.kind {
            AssertionKind::StartText => '^',
            AssertionKind::StartLine if !flags.is_multi_line => '^',
            AssertionKind::EndLine if !flags.is_multi_line => '$',
            _ => return None,
        }),
        Ast::Repetition(repetition) => {
            write_all(std::slice::from_ref(&repetition.ast), "", out)?;
            out.push_str(&quantifier(&repetition.op.kind)?);
        }
        Ast::Group(group) => match &group.kind {
            GroupKind::NonCapturing(own) if own.items.is_empty() => {
                write_all(std::slice::from_ref(&group.ast), "", out)?;
            }
            _ => return None,
        },
        Ast::Alternation(alternation) => write_all(&alternation.asts, "|", out)?,
        Ast::Concat(concat) => write_all(&concat.asts, "", out)?,
        _ => return None,
    }
    Some(())
}

/// Whether a repetition is greedy makes no difference to whether a text matches.
fn quantifier(kind: &RepetitionKind) -> Option<String> {
    let (least, most) = match kind {
        RepetitionKind::ZeroOrOne => (0, Some(1)),
        RepetitionKind::ZeroOrMore => (0, None),
        RepetitionKind::OneOrMore => (1, None),
        RepetitionKind::Range(RepetitionRange::Exactly(count)) => (*count, Some(*count)),
        RepetitionKind::Range(RepetitionRange::AtLeast(least)) => (*least, None),
        RepetitionKind::Range(RepetitionRange::Bounded(least, most)) => (*least, Some(*most)),
    };
    let upper = most.map(|most| most.to_string()).unwrap_or_default();
    (most.unwrap_or(least) <= MAX_REPETITIONS).then(|| format!("{{{least},{upper}}}"))
}

fn ranges_of(item: &ClassSetItem) -> Option<Vec<CharRange>> {
    Some(match item {
        ClassSetItem::Literal(literal) => vec![(literal.c, literal.c)],
        ClassSetItem::Range(range) => vec![(range.start.c, range.end.c)],
        ClassSetItem::Perl(class) if !class.negated => perl_ranges(class),
        ClassSetItem::Union(union) => {
            let ranges = union.items.iter().map(ranges_of);
            ranges.collect::<Option<Vec<_>>>()?.concat()
        }
        _ => return None,
    })
}

/// The characters of `\d`, `\s` or `\w`, which the service's engine takes from ASCII alone.
fn perl_ranges(class: &ClassPerl) -> Vec<CharRange> {
    match class.kind {
        ClassPerlKind::Digit => vec![('0', '9')],
        ClassPerlKind::Space => vec![('\t', '\r'), (' ', ' ')],
        ClassPerlKind::Word => vec![('0', '9'), ('A', 'Z'), ('_', '_'), ('a', 'z')],
    }
}

/// Appends a class. Where case is ignored, that holds for the letters of ASCII alone.
fn write_class(
    mut ranges: Vec<CharRange>,
    is_negated: bool,
    flags: Flags,
    out: &mut String,
) -> Option<()> {
    if flags.ignores_case {
        let is_in_class = |letter: char| {
            ranges
                .iter()
                .any(|(first, last)| (*first..=*last).contains(&letter))
        };
        let letters = ('A'..='Z').chain('a'..='z').filter(|letter| {
            is_in_class(letter.to_ascii_lowercase()) || is_in_class(letter.to_ascii_uppercase())
        });
        let added = Vec::from_iter(letters.map(|letter| (letter, letter)));
        ranges.extend(added);
    }
    if let ([(first, last)], false) = (ranges.as_slice(), is_negated)
        && first == last
    {
        return write!(out, "\\U{:08x}", u32::from(*first)).ok();
    }
    out.push_str(if is_negated { "[^" } else { "[" });
    for (first, last) in ranges {
        write!(
            out,
            "\\U{:08x}-\\U{:08x}",
            u32::from(first),
            u32::from(last)
        )
        .ok()?;
    }
    out.push(']');
    Some(())
}
