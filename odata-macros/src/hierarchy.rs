//! An enum over the structs of one hierarchy, which is their polymorphic type.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DataEnum, DeriveInput, Fields, Type};

use crate::arguments::Arguments;
use crate::names::optional;
use crate::report::{Report, scoped};

pub(crate) fn expand(input: &DeriveInput, data: &DataEnum, entity: bool, report: &mut Report) -> TokenStream {
    let mut arguments = Arguments::in_attributes(&input.attrs, report);
    let base: Option<Type> = arguments.value("base", "Type");
    arguments.finish("an enum over structs");
    if !input.generics.params.is_empty() {
        report.add(&input.generics, "an enum over structs cannot be generic");
        return TokenStream::new();
    }
    let (mut names, mut types) = (Vec::new(), Vec::new());
    for variant in &data.variants {
        Arguments::in_attributes(&variant.attrs, report).finish("a variant that holds a struct");
        match (&variant.fields, variant.fields.iter().next()) {
            (Fields::Unnamed(fields), Some(field)) if fields.unnamed.len() == 1 => {
                names.push(&variant.ident);
                types.push(&field.ty);
            }
            _ if data.variants.iter().all(|variant| variant.fields.is_empty()) => {}
            _ => report.add(variant, format!("each variant holds one struct, as in `{0}({0})`", variant.ident)),
        }
    }
    if types.is_empty() && report.is_clean() {
        report.add(
            &input.ident,
            "each variant must hold a struct of one hierarchy; for an enum without fields, derive `EnumType`",
        );
    }
    let ident = &input.ident;
    let checked = |ty: &Type| {
        if entity {
            quote_spanned!(ty.span()=> __odata::entity_type::<#ty>())
        } else {
            quote_spanned!(ty.span()=> __odata::complex_type::<#ty>())
        }
    };
    let (base, variants) =
        (optional(base.as_ref().map(checked).map(|base| quote!(&const { #base }))), types.iter().map(|ty| checked(ty)));
    let kind = match (entity, types.first()) {
        (true, Some(first)) => crate::structure::inherited_key(quote!(impl __odata::EntityType for #ident), first),
        (true, None) => quote!(),
        (false, _) => quote!(impl __odata::ComplexType for #ident {}),
    };
    let rest = (names.len() < data.variants.len() || names.is_empty()).then(|| quote!(_ => __odata::Value::Null,));
    scoped(quote! {
        impl __odata::PropertyType for #ident {
            const TYPE: __odata::EdmType = __odata::hierarchy_type(#entity, #base, &const { [#(#variants),*] });

            fn to_value(&self) -> __odata::Value<'_> {
                match self {
                    #(Self::#names(inner) => <#types as __odata::PropertyType>::to_value(inner),)*
                    #rest
                }
            }

            fn from_value(value: __odata::Value<'_>) -> ::core::result::Result<Self, __odata::ValueError> {
                #(if __odata::is_one_of(<#types as __odata::PropertyType>::TYPE, &value) {
                    return <#types as __odata::PropertyType>::from_value(value).map(Self::#names);
                })*
                ::core::result::Result::Err(__odata::not_a::<Self>(&value))
            }
        }
        #kind
    })
}
