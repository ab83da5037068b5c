//! Vocabulary annotations: the attributes that stand for a term, and `annotate(…)` for any term.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::{Ident, Lit, LitStr, Token, token};

use crate::arguments::Arguments;
use crate::names::optional;

/// The constants and paths that are written as `Kind("text")`.
const KINDS: [&str; 15] = [
    "AnnotationPath",
    "Binary",
    "Date",
    "DateTimeOffset",
    "Decimal",
    "Duration",
    "EnumMember",
    "Float",
    "Guid",
    "Int",
    "ModelElementPath",
    "NavigationPropertyPath",
    "Path",
    "PropertyPath",
    "TimeOfDay",
];

fn text(kind: &str, text: &str) -> TokenStream {
    quote!(__odata::AnnotationValue::text(#kind, #text))
}

fn collection(items: impl IntoIterator<Item = TokenStream>) -> TokenStream {
    let items = items.into_iter();
    quote!(__odata::AnnotationValue::Collection(
        ::std::vec![#(#items),*]
    ))
}

fn annotation(term: &str, value: TokenStream) -> TokenStream {
    quote!(__odata::Annotation::new(#term, #value))
}

fn record(input: ParseStream<'_>, ty: Option<LitStr>) -> syn::Result<TokenStream> {
    let inner;
    syn::braced!(inner in input);
    let property = |input: ParseStream<'_>| {
        let name = Ident::parse_any(input)?.unraw().to_string();
        input.parse::<Token![:]>()?;
        value(input).map(|value| quote!((#name, #value)))
    };
    let (ty, properties) = (optional(ty), inner.parse_terminated(property, Token![,])?);
    Ok(quote!(__odata::AnnotationValue::Record(#ty, ::std::vec![#properties])))
}

fn value(input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let inner;
    if input.peek(token::Bracket) {
        syn::bracketed!(inner in input);
        return inner.parse_terminated(value, Token![,]).map(collection);
    }
    if input.peek(token::Brace) {
        return record(input, None);
    }
    if let Some(name) = input.parse::<Option<Ident>>()? {
        if name == "null" {
            return Ok(quote!(__odata::AnnotationValue::Null));
        }
        if !KINDS.iter().any(|kind| name == kind) {
            return Err(syn::Error::new(
                name.span(),
                format!(
                    "expected a literal, `null`, `[…]`, `{{…}}` or one of {}",
                    KINDS.join(", ")
                ),
            ));
        }
        syn::parenthesized!(inner in input);
        return Ok(text(&name.to_string(), &inner.parse::<LitStr>()?.value()));
    }
    match input.parse()? {
        Lit::Str(ty) if input.peek(token::Brace) => record(input, Some(ty)),
        Lit::Str(literal) => Ok(text("String", &literal.value())),
        Lit::Bool(literal) => Ok(text("Bool", &literal.value.to_string())),
        Lit::Int(literal) => Ok(text("Int", literal.base10_digits())),
        Lit::Float(literal) => Ok(text("Decimal", literal.base10_digits())),
        other => Err(syn::Error::new(
            other.span(),
            "expected a string, a number or a Boolean",
        )),
    }
}

pub(crate) fn check_term(term: &LitStr) -> syn::Result<String> {
    let is_term = term
        .value()
        .split('#')
        .next()
        .is_some_and(|name| name.contains('.') && !name.starts_with('@'));
    if is_term {
        Ok(term.value())
    } else {
        Err(syn::Error::new(
            term.span(),
            "a term starts with its vocabulary, as in \"Core.Immutable\"",
        ))
    }
}

/// `"Term"`, which is a tag, or `"Term" = value`.
fn application(input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let term: LitStr = input.parse().map_err(|error| {
        syn::Error::new(
            error.span(),
            "expected a term in quotes, as in `\"Core.IsURL\"` or `\"Measures.Scale\" = 2`",
        )
    })?;
    let value = if input.parse::<Option<Token![=]>>()?.is_some() {
        value(input)?
    } else {
        text("Bool", "true")
    };
    Ok(annotation(&check_term(&term)?, value))
}

/// What every element takes.
pub(crate) fn take_general(arguments: &mut Arguments<'_>) -> Vec<TokenStream> {
    let description = arguments
        .text("description")
        .map(|given| annotation("Core.Description", text("String", &given.value())));
    description
        .into_iter()
        .chain(arguments.items("annotate", application))
        .collect()
}

/// What a value takes beside that.
pub(crate) fn take_for_value(arguments: &mut Arguments<'_>) -> Vec<TokenStream> {
    let terms = [
        ("unit", "Measures.Unit"),
        ("currency", "Measures.ISOCurrency"),
        ("media_type", "Core.MediaType"),
    ];
    let given = terms.map(|(name, term)| {
        arguments
            .text(name)
            .map(|given| annotation(term, text("String", &given.value())))
    });
    given
        .into_iter()
        .flatten()
        .chain(
            arguments
                .flag("url")
                .map(|_| annotation("Core.IsURL", text("Bool", "true"))),
        )
        .collect()
}

pub(crate) fn take_accepts(arguments: &mut Arguments<'_>) -> Option<TokenStream> {
    let ranges = arguments.items("accepts", <LitStr as Parse>::parse);
    (!ranges.is_empty()).then(|| {
        annotation(
            "Core.AcceptableMediaTypes",
            collection(ranges.iter().map(|range| text("String", &range.value()))),
        )
    })
}
