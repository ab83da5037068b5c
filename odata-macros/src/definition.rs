//! Expands `#[derive(TypeDefinition)]` on a newtype.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Data, DeriveInput, Member, Type};

use crate::annotation::take_value_annotations;
use crate::arguments::{Arguments, attributes_named, find_serde_option};
use crate::element::Element;
use crate::facets::{Facets, check_type};
use crate::implement::stub_impls;
use crate::names::{quote_option, take_type_name};
use crate::report::{Report, error_if, in_anonymous_const};

/// The name or index, and the type, of a newtype's field. Returns `None` unless the input is a
/// struct with one field and no generic parameters.
pub(crate) fn only_field(input: &DeriveInput) -> Option<(Member, &Type)> {
    let Data::Struct(data) = &input.data else {
        return None;
    };
    if data.fields.len() != 1 || !input.generics.params.is_empty() {
        return None;
    }
    let member = data.fields.members().next()?;
    let field = data.fields.iter().next()?;
    Some((member, &field.ty))
}

pub(crate) fn expand(input: &DeriveInput, report: &mut Report) -> TokenStream {
    let ident = &input.ident;
    let mut arguments = Arguments::from_attributes(&input.attrs, report);
    let is_transparent = arguments.flag("transparent").is_some();
    let try_from = arguments.flag("try_from");
    let mut facets = Facets::take(&mut arguments);
    let mut descriptor = None;
    if is_transparent {
        arguments.finish("a transparent type");
    } else {
        descriptor = Some(take_descriptor(input, &mut arguments));
        arguments.finish("a type definition");
    }
    if try_from.is_none()
        && report.is_empty()
        && let Some(option) = find_serde_option(&input.attrs, &["try_from"])
    {
        report.add(
            option,
            "serde checks this type's values, so have the service do so too: \
            add `#[odata(try_from)]`",
        );
    }
    let Some((member, ty)) = only_field(input) else {
        report.add(
            ident,
            "a type definition is a struct with one field and no type parameters, \
            as in `struct Isbn(String);`",
        );
        return stub_impls(input, None, report);
    };
    reject_field_attributes(input, report);
    if !is_transparent {
        let primitive_check = error_if(
            ty,
            quote!(!facts.primitive || facts.nullable || facts.collection),
            "a type definition holds one primitive value; \
            for any other type, add `#[odata(transparent)]`",
        );
        facets.checks.insert(0, primitive_check);
    }
    let codec = quote_spanned!(ty.span()=> __odata::codec::<#ty>());
    let descriptor = quote_option(descriptor);
    let checks = check_type(quote!(__CODEC.ty), &facets.checks);
    let wrap = match try_from {
        Some(flag) => quote_spanned!(flag.span()=> __odata::try_from::<#ty, Self>(inner)),
        None => quote!(::core::result::Result::Ok(Self { #member: inner })),
    };
    in_anonymous_const(quote! {
        const __CODEC: __odata::Codec<#ty> = #codec;
        const _: () = #checks;

        impl __odata::PropertyType for #ident {
            const TYPE: __odata::EdmType =
                __odata::type_definition(__CODEC.ty, #facets, #descriptor);

            fn to_value(&self) -> __odata::Value<'_> {
                (__CODEC.to_value)(&self.#member)
            }

            fn from_value(value: __odata::Value<'_>)
                -> ::core::result::Result<Self, __odata::ValueError>
            {
                (__CODEC.from_value)(value).and_then(|inner| #wrap)
            }
        }
    })
}

/// Takes the type's name and annotations, and emits a closure that returns its descriptor.
fn take_descriptor(input: &DeriveInput, arguments: &mut Arguments<'_>) -> TokenStream {
    let name = take_type_name(input, arguments);
    let mut element = Element::take(input.ident.span(), &input.attrs, arguments);
    element
        .annotations
        .extend(take_value_annotations(arguments));
    quote!(|| &const {
        __odata::DefinitionDescriptor {
            element: #element,
            name: #name,
            ty: || <Self as __odata::PropertyType>::TYPE
        }
    })
}

fn reject_field_attributes(input: &DeriveInput, report: &mut Report) {
    let Data::Struct(data) = &input.data else {
        return;
    };
    for field in &data.fields {
        for attribute in attributes_named(&field.attrs, "odata") {
            report.add(attribute, "put this attribute on the struct");
        }
    }
}
