//! Collects a macro's errors, and emits the checks that only the compiler can make.

use std::fmt::Display;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};

/// The errors that a macro has found in its input, in the order in which they are shown.
#[derive(Default)]
pub(crate) struct Report(Vec<syn::Error>);

impl Report {
    /// Runs a macro, and emits its errors together with its code. Without the code, one mistake
    /// would cause more errors wherever the item is used.
    pub(crate) fn run(expand: impl FnOnce(&mut Self) -> TokenStream) -> proc_macro::TokenStream {
        let mut report = Self::default();
        let code = expand(&mut report);
        let errors = report.0.iter().map(syn::Error::to_compile_error);
        quote!(#(#errors)* #code).into()
    }

    /// Adds an error that points at the tokens of `culprit`.
    pub(crate) fn add(&mut self, culprit: impl ToTokens, message: impl Display) {
        self.0.push(syn::Error::new_spanned(culprit, message));
    }

    /// Returns the value of a result, or adds its error to the report.
    pub(crate) fn ok_or_add<T>(&mut self, result: syn::Result<T>) -> Option<T> {
        result.map_err(|error| self.0.push(error)).ok()
    }

    pub(crate) fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Repeats the latest error as an expression, to stand for a value that cannot be generated.
    /// The compiler shows equal errors once, and says nothing about code that depends on one.
    /// Returns `None` if there is no error.
    pub(crate) fn placeholder(&self) -> Option<TokenStream> {
        self.0.last().map(syn::Error::to_compile_error)
    }
}

/// Emits a statement for a constant context. If `condition` is true, the statement stops the
/// compiler with a message that points at the tokens of `culprit`.
pub(crate) fn error_if(
    culprit: impl ToTokens,
    condition: TokenStream,
    message: impl Display,
) -> TokenStream {
    // The compiler underlines a macro call from its name to its arguments.
    let (first, last) = first_and_last_span(culprit);
    let message = message.to_string();
    let name = quote_spanned!(first=> ::core::panic!);
    let arguments = quote_spanned!(last=> ("{}", #message));
    quote!(if #condition { #name #arguments })
}

fn first_and_last_span(tokens: impl ToTokens) -> (Span, Span) {
    let mut spans = tokens
        .into_token_stream()
        .into_iter()
        .map(|token| token.span());
    let first = spans.next().unwrap_or_else(Span::call_site);
    (first, spans.last().unwrap_or(first))
}

/// Wraps generated items in `const _`, so that they add no names to the user's module. The items
/// can reach the runtime's support code as `__odata`.
pub(crate) fn in_anonymous_const(items: TokenStream) -> TokenStream {
    quote! {
        #[allow(deprecated, unused_qualifications, clippy::all, clippy::pedantic)]
        const _: () = {
            use ::odata_runtime::__private as __odata;
            #items
        };
    }
}
