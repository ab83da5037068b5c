//! `#[derive(EnumType)]`.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::spanned::Spanned;
use syn::{Data, DataEnum, DeriveInput, Expr, Ident, LitStr, Token};

use crate::arguments::Arguments;
use crate::definition::only_field;
use crate::element::Element;
use crate::facets::on_type;
use crate::implement::stub;
use crate::names::{Case, check_distinct, take_type_name};
use crate::report::{Report, refuse, scoped};

struct Member {
    element: Element,
    name: LitStr,
    /// An `i64`.
    value: TokenStream,
}

/// What differs between an enum and a flags type.
struct Shape {
    underlying: TokenStream,
    members: Vec<Member>,
    to_value: TokenStream,
    from_value: TokenStream,
}

fn flag(input: ParseStream<'_>) -> syn::Result<Member> {
    let name = Ident::parse_any(input)?.unraw();
    input.parse::<Token![=]>()?;
    let value: Expr = input.parse()?;
    Ok(Member {
        element: Element::bare(name.span()),
        name: LitStr::new(&name.to_string(), name.span()),
        value: quote!((#value) as ::core::primitive::i64),
    })
}

fn of_variants(input: &DeriveInput, data: &DataEnum, case: Case, report: &mut Report) -> Shape {
    let (ident, mut members, mut variants) = (&input.ident, Vec::new(), Vec::new());
    let has_fields = data
        .variants
        .iter()
        .find(|variant| !variant.fields.is_empty());
    if let Some(variant) = has_fields {
        report.add(
            &variant.fields,
            "a member of an enumeration has no fields; for an enum over structs, derive `ComplexType` or `EntityType`",
        );
    }
    for variant in data.variants.iter().filter(|_| has_fields.is_none()) {
        let (own, mut arguments) = (
            &variant.ident,
            Arguments::in_attributes(&variant.attrs, report),
        );
        let (name, element) = (
            case.name(own, &mut arguments),
            Element::take(own.span(), &variant.attrs, &mut arguments),
        );
        arguments.finish("a member of an enumeration");
        members.push(Member {
            element,
            name,
            value: quote!(#ident::#own as ::core::primitive::i64),
        });
        variants.push(own);
    }
    let hints = input
        .attrs
        .iter()
        .filter(|attribute| attribute.path().is_ident("repr"))
        .filter_map(|attribute| attribute.meta.require_list().ok());
    let repr = hints
        .flat_map(|list| list.tokens.clone())
        .find(|hint| hint.to_string().starts_with(['i', 'u']));
    let values: Vec<_> = members.iter().map(|member| &member.value).collect();
    let rest = variants.is_empty().then(|| quote!(_ => 0,));
    Shape {
        underlying: repr.map_or_else(
            || quote!(::core::primitive::i32),
            |repr| repr.into_token_stream(),
        ),
        to_value: quote!(__odata::Value::Integer(match self { #(Self::#variants => #values,)* #rest })),
        from_value: quote!(match value {
            #(__odata::Value::Integer(number) if number == #values => ::core::result::Result::Ok(Self::#variants),)*
            other => ::core::result::Result::Err(__odata::not_a::<Self>(&other)),
        }),
        members,
    }
}

pub(crate) fn expand(input: &DeriveInput, report: &mut Report) -> TokenStream {
    let ident = &input.ident;
    let mut arguments = Arguments::in_attributes(&input.attrs, report);
    let (name, element) = (
        take_type_name(input, &mut arguments),
        Element::take(ident.span(), &input.attrs, &mut arguments),
    );
    let is_flags = !matches!(input.data, Data::Enum(_));
    let (case, flags) = if is_flags {
        (Case::default(), arguments.items("flags", flag))
    } else {
        (Case::take(&mut arguments), Vec::new())
    };
    arguments.finish(if is_flags { "a flags type" } else { "an enum" });
    let shape = match (&input.data, only_field(input)) {
        (Data::Enum(data), _) if input.generics.params.is_empty() => {
            of_variants(input, data, case, report)
        }
        (_, Some((member, ty))) if input.generics.params.is_empty() => Shape {
            underlying: ty.into_token_stream(),
            members: flags,
            to_value: quote!((__CODEC.to_value)(&self.#member)),
            from_value: quote!((__CODEC.from_value)(value).map(|bits| Self { #member: bits })),
        },
        _ => {
            report.add(ident, "`EnumType` is for an enum without fields, or for a newtype of an integer with `#[odata(flags(A = 1, B = 2))]`");
            return stub(input, None, report);
        }
    };
    let Shape {
        underlying,
        members,
        to_value,
        from_value,
    } = shape;
    check_distinct(members.iter().map(|member| &member.name), "member", report);
    if members.is_empty() && report.is_clean() {
        report.add(
            ident,
            if is_flags {
                "a flags type lists its members: `#[odata(flags(A = 1, B = 2))]`"
            } else {
                "an enumeration needs a member"
            },
        );
    }
    let mut checks = vec![refuse(
        &underlying,
        quote!(!facts.integer || facts.nullable || facts.collection),
        "the underlying type is an integer of up to 32 bits, or `i64`",
    )];
    for Member { name, value, .. } in &members {
        checks.push(refuse(
            name,
            quote!(!__odata::holds_number(__CODEC.ty, #value)),
            "this value does not fit the underlying type",
        ));
        checks.push(refuse(
            name,
            quote!(#is_flags && (#value) < 0),
            "a flag cannot be negative",
        ));
    }
    let (codec, checks) = (
        quote_spanned!(underlying.span()=> __odata::codec::<#underlying>()),
        on_type(quote!(__CODEC.ty), &checks),
    );
    let members = members.iter().map(
        |Member {
             element,
             name,
             value,
         }| quote!((#element, #name, #value)),
    );
    scoped(quote! {
        const __CODEC: __odata::Codec<#underlying> = #codec;
        const _: () = #checks;

        impl __odata::PropertyType for #ident {
            const TYPE: __odata::EdmType = __odata::enum_type(|| &const {
                __odata::EnumDescriptor { element: #element, name: #name, underlying: __CODEC.ty, flags: #is_flags, members: &[#(#members),*] }
            });

            fn to_value(&self) -> __odata::Value<'_> {
                #to_value
            }

            fn from_value(value: __odata::Value<'_>) -> ::core::result::Result<Self, __odata::ValueError> {
                #from_value
            }
        }
    })
}
