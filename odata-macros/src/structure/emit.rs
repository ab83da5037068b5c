//! The table and the shims of a struct.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, Generics, Ident, Index, Lit};

use super::Structure;
use super::field::{FLAGS, Field, Role};
use super::navigation::Navigation;
use crate::arguments::ungrouped;
use crate::facets::{Constant, on_type};
use crate::implement::{header, inherited_key, unknown_key};
use crate::names::optional;
use crate::report::{refuse, scoped};

fn is_number(expr: &Expr) -> bool {
    match ungrouped(expr) {
        Expr::Lit(literal) => matches!(literal.lit, Lit::Int(_) | Lit::Float(_)),
        Expr::Unary(unary) => is_number(&unary.expr),
        _ => false,
    }
}

impl Field<'_> {
    /// The constant through which the rest of the code uses the field's type.
    fn constant(&self) -> Ident {
        format_ident!("__odata_{}", self.ident, span = Span::call_site())
    }

    fn declare_constant(&self) -> Option<TokenStream> {
        let (name, ty) = (self.constant(), self.ty);
        let (kind, value) = match (&self.role, &self.with) {
            (Role::Skip, _) => return None,
            (Role::Base, _) => (
                quote!(Base),
                quote_spanned!(ty.span()=> __odata::base::<#ty>()),
            ),
            (Role::Dynamic, _) => (
                quote!(Dynamic),
                quote_spanned!(ty.span()=> __odata::dynamic::<#ty>()),
            ),
            (_, None) => (
                quote!(Codec),
                quote_spanned!(ty.span()=> __odata::codec::<#ty>()),
            ),
            (_, Some(module)) => {
                let field = quote_spanned!(ty.span()=> ::core::marker::PhantomData::<#ty>);
                let with = quote_spanned!(module.span()=> __odata::with(#module::to_odata, #module::from_odata, #field));
                (
                    quote!(Codec),
                    quote!(__odata::Codec { ty: #with.ty, to_value: |field| #with.write(field), from_value: |value| #with.read(value) }),
                )
            }
        };
        let value = self.fault.as_ref().unwrap_or(&value);
        Some(quote!(#[allow(non_upper_case_globals)] const #name: __odata::#kind<#ty> = #value;))
    }

    /// The Rust value that the field starts with.
    fn initial(&self) -> TokenStream {
        let ty = self.ty;
        if let Some(placeholder) = &self.fault {
            return placeholder.clone();
        }
        match self.default.as_ref().and_then(Option::as_ref) {
            // A number takes its type from the field, which a conversion would hide from it.
            Some(value) if is_number(value) => quote!(#value),
            Some(value) => {
                quote_spanned!(value.span()=> <_ as __odata::DefaultFor<#ty>>::convert(#value))
            }
            None => quote_spanned!(ty.span()=> <#ty as __odata::Initial>::initial()),
        }
    }

    /// `is_foreign_key` fields are given by their navigation property.
    fn default_value(&self, is_foreign_key: bool) -> Option<TokenStream> {
        let unsent = matches!(self.role, Role::Hidden | Role::Annotation(..))
            || self.has("computed").or(self.has("etag")).is_some();
        let kind = match &self.default {
            Some(Some(value)) => match (Constant::of(value), ungrouped(value)) {
                (Some(Constant(text)), _) => {
                    return Some(quote!(__odata::DefaultValue::Literal(#text)));
                }
                (None, Expr::Path(_)) => quote!(Constant),
                (None, _) => quote!(Computed),
            },
            Some(None) => quote!(Constant),
            None if unsent && !is_foreign_key && self.has("key").is_none() => quote!(Computed),
            None => return None,
        };
        let (constant, initial) = (self.constant(), self.initial());
        Some(
            quote!(__odata::DefaultValue::#kind(|| (Self::#constant.to_value)(&#initial).into_owned())),
        )
    }
}

impl Structure<'_> {
    fn stored(&self) -> impl Iterator<Item = &Field<'_>> {
        self.fields.iter().filter(|field| field.is_stored())
    }

    fn with_role(&self, is: fn(&Role) -> bool) -> Option<&Field<'_>> {
        self.fields.iter().find(|field| is(&field.role))
    }

    fn base(&self) -> Option<&Field<'_>> {
        self.with_role(|role| matches!(role, Role::Base))
    }

    fn keys(&self) -> Vec<&Field<'_>> {
        self.stored()
            .filter(|field| field.has("key").is_some())
            .collect()
    }

    fn bounded_generics(&self) -> Generics {
        let mut generics = self.input.generics.clone();
        for parameter in generics.type_params_mut() {
            let bounds = [
                quote!(__odata::PropertyType),
                quote!(::core::clone::Clone),
                quote!(::core::marker::Send),
                quote!(::core::marker::Sync),
            ];
            parameter
                .bounds
                .extend(bounds.map(|bound| -> syn::TypeParamBound { syn::parse_quote!(#bound) }));
        }
        generics
    }

    /// There is a `placeholder` if anything has been reported, and then the checks on types are not worth making.
    pub(super) fn emit(&self, placeholder: Option<TokenStream>) -> TokenStream {
        let (ident, entity, generics) = (&self.input.ident, self.entity, self.bounded_generics());
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let (header, sound) = (|name| header(name, ident, &generics), placeholder.is_none());
        let constants = self.fields.iter().filter_map(Field::declare_constant);
        // A generic struct can be checked only where it is used with arguments.
        let is_generic = !generics.params.is_empty();
        let checks = if sound {
            self.checks(if is_generic {
                quote!(Self)
            } else {
                quote!(#ident)
            })
        } else {
            Vec::new()
        };
        let (inner_checks, outer_checks) = if is_generic {
            (checks, Vec::new())
        } else {
            (Vec::new(), checks)
        };
        let (structure, instance) = (
            self.structure(header(quote!(Struct)), &inner_checks),
            self.instance(header(quote!(Instance))),
        );
        let property_type = header(quote!(PropertyType));
        let (kind, items) = match (entity, &placeholder, self.keys(), self.base()) {
            (false, ..) => (quote!(ComplexType), quote!()),
            (true, Some(placeholder), ..) => (quote!(EntityType), unknown_key(placeholder)),
            (true, None, keys, Some(base)) if keys.is_empty() => {
                let constant = base.constant();
                (
                    quote!(EntityType),
                    inherited_key(base.ty, (!is_generic).then(|| quote!(#ident::#constant.ty))),
                )
            }
            (true, None, keys, _) => (quote!(EntityType), own_key(&keys)),
        };
        let kind = header(kind);
        let ty = placeholder.unwrap_or_else(
            || quote!(__odata::struct_type(#entity, <Self as __odata::Struct>::descriptor)),
        );
        scoped(quote! {
            impl #parameters #ident #arguments #bounds {
                #(#constants)*
            }
            #(const _: () = #outer_checks;)*
            #structure
            #instance
            #kind { #items }
            #property_type {
                const TYPE: __odata::EdmType = #ty;

                fn to_value(&self) -> __odata::Value<'_> {
                    __odata::struct_to_value(self)
                }

                fn from_value(value: __odata::Value<'_>) -> ::core::result::Result<Self, __odata::ValueError> {
                    __odata::struct_from_value(value)
                }
            }
        })
    }

    /// Blocks for a constant context, in which `own` is the struct's type.
    fn checks(&self, own: TokenStream) -> Vec<TokenStream> {
        let of = |field: &Field<'_>| {
            let constant = field.constant();
            quote!(#own::#constant)
        };
        let mut checks: Vec<_> = self
            .stored()
            .map(|field| {
                on_type(
                    [of(field), quote!(.ty)].into_iter().collect(),
                    &field.type_checks(),
                )
            })
            .collect();
        if let Some((base, constant)) = self.base().map(|base| (base, of(base))) {
            let (entity, key) = (
                self.entity,
                self.keys().first().and_then(|field| field.has("key")),
            );
            let kinds = if entity {
                "the base of an entity type is an entity type"
            } else {
                "the base of a complex type is a complex type"
            };
            let keyed = match key {
                Some(key) => refuse(
                    key,
                    quote!(#constant.keyed),
                    "the base type has the key already",
                ),
                None if entity && !self.is_abstract => refuse(
                    &self.input.ident,
                    quote!(!#constant.keyed),
                    "the base type has no key, so this type needs one",
                ),
                None => quote!(),
            };
            checks.push(on_type(
                quote!(#constant.ty),
                &[
                    refuse(base.ty, quote!(facts.entity != #entity), kinds),
                    keyed,
                ],
            ));
        }
        for navigation in self
            .navigations
            .iter()
            .filter(|navigation| !navigation.foreign_key.is_empty())
        {
            let parts = self
                .stored()
                .filter(|field| navigation.foreign_key.contains(field.ident))
                .map(of);
            if let Some((rule, _)) = navigation
                .on_delete
                .as_ref()
                .filter(|(rule, _)| rule == "set_null")
            {
                let check = refuse(
                    rule,
                    quote!(!(#(__odata::Facts::of(#parts.ty).nullable)||*)),
                    "`set_null` needs a foreign key that is an `Option`",
                );
                checks.push(quote!({ #check }));
            }
        }
        checks
    }

    fn field_descriptor(&self, field: &Field<'_>) -> TokenStream {
        let Field {
            element,
            name,
            column,
            facets,
            ..
        } = field;
        let role = match &field.role {
            Role::Hidden => quote!(Hidden),
            Role::Contained => quote!(Contained),
            Role::Media => quote!(Media),
            Role::Annotation(term, on) => {
                let on = optional(
                    self.fields
                        .iter()
                        .find(|other| Some(other.ident) == on.as_ref())
                        .map(|other| &other.name),
                );
                quote!(Annotation { term: #term, on: #on })
            }
            _ => quote!(Property),
        };
        let flags = FLAGS.into_iter().filter(|flag| {
            field.has(flag).is_some() || (*flag == "computed" && field.has("etag").is_some())
        });
        let flags = flags.map(|flag| Ident::new(flag, Span::call_site()));
        let is_foreign_key = self
            .navigations
            .iter()
            .any(|navigation| navigation.foreign_key.contains(field.ident));
        let (constant, alternate_key, default) = (
            field.constant(),
            optional(field.alternate_key.as_ref()),
            optional(field.default_value(is_foreign_key)),
        );
        let blank = field.default.is_none()
            && field.has("etag").is_none()
            && field.default_value(is_foreign_key).is_some();
        quote!(__odata::FieldDescriptor {
            column: #column,
            facets: #facets,
            role: __odata::Role::#role,
            #(#flags: true,)*
            alternate_key: #alternate_key,
            default: #default,
            blank: #blank,
            ..__odata::FieldDescriptor::new(#element, #name, Self::#constant.ty)
        })
    }

    fn navigation_descriptor(&self, navigation: &Navigation) -> TokenStream {
        let Navigation {
            element,
            target,
            to_many,
            ..
        } = navigation;
        let parts = navigation.foreign_key.iter().filter_map(|part| {
            self.stored()
                .enumerate()
                .find(|(_, field)| field.ident == part)
        });
        let (positions, types): (Vec<_>, Vec<_>) =
            parts.map(|(position, field)| (position, field.ty)).unzip();
        let target = match types.as_slice() {
            [ty] if navigation.foreign_key.len() == 1 => {
                quote_spanned!(target.span()=> __odata::referenced_type::<#target, #ty>())
            }
            [_, _, ..] if navigation.foreign_key.len() == types.len() => {
                quote_spanned!(target.span()=> __odata::referenced_type_of_parts::<#target, (#(#types,)*)>())
            }
            _ => quote_spanned!(target.span()=> __odata::entity_type::<#target>()),
        };
        let [name, partner, set, partner_set] = [
            &navigation.name,
            &navigation.partner,
            &navigation.set,
            &navigation.partner_set,
        ]
        .map(|name| optional(name.as_ref()));
        let (unique, on_delete) = (
            navigation.unique.is_some(),
            optional(
                navigation
                    .on_delete
                    .as_ref()
                    .map(|(_, rule)| quote!(__odata::OnDelete::#rule)),
            ),
        );
        let (table, columns) = (optional(navigation.table.as_ref()), &navigation.columns);
        quote!(__odata::NavigationDescriptor {
            element: #element,
            name: #name,
            target: #target,
            to_many: #to_many,
            foreign_key: &[#(#positions),*],
            partner: #partner,
            set: #set,
            partner_set: #partner_set,
            unique: #unique,
            on_delete: #on_delete,
            table: #table,
            columns: &[#(#columns),*],
        })
    }

    fn structure(&self, header: TokenStream, checks: &[TokenStream]) -> TokenStream {
        let Self {
            element,
            name,
            entity,
            is_abstract,
            ..
        } = self;
        let base = self.base().map(Field::constant);
        let (inherited, own, keyed) = (base.iter(), self.stored().count(), !self.keys().is_empty());
        let (base_key, base_descriptor) = (
            base.iter(),
            optional(base.as_ref().map(|base| quote!(Self::#base.descriptor))),
        );
        let open = self
            .with_role(|role| matches!(role, Role::Dynamic))
            .is_some();
        let parameters = self
            .input
            .generics
            .type_params()
            .map(|parameter| &parameter.ident);
        let (fields, navigations) = (
            self.stored().map(|field| self.field_descriptor(field)),
            self.navigations
                .iter()
                .map(|navigation| self.navigation_descriptor(navigation)),
        );
        // The base comes first, because its fields have the first numbers.
        let (bases, others): (Vec<_>, Vec<_>) = self
            .fields
            .iter()
            .partition(|field| matches!(field.role, Role::Base));
        let values = bases.into_iter().chain(others).map(|field| {
            let (ident, constant) = (field.ident, field.constant());
            let value = match field.role {
                Role::Base => quote!((Self::#constant.construct)(__values)?),
                Role::Dynamic => quote!((Self::#constant.empty)()),
                Role::Skip => field.initial(),
                _ => quote!((Self::#constant.from_value)(__values.take())?),
            };
            quote!(#ident: #value)
        });
        quote! {
            #header {
                const FIELDS: usize = #(Self::#inherited.fields +)* #own;
                const KEYED: bool = #(Self::#base_key.keyed ||)* #keyed;

                fn descriptor() -> &'static __odata::StructDescriptor {
                    #(const #checks;)*
                    &const {
                        __odata::StructDescriptor {
                            element: #element,
                            name: #name,
                            arguments: &[#(<#parameters as __odata::PropertyType>::TYPE),*],
                            entity: #entity,
                            is_abstract: #is_abstract,
                            open: #open,
                            base: #base_descriptor,
                            fields: &[#(#fields),*],
                            navigations: &[#(#navigations),*],
                            construct: __odata::construct::<Self>,
                        }
                    }
                }

                fn construct(__values: &mut __odata::FieldValues) -> ::core::result::Result<Self, __odata::ValueError> {
                    ::core::result::Result::Ok(Self { #(#values),* })
                }
            }
        }
    }

    fn instance(&self, header: TokenStream) -> TokenStream {
        let (idents, constants): (Vec<_>, Vec<_>) = self
            .stored()
            .map(|field| (field.ident, field.constant()))
            .unzip();
        let numbers: Vec<_> = (0..idents.len()).collect();
        let accessors =
            |field: Option<&Field<'_>>, [shared, exclusive]: [TokenStream; 2], ty: TokenStream| {
                let (ident, constant) = field.map(|field| (field.ident, field.constant()))?;
                Some(quote! {
                    fn #shared(&self) -> ::core::option::Option<&dyn __odata::#ty> {
                        ::core::option::Option::Some((Self::#constant.shared)(&self.#ident))
                    }

                    fn #exclusive(&mut self) -> ::core::option::Option<&mut dyn __odata::#ty> {
                        ::core::option::Option::Some((Self::#constant.exclusive)(&mut self.#ident))
                    }
                })
            };
        let base = accessors(
            self.base(),
            [quote!(base), quote!(base_mut)],
            quote!(Instance),
        );
        let dynamic = accessors(
            self.with_role(|role| matches!(role, Role::Dynamic)),
            [quote!(dynamic), quote!(dynamic_mut)],
            quote!(DynamicProperties),
        );
        let (own, get, set) = match self.base().map(|base| (base.ident, base.constant())) {
            Some((ident, constant)) => (
                quote!(field.wrapping_sub(Self::#constant.fields)),
                quote!((Self::#constant.shared)(&self.#ident).get(field)),
                quote!((Self::#constant.exclusive)(&mut self.#ident).set(field, value)),
            ),
            None => (
                quote!(field),
                quote!(__odata::Value::Null),
                quote!(::core::result::Result::Err(__odata::not_a::<Self>(&value))),
            ),
        };
        let ident = &self.input.ident;
        let copy = quote_spanned!(ident.span()=> <Self as __odata::Duplicate<Self>>::duplicate);
        quote! {
            #header {
                fn get(&self, field: usize) -> __odata::Value<'_> {
                    match #own {
                        #(#numbers => (Self::#constants.to_value)(&self.#idents),)*
                        _ => #get,
                    }
                }

                fn set(&mut self, field: usize, value: __odata::Value<'_>) -> ::core::result::Result<(), __odata::ValueError> {
                    match #own {
                        #(#numbers => (Self::#constants.from_value)(value).map(|value| self.#idents = value),)*
                        _ => #set,
                    }
                }

                fn duplicate(&self) -> ::std::boxed::Box<dyn __odata::Instance> {
                    ::std::boxed::Box::<Self>::new(#copy(self))
                }

                #base
                #dynamic
            }
        }
    }
}

fn own_key(keys: &[&Field<'_>]) -> TokenStream {
    let (types, constants) = (
        keys.iter().map(|field| field.ty),
        keys.iter().map(|field| field.constant()),
    );
    let (ty, parts) = match keys {
        [only] => (only.ty.clone(), vec![quote!(*_key)]),
        _ => (
            syn::parse_quote!((#(#types,)*)),
            (0..keys.len())
                .map(Index::from)
                .map(|index| quote!(_key.#index))
                .collect(),
        ),
    };
    let again = constants.clone();
    quote! {
        type Key = #ty;

        fn key_values(_key: &Self::Key) -> ::std::vec::Vec<__odata::Value<'static>> {
            ::std::vec![#((Self::#constants.to_value)(&#parts).into_owned()),*]
        }

        fn key_from(_values: ::std::vec::Vec<__odata::Value<'static>>) -> ::core::option::Option<Self::Key> {
            let mut _values = ::core::iter::IntoIterator::into_iter(_values);
            ::core::option::Option::Some((#((Self::#again.from_value)(::core::iter::Iterator::next(&mut _values)?).ok()?),*))
        }
    }
}
