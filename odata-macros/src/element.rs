//! What every declaration has: a place in the source, a doc comment and annotations.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Attribute, Expr, ExprLit, Lit};

use crate::annotation::take_general;
use crate::arguments::{Arguments, ungrouped};

#[derive(Clone)]
pub(crate) struct Element {
    span: Span,
    description: String,
    pub(crate) annotations: Vec<TokenStream>,
}

/// A doc comment, up to its first heading or example, which are for readers of the Rust.
fn description(attributes: &[Attribute]) -> String {
    let values = attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("doc"))
        .filter_map(|attribute| attribute.meta.require_name_value().ok());
    let docs: String = values
        .filter_map(|doc| match ungrouped(&doc.value) {
            Expr::Lit(ExprLit {
                lit: Lit::Str(text),
                ..
            }) => Some(text.value() + "\n"),
            _ => None,
        })
        .collect();
    let lines = docs
        .lines()
        .map(str::trim)
        .take_while(|line| !line.starts_with("```") && !line.starts_with("# "));
    lines.collect::<Vec<_>>().join("\n").trim().to_owned()
}

impl Element {
    pub(crate) fn bare(span: Span) -> Self {
        Self {
            span,
            description: String::new(),
            annotations: Vec::new(),
        }
    }

    pub(crate) fn take(
        span: Span,
        attributes: &[Attribute],
        arguments: &mut Arguments<'_>,
    ) -> Self {
        Self {
            span,
            description: description(attributes),
            annotations: take_general(arguments),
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
        let place =
            quote_spanned!(*span=> ::core::module_path!(), ::core::file!(), ::core::line!());
        let plain = quote!(__odata::Element::new(#place, #description));
        tokens.extend(if annotations.is_empty() {
            plain
        } else {
            quote!(__odata::Element { annotations: || ::std::vec![#(#annotations),*], ..#plain })
        });
    }
}
