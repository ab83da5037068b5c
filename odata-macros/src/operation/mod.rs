//! Expands `#[operations]`, `#[action]`, `#[function]` and `#[hook]`. The user's function stays as
//! it is written.

mod emit;
mod parse;

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Attribute, FnArg, Ident, ImplItem, ItemFn, ItemImpl, Meta, Signature};

use crate::arguments::{Arguments, attributes_named};
use crate::names::{Case, take_namespace};
use crate::report::Report;
use parse::{ImplBlock, Operation};

/// Which attribute a function has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OperationKind {
    Action,
    Function,
    Hook,
}

impl OperationKind {
    fn attribute_name(self) -> &'static str {
        match self {
            Self::Action => "action",
            Self::Function => "function",
            Self::Hook => "hook",
        }
    }

    fn from_attribute(attribute: &Attribute) -> Option<Self> {
        let last = attribute.path().segments.last()?;
        [Self::Action, Self::Function, Self::Hook]
            .into_iter()
            .find(|kind| last.ident == kind.attribute_name())
    }
}

/// The argument that `#[operations]` puts in an attribute that it has expanded. The attribute stays
/// on the method, so that its import counts as used.
const HANDLED_MARKER: &str = "__in_operations";

/// Removes `#[odata(…)]` from the arguments of a function, where the compiler would refuse it.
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

/// Expands `#[action]`, `#[function]` or `#[hook]` on a function. The compiler calls this for
/// methods too, after `#[operations]` has expanded and marked their attributes.
pub(crate) fn expand_function(
    kind: OperationKind,
    arguments: TokenStream,
    item: TokenStream,
    report: &mut Report,
) -> TokenStream {
    if arguments.to_string() == HANDLED_MARKER {
        return item;
    }
    let name = kind.attribute_name();
    let attribute = Ident::new(name, Span::call_site());
    let Ok(mut function) = syn::parse2::<ItemFn>(item.clone()) else {
        report.add(
            attribute,
            format!("#[{name}] is for a function or a method"),
        );
        return item;
    };
    let signature = &function.sig;
    let is_method = signature.receiver().is_some() || mentions_self(signature.to_token_stream());
    let registration = if is_method || kind == OperationKind::Hook {
        let problem = if is_method {
            "on a method needs"
        } else {
            "is for a method that takes `self`, with"
        };
        let message = format!("#[{name}] {problem} #[operations] on the `impl` block");
        report.add(attribute, message);
        None
    } else {
        let operation = Operation::parse(kind, arguments, &function.attrs, signature, None, report);
        operation.map(|operation| operation.emit())
    };
    strip_argument_attributes(&mut function.sig);
    quote!(#function #registration)
}

/// Expands `#[operations]` on an `impl` block, and the attributes on its methods.
pub(crate) fn expand_impl(
    tokens: TokenStream,
    item: TokenStream,
    report: &mut Report,
) -> TokenStream {
    let Ok(mut block) = syn::parse2::<ItemImpl>(item.clone()) else {
        report.add(
            Ident::new("operations", Span::call_site()),
            "#[operations] is for an `impl` block; \
            a free function needs only #[action] or #[function]",
        );
        return item;
    };
    let mut arguments = Arguments::parse([tokens], report);
    let namespace = take_namespace(&mut arguments);
    let case = Case::take(&mut arguments);
    arguments.finish("#[operations]");
    let is_generic = !block.generics.params.is_empty();
    if is_generic {
        report.add(
            &block.generics,
            "operations are registered for one type; \
            write `impl Type<Argument>` for each that has a set",
        );
    }
    let owner = ImplBlock {
        self_type: (*block.self_ty).clone(),
        trait_path: block.trait_.as_ref().map(|(path, _)| path.clone()),
        namespace,
        case,
    };
    let mut registrations = Vec::new();
    for item in &mut block.items {
        let ImplItem::Fn(method) = item else { continue };
        let original_attributes = method.attrs.clone();
        for attribute in &mut method.attrs {
            let Some(kind) = OperationKind::from_attribute(attribute) else {
                continue;
            };
            let tokens = match &attribute.meta {
                Meta::List(list) => list.tokens.clone(),
                _ => TokenStream::new(),
            };
            let operation = Operation::parse(
                kind,
                tokens,
                &original_attributes,
                &method.sig,
                Some(&owner),
                report,
            );
            if let Some(operation) = operation
                && !is_generic
            {
                let conditions = attributes_named(&original_attributes, "cfg");
                let registration = operation.emit();
                registrations.push(quote!(#(#conditions)* #registration));
            }
            let path = attribute.path().to_token_stream();
            let marker = Ident::new(HANDLED_MARKER, Span::call_site());
            attribute.meta = syn::parse_quote!(#path(#marker));
        }
        strip_argument_attributes(&mut method.sig);
    }
    quote!(#block #(#registrations)*)
}
