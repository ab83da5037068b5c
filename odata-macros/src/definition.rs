//! `#[derive(TypeDefinition)]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Member, Type};

use crate::annotation::take_for_value;
use crate::arguments::{Arguments, told_to_serde};
use crate::element::Element;
use crate::facets::{Facets, on_type};
use crate::implement::stub;
use crate::names::{optional, take_type_name};
use crate::report::{Report, refuse, scoped};

/// The one field of a struct.
pub(crate) fn only_field(input: &DeriveInput) -> Option<(Member, &Type)> {
    let Data::Struct(data) = &input.data else {
        return None;
    };
    let field = data
        .fields
        .members()
        .zip(&data.fields)
        .next()
        .filter(|_| data.fields.len() == 1);
    field.map(|(member, field)| (member, &field.ty))
}

pub(crate) fn expand(input: &DeriveInput, report: &mut Report) -> TokenStream {
    let ident = &input.ident;
    let mut arguments = Arguments::in_attributes(&input.attrs, report);
    let transparent = arguments.flag("transparent").is_some();
    let checked = arguments.flag("try_from");
    let mut facets = Facets::take(&mut arguments);
    let named = (!transparent).then(|| {
        let (name, mut element) = (take_type_name(input, &mut arguments), Element::take(ident.span(), &input.attrs, &mut arguments));
        element.annotations.extend(take_for_value(&mut arguments));
        quote!(|| &const { __odata::DefinitionDescriptor { element: #element, name: #name, ty: || <Self as __odata::PropertyType>::TYPE } })
    });
    arguments.finish(if transparent {
        "a transparent type"
    } else {
        "a type definition"
    });
    if let Some(word) = told_to_serde(&input.attrs, &["try_from"])
        .filter(|_| checked.is_none() && report.is_clean())
    {
        report.add(word, "serde checks this type's values, so have the service do so too: add `#[odata(try_from)]`");
    }
    let Some((member, ty)) = only_field(input).filter(|_| input.generics.params.is_empty()) else {
        report.add(
            ident,
            "a type definition is a struct with one field and no type parameters, as in `struct Isbn(String);`",
        );
        return stub(input, None, report);
    };
    if let Data::Struct(data) = &input.data {
        let misplaced = data
            .fields
            .iter()
            .flat_map(|field| &field.attrs)
            .filter(|attribute| attribute.path().is_ident("odata"));
        misplaced.for_each(|attribute| report.add(attribute, "put this attribute on the struct"));
    }
    if !transparent {
        let wrong = quote!(!facts.primitive || facts.nullable || facts.collection);
        facets.checks.insert(
            0,
            refuse(
                ty,
                wrong,
                "a type definition holds one primitive value; for any other type, add `#[odata(transparent)]`",
            ),
        );
    }
    let (codec, descriptor) = (
        quote_spanned!(ty.span()=> __odata::codec::<#ty>()),
        optional(named),
    );
    let checks = on_type(quote!(__CODEC.ty), &facets.checks);
    let wrap = match checked {
        Some(word) => quote_spanned!(word.span()=> __odata::try_from::<#ty, Self>(inner)),
        None => quote!(::core::result::Result::Ok(Self { #member: inner })),
    };
    scoped(quote! {
        const __CODEC: __odata::Codec<#ty> = #codec;
        const _: () = #checks;

        impl __odata::PropertyType for #ident {
            const TYPE: __odata::EdmType = __odata::type_definition(__CODEC.ty, #facets, #descriptor);

            fn to_value(&self) -> __odata::Value<'_> {
                (__CODEC.to_value)(&self.#member)
            }

            fn from_value(value: __odata::Value<'_>) -> ::core::result::Result<Self, __odata::ValueError> {
                (__CODEC.from_value)(value).and_then(|inner| #wrap)
            }
        }
    })
}
