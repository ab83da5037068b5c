//! The arguments of an attribute: `name`, `name = value` and `name(…)`.
//!
//! A macro takes the ones that it knows. Whatever is left is unknown, and the names that were asked for give the suggestion.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Attribute, Expr, Ident, LitStr, Token, Type, token};

use crate::report::Report;

enum Form {
    Flag,
    Value(TokenStream),
    List(TokenStream),
}

pub(crate) struct Arguments<'r> {
    pub(crate) report: &'r mut Report,
    given: Vec<(Ident, Form)>,
    /// A string that comes before the rest.
    positional: Option<LitStr>,
    known: Vec<&'static str>,
}

/// The arguments whose value is a type, which may have commas in it.
const TYPED: [&str; 2] = ["references", "base"];

fn argument(input: ParseStream<'_>) -> syn::Result<(Ident, Form)> {
    let name = Ident::parse_any(input).map_err(|error| {
        syn::Error::new(error.span(), "expected `name`, `name = value` or `name(…)`")
    })?;
    let form = if input.peek(token::Paren) {
        let inner;
        syn::parenthesized!(inner in input);
        Form::List(inner.parse()?)
    } else if input.parse::<Option<Token![=]>>()?.is_none() {
        Form::Flag
    } else if TYPED.iter().any(|typed| name == typed) && !input.peek(LitStr) {
        Form::Value(input.parse::<Type>()?.into_token_stream())
    } else {
        Form::Value(input.parse::<Expr>()?.into_token_stream())
    };
    Ok((name.unraw(), form))
}

/// An expression without the invisible parentheses that `macro_rules!` puts around its arguments.
pub(crate) fn ungrouped(expr: &Expr) -> &Expr {
    if let Expr::Group(group) = expr {
        ungrouped(&group.expr)
    } else {
        expr
    }
}

/// The first of these words that a `#[serde(…)]` has.
pub(crate) fn told_to_serde(attributes: &[Attribute], words: &[&str]) -> Option<TokenTree> {
    let own = attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("serde"));
    let mut tokens = own
        .filter_map(|attribute| attribute.meta.require_list().ok())
        .flat_map(|list| list.tokens.clone());
    tokens.find(
        |token| matches!(token, TokenTree::Ident(given) if words.iter().any(|word| given == word)),
    )
}

/// More names than this are no help in a message.
const MOST_LISTED: usize = 16;

impl<'r> Arguments<'r> {
    pub(crate) fn of(
        tokens: impl IntoIterator<Item = TokenStream>,
        report: &'r mut Report,
    ) -> Self {
        let (mut given, mut positional) = (Vec::new(), None);
        for tokens in tokens {
            let all = |input: ParseStream<'_>| {
                if input.peek(LitStr) {
                    positional = Some(input.parse()?);
                    input.parse::<Option<Token![,]>>()?;
                }
                input.parse_terminated(argument, Token![,])
            };
            given.extend(report.keep(all.parse2(tokens)).into_iter().flatten());
        }
        Self {
            report,
            given,
            positional,
            known: Vec::new(),
        }
    }

    /// Those of every `#[odata(…)]`.
    pub(crate) fn in_attributes(attributes: &[Attribute], report: &'r mut Report) -> Self {
        let own = attributes
            .iter()
            .filter(|attribute| attribute.path().is_ident("odata"));
        let tokens: Vec<_> = own
            .filter_map(|attribute| {
                report
                    .keep(attribute.meta.require_list())
                    .map(|list| list.tokens.clone())
            })
            .collect();
        Self::of(tokens, report)
    }

    pub(crate) fn names(&self) -> Vec<Ident> {
        self.given.iter().map(|(name, _)| name.clone()).collect()
    }

    pub(crate) fn positional(&mut self) -> Option<LitStr> {
        self.positional.take()
    }

    fn take_all(&mut self, name: &'static str) -> Vec<(Ident, Form)> {
        self.known.push(name);
        self.given
            .extract_if(.., |(given, _)| given == name)
            .collect()
    }

    fn take(&mut self, name: &'static str) -> Option<(Ident, Form)> {
        let mut all = self.take_all(name).into_iter();
        let first = all.next();
        all.for_each(|(again, _)| self.report.add(again, format!("`{name}` is given twice")));
        first
    }

    pub(crate) fn flag(&mut self, name: &'static str) -> Option<Ident> {
        let (ident, form) = self.take(name)?;
        if !matches!(form, Form::Flag) {
            self.report.add(&ident, format!("`{name}` takes no value"));
        }
        Some(ident)
    }

    fn parsed<T: Parse>(&mut self, ident: &Ident, form: Form, example: &str) -> Option<T> {
        let message = format!("expected `{ident} = {example}`");
        match form {
            Form::Value(tokens) => syn::parse2(tokens.clone())
                .map_err(|_| self.report.add(tokens, message))
                .ok(),
            _ => {
                self.report.add(ident, message);
                None
            }
        }
    }

    /// `name = value`, with the name's own token.
    pub(crate) fn entry<T: Parse>(
        &mut self,
        name: &'static str,
        example: &str,
    ) -> Option<(Ident, T)> {
        let (ident, form) = self.take(name)?;
        self.parsed(&ident, form, example)
            .map(|value| (ident, value))
    }

    pub(crate) fn value<T: Parse>(&mut self, name: &'static str, example: &str) -> Option<T> {
        self.entry(name, example).map(|(_, value)| value)
    }

    pub(crate) fn text(&mut self, name: &'static str) -> Option<LitStr> {
        self.value(name, "\"…\"")
    }

    /// `name` alone, or `name = value`.
    pub(crate) fn optional<T: Parse>(
        &mut self,
        name: &'static str,
        example: &str,
    ) -> Option<(Ident, Option<T>)> {
        match self.take(name)? {
            (ident, Form::Flag) => Some((ident, None)),
            (ident, form) => self
                .parsed(&ident, form, example)
                .map(|value| (ident, Some(value))),
        }
    }

    /// Every `name(…)`.
    pub(crate) fn lists(&mut self, name: &'static str) -> Vec<(Ident, TokenStream)> {
        let mut lists = Vec::new();
        for (ident, form) in self.take_all(name) {
            match form {
                Form::List(tokens) => lists.push((ident, tokens)),
                _ => self.report.add(ident, format!("expected `{name}(…)`")),
            }
        }
        lists
    }

    /// The items of every `name(a, b)`.
    pub(crate) fn items<T>(
        &mut self,
        name: &'static str,
        item: fn(ParseStream<'_>) -> syn::Result<T>,
    ) -> Vec<T> {
        let all = |input: ParseStream<'_>| input.parse_terminated(item, Token![,]);
        self.lists(name)
            .into_iter()
            .filter_map(|(_, tokens)| self.report.keep(all.parse2(tokens)))
            .flatten()
            .collect()
    }

    /// Reports any of these, which belong elsewhere. `advice` follows the name.
    pub(crate) fn misplaced(&mut self, names: &[&str], advice: &str) {
        for (name, _) in self
            .given
            .extract_if(.., |(given, _)| names.iter().any(|name| given == name))
        {
            self.report.add(&name, format!("`{name}` {advice}"));
        }
    }

    /// Reports what has not been taken. `place` completes "… is not an attribute of".
    pub(crate) fn finish(self, place: &str) {
        if let Some(text) = self.positional {
            self.report.add(text, "a name is given as `rename = \"…\"`");
        }
        for (name, _) in self.given {
            let written = name.to_string();
            let distances = self
                .known
                .iter()
                .map(|known| (strsim::osa_distance(&written.to_lowercase(), known), known));
            let advice = match distances
                .min()
                .filter(|(distance, _)| *distance <= (written.len() / 3).max(1))
            {
                Some((_, nearest)) => format!("; did you mean `{nearest}`?"),
                None if self.known.is_empty() => String::new(),
                None if self.known.len() > MOST_LISTED => {
                    "; the documentation of the derive or the attribute lists them".to_owned()
                }
                None => format!(
                    "; those are {}",
                    self.known
                        .iter()
                        .map(|known| format!("`{known}`"))
                        .collect::<Vec<_>>()
                        .join(", ")
                ),
            };
            self.report.add(
                name,
                format!("`{written}` is not an attribute of {place}{advice}"),
            );
        }
    }
}
