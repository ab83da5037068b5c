//! Emits the descriptor of an operation, the function that calls it, and the checks on its types.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::LitStr;
use syn::spanned::Spanned;

use super::OperationKind;
use super::parse::{FunctionArgument, Operation, OperationOptions, ReceiverMode};
use crate::arguments::Named;
use crate::facets::check_type;
use crate::names::quote_option;
use crate::report::{error_if, in_anonymous_const};

const NESTED_TYPE_MESSAGE: &str =
    "OData has no type for an `Option` of an `Option`, or a `Vec` of a `Vec`";

impl Operation {
    pub(super) fn emit(&self) -> TokenStream {
        let receiver_items = self.receiver_items();
        let argument_checks = self
            .arguments
            .iter()
            .enumerate()
            .map(|(position, argument)| argument.type_checks(self, position));
        let result_checks = self.result_checks();
        let invoke = self.invoke_function();
        let descriptor = self.descriptor();
        let events = &self.events;
        let registration = match self.kind {
            OperationKind::Hook => quote!(__odata::HookDescriptor {
                events: &[#(__odata::Event::#events),*],
                method: #descriptor
            }),
            _ => quote!(__odata::Registration::Operation(#descriptor)),
        };
        in_anonymous_const(quote! {
            #receiver_items
            #(const _: () = #argument_checks;)*
            const _: () = #result_checks;
            #invoke
            __odata::inventory::submit!(#registration);
        })
    }

    fn descriptor(&self) -> TokenStream {
        let Self {
            element,
            facets,
            is_async,
            options,
            ..
        } = self;
        let is_action = self.kind != OperationKind::Function;
        let mutates_receiver = self.mutates_receiver();
        let receiver = quote_option(
            self.receiver
                .is_some()
                .then(|| quote!((__RECEIVER.ty, #mutates_receiver))),
        );
        let arguments = self.arguments.iter().map(FunctionArgument::descriptor);
        let result = self.result_codec();
        let OperationOptions { name, listed, .. } = options;
        let namespace = quote_option(options.namespace.as_ref());
        let binding = quote_option(options.binding.as_ref());
        let set = quote_option(options.set.as_ref());
        let entity_set_path = quote_option(options.entity_set_path.as_ref());
        let composable = quote_option(options.composable.as_ref());
        let available = quote_option(options.available.as_ref());
        quote!(__odata::OperationDescriptor {
            element: #element,
            action: #is_action,
            receiver: #receiver,
            arguments: &const { [#(#arguments),*] },
            returns: #result.ty,
            facets: #facets,
            is_async: #is_async,
            invoke: __invoke,
            name: #name,
            namespace: #namespace,
            binding: #binding,
            set: #set,
            entity_set_path: #entity_set_path,
            composable: #composable,
            listed: #listed,
            available: #available
        })
    }

    /// Emits the constant `__RECEIVER`, which converts a method's `self`, and the check on its
    /// type.
    fn receiver_items(&self) -> Option<TokenStream> {
        let ty = &self.receiver.as_ref()?.ty;
        let codec = quote_spanned!(ty.span()=> __odata::binding::<#ty>());
        let check = match self.kind {
            OperationKind::Hook => error_if(
                &self.ident,
                quote!(!facts.entity),
                "a hook is for an entity type",
            ),
            _ => error_if(
                &self.ident,
                quote!(!facts.structured),
                "an operation is bound to an entity type or a complex type",
            ),
        };
        let checks = check_type(quote!(__RECEIVER.ty), &[check]);
        Some(quote! {
            const __RECEIVER: __odata::Receiver<#ty> = #codec;
            const _: () = #checks;
        })
    }

    fn result_codec(&self) -> TokenStream {
        match &self.return_type {
            Some(ty) => quote_spanned!(ty.span()=> __odata::result::<#ty>()),
            None => quote!(__odata::result::<()>()),
        }
    }

    fn result_checks(&self) -> TokenStream {
        let culprit = match &self.return_type {
            Some(ty) => ty.to_token_stream(),
            None => self.ident.to_token_stream(),
        };
        let codec = self.result_codec();
        let is_hook = self.kind == OperationKind::Hook;
        let is_function = self.kind == OperationKind::Function;
        let mut checks = vec![
            error_if(
                &culprit,
                quote!(#is_hook),
                "a hook returns nothing, or a `Result` of nothing",
            ),
            error_if(&culprit, quote!(facts.nested), NESTED_TYPE_MESSAGE),
        ];
        checks.extend(self.facets.checks.iter().cloned());
        let value_checks = check_type(quote!(ty), &checks);
        let no_value_check = error_if(
            &culprit,
            quote!(#is_function),
            "a function must return a value; one that returns nothing is an #[action]",
        );
        quote!(match #codec.ty {
            ::core::option::Option::Some(ty) => #value_checks,
            ::core::option::Option::None => #no_value_check,
        })
    }

    /// Emits `__invoke`, which converts the arguments, calls the user's function and converts its
    /// result.
    fn invoke_function(&self) -> TokenStream {
        let callee = &self.callee;
        let result = self.result_codec();
        let mut variables = Vec::new();
        let mut values = Vec::new();
        for (position, argument) in self.arguments.iter().enumerate() {
            let codec = argument.codec();
            variables.push(format_ident!("__argument_{position}"));
            values.push(quote!((#codec.take)(__call, #position)?));
        }
        let mode = self.receiver.as_ref().map(|receiver| receiver.mode);
        let load_receiver = mode.map(|mode| match mode {
            ReceiverMode::Shared => quote!(let __receiver = __call.shared(&__RECEIVER)?;),
            ReceiverMode::Owned => quote!(let __receiver = __call.owned(&__RECEIVER)?;),
            ReceiverMode::Exclusive => quote!(let mut __receiver = __call.owned(&__RECEIVER)?;),
        });
        let pass_receiver = mode.map(|mode| match mode {
            ReceiverMode::Shared => quote!(&__receiver,),
            ReceiverMode::Owned => quote!(__receiver,),
            ReceiverMode::Exclusive => quote!(&mut __receiver,),
        });
        let save_receiver = self
            .mutates_receiver()
            .then(|| quote!(__call.save(&__RECEIVER, __receiver);));
        let dot_await = self.is_async.then(|| quote!(.await));
        // A future that is not `Send` is reported on the function's name.
        let span = Span::call_site().located_at(self.ident.span());
        let boxed_future = quote_spanned!(span=> ::std::boxed::Box::pin(__future));
        quote! {
            fn __invoke(__call: &__odata::Call) -> __odata::Invoked<'_> {
                let __future = async move {
                    #load_receiver
                    #(let #variables = #values;)*
                    let __result = #callee(#pass_receiver #(#variables),*) #dot_await;
                    let __returned = (#result.returned)(__result)?;
                    #save_receiver
                    ::core::result::Result::Ok(__returned)
                };
                #boxed_future
            }
        }
    }
}

impl FunctionArgument {
    fn codec(&self) -> TokenStream {
        let ty = &self.ty;
        quote_spanned!(ty.span()=> __odata::argument::<#ty>())
    }

    fn descriptor(&self) -> TokenStream {
        let Self {
            element, facets, ..
        } = self;
        let name = self.name.as_ref().map(LitStr::value).unwrap_or_default();
        let codec = self.codec();
        let default = quote_option(self.default.as_ref().map(|default| &default.value.0));
        let stored = self.stored.is_some();
        quote!(__odata::ArgumentDescriptor {
            element: #element,
            name: #name,
            kind: #codec.kind,
            facets: #facets,
            default: #default,
            stored: #stored,
        })
    }

    /// Emits the checks that the argument's type is allowed at this position of the operation.
    fn type_checks(&self, operation: &Operation, position: usize) -> TokenStream {
        let ty = &self.ty;
        let codec = self.codec();
        let is_hook = operation.kind == OperationKind::Hook;
        let can_bind = position == 0 && operation.receiver.is_none();
        let parameter_checks = self.parameter_checks(operation.kind);
        let entities_check = error_if(
            ty,
            quote!(!#can_bind),
            "`Entities` binds the operation to a collection, \
            so it comes first and there is no `self`; for a parameter, use a `Vec`",
        );
        let previous_check = error_if(ty, quote!(!#is_hook), "only a hook can take `Previous`");
        quote!(match #codec.kind {
            __odata::ArgumentKind::Parameter(ty) => #parameter_checks,
            __odata::ArgumentKind::Entities(_) => #entities_check,
            __odata::ArgumentKind::Previous => #previous_check,
            _ => {}
        })
    }

    /// Emits the checks for an argument that is an OData parameter, whose `EdmType` is in `ty`.
    fn parameter_checks(&self, kind: OperationKind) -> TokenStream {
        let is_hook = kind == OperationKind::Hook;
        let is_unnamed = self.name.is_none();
        let mut checks = vec![
            error_if(
                &self.ty,
                quote!(#is_hook),
                "a hook has no parameters; \
                it can take `&Context`, `State<T>`, `Caller<T>` and `Previous<Self>`",
            ),
            error_if(
                &self.ty,
                quote!(#is_unnamed),
                "a parameter needs a name; \
                give the argument one, or add `#[odata(rename = \"Name\")]`",
            ),
            error_if(&self.ty, quote!(facts.nested), NESTED_TYPE_MESSAGE),
        ];
        if let Some(Named { name, value }) = &self.default {
            checks.push(error_if(
                name,
                quote!(!facts.literal),
                "`default` is for a primitive or enumeration value",
            ));
            checks.push(value.type_checks(name));
        }
        if let Some(flag) = &self.stored {
            checks.push(error_if(
                flag,
                quote!(!facts.entity),
                "`stored` is for an entity, or an `Option` or a `Vec` of entities",
            ));
        }
        checks.extend(self.facets.checks.iter().cloned());
        check_type(quote!(ty), &checks)
    }
}
