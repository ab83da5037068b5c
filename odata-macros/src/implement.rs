//! The trait implementations that several derives share.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Generics, Ident, Type};

use crate::report::{Report, scoped};

/// `impl Trait for Type`. It has no `#[diagnostic::do_not_recommend]`, which a user's `mod diagnostic` would break.
pub(crate) fn header(name: TokenStream, ident: &Ident, generics: &Generics) -> TokenStream {
    let (parameters, arguments, bounds) = generics.split_for_impl();
    quote!(impl #parameters __odata::#name for #ident #arguments #bounds)
}

/// The items of `EntityType` for a type with the key of another. `ty` is a constant with the other's `EdmType`, by way
/// of which a wrong type that has been reported already is not reported again.
pub(crate) fn inherited_key(from: &Type, ty: Option<TokenStream>) -> TokenStream {
    let is_entity = ty.map_or_else(
        || quote!(true),
        |ty| quote!({ __odata::Facts::of(#ty).entity }),
    );
    let from = quote!(<__odata::IsEntity<#is_entity> as __odata::KeyOf<#from>>);
    quote! {
        type Key = #from::Key;

        fn key_values(key: &Self::Key) -> ::std::vec::Vec<__odata::Value<'static>> {
            #from::key_values(key)
        }

        fn key_from(values: ::std::vec::Vec<__odata::Value<'static>>) -> ::core::option::Option<Self::Key> {
            #from::key_from(values)
        }
    }
}

/// The items of `EntityType` for a type whose key is in doubt, so that no foreign key is blamed for differing from it.
/// The placeholder is a constant here, because in the place of a type the compiler would read it as `()`.
pub(crate) fn unknown_key(placeholder: &TokenStream) -> TokenStream {
    quote! {
        type Key = <__odata::IsEntity<{ #placeholder }> as __odata::KeyOf<()>>::Key;

        fn key_values(_: &Self::Key) -> ::std::vec::Vec<__odata::Value<'static>> {
            ::std::vec::Vec::new()
        }
    }
}

/// Stands in for a type that a derive has refused, so that its uses give no further errors. `entity` is `None` for a
/// type that is not structured.
pub(crate) fn stub(input: &DeriveInput, entity: Option<bool>, report: &Report) -> TokenStream {
    let Some(placeholder) = report.placeholder() else {
        return TokenStream::new();
    };
    let mut generics = input.generics.clone();
    if !generics.params.is_empty() {
        let bound = syn::parse_quote!(Self: ::core::marker::Send + ::core::marker::Sync + 'static);
        generics.make_where_clause().predicates.push(bound);
    }
    let header = |name| header(name, &input.ident, &generics);
    let kind = entity.map(|entity| {
        let (name, items) = if entity {
            (quote!(EntityType), unknown_key(&placeholder))
        } else {
            (quote!(ComplexType), quote!())
        };
        let header = header(name);
        quote!(#header { #items })
    });
    let property_type = header(quote!(PropertyType));
    scoped(quote! {
        #property_type {
            const TYPE: __odata::EdmType = #placeholder;

            fn to_value(&self) -> __odata::Value<'_> {
                __odata::Value::Null
            }

            fn from_value(value: __odata::Value<'_>) -> ::core::result::Result<Self, __odata::ValueError> {
                ::core::result::Result::Err(__odata::not_a::<Self>(&value))
            }
        }
        #kind
    })
}
