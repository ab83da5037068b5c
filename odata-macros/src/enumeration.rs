//! Expands `#[derive(EnumType)]`, on an enum without fields or on an integer newtype of flags.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::spanned::Spanned;
use syn::{Data, DataEnum, DeriveInput, Expr, Ident, LitStr, Token};

use crate::arguments::{Arguments, attribute_tokens};
use crate::definition::only_field;
use crate::element::Element;
use crate::facets::check_type;
use crate::implement::stub_impls;
use crate::names::{Case, check_distinct, take_type_name};
use crate::report::{Report, error_if, in_anonymous_const};

struct EnumMember {
    element: Element,
    name: LitStr,
    /// An expression of the type `i64`.
    value: TokenStream,
}

/// The parts of an enumeration type that differ between an enum and a flags type.
struct EnumBody {
    is_flags: bool,
    /// The Rust integer type of the members' values.
    underlying: TokenStream,
    members: Vec<EnumMember>,
    /// The body of `PropertyType::to_value`.
    to_value: TokenStream,
    /// The body of `PropertyType::from_value`.
    from_value: TokenStream,
}

pub(crate) fn expand(input: &DeriveInput, report: &mut Report) -> TokenStream {
    let ident = &input.ident;
    let mut arguments = Arguments::from_attributes(&input.attrs, report);
    let name = take_type_name(input, &mut arguments);
    let element = Element::take(ident.span(), &input.attrs, &mut arguments);
    let is_generic = !input.generics.params.is_empty();
    let body = if let Data::Enum(data) = &input.data {
        let case = Case::take(&mut arguments);
        arguments.finish("an enum");
        (!is_generic).then(|| EnumBody::from_variants(input, data, case, report))
    } else {
        let flags = arguments.list_items("flags", parse_flag);
        arguments.finish("a flags type");
        EnumBody::from_flags(input, flags)
    };
    let Some(body) = body else {
        report.add(
            ident,
            "`EnumType` is for an enum without fields, \
            or for a newtype of an integer with `#[odata(flags(A = 1, B = 2))]`",
        );
        return stub_impls(input, None, report);
    };
    check_distinct(
        body.members.iter().map(|member| &member.name),
        "member",
        report,
    );
    if body.members.is_empty() && report.is_empty() {
        let message = if body.is_flags {
            "a flags type lists its members: `#[odata(flags(A = 1, B = 2))]`"
        } else {
            "an enumeration needs a member"
        };
        report.add(ident, message);
    }
    body.emit(ident, &name, &element)
}

/// Parses one `Name = value` of `flags(…)`.
fn parse_flag(input: ParseStream<'_>) -> syn::Result<EnumMember> {
    let name = Ident::parse_any(input)?.unraw();
    input.parse::<Token![=]>()?;
    let value: Expr = input.parse()?;
    Ok(EnumMember {
        element: Element::new(name.span()),
        name: LitStr::new(&name.to_string(), name.span()),
        value: quote!((#value) as ::core::primitive::i64),
    })
}

/// The integer type in an enum's `#[repr(…)]`, or else `i32`.
fn underlying_type(input: &DeriveInput) -> TokenStream {
    attribute_tokens(&input.attrs, "repr")
        .find(|hint| hint.to_string().starts_with(['i', 'u']))
        .map_or_else(
            || quote!(::core::primitive::i32),
            ToTokens::into_token_stream,
        )
}

impl EnumBody {
    fn from_variants(
        input: &DeriveInput,
        data: &DataEnum,
        case: Case,
        report: &mut Report,
    ) -> Self {
        let enum_ident = &input.ident;
        let mut members = Vec::new();
        let mut variants = Vec::new();
        if let Some(variant) = data
            .variants
            .iter()
            .find(|variant| !variant.fields.is_empty())
        {
            report.add(
                &variant.fields,
                "a member of an enumeration has no fields; \
                for an enum over structs, derive `ComplexType` or `EntityType`",
            );
        } else {
            for variant in &data.variants {
                let ident = &variant.ident;
                let mut arguments = Arguments::from_attributes(&variant.attrs, report);
                let name = case.take_model_name(ident, &mut arguments);
                let element = Element::take(ident.span(), &variant.attrs, &mut arguments);
                arguments.finish("a member of an enumeration");
                members.push(EnumMember {
                    element,
                    name,
                    value: quote!(#enum_ident::#ident as ::core::primitive::i64),
                });
                variants.push(ident);
            }
        }
        let values: Vec<_> = members.iter().map(|member| &member.value).collect();
        // An enum that has been refused has no variants here, and its `match` must still compile.
        let fallback = variants.is_empty().then(|| quote!(_ => 0,));
        Self {
            is_flags: false,
            underlying: underlying_type(input),
            to_value: quote! {
                __odata::Value::Integer(match self { #(Self::#variants => #values,)* #fallback })
            },
            from_value: quote!(match value {
                #(__odata::Value::Integer(number) if number == #values =>
                    ::core::result::Result::Ok(Self::#variants),)*
                other => ::core::result::Result::Err(__odata::not_a::<Self>(&other)),
            }),
            members,
        }
    }

    /// Returns `None` unless the input is a struct with one field and no generic parameters.
    fn from_flags(input: &DeriveInput, members: Vec<EnumMember>) -> Option<Self> {
        let (field, ty) = only_field(input)?;
        Some(Self {
            is_flags: true,
            underlying: ty.into_token_stream(),
            members,
            to_value: quote!((__CODEC.to_value)(&self.#field)),
            from_value: quote!((__CODEC.from_value)(value).map(|bits| Self { #field: bits })),
        })
    }

    /// Emits the block that checks the underlying type, and the members' values against it.
    fn type_checks(&self) -> TokenStream {
        let is_flags = self.is_flags;
        let mut checks = vec![error_if(
            &self.underlying,
            quote!(!facts.integer || facts.nullable || facts.collection),
            "the underlying type is an integer of up to 32 bits, or `i64`",
        )];
        for EnumMember { name, value, .. } in &self.members {
            checks.push(error_if(
                name,
                quote!(!__odata::holds_number(__CODEC.ty, #value)),
                "this value does not fit the underlying type",
            ));
            checks.push(error_if(
                name,
                quote!(#is_flags && (#value) < 0),
                "a flag cannot be negative",
            ));
        }
        check_type(quote!(__CODEC.ty), &checks)
    }

    fn emit(&self, ident: &Ident, name: &TokenStream, element: &Element) -> TokenStream {
        let Self {
            is_flags,
            underlying,
            to_value,
            from_value,
            ..
        } = self;
        let codec = quote_spanned!(underlying.span()=> __odata::codec::<#underlying>());
        let checks = self.type_checks();
        let members = self.members.iter().map(|member| {
            let EnumMember {
                element,
                name,
                value,
            } = member;
            quote!((#element, #name, #value))
        });
        in_anonymous_const(quote! {
            const __CODEC: __odata::Codec<#underlying> = #codec;
            const _: () = #checks;

            impl __odata::PropertyType for #ident {
                const TYPE: __odata::EdmType = __odata::enum_type(|| &const {
                    __odata::EnumDescriptor {
                        element: #element,
                        name: #name,
                        underlying: __CODEC.ty,
                        flags: #is_flags,
                        members: &[#(#members),*]
                    }
                });

                fn to_value(&self) -> __odata::Value<'_> {
                    #to_value
                }

                fn from_value(value: __odata::Value<'_>)
                    -> ::core::result::Result<Self, __odata::ValueError>
                {
                    #from_value
                }
            }
        })
    }
}
