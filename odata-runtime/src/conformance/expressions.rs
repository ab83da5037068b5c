//! Generates well-typed expressions for `$filter`, `$orderby`, `$compute` and `$apply`.
//!
//! In every method, `ty` is the type of the instance that paths start at, and `prefix` is the text
//! that goes before such a path: nothing, or a lambda variable and a slash. `depth` bounds the
//! nesting of the result.

use super::generator::{Generator, is_scalar};
use super::values::is_number;
use crate::model::{Property, StructId, ValueKind};
use crate::support::json::Json;
use crate::value::Primitive;

pub(super) const STRING: ValueKind = ValueKind::Primitive(Primitive::String);
const INT32: ValueKind = ValueKind::Primitive(Primitive::Int32);
const COMPARISONS: &str = "eq eq ne lt le gt ge";

/// The text of an expression, and the kind of its value.
pub(super) struct GeneratedExpr<'a> {
    pub(super) text: String,
    pub(super) kind: ValueKind,
    /// The property whose values are like those of the expression, and from which literals to
    /// compare it with are drawn. With `None`, such literals are edge cases.
    source: Option<&'a Property>,
}

/// A collection-valued property or navigation property.
struct CollectionPath<'a> {
    name: &'a str,
    member_kind: ValueKind,
    /// `None` for a navigation property.
    property: Option<&'a Property>,
}

impl<'a> Generator<'a> {
    /// A path to one scalar, perhaps through casts, complex values and to-one navigation.
    pub(super) fn scalar_path(
        &self,
        ty: StructId,
        prefix: &str,
        depth: usize,
    ) -> Option<GeneratedExpr<'a>> {
        let first_segment = match self.below(if depth == 0 { 0 } else { 8 }) {
            1 | 2 => self
                .pick_navigation(ty, |navigation| !navigation.collection)
                .map(|navigation| (&*navigation.name, navigation.target)),
            3 | 4 => self
                .pick_property(ty, |property| {
                    !property.ty.collection && property.ty.as_struct().is_some()
                })
                .and_then(|property| Some((property.name(), property.ty.as_struct()?))),
            5 => self
                .pick_subtype(ty)
                .map(|subtype| (&*self.model[subtype].name.qualified, subtype)),
            _ => None,
        };
        if let Some((name, target)) = first_segment
            && let Some(path) = self.scalar_path(target, &format!("{prefix}{name}/"), depth - 1)
        {
            return Some(path);
        }
        let property = self.pick_property(ty, |property| {
            !property.ty.collection && is_scalar(property.ty.kind)
        })?;
        Some(GeneratedExpr {
            text: format!("{prefix}{}", property.name()),
            kind: property.ty.kind,
            source: Some(property),
        })
    }

    /// A path to a scalar whose kind `accept` is true for, or `None` if six tries find none.
    pub(super) fn scalar_path_where(
        &self,
        ty: StructId,
        prefix: &str,
        accept: impl Fn(ValueKind) -> bool,
    ) -> Option<GeneratedExpr<'a>> {
        (0..6)
            .filter_map(|_| self.scalar_path(ty, prefix, 2))
            .find(|expr| accept(expr.kind))
    }

    /// A literal of the same kind as an expression.
    fn literal_for(&self, expr: &GeneratedExpr<'_>) -> String {
        let value = match expr.source {
            Some(property) => self.property_value(property),
            None => self.edge_value(expr.kind),
        };
        self.literal(expr.kind, &value)
    }

    /// A second operand to go with an expression: a path or a literal of a compatible kind.
    fn operand(&self, expr: &GeneratedExpr<'_>, ty: StructId, prefix: &str) -> String {
        let accept = |kind| kind == expr.kind || (is_number(kind) && is_number(expr.kind));
        let operand = match self.below(10) {
            0 | 1 => self
                .scalar_path_where(ty, prefix, accept)
                .map(|path| path.text),
            2 if is_number(expr.kind) => Some(self.pick_word("0 2 -3 0.5 2.5e0").to_owned()),
            _ => None,
        };
        operand.unwrap_or_else(|| self.literal_for(expr))
    }

    /// A string literal that is likely to occur in the values of a string expression.
    fn substring_literal(&self, expr: &GeneratedExpr<'_>) -> String {
        let value = match expr.source {
            Some(property) => Json::String(self.substring(property)),
            None => self.edge_value(STRING),
        };
        self.literal(STRING, &value)
    }

    /// A scalar expression: the count of a collection, or a path inside up to `depth` operations.
    pub(super) fn expression(
        &self,
        ty: StructId,
        prefix: &str,
        depth: usize,
    ) -> Option<GeneratedExpr<'a>> {
        if self.one_in(12)
            && let Some(CollectionPath { name, .. }) = self.pick_collection(ty)
        {
            return Some(GeneratedExpr {
                text: format!("{prefix}{name}/$count"),
                kind: INT32,
                source: None,
            });
        }
        let mut expr = self.scalar_path(ty, prefix, 3)?;
        for _ in 0..self.below(depth + 1) {
            let (text, kind) = self.wrap_in_operation(&expr, ty, prefix);
            let source = if kind == expr.kind { expr.source } else { None };
            expr = GeneratedExpr { text, kind, source };
        }
        Some(expr)
    }

    /// Applies a random function or operator that suits the kind of an expression, if any does.
    /// Returns the text and the kind of the result.
    fn wrap_in_operation(
        &self,
        expr: &GeneratedExpr<'_>,
        ty: StructId,
        prefix: &str,
    ) -> (String, ValueKind) {
        use Primitive::*;
        let text = &expr.text;
        let kind = expr.kind;
        let call = |names, kind| (format!("{}({text})", self.pick_word(names)), kind);
        let cast = |to: Primitive| {
            (
                format!("cast({text},{})", to.name()),
                ValueKind::Primitive(to),
            )
        };
        let operand = || self.operand(expr, ty, prefix);
        let ValueKind::Primitive(primitive) = kind else {
            return (text.clone(), kind);
        };
        match (primitive, self.below(12)) {
            (_, 0) => {
                let condition = self.condition(ty, prefix, 0);
                let fallback = self.literal_for(expr);
                (format!("case(({condition}):{text},true:{fallback})"), kind)
            }
            (String, 1..=4) => call("tolower toupper trim", kind),
            (String, 5 | 6) => call("length", INT32),
            (String, 7) => (
                format!("indexof({text},{})", self.substring_literal(expr)),
                INT32,
            ),
            (String, 8 | 9) => {
                let range = self.pick_word("0 1 3 50 -1 0,1 1,2 2,0 1,50 1,-1");
                (format!("substring({text},{range})"), kind)
            }
            (String, _) => (format!("concat({text},{})", operand()), kind),
            (Date | DateTimeOffset, 1 | 2) => {
                let operator = self.pick_word("add sub");
                let duration = self.pick_word("P1D P366D PT1H");
                (format!("({text} {operator} duration'{duration}')"), kind)
            }
            (Date | Boolean | Guid, 3 | 4) => cast(String),
            (Date, 5) => (
                format!("({text} sub {})", operand()),
                ValueKind::Primitive(Duration),
            ),
            (DateTimeOffset, 3) => cast(Date),
            (Date, _) | (DateTimeOffset, 4 | 5) => call("year month day", INT32),
            (DateTimeOffset, 6) => call("date", ValueKind::Primitive(Date)),
            (DateTimeOffset, 7) => call("time", ValueKind::Primitive(TimeOfDay)),
            (DateTimeOffset, 8) => call("totaloffsetminutes", INT32),
            (DateTimeOffset | TimeOfDay, 9) => {
                call("fractionalseconds", ValueKind::Primitive(Decimal))
            }
            (DateTimeOffset | TimeOfDay, _) => call("hour minute second", INT32),
            (Duration, _) => call("totalseconds", ValueKind::Primitive(Decimal)),
            (Decimal | Single | Double, 1..=3) => call("round floor ceiling", kind),
            (_, 4 | 6) if is_number(kind) => {
                let targets = [Int16, Int32, Int64, Decimal, Single, Double, String];
                cast(self.pick(targets).unwrap_or(Double))
            }
            (_, 5) if is_number(kind) => (format!("(-{text})"), kind),
            _ if is_number(kind) => {
                let operator = self.pick_word("add sub mul div divby mod");
                (format!("({text} {operator} {})", operand()), kind)
            }
            _ => (text.clone(), kind),
        }
    }

    /// A random collection-valued property or navigation property of a type.
    fn pick_collection(&self, ty: StructId) -> Option<CollectionPath<'a>> {
        let mut candidates = Vec::new();
        if let Some(navigation) = self.pick_navigation(ty, |navigation| navigation.collection) {
            candidates.push(CollectionPath {
                name: &navigation.name,
                member_kind: ValueKind::Struct(navigation.target),
                property: None,
            });
        }
        if let Some(property) = self.pick_property(ty, |property| property.ty.collection) {
            candidates.push(CollectionPath {
                name: property.name(),
                member_kind: property.ty.kind,
                property: Some(property),
            });
        }
        self.pick(candidates)
    }

    /// A Boolean expression.
    pub(super) fn condition(&self, ty: StructId, prefix: &str, depth: usize) -> String {
        let inner = || self.condition(ty, prefix, depth - 1);
        let condition = match self.below(if depth == 0 { 0 } else { 12 }) {
            1..=3 => Some(format!(
                "({} {} {})",
                inner(),
                self.pick_word("and or"),
                inner()
            )),
            4 => Some(format!("not ({})", inner())),
            5 | 6 => self.lambda(ty, prefix, depth - 1),
            7 if self.one_in(2) => self
                .pick_navigation(ty, |navigation| !navigation.collection)
                .map(|navigation| {
                    format!(
                        "{prefix}{} {} null",
                        navigation.name,
                        self.pick_word("eq ne")
                    )
                }),
            7 if prefix.is_empty() => self
                .pick_subtype(ty)
                .map(|subtype| format!("isof({})", self.model[subtype].name.qualified)),
            _ => None,
        };
        if let Some(condition) = condition {
            return condition;
        }
        match self.expression(ty, prefix, depth.min(2)) {
            Some(expr) => self.predicate(&expr, ty, prefix),
            None => "true".to_owned(),
        }
    }

    /// A Boolean expression that tests `expr`, with a comparison, `in`, `has` or a string function.
    fn predicate(&self, expr: &GeneratedExpr<'_>, ty: StructId, prefix: &str) -> String {
        let text = &expr.text;
        match (expr.kind, self.below(10)) {
            (_, 0) => format!("{text} {} null", self.pick_word("eq ne eq ne lt ge")),
            (_, 1) => {
                let null = if self.one_in(3) { ",null" } else { "" };
                format!(
                    "{text} in ({},{}{null})",
                    self.literal_for(expr),
                    self.literal_for(expr)
                )
            }
            (STRING, 2..=5) => format!(
                "{}({text},{})",
                self.pick_word("contains startswith endswith"),
                self.substring_literal(expr)
            ),
            (ValueKind::Enum(id), 2..=5) if self.model[id].descriptor.flags => {
                format!("{text} has {}", self.literal_for(expr))
            }
            _ => format!(
                "{text} {} {}",
                self.pick_word(COMPARISONS),
                self.operand(expr, ty, prefix)
            ),
        }
    }

    /// An `any` or an `all` over a collection, or `None` if no suitable collection is drawn.
    fn lambda(&self, ty: StructId, prefix: &str, depth: usize) -> Option<String> {
        let CollectionPath {
            name,
            member_kind,
            property,
        } = self.pick_collection(ty)?;
        if self.one_in(6) {
            return Some(format!("{prefix}{name}/any()"));
        }
        let variable = format!("v{depth}");
        let member_prefix = format!("{variable}/");
        let body = match member_kind {
            // The other operand of this predicate starts at the instance outside the lambda.
            ValueKind::Struct(member) if self.one_in(4) => {
                let path = self.scalar_path(member, &member_prefix, 1)?;
                self.predicate(&path, ty, prefix)
            }
            ValueKind::Struct(member) => self.condition(member, &member_prefix, depth),
            kind if is_scalar(kind) => {
                let member = GeneratedExpr {
                    text: variable.clone(),
                    kind,
                    source: property,
                };
                self.predicate(&member, ty, prefix)
            }
            _ => return None,
        };
        let operator = self.pick_word("any all");
        Some(format!("{prefix}{name}/{operator}({variable}:{body})"))
    }
}
