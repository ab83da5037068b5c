//! The table of an operation, the shim that calls it, and the checks on its types.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;

use super::Kind;
use super::parse::{Argument, Operation, Receiver};
use crate::facets::on_type;
use crate::names::optional;
use crate::report::{refuse, scoped};

const NESTED: &str = "OData has no type for an `Option` of an `Option`, or a `Vec` of a `Vec`";

impl Argument {
    fn codec(&self) -> TokenStream {
        let ty = &self.ty;
        quote_spanned!(ty.span()=> __odata::argument::<#ty>())
    }

    fn checks(&self, operation: &Operation, position: usize) -> TokenStream {
        let (ty, codec, is_hook) = (&self.ty, self.codec(), operation.kind == Kind::Hook);
        let (binds, unnamed) = (
            position == 0 && operation.receiver.is_none(),
            self.name.is_none(),
        );
        let mut of_parameter = vec![
            refuse(
                ty,
                quote!(#is_hook),
                "a hook has no parameters; it can take `&Context`, `State<T>`, `Caller<T>` and `Previous<Self>`",
            ),
            refuse(
                ty,
                quote!(#unnamed),
                "a parameter needs a name; give the argument one, or add `#[odata(rename = \"Name\")]`",
            ),
            refuse(ty, quote!(facts.nested), NESTED),
        ];
        of_parameter.extend(self.default.iter().map(|(name, _)| {
            refuse(
                name,
                quote!(!facts.literal),
                "`default` is for a primitive or enumeration value",
            )
        }));
        of_parameter.extend(
            self.default
                .iter()
                .map(|(name, default)| default.check(name)),
        );
        of_parameter.extend(self.stored.iter().map(|word| {
            refuse(
                word,
                quote!(!facts.entity),
                "`stored` is for an entity, or an `Option` or a `Vec` of entities",
            )
        }));
        of_parameter.extend(self.facets.checks.iter().cloned());
        let of_parameter = on_type(quote!(ty), &of_parameter);
        let collection = refuse(
            ty,
            quote!(!#binds),
            "`Entities` binds the operation to a collection, so it comes first and there is no `self`; for a parameter, use a `Vec`",
        );
        let previous = refuse(ty, quote!(!#is_hook), "only a hook can take `Previous`");
        quote!(match #codec.kind {
            __odata::ArgumentKind::Parameter(ty) => #of_parameter,
            __odata::ArgumentKind::Entities(_) => #collection,
            __odata::ArgumentKind::Previous => #previous,
            _ => {}
        })
    }

    fn descriptor(&self) -> TokenStream {
        let Self {
            element, facets, ..
        } = self;
        let name = self
            .name
            .as_ref()
            .map(syn::LitStr::value)
            .unwrap_or_default();
        let (codec, default) = (
            self.codec(),
            optional(self.default.as_ref().map(|(_, default)| &default.0)),
        );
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
}

impl Operation {
    fn result_codec(&self) -> TokenStream {
        match &self.returns {
            Some(ty) => quote_spanned!(ty.span()=> __odata::result::<#ty>()),
            None => quote!(__odata::result::<()>()),
        }
    }

    fn result_checks(&self) -> TokenStream {
        let at = self
            .returns
            .as_ref()
            .map_or_else(|| self.ident.to_token_stream(), ToTokens::to_token_stream);
        let (codec, is_hook, is_function) = (
            self.result_codec(),
            self.kind == Kind::Hook,
            self.kind == Kind::Function,
        );
        let mut checks = vec![
            refuse(
                &at,
                quote!(#is_hook),
                "a hook returns nothing, or a `Result` of nothing",
            ),
            refuse(&at, quote!(facts.nested), NESTED),
        ];
        checks.extend(self.facets.checks.iter().cloned());
        let something = on_type(quote!(ty), &checks);
        let nothing = refuse(
            &at,
            quote!(#is_function),
            "a function must return a value; one that returns nothing is an #[action]",
        );
        quote!(match #codec.ty {
            ::core::option::Option::Some(ty) => #something,
            ::core::option::Option::None => #nothing,
        })
    }

    fn shim(&self) -> TokenStream {
        let (callee, result) = (&self.callee, self.result_codec());
        let values: Vec<_> = (0..self.arguments.len())
            .map(|position| format_ident!("__argument_{position}"))
            .collect();
        let takes = self
            .arguments
            .iter()
            .map(Argument::codec)
            .enumerate()
            .map(|(position, codec)| quote!((#codec.take)(__call, #position)?));
        let (prepare, receiver, finish) = match self.receiver.as_ref().map(|(_, form)| form) {
            None => (quote!(), quote!(), quote!()),
            Some(Receiver::Shared) => (
                quote!(let __receiver = __call.shared(&__RECEIVER)?;),
                quote!(&__receiver,),
                quote!(),
            ),
            Some(Receiver::Owned) => (
                quote!(let __receiver = __call.owned(&__RECEIVER)?;),
                quote!(__receiver,),
                quote!(),
            ),
            Some(Receiver::Exclusive) => (
                quote!(let mut __receiver = __call.owned(&__RECEIVER)?;),
                quote!(&mut __receiver,),
                quote!(__call.save(&__RECEIVER, __receiver);),
            ),
        };
        let wait = self.is_async.then(|| quote!(.await));
        // A future that is not `Send` is reported on the function's name.
        let future = quote_spanned!(Span::call_site().located_at(self.ident.span())=> ::std::boxed::Box::pin(__future));
        quote! {
            fn __invoke(__call: &__odata::Call) -> __odata::Invoked<'_> {
                let __future = async move {
                    #prepare
                    #(let #values = #takes;)*
                    let __result = #callee(#receiver #(#values),*) #wait;
                    let __returned = (#result.returned)(__result)?;
                    #finish
                    ::core::result::Result::Ok(__returned)
                };
                #future
            }
        }
    }

    pub(super) fn emit(&self) -> TokenStream {
        let Self {
            element,
            facets,
            settings,
            is_async,
            events,
            ..
        } = self;
        let argument_checks = self
            .arguments
            .iter()
            .enumerate()
            .map(|(position, argument)| argument.checks(self, position));
        let (arguments, result, result_checks, shim) = (
            self.arguments.iter().map(Argument::descriptor),
            self.result_codec(),
            self.result_checks(),
            self.shim(),
        );
        let receiver_codec = self.receiver.as_ref().map(|(ty, _)| {
            let codec = quote_spanned!(ty.span()=> __odata::binding::<#ty>());
            let wrong = if self.kind == Kind::Hook {
                quote!(!facts.entity)
            } else {
                quote!(!facts.structured)
            };
            let types = if self.kind == Kind::Hook {
                "a hook is for an entity type"
            } else {
                "an operation is bound to an entity type or a complex type"
            };
            let checks = on_type(quote!(__RECEIVER.ty), &[refuse(&self.ident, wrong, types)]);
            quote!(const __RECEIVER: __odata::Receiver<#ty> = #codec; const _: () = #checks;)
        });
        let receiver = optional(
            self.receiver
                .as_ref()
                .map(|(_, form)| *form == Receiver::Exclusive)
                .map(|exclusive| quote!((__RECEIVER.ty, #exclusive))),
        );
        let action = self.kind != Kind::Function;
        let descriptor = quote!(__odata::OperationDescriptor {
            element: #element,
            action: #action,
            receiver: #receiver,
            arguments: &const { [#(#arguments),*] },
            returns: #result.ty,
            facets: #facets,
            is_async: #is_async,
            invoke: __invoke,
            #settings
        });
        let registration = match self.kind {
            Kind::Hook => {
                quote!(__odata::HookDescriptor { events: &[#(__odata::Event::#events),*], method: #descriptor })
            }
            _ => quote!(__odata::Registration::Operation(#descriptor)),
        };
        scoped(quote! {
            #receiver_codec
            #(const _: () = #argument_checks;)*
            const _: () = #result_checks;
            #shim
            __odata::inventory::submit!(#registration);
        })
    }
}
