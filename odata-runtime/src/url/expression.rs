//! Expressions (rule `commonExpr`), by the precedence of URL Conventions 5.1.1.17.

use super::parser::{Parser, is_blank};
use super::{
    Arguments, Arithmetic, Comparison, Function, Literal, Options, OrderItem, ParsedExpr, Segment,
};
use crate::error::Result;
use crate::support::identifier::continues_identifier;
use crate::support::wording::{excerpt, suggestion};

#[derive(Clone, Copy)]
enum Operator {
    Or,
    And,
    Compare(Comparison),
    Calculate(Arithmetic),
    Has,
    In,
}

/// The precedence of `not` and of negation, between the operators below.
const UNARY: u8 = 7;

const OPERATORS: [(&str, u8, Operator); 16] = [
    ("or", 1, Operator::Or),
    ("and", 2, Operator::And),
    ("eq", 3, Operator::Compare(Comparison::Eq)),
    ("ne", 3, Operator::Compare(Comparison::Ne)),
    ("lt", 4, Operator::Compare(Comparison::Lt)),
    ("le", 4, Operator::Compare(Comparison::Le)),
    ("gt", 4, Operator::Compare(Comparison::Gt)),
    ("ge", 4, Operator::Compare(Comparison::Ge)),
    ("add", 5, Operator::Calculate(Arithmetic::Add)),
    ("sub", 5, Operator::Calculate(Arithmetic::Sub)),
    ("mul", 6, Operator::Calculate(Arithmetic::Mul)),
    ("div", 6, Operator::Calculate(Arithmetic::Div)),
    ("divby", 6, Operator::Calculate(Arithmetic::DivBy)),
    ("mod", 6, Operator::Calculate(Arithmetic::Mod)),
    ("has", 8, Operator::Has),
    ("in", 8, Operator::In),
];

fn combine(operator: Operator, left: ParsedExpr, right: ParsedExpr) -> ParsedExpr {
    match (operator, left) {
        (Operator::Or, ParsedExpr::Or(mut terms)) => {
            terms.push(right);
            ParsedExpr::Or(terms)
        }
        (Operator::And, ParsedExpr::And(mut terms)) => {
            terms.push(right);
            ParsedExpr::And(terms)
        }
        (Operator::Or, left) => ParsedExpr::Or(vec![left, right]),
        (Operator::And, left) => ParsedExpr::And(vec![left, right]),
        (Operator::Compare(comparison), left) => {
            ParsedExpr::Compare(comparison, Box::new([left, right]))
        }
        (Operator::Calculate(arithmetic), left) => {
            ParsedExpr::Calculate(arithmetic, Box::new([left, right]))
        }
        (Operator::Has, left) => ParsedExpr::Has(Box::new([left, right])),
        (Operator::In, left) => ParsedExpr::In(Box::new([left, right])),
    }
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<ParsedExpr> {
        self.operators_above(0)
    }

    fn operators_above(&mut self, precedence: u8) -> Result<ParsedExpr> {
        let mut left = self.operand()?;
        let mut chained = 0;
        while self.rest.starts_with(is_blank)
            && let Some((_, level, operator)) = OPERATORS
                .iter()
                .find(|(word, level, _)| *level > precedence && self.keyword(word))
        {
            self.blanks();
            if !matches!(operator, Operator::And | Operator::Or) {
                chained += 1;
                self.check_depth(chained)?;
            }
            let list = if matches!(operator, Operator::In) {
                self.literal_list()?
            } else {
                None
            };
            let right = match list {
                Some(list) => list,
                None => self.operators_above(*level)?,
            };
            left = combine(*operator, left, right);
        }
        Ok(left)
    }

    /// The list after `in`, unless the parentheses hold an expression.
    fn literal_list(&mut self) -> Result<Option<ParsedExpr>> {
        let start = self.rest;
        let mut members = Vec::new();
        if self.separator("(") {
            while let Some(literal) = self.literal()? {
                members.push(ParsedExpr::Literal(literal));
                if !self.separator(",") {
                    break;
                }
                if self.rest.starts_with(')') {
                    return Err(self.expected("a literal"));
                }
            }
            if self.eat_spaced(")") {
                return Ok(Some(ParsedExpr::Array(members)));
            }
            if members.len() > 1 {
                return Err(self.expected("a literal, ',' or ')'"));
            }
        }
        self.rest = start;
        Ok(None)
    }

    fn operand(&mut self) -> Result<ParsedExpr> {
        if let Some(literal) = self.literal()? {
            return Ok(ParsedExpr::Literal(literal));
        }
        let start = self.rest;
        if self.word("not")
            && self
                .rest
                .starts_with(|letter| is_blank(letter) || letter == '(')
        {
            return self.unary(ParsedExpr::Not);
        }
        self.rest = start;
        match self.rest.chars().next() {
            Some('-') => {
                self.take(1);
                self.unary(ParsedExpr::Negate)
            }
            Some('(') => self.parenthesised(Self::expression),
            Some('[') => self.array(Self::json_value).map(ParsedExpr::Array),
            Some('{') => self
                .enclosed("{", "}", Self::json_member)
                .map(ParsedExpr::Object),
            Some('"') => Err(self.error("a string is written in single quotes")),
            _ => self.call_or_path(),
        }
    }

    fn unary(&mut self, make: fn(Box<ParsedExpr>) -> ParsedExpr) -> Result<ParsedExpr> {
        self.blanks();
        self.nested(|parser| parser.operators_above(UNARY))
            .map(Box::new)
            .map(make)
    }

    fn json_value(&mut self) -> Result<ParsedExpr> {
        if self.rest.starts_with('"') {
            self.json_string()
                .map(Literal::String)
                .map(ParsedExpr::Literal)
        } else {
            self.expression()
        }
    }

    fn json_member(&mut self) -> Result<(String, ParsedExpr)> {
        let name = self.json_string()?;
        self.expect(":")?;
        let value = self.json_value()?;
        Ok(if self.legacy {
            super::legacy::json_member(name, value)
        } else {
            (name, value)
        })
    }

    fn call_or_path(&mut self) -> Result<ParsedExpr> {
        let name = self
            .name()
            .map_err(|_| self.expected("a value, a property or a function"))?;
        if name.contains('.') && !name.starts_with('@') && !self.rest.starts_with(['(', '/']) {
            return Err(self.expected(format!(
                "'(', '/' or a quote; a function is called as {}(…)",
                excerpt(name)
            )));
        }
        if !self.rest.starts_with('(') {
            return self.segments(name).map(ParsedExpr::Path);
        }
        let reversed = self.legacy && name.eq_ignore_ascii_case("substringof");
        let known = Function::ALL
            .iter()
            .filter(|function| self.legacy || **function != Function::Replace);
        let mut known = known.filter(|function| {
            function
                .name()
                .eq_ignore_ascii_case(if reversed { "contains" } else { name })
        });
        if let Some(function) = known.next() {
            let mut arguments = self.enclosed("(", ")", Self::expression)?;
            if !function.arity().contains(&arguments.len()) {
                let (least, most) = function.arity().into_inner();
                let wanted = if least == most {
                    least.to_string()
                } else {
                    format!("{least} or {most}")
                };
                return Err(self.error(format!(
                    "the number of arguments of {name} must be {wanted}"
                )));
            }
            if reversed {
                arguments.reverse();
            }
            return Ok(ParsedExpr::Call(*function, arguments));
        }
        match name.to_ascii_lowercase().as_str() {
            "cast" => self
                .parenthesised(Self::type_operands)
                .map(|(operand, ty)| ParsedExpr::Cast(operand, ty)),
            "isof" => self
                .parenthesised(Self::type_operands)
                .map(|(operand, ty)| ParsedExpr::IsOf(operand, ty)),
            "case" => self
                .parenthesised(|parser| parser.list(",", Self::case))
                .map(ParsedExpr::Case),
            "any" | "all" => Err(self.error(format!(
                "{name} must follow a collection, as in Orders/{name}(o:o/Total gt 9)"
            ))),
            _ => self.segments(name).map(ParsedExpr::Path),
        }
    }

    fn case(&mut self) -> Result<(ParsedExpr, ParsedExpr)> {
        let start = self.rest;
        let mut condition = self.expression();
        if self.times && !(condition.is_ok() && self.rest.trim_start().starts_with(':')) {
            (self.rest, self.times) = (start, false);
            condition = self.expression();
            self.times = true;
        }
        let condition = condition?;
        self.expect(":")?;
        Ok((condition, self.expression()?))
    }

    fn type_operands(&mut self) -> Result<(Option<Box<ParsedExpr>>, String)> {
        let start = self.rest;
        if let Ok(name) = self.type_name()
            && self.rest.trim_start().starts_with(')')
        {
            return Ok((None, name));
        }
        self.rest = start;
        let operand = self.expression()?;
        self.expect(",")?;
        Ok((Some(Box::new(operand)), self.type_name()?))
    }

    /// Older clients put a type's name in quotes.
    fn type_name(&mut self) -> Result<String> {
        if self.rest.starts_with('\'') {
            return self.quoted();
        }
        match self.qualified()? {
            "Collection" if self.rest.starts_with('(') => Ok(format!(
                "Collection({})",
                self.parenthesised(Self::qualified)?
            )),
            name => Ok(name.to_owned()),
        }
    }

    /// A path whose first name has been read.
    fn segments(&mut self, first: &str) -> Result<Vec<Segment>> {
        let mut segments = vec![Segment::Name(first.to_owned())];
        loop {
            self.check_depth(segments.len() / 2)?;
            if self.rest.starts_with('(') {
                let lone = (segments.len() == 1).then_some(first);
                segments.push(Segment::Arguments(self.arguments_after(lone)?));
            } else if self.eat("/") {
                let segment = self.segment()?;
                let last = matches!(
                    segment,
                    Segment::Count(_) | Segment::Any(_) | Segment::All(..) | Segment::Aggregate(_)
                );
                segments.push(segment);
                if last {
                    return Ok(segments);
                }
            } else {
                return Ok(segments);
            }
        }
    }

    fn segment(&mut self) -> Result<Segment> {
        if self
            .rest
            .starts_with(|letter: char| letter.is_ascii_digit())
        {
            return Ok(Segment::Name(
                self.take_while(continues_identifier).to_owned(),
            ));
        }
        let name = self.name()?;
        let called = self.rest.starts_with('(');
        Ok(match name {
            "$count" if called => Segment::Count(Box::new(self.nested_options(Options::COUNT)?)),
            "$count" => Segment::Count(Box::default()),
            "$filter" => Segment::Filter(self.parenthesised(Self::expression)?),
            "aggregate" if called => {
                Segment::Aggregate(Box::new(self.parenthesised(Self::aggregate)?))
            }
            _ if called && name.eq_ignore_ascii_case("any") => {
                Segment::Any(self.parenthesised(|parser| {
                    (!parser.rest.starts_with(')'))
                        .then(|| parser.lambda())
                        .transpose()
                })?)
            }
            _ if called && name.eq_ignore_ascii_case("all") => self
                .parenthesised(Self::lambda)
                .map(|(variable, body)| Segment::All(variable, body))?,
            _ => Segment::Name(name.to_owned()),
        })
    }

    fn lambda(&mut self) -> Result<(String, ParsedExpr)> {
        let variable = self.identifier()?.to_owned();
        self.expect(":")?;
        Ok((variable, self.expression()?))
    }

    pub(super) fn arguments(&mut self) -> Result<Arguments> {
        self.arguments_after(None)
    }

    /// `lone` is the name before them, where it could have been meant for a canonical function.
    fn arguments_after(&mut self, lone: Option<&str>) -> Result<Arguments> {
        self.enclosed("(", ")", |parser| {
            let start = parser.rest;
            // Most keys are numbers or strings, and an error takes long to make.
            let may_be_named =
                !start.starts_with(|first: char| first.is_ascii_digit() || first == '\'');
            let name = may_be_named
                .then(|| parser.identifier().ok())
                .flatten()
                .filter(|_| parser.separator("="))
                .map(str::to_owned);
            if name.is_none() {
                parser.rest = start;
            }
            let value = parser.expression()?;
            if name.is_none() && !value.is_literal_or_alias() {
                parser.rest = start;
                let wanted = "a key value, or a parameter as Name=value";
                return Err(match lone {
                    Some(name) => parser.error(format!(
                        "expected {wanted}, because {} is no canonical function{}",
                        excerpt(name),
                        suggestion(name, Function::names())
                    )),
                    None => parser.expected(wanted),
                });
            }
            Ok((name, value))
        })
    }

    pub(super) fn order_item(&mut self) -> Result<OrderItem> {
        let expression = self.expression()?;
        Ok((expression, !self.keyword("asc") && self.keyword("desc")))
    }

    pub(super) fn alias(&mut self) -> Result<String> {
        if !self.keyword("as") {
            return Err(self.expected("'as' and a name for the result"));
        }
        self.blanks();
        self.identifier().map(str::to_owned)
    }

    pub(super) fn compute_item(&mut self) -> Result<(ParsedExpr, String)> {
        Ok((self.expression()?, self.alias()?))
    }
}

impl ParsedExpr {
    /// The name of the alias, if that is all this is.
    pub(crate) fn as_alias(&self) -> Option<&str> {
        match self {
            Self::Path(segments) => match segments.as_slice() {
                [Segment::Name(name)] if name.starts_with('@') && !name.contains('.') => Some(name),
                _ => None,
            },
            _ => None,
        }
    }

    pub(super) fn is_literal_or_alias(&self) -> bool {
        matches!(self, Self::Literal(_)) || self.as_alias().is_some()
    }
}
