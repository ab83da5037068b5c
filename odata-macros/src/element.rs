//! Parses what every declaration has: a place in the source, a doc comment and annotations.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Attribute, Expr, Lit};

use crate::annotation::take_common_annotations;
use crate::arguments::{Arguments, attributes_named, strip_groups};

/// The parts that all model elements share. As tokens, this is the runtime's `Element`.
#[derive(Clone)]
pub(crate) struct Element {
    span: Span,
    description: String,
    /// One expression of the runtime's type `Annotation` for each annotation.
    pub(crate) annotations: Vec<TokenStream>,
}

/// The text of a doc comment up to its first heading or example, which are for Rust programmers.
fn description(attributes: &[Attribute]) -> String {
    let mut docs = String::new();
    for attribute in attributes_named(attributes, "doc") {
        if let Ok(doc) = attribute.meta.require_name_value()
            && let Expr::Lit(literal) = strip_groups(&doc.value)
            && let Lit::Str(text) = &literal.lit
        {
            docs += &text.value();
            docs.push('\n');
        }
    }
    let lines = docs
        .lines()
        .map(str::trim)
        .take_while(|line| !line.starts_with("```") && !line.starts_with("# "));
    lines.collect::<Vec<_>>().join("\n").trim().to_owned()
}

impl Element {
    /// An element without a description or annotations.
    pub(crate) fn new(span: Span) -> Self {
        Self {
            span,
            description: String::new(),
            annotations: Vec::new(),
        }
    }

    /// Reads the description from the doc comment, and takes the annotations from the arguments.
    pub(crate) fn take(
        span: Span,
        attributes: &[Attribute],
        arguments: &mut Arguments<'_>,
    ) -> Self {
        Self {
            span,
            description: description(attributes),
            annotations: take_common_annotations(arguments),
        }
    }
}

impl ToTokens for Element {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self {
            span,
            description,
            annotations,
        } = self;
        let location =
            quote_spanned!(*span=> ::core::module_path!(), ::core::file!(), ::core::line!());
        let plain = quote!(__odata::Element::new(#location, #description));
        tokens.extend(if annotations.is_empty() {
            plain
        } else {
            quote!(__odata::Element { annotations: || ::std::vec![#(#annotations),*], ..#plain })
        });
    }
}
