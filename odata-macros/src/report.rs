//! Gathers a macro's errors, and emits the checks that only the compiler can make.

use std::fmt::Display;

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};

#[derive(Default)]
pub(crate) struct Report(Vec<syn::Error>);

impl Report {
    /// The code is emitted beside the errors, so that one mistake does not cause others wherever the item is used.
    pub(crate) fn run(expand: impl FnOnce(&mut Self) -> TokenStream) -> proc_macro::TokenStream {
        let mut report = Self::default();
        let code = expand(&mut report);
        let errors = report.0.iter().map(syn::Error::to_compile_error);
        quote!(#(#errors)* #code).into()
    }

    pub(crate) fn add(&mut self, at: impl ToTokens, message: impl Display) {
        self.0.push(syn::Error::new_spanned(at, message));
    }

    pub(crate) fn keep<T>(&mut self, result: syn::Result<T>) -> Option<T> {
        result.map_err(|error| self.0.push(error)).ok()
    }

    pub(crate) fn absorb(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub(crate) fn is_clean(&self) -> bool {
        self.0.is_empty()
    }

    /// The latest error again, to stand for a value that cannot be given. The compiler shows equal errors
    /// once, and says nothing about code that depends on one.
    pub(crate) fn placeholder(&self) -> Option<TokenStream> {
        self.0.last().map(syn::Error::to_compile_error)
    }
}

/// A statement for a constant context, which stops the compiler with a message on these tokens if `wrong` holds.
pub(crate) fn refuse(at: impl ToTokens, wrong: TokenStream, message: impl Display) -> TokenStream {
    let (first, last) = ends(at);
    let message = message.to_string();
    let (name, arguments) = (
        quote_spanned!(first=> ::core::panic!),
        quote_spanned!(last=> ("{}", #message)),
    );
    quote!(if #wrong { #name #arguments })
}

fn ends(tokens: impl ToTokens) -> (Span, Span) {
    let mut spans = tokens
        .into_token_stream()
        .into_iter()
        .map(|token| token.span());
    let first = spans.next().unwrap_or_else(Span::call_site);
    (first, spans.last().unwrap_or(first))
}

/// Puts generated items where they name nothing in the user's module.
pub(crate) fn scoped(items: TokenStream) -> TokenStream {
    quote! {
        #[allow(deprecated, unused_qualifications, clippy::all, clippy::pedantic)]
        const _: () = {
            use ::odata_runtime::__private as __odata;
            #items
        };
    }
}
