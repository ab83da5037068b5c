//! An enum over the structs of one hierarchy, which is their polymorphic type.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DataEnum, DeriveInput, Fields, Type};

use crate::arguments::Arguments;
use crate::implement::{header, inherited_key, stub};
use crate::names::optional;
use crate::report::{Report, scoped};

pub(crate) fn expand(
    input: &DeriveInput,
    data: &DataEnum,
    entity: bool,
    report: &mut Report,
) -> TokenStream {
    let mut arguments = Arguments::in_attributes(&input.attrs, report);
    let base: Option<Type> = arguments.value("base", "Type");
    arguments.finish("an enum over structs");
    if !input.generics.params.is_empty() {
        report.add(&input.generics, "an enum over structs cannot be generic");
        return stub(input, Some(entity), report);
    }
    let (mut names, mut types) = (Vec::new(), Vec::new());
    for variant in &data.variants {
        Arguments::in_attributes(&variant.attrs, report).finish("a variant that holds a struct");
        match (&variant.fields, variant.fields.iter().next()) {
            (Fields::Unnamed(fields), Some(field)) if fields.unnamed.len() == 1 => {
                names.push(&variant.ident);
                types.push(&field.ty);
            }
            _ if data
                .variants
                .iter()
                .all(|variant| variant.fields.is_empty()) => {}
            _ => report.add(
                variant,
                format!(
                    "each variant holds one struct, as in `{0}({0})`",
                    variant.ident
                ),
            ),
        }
    }
    if types.is_empty() && report.is_clean() {
        report.add(
            &input.ident,
            "each variant must hold a struct of one hierarchy; for an enum without fields, derive `EnumType`",
        );
    }
    let Some(first) = types.first().filter(|_| report.is_clean()) else {
        return stub(input, Some(entity), report);
    };
    let codec = |ty: &Type| {
        if entity {
            quote_spanned!(ty.span()=> __odata::entity_codec::<#ty>())
        } else {
            quote_spanned!(ty.span()=> __odata::complex_codec::<#ty>())
        }
    };
    let base = optional(
        base.as_ref()
            .map(codec)
            .map(|base| quote!(&const { #base.ty })),
    );
    let codecs = types.iter().map(|ty| codec(ty));
    let constants: Vec<_> = (0..types.len())
        .map(|position| format_ident!("__VARIANT_{position}"))
        .collect();
    let (kind, items) = if entity {
        (
            quote!(EntityType),
            inherited_key(first, Some(quote!(__VARIANT_0.ty))),
        )
    } else {
        (quote!(ComplexType), quote!())
    };
    let [property_type, kind] =
        [quote!(PropertyType), kind].map(|name| header(name, &input.ident, &input.generics));
    scoped(quote! {
        #(const #constants: __odata::Codec<#types> = #codecs;)*

        #property_type {
            const TYPE: __odata::EdmType = __odata::hierarchy_type(#entity, #base, &const { [#(#constants.ty),*] });

            fn to_value(&self) -> __odata::Value<'_> {
                match self {
                    #(Self::#names(inner) => (#constants.to_value)(inner),)*
                }
            }

            fn from_value(value: __odata::Value<'_>) -> ::core::result::Result<Self, __odata::ValueError> {
                #(if __odata::is_one_of(#constants.ty, &value) {
                    return (#constants.from_value)(value).map(Self::#names);
                })*
                ::core::result::Result::Err(__odata::not_a::<Self>(&value))
            }
        }

        #kind { #items }
    })
}
