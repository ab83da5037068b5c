//! Emits the parts of trait implementations that several derives share.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{DeriveInput, Generics, Ident, Type};

use crate::report::{Report, in_anonymous_const};

/// Which of OData's two kinds of structured type is derived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum StructuredKind {
    Entity,
    Complex,
}

impl StructuredKind {
    pub(crate) fn is_entity(self) -> bool {
        self == Self::Entity
    }

    /// The name of the runtime's trait for this kind of type.
    pub(crate) fn trait_name(self) -> TokenStream {
        match self {
            Self::Entity => quote!(EntityType),
            Self::Complex => quote!(ComplexType),
        }
    }
}

/// Emits `impl Trait for Type`, for a trait of the runtime. The header has no
/// `#[diagnostic::do_not_recommend]`, which a user's `mod diagnostic` would break.
pub(crate) fn impl_header(
    trait_name: TokenStream,
    ident: &Ident,
    generics: &Generics,
) -> TokenStream {
    let (parameters, arguments, bounds) = generics.split_for_impl();
    quote!(impl #parameters __odata::#trait_name for #ident #arguments #bounds)
}

/// Emits the items of `EntityType` for a type that has the key of the type `source`.
///
/// `source_edm_type` is a constant with the `EdmType` of `source`. If that constant has an error,
/// the compiler reports nothing more about the items, which depend on it.
pub(crate) fn inherited_key_items(
    source: &Type,
    source_edm_type: Option<TokenStream>,
) -> TokenStream {
    let is_entity = match source_edm_type {
        Some(ty) => quote!({ __odata::Facts::of(#ty).entity }),
        None => quote!(true),
    };
    let key_of = quote!(<__odata::IsEntity<#is_entity> as __odata::KeyOf<#source>>);
    quote! {
        type Key = #key_of::Key;

        fn key_values(key: &Self::Key) -> ::std::vec::Vec<__odata::Value<'static>> {
            #key_of::key_values(key)
        }

        fn key_from(values: ::std::vec::Vec<__odata::Value<'static>>)
            -> ::core::option::Option<Self::Key>
        {
            #key_of::key_from(values)
        }
    }
}

/// Emits the items of `EntityType` for a type whose key is unknown because of an error, so that no
/// foreign key is blamed for differing from the key.
///
/// The [placeholder](Report::placeholder) is used as a constant, because in the place of a type the
/// compiler would read it as `()`.
pub(crate) fn unknown_key_items(placeholder: &TokenStream) -> TokenStream {
    quote! {
        type Key = <__odata::IsEntity<{ #placeholder }> as __odata::KeyOf<()>>::Key;

        fn key_values(_: &Self::Key) -> ::std::vec::Vec<__odata::Value<'static>> {
            ::std::vec::Vec::new()
        }
    }
}

/// Emits stand-in implementations for a type that a derive has refused, so that the uses of the
/// type give no further errors. `kind` is `None` for a type that is not structured.
pub(crate) fn stub_impls(
    input: &DeriveInput,
    kind: Option<StructuredKind>,
    report: &Report,
) -> TokenStream {
    let Some(placeholder) = report.placeholder() else {
        return TokenStream::new();
    };
    let mut generics = input.generics.clone();
    if !generics.params.is_empty() {
        let bound = syn::parse_quote!(Self: ::core::marker::Send + ::core::marker::Sync + 'static);
        generics.make_where_clause().predicates.push(bound);
    }
    let kind_impl = kind.map(|kind| {
        let header = impl_header(kind.trait_name(), &input.ident, &generics);
        let key_items = kind.is_entity().then(|| unknown_key_items(&placeholder));
        quote!(#header { #key_items })
    });
    let impl_property_type = impl_header(quote!(PropertyType), &input.ident, &generics);
    in_anonymous_const(quote! {
        #impl_property_type {
            const TYPE: __odata::EdmType = #placeholder;

            fn to_value(&self) -> __odata::Value<'_> {
                __odata::Value::Null
            }

            fn from_value(value: __odata::Value<'_>)
                -> ::core::result::Result<Self, __odata::ValueError>
            {
                ::core::result::Result::Err(__odata::not_a::<Self>(&value))
            }
        }
        #kind_impl
    })
}
