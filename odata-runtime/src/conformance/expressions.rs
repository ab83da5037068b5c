//! Typed expressions. A `prefix` is empty, or a lambda variable and a slash.

use super::generator::{Generator, is_scalar};
use super::values::is_number;
use crate::model::{Property, StructId, ValueKind};
use crate::support::json::Json;
use crate::value::Primitive;

const STRING: ValueKind = ValueKind::Primitive(Primitive::String);
const INT32: ValueKind = ValueKind::Primitive(Primitive::Int32);
const COMPARISONS: &str = "eq eq ne lt le gt ge";

pub(super) struct Term<'a> {
    pub(super) text: String,
    pub(super) kind: ValueKind,
    /// The property whose values are like those of the term.
    like: Option<&'a Property>,
}

impl<'a> Generator<'a> {
    /// A path to one scalar, perhaps through casts, complex values and to-one navigation.
    pub(super) fn path(&self, ty: StructId, prefix: &str, depth: usize) -> Option<Term<'a>> {
        let inner = match self.below(if depth == 0 { 0 } else { 8 }) {
            1 | 2 => self
                .navigation(ty, |navigation| !navigation.collection)
                .map(|found| (&*found.name, found.target)),
            3 | 4 => self
                .property(ty, |property| {
                    !property.ty.collection && property.ty.as_struct().is_some()
                })
                .and_then(|property| Some((property.name(), property.ty.as_struct()?))),
            5 => self
                .subtype(ty)
                .map(|sub| (&*self.model[sub].name.qualified, sub)),
            _ => None,
        };
        inner
            .and_then(|(name, ty)| self.path(ty, &format!("{prefix}{name}/"), depth - 1))
            .or_else(|| {
                let property = self.property(ty, |property| {
                    !property.ty.collection && is_scalar(property.ty.kind)
                })?;
                Some(Term {
                    text: format!("{prefix}{}", property.name()),
                    kind: property.ty.kind,
                    like: Some(property),
                })
            })
    }

    pub(super) fn path_where(
        &self,
        ty: StructId,
        prefix: &str,
        fits: impl Fn(ValueKind) -> bool,
    ) -> Option<Term<'a>> {
        (0..6)
            .filter_map(|_| self.path(ty, prefix, 2))
            .find(|term| fits(term.kind))
    }

    fn constant(&self, term: &Term<'_>) -> String {
        self.literal(
            term.kind,
            &term
                .like
                .map_or_else(|| self.edge(term.kind), |property| self.value(property)),
        )
    }

    fn operand(&self, term: &Term<'_>, ty: StructId, prefix: &str) -> String {
        let fits = |kind| kind == term.kind || (is_number(kind) && is_number(term.kind));
        match self.below(10) {
            0 | 1 => self.path_where(ty, prefix, fits).map(|other| other.text),
            2 if is_number(term.kind) => Some(self.word("0 2 -3 0.5 2.5e0").to_owned()),
            _ => None,
        }
        .unwrap_or_else(|| self.constant(term))
    }

    fn needle(&self, term: &Term<'_>) -> String {
        self.literal(
            STRING,
            &term.like.map_or_else(
                || self.edge(STRING),
                |property| Json::String(self.fragment(property)),
            ),
        )
    }

    pub(super) fn term(&self, ty: StructId, prefix: &str, depth: usize) -> Option<Term<'a>> {
        if self.one_in(12)
            && let Some((name, ..)) = self.collection(ty)
        {
            return Some(Term {
                text: format!("{prefix}{name}/$count"),
                kind: INT32,
                like: None,
            });
        }
        let mut term = self.path(ty, prefix, 3)?;
        for _ in 0..self.below(depth + 1) {
            let (text, kind) = self.derived(&term, ty, prefix);
            term = Term {
                text,
                kind,
                like: term.like.filter(|_| kind == term.kind),
            };
        }
        Some(term)
    }

    fn derived(&self, term: &Term<'_>, ty: StructId, prefix: &str) -> (String, ValueKind) {
        use Primitive::*;
        let (text, kind) = (&term.text, term.kind);
        let call = |names, kind| (format!("{}({text})", self.word(names)), kind);
        let operand = || self.operand(term, ty, prefix);
        let ValueKind::Primitive(primitive) = kind else {
            return (text.clone(), kind);
        };
        match (primitive, self.below(12)) {
            (_, 0) => (
                format!(
                    "case(({}):{text},true:{})",
                    self.condition(ty, prefix, 0),
                    self.constant(term)
                ),
                kind,
            ),
            (String, 1..=4) => call("tolower toupper trim", kind),
            (String, 5 | 6) => call("length", INT32),
            (String, 7) => (format!("indexof({text},{})", self.needle(term)), INT32),
            (String, 8 | 9) => (
                format!(
                    "substring({text},{})",
                    self.word("0 1 3 50 -1 0,1 1,2 2,0 1,50 1,-1")
                ),
                kind,
            ),
            (String, _) => (format!("concat({text},{})", operand()), kind),
            (Date | DateTimeOffset, 1 | 2) => (
                format!(
                    "({text} {} duration'{}')",
                    self.word("add sub"),
                    self.word("P1D P366D")
                ),
                kind,
            ),
            (Date, _) | (DateTimeOffset, 3..=5) => call("year month day", INT32),
            (DateTimeOffset, 6) => call("date", ValueKind::Primitive(Date)),
            (DateTimeOffset, 7) => call("time", ValueKind::Primitive(TimeOfDay)),
            (DateTimeOffset, 8) => call("totaloffsetminutes", INT32),
            (DateTimeOffset | TimeOfDay, 9) => {
                call("fractionalseconds", ValueKind::Primitive(Decimal))
            }
            (DateTimeOffset | TimeOfDay, _) => call("hour minute second", INT32),
            (Duration, _) => call("totalseconds", ValueKind::Primitive(Decimal)),
            (Decimal | Single | Double, 1..=3) => call("round floor ceiling", kind),
            (_, 4) if is_number(kind) => {
                let wider = self
                    .pick([Int64, Decimal, Double, String])
                    .unwrap_or(Double);
                (
                    format!("cast({text},{})", wider.name()),
                    ValueKind::Primitive(wider),
                )
            }
            (_, 5) if is_number(kind) => (format!("(-{text})"), kind),
            _ if is_number(kind) => (
                format!(
                    "({text} {} {})",
                    self.word("add sub mul div divby mod"),
                    operand()
                ),
                kind,
            ),
            _ => (text.clone(), kind),
        }
    }

    /// The name of a collection, the kind of its members, and its property unless it is navigation.
    fn collection(&self, ty: StructId) -> Option<(&'a str, ValueKind, Option<&'a Property>)> {
        let related = self.navigation(ty, |navigation| navigation.collection);
        let related = related.map(|found| (&*found.name, ValueKind::Struct(found.target), None));
        let own = self.property(ty, |property| property.ty.collection);
        self.pick(
            related
                .into_iter()
                .chain(own.map(|property| (property.name(), property.ty.kind, Some(property)))),
        )
    }

    pub(super) fn condition(&self, ty: StructId, prefix: &str, depth: usize) -> String {
        let inner = || self.condition(ty, prefix, depth - 1);
        match self.below(if depth == 0 { 0 } else { 12 }) {
            1..=3 => Some(format!("({} {} {})", inner(), self.word("and or"), inner())),
            4 => Some(format!("not ({})", inner())),
            5 | 6 => self.lambda(ty, prefix, depth - 1),
            7 if self.one_in(2) => self
                .navigation(ty, |navigation| !navigation.collection)
                .map(|navigation| {
                    format!("{prefix}{} {} null", navigation.name, self.word("eq ne"))
                }),
            7 if prefix.is_empty() => self
                .subtype(ty)
                .map(|sub| format!("isof({})", self.model[sub].name.qualified)),
            _ => None,
        }
        .or_else(|| Some(self.test(&self.term(ty, prefix, depth.min(2))?, ty, prefix)))
        .unwrap_or_else(|| "true".to_owned())
    }

    fn test(&self, term: &Term<'_>, ty: StructId, prefix: &str) -> String {
        let text = &term.text;
        match (term.kind, self.below(10)) {
            (_, 0) => format!("{text} {} null", self.word("eq ne eq ne lt ge")),
            (_, 1) => {
                let null = if self.one_in(3) { ",null" } else { "" };
                format!(
                    "{text} in ({},{}{null})",
                    self.constant(term),
                    self.constant(term)
                )
            }
            (STRING, 2..=5) => format!(
                "{}({text},{})",
                self.word("contains startswith endswith"),
                self.needle(term)
            ),
            (ValueKind::Enum(id), 2..=5) if self.model[id].descriptor.flags => {
                format!("{text} has {}", self.constant(term))
            }
            _ => format!(
                "{text} {} {}",
                self.word(COMPARISONS),
                self.operand(term, ty, prefix)
            ),
        }
    }

    fn lambda(&self, ty: StructId, prefix: &str, depth: usize) -> Option<String> {
        let ((name, kind, like), variable) = (self.collection(ty)?, format!("v{depth}"));
        let body = match kind {
            _ if self.one_in(6) => return Some(format!("{prefix}{name}/any()")),
            ValueKind::Struct(member) if self.one_in(4) => {
                self.test(&self.path(member, &format!("{variable}/"), 1)?, ty, prefix)
            }
            ValueKind::Struct(member) => self.condition(member, &format!("{variable}/"), depth),
            _ if is_scalar(kind) => self.test(
                &Term {
                    text: variable.clone(),
                    kind,
                    like,
                },
                ty,
                prefix,
            ),
            _ => return None,
        };
        Some(format!(
            "{prefix}{name}/{}({variable}:{body})",
            self.word("any all")
        ))
    }
}
