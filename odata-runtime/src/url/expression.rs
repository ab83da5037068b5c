//! Parses expressions (rule `commonExpr`), with the operator precedence of URL Conventions
//! 5.1.1.17.

use super::parser::{Parser, is_blank};
use super::{
    Aliased, Arguments, Arithmetic, CanonicalFunction, Comparison, Literal, Options, OrderItem,
    ParsedArgument, ParsedExpr, ParsedLambda, Segment,
};
use crate::error::{ODataError, Result};
use crate::support::identifier::continues_identifier;
use crate::support::wording::{excerpt, suggestion};

#[derive(Clone, Copy)]
enum BinaryOperator {
    Or,
    And,
    Compare(Comparison),
    Calculate(Arithmetic),
    Has,
    In,
}

/// The precedence of `not` and of negation, on the scale of [`OPERATORS`].
const UNARY_PRECEDENCE: u8 = 7;

/// The keyword and the precedence of each binary operator. A higher precedence binds tighter.
const OPERATORS: [(&str, u8, BinaryOperator); 16] = [
    ("or", 1, BinaryOperator::Or),
    ("and", 2, BinaryOperator::And),
    ("eq", 3, BinaryOperator::Compare(Comparison::Eq)),
    ("ne", 3, BinaryOperator::Compare(Comparison::Ne)),
    ("lt", 4, BinaryOperator::Compare(Comparison::Lt)),
    ("le", 4, BinaryOperator::Compare(Comparison::Le)),
    ("gt", 4, BinaryOperator::Compare(Comparison::Gt)),
    ("ge", 4, BinaryOperator::Compare(Comparison::Ge)),
    ("add", 5, BinaryOperator::Calculate(Arithmetic::Add)),
    ("sub", 5, BinaryOperator::Calculate(Arithmetic::Sub)),
    ("mul", 6, BinaryOperator::Calculate(Arithmetic::Mul)),
    ("div", 6, BinaryOperator::Calculate(Arithmetic::Div)),
    ("divby", 6, BinaryOperator::Calculate(Arithmetic::DivBy)),
    ("mod", 6, BinaryOperator::Calculate(Arithmetic::Mod)),
    ("has", 8, BinaryOperator::Has),
    ("in", 8, BinaryOperator::In),
];

/// Applies an operator. A chain of `and` or of `or` becomes one flat list, so that its length adds
/// no depth to the tree.
fn combine(operator: BinaryOperator, left: ParsedExpr, right: ParsedExpr) -> ParsedExpr {
    match (operator, left) {
        (BinaryOperator::Or, ParsedExpr::Or(mut terms)) => {
            terms.push(right);
            ParsedExpr::Or(terms)
        }
        (BinaryOperator::And, ParsedExpr::And(mut terms)) => {
            terms.push(right);
            ParsedExpr::And(terms)
        }
        (BinaryOperator::Or, left) => ParsedExpr::Or(vec![left, right]),
        (BinaryOperator::And, left) => ParsedExpr::And(vec![left, right]),
        (BinaryOperator::Compare(comparison), left) => {
            ParsedExpr::Compare(comparison, Box::new([left, right]))
        }
        (BinaryOperator::Calculate(arithmetic), left) => {
            ParsedExpr::Calculate(arithmetic, Box::new([left, right]))
        }
        (BinaryOperator::Has, left) => ParsedExpr::Has(Box::new([left, right])),
        (BinaryOperator::In, left) => ParsedExpr::In(Box::new([left, right])),
    }
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<ParsedExpr> {
        self.operators_above(0)
    }

    /// Parses an expression that ends before the first operator of `precedence` or lower.
    fn operators_above(&mut self, precedence: u8) -> Result<ParsedExpr> {
        let mut left = self.operand()?;
        // Each operator other than `and` and `or` makes the tree one level deeper.
        let mut chained = 0;
        while self.rest.starts_with(is_blank)
            && let Some((_, level, operator)) = OPERATORS
                .iter()
                .find(|(word, level, _)| *level > precedence && self.eat_keyword(word))
        {
            self.skip_blanks();
            if !matches!(operator, BinaryOperator::And | BinaryOperator::Or) {
                chained += 1;
                self.check_depth(chained)?;
            }
            let list = if matches!(operator, BinaryOperator::In) {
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

    /// Parses the list of literals after `in`. Returns `None`, and consumes nothing, if the operand
    /// is some other expression.
    fn literal_list(&mut self) -> Result<Option<ParsedExpr>> {
        let start = self.rest;
        let mut members = Vec::new();
        if self.eat_separator("(") {
            while let Some(literal) = self.literal()? {
                members.push(ParsedExpr::Literal(literal));
                if !self.eat_separator(",") {
                    break;
                }
                if self.rest.starts_with(')') {
                    return Err(self.expected("a literal"));
                }
            }
            if self.eat_after_blanks(")") {
                return Ok(Some(ParsedExpr::Array(members)));
            }
            if members.len() > 1 {
                return Err(self.expected("a literal, ',' or ')'"));
            }
        }
        self.rest = start;
        Ok(None)
    }

    /// Parses an expression that has no binary operator outside of brackets.
    fn operand(&mut self) -> Result<ParsedExpr> {
        if let Some(literal) = self.literal()? {
            return Ok(ParsedExpr::Literal(literal));
        }
        let start = self.rest;
        if self.eat_word("not")
            && self
                .rest
                .starts_with(|character| is_blank(character) || character == '(')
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

    /// Parses the operand of a unary operator, and wraps it with `make`.
    fn unary(&mut self, make: fn(Box<ParsedExpr>) -> ParsedExpr) -> Result<ParsedExpr> {
        self.skip_blanks();
        self.nested(|parser| parser.operators_above(UNARY_PRECEDENCE))
            .map(Box::new)
            .map(make)
    }

    /// Parses an expression, or a string in double quotes.
    pub(super) fn json_value(&mut self) -> Result<ParsedExpr> {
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
        Ok(if self.grammar.is_legacy() {
            super::legacy::json_member(name, value)
        } else {
            (name, value)
        })
    }

    /// Parses an expression that starts with a name.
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
        // The `substringof` of V2 and V3 is `contains` with its arguments reversed.
        let is_substringof = self.grammar.is_legacy() && name.eq_ignore_ascii_case("substringof");
        let canonical_name = if is_substringof { "contains" } else { name };
        if let Some(function) = self.canonical_function(canonical_name) {
            let mut arguments = self.enclosed("(", ")", Self::expression)?;
            if !function.arity().contains(&arguments.len()) {
                return Err(self.arity_error(name, function));
            }
            if is_substringof {
                arguments.reverse();
            }
            return Ok(ParsedExpr::Call(function, arguments));
        }
        match name.to_ascii_lowercase().as_str() {
            "cast" => self
                .parenthesised(Self::type_operands)
                .map(|(operand, ty)| ParsedExpr::Cast(operand, ty)),
            "isof" => self
                .parenthesised(Self::type_operands)
                .map(|(operand, ty)| ParsedExpr::IsOf(operand, ty)),
            "case" => self
                .parenthesised(|parser| parser.list(",", Self::case_branch))
                .map(ParsedExpr::Case),
            "any" | "all" => Err(self.error(format!(
                "{name} must follow a collection, as in Orders/{name}(o:o/Total gt 9)"
            ))),
            _ => self.segments(name).map(ParsedExpr::Path),
        }
    }

    /// Finds a canonical function by its name, in any case. Only V2 and V3 have `replace`.
    fn canonical_function(&self, name: &str) -> Option<CanonicalFunction> {
        CanonicalFunction::ALL
            .iter()
            .copied()
            .filter(|function| self.grammar.is_legacy() || *function != CanonicalFunction::Replace)
            .find(|function| function.name().eq_ignore_ascii_case(name))
    }

    fn arity_error(&self, name: &str, function: CanonicalFunction) -> ODataError {
        let (least, most) = function.arity().into_inner();
        let expected = if least == most {
            least.to_string()
        } else {
            format!("{least} or {most}")
        };
        self.error(format!(
            "the number of arguments of {name} must be {expected}"
        ))
    }

    /// Parses one `condition:value` of `case`.
    fn case_branch(&mut self) -> Result<(ParsedExpr, ParsedExpr)> {
        let start = self.rest;
        let mut condition = self.expression();
        let ends_at_colon = condition.is_ok() && self.rest.trim_start().starts_with(':');
        if self.allows_time_of_day && !ends_at_colon {
            // In `Price gt 10:20` the colon was taken for part of a time, so parse it again.
            self.rest = start;
            self.allows_time_of_day = false;
            condition = self.expression();
            self.allows_time_of_day = true;
        }
        let condition = condition?;
        self.expect(":")?;
        Ok((condition, self.expression()?))
    }

    /// Parses the arguments of `cast` or `isof`: an optional operand, and the name of a type.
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

    /// Parses the name of a type. Older clients put the name in quotes.
    fn type_name(&mut self) -> Result<String> {
        if self.rest.starts_with('\'') {
            return self.quoted_string();
        }
        match self.qualified_name()? {
            "Collection" if self.rest.starts_with('(') => Ok(format!(
                "Collection({})",
                self.parenthesised(Self::qualified_name)?
            )),
            name => Ok(name.to_owned()),
        }
    }

    /// Parses a path whose first name is already consumed.
    fn segments(&mut self, first: &str) -> Result<Vec<Segment>> {
        let mut segments = vec![Segment::Name(first.to_owned())];
        loop {
            self.check_depth(segments.len() / 2)?;
            if self.rest.starts_with('(') {
                let function_name = (segments.len() == 1).then_some(first);
                segments.push(Segment::Arguments(self.arguments_after(function_name)?));
            } else if self.eat("/") {
                let segment = self.segment()?;
                let ends_path = matches!(
                    segment,
                    Segment::Count(_) | Segment::Any(_) | Segment::All(..) | Segment::Aggregate(_)
                );
                segments.push(segment);
                if ends_path {
                    return Ok(segments);
                }
            } else {
                return Ok(segments);
            }
        }
    }

    /// Parses the segment after a slash.
    fn segment(&mut self) -> Result<Segment> {
        if self
            .rest
            .starts_with(|character: char| character.is_ascii_digit())
        {
            return Ok(Segment::Name(
                self.take_while(continues_identifier).to_owned(),
            ));
        }
        let name = self.name()?;
        let has_arguments = self.rest.starts_with('(');
        Ok(match name {
            "$count" if has_arguments => {
                Segment::Count(Box::new(self.nested_options(Options::COUNT)?))
            }
            "$count" => Segment::Count(Box::default()),
            "$filter" => Segment::Filter(self.parenthesised(Self::expression)?),
            "aggregate" if has_arguments => {
                Segment::Aggregate(Box::new(self.parenthesised(Self::aggregate)?))
            }
            _ if has_arguments && name.eq_ignore_ascii_case("any") => {
                Segment::Any(self.parenthesised(Self::optional_lambda)?)
            }
            _ if has_arguments && name.eq_ignore_ascii_case("all") => {
                self.parenthesised(Self::lambda).map(Segment::All)?
            }
            _ => Segment::Name(name.to_owned()),
        })
    }

    /// Parses the argument of `any`, which may be left out.
    fn optional_lambda(&mut self) -> Result<Option<ParsedLambda>> {
        if self.rest.starts_with(')') {
            return Ok(None);
        }
        self.lambda().map(Some)
    }

    fn lambda(&mut self) -> Result<ParsedLambda> {
        let variable = self.identifier()?.to_owned();
        self.expect(":")?;
        Ok(ParsedLambda {
            variable,
            predicate: self.expression()?,
        })
    }

    /// Parses a key predicate or the arguments of a function, with the parentheses.
    pub(super) fn arguments(&mut self) -> Result<Arguments> {
        self.arguments_after(None)
    }

    /// Parses arguments in parentheses. `function_name` is the name before them, if that name could
    /// be a misspelt canonical function; it only improves the error message.
    fn arguments_after(&mut self, function_name: Option<&str>) -> Result<Arguments> {
        self.enclosed("(", ")", |parser| {
            let start = parser.rest;
            let name = parser.argument_name();
            let value = parser.expression()?;
            if name.is_none() && !value.is_literal_or_alias() {
                parser.rest = start;
                return Err(parser.unnamed_argument_error(function_name));
            }
            Ok(ParsedArgument { name, value })
        })
    }

    /// Parses `Name=`. Returns `None`, and consumes nothing, if the argument has no name.
    fn argument_name(&mut self) -> Option<String> {
        let start = self.rest;
        // Most keys are numbers or strings, for which `identifier` would build a costly error.
        if start.starts_with(|first: char| first.is_ascii_digit() || first == '\'') {
            return None;
        }
        if let Ok(name) = self.identifier()
            && self.eat_separator("=")
        {
            return Some(name.to_owned());
        }
        self.rest = start;
        None
    }

    fn unnamed_argument_error(&self, function_name: Option<&str>) -> ODataError {
        let expected = "a key value, or a parameter as Name=value";
        match function_name {
            Some(name) => self.error(format!(
                "expected {expected}, because {} is no canonical function{}",
                excerpt(name),
                suggestion(name, CanonicalFunction::names())
            )),
            None => self.expected(expected),
        }
    }

    pub(super) fn order_item(&mut self) -> Result<OrderItem> {
        let expr = self.expression()?;
        let descending = !self.eat_keyword("asc") && self.eat_keyword("desc");
        Ok(OrderItem { expr, descending })
    }

    /// Parses `as` and the name after it.
    pub(super) fn alias(&mut self) -> Result<String> {
        if !self.eat_keyword("as") {
            return Err(self.expected("'as' and a name for the result"));
        }
        self.skip_blanks();
        self.identifier().map(str::to_owned)
    }

    pub(super) fn compute_item(&mut self) -> Result<Aliased<ParsedExpr>> {
        Ok(Aliased {
            expr: self.expression()?,
            alias: self.alias()?,
        })
    }
}

impl ParsedExpr {
    /// The name of the parameter alias, if the expression is nothing but an alias.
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
