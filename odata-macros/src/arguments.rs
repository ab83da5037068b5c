//! Parses the arguments of an attribute: `name`, `name = value` and `name(…)`.
//!
//! A macro takes the arguments that it knows, one name at a time. Whatever is left is reported as
//! unknown, with a suggestion from the names that the macro has asked for. The order of asking
//! therefore shows in error messages.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Attribute, Expr, Ident, LitStr, Token, Type, token};

use crate::report::Report;

/// The arguments whose value is a type, which may have commas in it.
const TYPE_VALUED: [&str; 2] = ["references", "base"];

/// The most valid names that an error message lists. More would be no help.
const MAX_LISTED_NAMES: usize = 16;

/// The arguments of an attribute that a macro has not yet taken.
pub(crate) struct Arguments<'r> {
    pub(crate) report: &'r mut Report,
    remaining: Vec<Argument>,
    /// A string literal that comes before the named arguments.
    positional: Option<LitStr>,
    /// The names that the macro has asked for so far.
    valid_names: Vec<&'static str>,
}

struct Argument {
    name: Ident,
    form: ArgumentForm,
}

enum ArgumentForm {
    /// The argument is written as `name`.
    Flag,
    /// The argument is written as `name = value`.
    Value(TokenStream),
    /// The argument is written as `name(…)`.
    List(TokenStream),
}

/// The value of an argument, with the token of its name for errors to point at.
pub(crate) struct Named<T> {
    pub(crate) name: Ident,
    pub(crate) value: T,
}

fn parse_argument(input: ParseStream<'_>) -> syn::Result<Argument> {
    let name = Ident::parse_any(input).map_err(|error| {
        syn::Error::new(error.span(), "expected `name`, `name = value` or `name(…)`")
    })?;
    let form = if input.peek(token::Paren) {
        let inner;
        syn::parenthesized!(inner in input);
        ArgumentForm::List(inner.parse()?)
    } else if input.parse::<Option<Token![=]>>()?.is_none() {
        ArgumentForm::Flag
    } else if is_one_of(&name, &TYPE_VALUED) && !input.peek(LitStr) {
        ArgumentForm::Value(input.parse::<Type>()?.into_token_stream())
    } else {
        ArgumentForm::Value(input.parse::<Expr>()?.into_token_stream())
    };
    Ok(Argument {
        name: name.unraw(),
        form,
    })
}

pub(crate) fn is_one_of(ident: &Ident, names: &[&str]) -> bool {
    names.iter().any(|name| ident == name)
}

/// Selects the attributes with a given name, such as every `#[doc]`.
pub(crate) fn attributes_named<'a>(
    attributes: &'a [Attribute],
    name: &'a str,
) -> impl Iterator<Item = &'a Attribute> {
    attributes
        .iter()
        .filter(move |attribute| attribute.path().is_ident(name))
}

/// The tokens inside the parentheses of every attribute with a given name.
pub(crate) fn attribute_tokens<'a>(
    attributes: &'a [Attribute],
    name: &'a str,
) -> impl Iterator<Item = TokenTree> {
    attributes_named(attributes, name)
        .filter_map(|attribute| attribute.meta.require_list().ok())
        .flat_map(|list| list.tokens.clone())
}

/// Finds the first option of a `#[serde(…)]` that has one of these names.
pub(crate) fn find_serde_option(attributes: &[Attribute], names: &[&str]) -> Option<TokenTree> {
    attribute_tokens(attributes, "serde")
        .find(|token| matches!(token, TokenTree::Ident(ident) if is_one_of(ident, names)))
}

/// Removes the invisible parentheses that `macro_rules!` puts around an expression.
pub(crate) fn strip_groups(expr: &Expr) -> &Expr {
    if let Expr::Group(group) = expr {
        strip_groups(&group.expr)
    } else {
        expr
    }
}

impl<'r> Arguments<'r> {
    /// Parses and merges comma-separated lists of arguments.
    pub(crate) fn parse(
        lists: impl IntoIterator<Item = TokenStream>,
        report: &'r mut Report,
    ) -> Self {
        let mut remaining = Vec::new();
        let mut positional = None;
        for tokens in lists {
            let parse_list = |input: ParseStream<'_>| {
                if input.peek(LitStr) {
                    positional = Some(input.parse()?);
                    input.parse::<Option<Token![,]>>()?;
                }
                input.parse_terminated(parse_argument, Token![,])
            };
            if let Some(arguments) = report.ok_or_add(parse_list.parse2(tokens)) {
                remaining.extend(arguments);
            }
        }
        Self {
            report,
            remaining,
            positional,
            valid_names: Vec::new(),
        }
    }

    /// Parses and merges the arguments of every `#[odata(…)]`.
    pub(crate) fn from_attributes(attributes: &[Attribute], report: &'r mut Report) -> Self {
        let mut lists = Vec::new();
        for attribute in attributes_named(attributes, "odata") {
            if let Some(list) = report.ok_or_add(attribute.meta.require_list()) {
                lists.push(list.tokens.clone());
            }
        }
        Self::parse(lists, report)
    }

    /// The names of the arguments that have not been taken.
    pub(crate) fn remaining_names(&self) -> Vec<Ident> {
        self.remaining
            .iter()
            .map(|argument| argument.name.clone())
            .collect()
    }

    /// Whether an argument is still to be taken. Asking this does not make its name a suggestion.
    pub(crate) fn contains(&self, name: &str) -> bool {
        self.remaining.iter().any(|argument| argument.name == name)
    }

    /// Takes the string literal that comes before the named arguments.
    pub(crate) fn positional(&mut self) -> Option<LitStr> {
        self.positional.take()
    }

    fn take_all(&mut self, name: &'static str) -> Vec<Argument> {
        self.valid_names.push(name);
        self.remaining
            .extract_if(.., |argument| argument.name == name)
            .collect()
    }

    /// Takes an argument that may be given only once.
    fn take_one(&mut self, name: &'static str) -> Option<Argument> {
        let mut arguments = self.take_all(name).into_iter();
        let first = arguments.next();
        for duplicate in arguments {
            self.report
                .add(duplicate.name, format!("`{name}` is given twice"));
        }
        first
    }

    /// Takes `name`, and returns its token.
    pub(crate) fn flag(&mut self, name: &'static str) -> Option<Ident> {
        let argument = self.take_one(name)?;
        if !matches!(argument.form, ArgumentForm::Flag) {
            self.report
                .add(&argument.name, format!("`{name}` takes no value"));
        }
        Some(argument.name)
    }

    /// Parses the value of an argument, or reports that it should look like `example`.
    fn parse_value<T: Parse>(&mut self, argument: &Argument, example: &str) -> Option<T> {
        let message = format!("expected `{} = {example}`", argument.name);
        let ArgumentForm::Value(tokens) = &argument.form else {
            self.report.add(&argument.name, message);
            return None;
        };
        let value = syn::parse2(tokens.clone()).ok();
        if value.is_none() {
            self.report.add(tokens, message);
        }
        value
    }

    /// Takes `name = value`. The error for a wrong value shows `example` in its place.
    pub(crate) fn named_value<T: Parse>(
        &mut self,
        name: &'static str,
        example: &str,
    ) -> Option<Named<T>> {
        let argument = self.take_one(name)?;
        let value = self.parse_value(&argument, example)?;
        Some(Named {
            name: argument.name,
            value,
        })
    }

    /// Takes `name = value`, and returns only the value.
    pub(crate) fn value<T: Parse>(&mut self, name: &'static str, example: &str) -> Option<T> {
        Some(self.named_value(name, example)?.value)
    }

    /// Takes `name = "text"`.
    pub(crate) fn string(&mut self, name: &'static str) -> Option<LitStr> {
        self.value(name, "\"…\"")
    }

    /// Takes `name = value`, or `name` alone, whose value is `None`.
    pub(crate) fn flag_or_value<T: Parse>(
        &mut self,
        name: &'static str,
        example: &str,
    ) -> Option<Named<Option<T>>> {
        let argument = self.take_one(name)?;
        let value = match argument.form {
            ArgumentForm::Flag => None,
            _ => Some(self.parse_value(&argument, example)?),
        };
        Some(Named {
            name: argument.name,
            value,
        })
    }

    /// Takes every `name(…)`, with the tokens between its parentheses.
    pub(crate) fn lists(&mut self, name: &'static str) -> Vec<Named<TokenStream>> {
        let mut lists = Vec::new();
        for argument in self.take_all(name) {
            match argument.form {
                ArgumentForm::List(value) => lists.push(Named {
                    name: argument.name,
                    value,
                }),
                _ => self
                    .report
                    .add(argument.name, format!("expected `{name}(…)`")),
            }
        }
        lists
    }

    /// Takes every `name(a, b)`, and returns the items of them all.
    pub(crate) fn list_items<T>(
        &mut self,
        name: &'static str,
        parse_item: fn(ParseStream<'_>) -> syn::Result<T>,
    ) -> Vec<T> {
        let parse_list = |input: ParseStream<'_>| input.parse_terminated(parse_item, Token![,]);
        let mut items = Vec::new();
        for list in self.lists(name) {
            if let Some(parsed) = self.report.ok_or_add(parse_list.parse2(list.value)) {
                items.extend(parsed);
            }
        }
        items
    }

    /// Reports the arguments with these names, which belong elsewhere. In the message, `advice`
    /// follows the name.
    pub(crate) fn reject_misplaced(&mut self, names: &[&str], advice: &str) {
        let is_misplaced = |argument: &mut Argument| is_one_of(&argument.name, names);
        for Argument { name, .. } in self.remaining.extract_if(.., is_misplaced) {
            self.report.add(&name, format!("`{name}` {advice}"));
        }
    }

    /// Reports the arguments that have not been taken. `place` completes "… is not an attribute
    /// of".
    pub(crate) fn finish(self, place: &str) {
        if let Some(text) = self.positional {
            self.report.add(text, "a name is given as `rename = \"…\"`");
        }
        for Argument { name, .. } in self.remaining {
            let advice = advice_for_unknown(&name.to_string(), &self.valid_names);
            let message = format!("`{name}` is not an attribute of {place}{advice}");
            self.report.add(name, message);
        }
    }
}

/// The end of the message for an unknown argument: a valid name that is similar, or else all the
/// valid names.
fn advice_for_unknown(name: &str, valid_names: &[&str]) -> String {
    let lowercase = name.to_lowercase();
    let max_distance = (name.len() / 3).max(1);
    let nearest = valid_names
        .iter()
        .map(|valid| (strsim::osa_distance(&lowercase, valid), valid))
        .min();
    match nearest {
        None => String::new(),
        Some((distance, valid)) if distance <= max_distance => format!("; did you mean `{valid}`?"),
        Some(_) if valid_names.len() > MAX_LISTED_NAMES => {
            "; the documentation of the derive or the attribute lists them".to_owned()
        }
        Some(_) => {
            let quoted: Vec<_> = valid_names
                .iter()
                .map(|valid| format!("`{valid}`"))
                .collect();
            format!("; those are {}", quoted.join(", "))
        }
    }
}
