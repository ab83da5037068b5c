//! `#[operations]`, `#[action]`, `#[function]` and `#[hook]`. The user's function stays as it is written.

mod emit;
mod parse;

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Attribute, FnArg, Ident, ImplItem, ItemFn, ItemImpl, Meta, Signature};

use crate::arguments::Arguments;
use crate::names::{Case, take_namespace};
use crate::report::Report;
use parse::{Operation, Owner};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Action,
    Function,
    Hook,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Action => "action",
            Self::Function => "function",
            Self::Hook => "hook",
        }
    }

    fn of(attribute: &Attribute) -> Option<Self> {
        let last = attribute.path().segments.last()?;
        [Self::Action, Self::Function, Self::Hook]
            .into_iter()
            .find(|kind| last.ident == kind.name())
    }
}

/// What `#[operations]` leaves as the argument of an attribute that it has dealt with. The attribute stays, so that its
/// import is used.
const HANDLED: &str = "__in_operations";

fn strip_argument_attributes(signature: &mut Signature) {
    for input in &mut signature.inputs {
        if let FnArg::Typed(typed) = input {
            typed
                .attrs
                .retain(|attribute| !attribute.path().is_ident("odata"));
        }
    }
}

fn mentions_self(tokens: TokenStream) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(word) => word == "Self",
        TokenTree::Group(group) => mentions_self(group.stream()),
        _ => false,
    })
}

pub(crate) fn expand_alone(
    kind: Kind,
    arguments: TokenStream,
    item: TokenStream,
    report: &mut Report,
) -> TokenStream {
    if arguments.to_string() == HANDLED {
        return item;
    }
    let attribute = Ident::new(kind.name(), Span::call_site());
    let Ok(mut function) = syn::parse2::<ItemFn>(item.clone()) else {
        report.add(
            attribute,
            format!("#[{}] is for a function or a method", kind.name()),
        );
        return item;
    };
    let is_method =
        function.sig.receiver().is_some() || mentions_self(function.sig.to_token_stream());
    let registration = if is_method || kind == Kind::Hook {
        let problem = if is_method {
            "on a method needs"
        } else {
            "is for a method that takes `self`, with"
        };
        report.add(
            attribute,
            format!(
                "#[{}] {problem} #[operations] on the `impl` block",
                kind.name()
            ),
        );
        None
    } else {
        Operation::parse(
            kind,
            arguments,
            &function.attrs,
            &function.sig,
            None,
            report,
        )
        .map(|operation| operation.emit())
    };
    strip_argument_attributes(&mut function.sig);
    quote!(#function #registration)
}

pub(crate) fn expand_block(
    tokens: TokenStream,
    item: TokenStream,
    report: &mut Report,
) -> TokenStream {
    let Ok(mut block) = syn::parse2::<ItemImpl>(item.clone()) else {
        report.add(
            Ident::new("operations", Span::call_site()),
            "#[operations] is for an `impl` block; a free function needs only #[action] or #[function]",
        );
        return item;
    };
    let mut arguments = Arguments::of([tokens], report);
    let (namespace, case) = (take_namespace(&mut arguments), Case::take(&mut arguments));
    arguments.finish("#[operations]");
    let is_generic = !block.generics.params.is_empty();
    if is_generic {
        report.add(
            &block.generics,
            "operations are registered for one type; write `impl Type<Argument>` for each that has a set",
        );
    }
    let owner = Owner {
        ty: (*block.self_ty).clone(),
        of_trait: block.trait_.as_ref().map(|(path, _)| path.clone()),
        namespace,
        case,
    };
    let mut registrations = Vec::new();
    for item in &mut block.items {
        let ImplItem::Fn(method) = item else { continue };
        let written = method.attrs.clone();
        for (attribute, kind) in method
            .attrs
            .iter_mut()
            .filter_map(|attribute| Kind::of(attribute).map(|kind| (attribute, kind)))
        {
            let tokens = if let Meta::List(list) = &attribute.meta {
                list.tokens.clone()
            } else {
                TokenStream::new()
            };
            let operation =
                Operation::parse(kind, tokens, &written, &method.sig, Some(&owner), report)
                    .filter(|_| !is_generic);
            let conditions = written
                .iter()
                .filter(|attribute| attribute.path().is_ident("cfg"));
            registrations.extend(
                operation
                    .map(|operation| operation.emit())
                    .map(|registration| quote!(#(#conditions)* #registration)),
            );
            let (path, handled) = (
                attribute.path().to_token_stream(),
                Ident::new(HANDLED, Span::call_site()),
            );
            attribute.meta = syn::parse_quote!(#path(#handled));
        }
        strip_argument_attributes(&mut method.sig);
    }
    quote!(#block #(#registrations)*)
}
