//! Parses vocabulary annotations: the attributes that stand for a term, and `annotate(…)` for any
//! term.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::{Ident, Lit, LitStr, Token, token};

use crate::arguments::{Arguments, is_one_of};
use crate::names::quote_option;

/// The kinds of constant and path expression that are written as `Kind("text")`.
const VALUE_KINDS: [&str; 15] = [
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

/// Emits an `AnnotationValue` for a constant or a path, such as the kind `Int` with the text `5`.
fn quote_constant(kind: &str, text: &str) -> TokenStream {
    quote!(__odata::AnnotationValue::text(#kind, #text))
}

fn quote_collection(items: impl IntoIterator<Item = TokenStream>) -> TokenStream {
    let items = items.into_iter();
    quote!(__odata::AnnotationValue::Collection(
        ::std::vec![#(#items),*]
    ))
}

fn quote_annotation(term: &str, value: TokenStream) -> TokenStream {
    quote!(__odata::Annotation::new(#term, #value))
}

/// Parses `{ Name: value, … }`. `ty` is the name of the type that came before the braces.
fn parse_record(input: ParseStream<'_>, ty: Option<LitStr>) -> syn::Result<TokenStream> {
    let inner;
    syn::braced!(inner in input);
    let property = |input: ParseStream<'_>| {
        let name = Ident::parse_any(input)?.unraw().to_string();
        input.parse::<Token![:]>()?;
        parse_value(input).map(|value| quote!((#name, #value)))
    };
    let properties = inner.parse_terminated(property, Token![,])?;
    let ty = quote_option(ty);
    Ok(quote!(__odata::AnnotationValue::Record(#ty, ::std::vec![#properties])))
}

/// Parses the value of an annotation, and emits an `AnnotationValue`.
fn parse_value(input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let inner;
    if input.peek(token::Bracket) {
        syn::bracketed!(inner in input);
        return inner
            .parse_terminated(parse_value, Token![,])
            .map(quote_collection);
    }
    if input.peek(token::Brace) {
        return parse_record(input, None);
    }
    if let Some(name) = input.parse::<Option<Ident>>()? {
        if name == "null" {
            return Ok(quote!(__odata::AnnotationValue::Null));
        }
        if !is_one_of(&name, &VALUE_KINDS) {
            let kinds = VALUE_KINDS.join(", ");
            let message = format!("expected a literal, `null`, `[…]`, `{{…}}` or one of {kinds}");
            return Err(syn::Error::new(name.span(), message));
        }
        syn::parenthesized!(inner in input);
        return Ok(quote_constant(
            &name.to_string(),
            &inner.parse::<LitStr>()?.value(),
        ));
    }
    match input.parse()? {
        Lit::Str(ty) if input.peek(token::Brace) => parse_record(input, Some(ty)),
        Lit::Str(literal) => Ok(quote_constant("String", &literal.value())),
        Lit::Bool(literal) => Ok(quote_constant("Bool", &literal.value.to_string())),
        Lit::Int(literal) => Ok(quote_constant("Int", literal.base10_digits())),
        Lit::Float(literal) => Ok(quote_constant("Decimal", literal.base10_digits())),
        other => Err(syn::Error::new(
            other.span(),
            "expected a string, a number or a Boolean",
        )),
    }
}

/// Returns the name of a term, which must start with its vocabulary and may end with `#qualifier`.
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

/// Parses one item of `annotate(…)`: `"Term"`, which is a tag, or `"Term" = value`.
fn parse_annotation(input: ParseStream<'_>) -> syn::Result<TokenStream> {
    let term: LitStr = input.parse().map_err(|error| {
        syn::Error::new(
            error.span(),
            "expected a term in quotes, as in `\"Core.IsURL\"` or `\"Measures.Scale\" = 2`",
        )
    })?;
    let value = if input.parse::<Option<Token![=]>>()?.is_some() {
        parse_value(input)?
    } else {
        quote_constant("Bool", "true")
    };
    Ok(quote_annotation(&check_term(&term)?, value))
}

/// Takes an attribute whose string is the value of a term.
fn take_string_term(
    arguments: &mut Arguments<'_>,
    attribute: &'static str,
    term: &str,
) -> Option<TokenStream> {
    let text = arguments.string(attribute)?.value();
    Some(quote_annotation(term, quote_constant("String", &text)))
}

/// Takes the annotations that any model element can have.
pub(crate) fn take_common_annotations(arguments: &mut Arguments<'_>) -> Vec<TokenStream> {
    let mut annotations = Vec::new();
    annotations.extend(take_string_term(
        arguments,
        "description",
        "Core.Description",
    ));
    annotations.extend(arguments.list_items("annotate", parse_annotation));
    annotations
}

/// Takes the annotations that only a property, a parameter or a type definition can have.
pub(crate) fn take_value_annotations(arguments: &mut Arguments<'_>) -> Vec<TokenStream> {
    let terms = [
        ("unit", "Measures.Unit"),
        ("currency", "Measures.ISOCurrency"),
        ("media_type", "Core.MediaType"),
    ];
    let mut annotations = Vec::new();
    for (attribute, term) in terms {
        annotations.extend(take_string_term(arguments, attribute, term));
    }
    if arguments.flag("url").is_some() {
        annotations.push(quote_annotation(
            "Core.IsURL",
            quote_constant("Bool", "true"),
        ));
    }
    annotations
}

/// Takes `accepts(…)`, which lists the media types that a stream may have.
pub(crate) fn take_accepts(arguments: &mut Arguments<'_>) -> Option<TokenStream> {
    let ranges = arguments.list_items("accepts", <LitStr as Parse>::parse);
    if ranges.is_empty() {
        return None;
    }
    let ranges = ranges
        .iter()
        .map(|range| quote_constant("String", &range.value()));
    Some(quote_annotation(
        "Core.AcceptableMediaTypes",
        quote_collection(ranges),
    ))
}
