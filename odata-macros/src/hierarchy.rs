//! Expands a derive on an enum over the structs of one hierarchy, which is their polymorphic type.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DataEnum, DeriveInput, Fields, Ident, Type};

use crate::arguments::Arguments;
use crate::implement::{StructuredKind, impl_header, inherited_key_items, stub_impls};
use crate::names::quote_option;
use crate::report::{Report, in_anonymous_const};

/// A variant of the enum, and the struct that it holds.
struct StructVariant<'a> {
    ident: &'a Ident,
    ty: &'a Type,
}

pub(crate) fn expand(
    input: &DeriveInput,
    data: &DataEnum,
    kind: StructuredKind,
    report: &mut Report,
) -> TokenStream {
    let mut arguments = Arguments::from_attributes(&input.attrs, report);
    let base: Option<Type> = arguments.value("base", "Type");
    arguments.finish("an enum over structs");
    if !input.generics.params.is_empty() {
        report.add(&input.generics, "an enum over structs cannot be generic");
        return stub_impls(input, Some(kind), report);
    }
    let variants = parse_variants(data, report);
    if variants.is_empty() && report.is_empty() {
        report.add(
            &input.ident,
            "each variant must hold a struct of one hierarchy; \
            for an enum without fields, derive `EnumType`",
        );
    }
    if !report.is_empty() {
        return stub_impls(input, Some(kind), report);
    }
    emit(input, kind, base.as_ref(), &variants)
}

fn parse_variants<'a>(data: &'a DataEnum, report: &mut Report) -> Vec<StructVariant<'a>> {
    // An enum without any fields gets one error from the caller, in place of one for each variant.
    let has_fields = data
        .variants
        .iter()
        .any(|variant| !variant.fields.is_empty());
    let mut variants = Vec::new();
    for variant in &data.variants {
        Arguments::from_attributes(&variant.attrs, report).finish("a variant that holds a struct");
        let ident = &variant.ident;
        if let Fields::Unnamed(fields) = &variant.fields
            && fields.unnamed.len() == 1
            && let Some(field) = fields.unnamed.first()
        {
            variants.push(StructVariant {
                ident,
                ty: &field.ty,
            });
        } else if has_fields {
            let message = format!("each variant holds one struct, as in `{ident}({ident})`");
            report.add(variant, message);
        }
    }
    variants
}

fn emit(
    input: &DeriveInput,
    kind: StructuredKind,
    base: Option<&Type>,
    variants: &[StructVariant<'_>],
) -> TokenStream {
    let codec = |ty: &Type| match kind {
        StructuredKind::Entity => quote_spanned!(ty.span()=> __odata::entity_codec::<#ty>()),
        StructuredKind::Complex => quote_spanned!(ty.span()=> __odata::complex_codec::<#ty>()),
    };
    let is_entity = kind.is_entity();
    let base = quote_option(base.map(codec).map(|codec| quote!(&const { #codec.ty })));
    let names: Vec<_> = variants.iter().map(|variant| variant.ident).collect();
    let types = variants.iter().map(|variant| variant.ty);
    let codecs = types.clone().map(codec);
    let constants: Vec<_> = (0..variants.len())
        .map(|position| format_ident!("__VARIANT_{position}"))
        .collect();
    let key_items = match variants.first() {
        Some(first) if is_entity => inherited_key_items(first.ty, Some(quote!(__VARIANT_0.ty))),
        _ => quote!(),
    };
    let impl_property_type = impl_header(quote!(PropertyType), &input.ident, &input.generics);
    let impl_kind = impl_header(kind.trait_name(), &input.ident, &input.generics);
    in_anonymous_const(quote! {
        #(const #constants: __odata::Codec<#types> = #codecs;)*

        #impl_property_type {
            const TYPE: __odata::EdmType =
                __odata::hierarchy_type(#is_entity, #base, &const { [#(#constants.ty),*] });

            fn to_value(&self) -> __odata::Value<'_> {
                match self {
                    #(Self::#names(inner) => (#constants.to_value)(inner),)*
                }
            }

            fn from_value(value: __odata::Value<'_>)
                -> ::core::result::Result<Self, __odata::ValueError>
            {
                #(if __odata::is_one_of(#constants.ty, &value) {
                    return (#constants.from_value)(value).map(Self::#names);
                })*
                ::core::result::Result::Err(__odata::not_a::<Self>(&value))
            }
        }

        #impl_kind { #key_items }
    })
}
