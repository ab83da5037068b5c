//! Emits the trait implementations through which the runtime builds, reads and changes a struct.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, Generics, Ident, Index, Lit};

use super::Structure;
use super::field::{Field, Role};
use crate::arguments::strip_groups;
use crate::implement::{impl_header, inherited_key_items, unknown_key_items};
use crate::report::in_anonymous_const;

impl Structure<'_> {
    /// Emits everything for the struct. There is a `placeholder` if an error has been reported, and
    /// the checks on types are then left out.
    pub(super) fn emit(&self, placeholder: Option<TokenStream>) -> TokenStream {
        let ident = &self.input.ident;
        let generics = self.bounded_generics();
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let header = |trait_name| impl_header(trait_name, ident, &generics);
        let constants = self.fields.iter().filter_map(Field::declare_constant);

        // A generic struct can be checked only where it is used with arguments, so its checks go
        // inside a function.
        let mut generic_checks = Vec::new();
        let mut item_checks = Vec::new();
        if placeholder.is_none() {
            if self.is_generic() {
                generic_checks = self.type_checks();
            } else {
                item_checks = self.type_checks();
            }
        }

        let impl_struct = header(quote!(Struct));
        let struct_items = self.struct_items(&generic_checks);
        let impl_instance = header(quote!(Instance));
        let instance_items = self.instance_items();
        let impl_kind = header(self.kind.trait_name());
        let is_entity = self.kind.is_entity();
        let key_items = is_entity.then(|| self.key_items(placeholder.as_ref()));
        let impl_property_type = header(quote!(PropertyType));
        let edm_type = placeholder.unwrap_or_else(
            || quote!(__odata::struct_type(#is_entity, <Self as __odata::Struct>::descriptor)),
        );
        in_anonymous_const(quote! {
            impl #parameters #ident #arguments #bounds {
                #(#constants)*
            }
            #(const _: () = #item_checks;)*
            #impl_struct { #struct_items }
            #impl_instance { #instance_items }
            #impl_kind { #key_items }
            #impl_property_type {
                const TYPE: __odata::EdmType = #edm_type;

                fn to_value(&self) -> __odata::Value<'_> {
                    __odata::struct_to_value(self)
                }

                fn from_value(value: __odata::Value<'_>)
                    -> ::core::result::Result<Self, __odata::ValueError>
                {
                    __odata::struct_from_value(value)
                }
            }
        })
    }

    /// The struct's generics, with the bounds that the runtime needs on each type parameter.
    fn bounded_generics(&self) -> Generics {
        let mut generics = self.input.generics.clone();
        for parameter in generics.type_params_mut() {
            let bounds = [
                quote!(__odata::PropertyType),
                quote!(::core::clone::Clone),
                quote!(::core::marker::Send),
                quote!(::core::marker::Sync),
            ];
            for bound in bounds {
                parameter.bounds.push(syn::parse_quote!(#bound));
            }
        }
        generics
    }

    /// Emits the items of the trait `EntityType`.
    fn key_items(&self, placeholder: Option<&TokenStream>) -> TokenStream {
        if let Some(placeholder) = placeholder {
            return unknown_key_items(placeholder);
        }
        let keys = self.key_fields();
        match self.base_field() {
            Some(base) if keys.is_empty() => {
                let ident = &self.input.ident;
                let constant = base.constant();
                let edm_type = (!self.is_generic()).then(|| quote!(#ident::#constant.ty));
                inherited_key_items(base.ty, edm_type)
            }
            _ => declared_key_items(&keys),
        }
    }

    /// Emits the items of the trait `Struct`. The compiler runs `checks` for each use of the
    /// struct.
    fn struct_items(&self, checks: &[TokenStream]) -> TokenStream {
        let base = self.base_field().map(Field::constant);
        let base = base.as_slice();
        let field_count = self.stored_fields().count();
        let declares_key = !self.key_fields().is_empty();
        let descriptor = self.descriptor();
        // The base is constructed first, because its fields have the first numbers.
        let (bases, others): (Vec<_>, Vec<_>) = self
            .fields
            .iter()
            .partition(|field| matches!(field.role, Role::Base));
        let initializers = bases.into_iter().chain(others).map(Field::initializer);
        quote! {
            const FIELDS: usize = #(Self::#base.fields +)* #field_count;
            const KEYED: bool = #(Self::#base.keyed ||)* #declares_key;

            fn descriptor() -> &'static __odata::StructDescriptor {
                #(const #checks;)*
                &const { #descriptor }
            }

            fn construct(__values: &mut __odata::FieldValues)
                -> ::core::result::Result<Self, __odata::ValueError>
            {
                ::core::result::Result::Ok(Self { #(#initializers),* })
            }
        }
    }

    /// Emits the items of the trait `Instance`, which reaches the fields by their numbers.
    fn instance_items(&self) -> TokenStream {
        let idents: Vec<_> = self.stored_fields().map(|field| field.ident).collect();
        let constants: Vec<_> = self.stored_fields().map(Field::constant).collect();
        let numbers: Vec<_> = (0..idents.len()).collect();
        let base_accessors = self
            .base_field()
            .map(|field| field.accessors("base", quote!(Instance)));
        let dynamic_accessors = self
            .dynamic_field()
            .map(|field| field.accessors("dynamic", quote!(DynamicProperties)));

        // The numbers of inherited fields wrap around, match no arm, and go to the base.
        let local_number;
        let get_other;
        let set_other;
        if let Some(base) = self.base_field() {
            let ident = base.ident;
            let constant = base.constant();
            local_number = quote!(field.wrapping_sub(Self::#constant.fields));
            get_other = quote!((Self::#constant.shared)(&self.#ident).get(field));
            set_other = quote!((Self::#constant.exclusive)(&mut self.#ident).set(field, value));
        } else {
            local_number = quote!(field);
            get_other = quote!(__odata::Value::Null);
            set_other = quote!(::core::result::Result::Err(__odata::not_a::<Self>(&value)));
        }

        let span = self.input.ident.span();
        let duplicate = quote_spanned!(span=> <Self as __odata::Duplicate<Self>>::duplicate);
        quote! {
            fn get(&self, field: usize) -> __odata::Value<'_> {
                match #local_number {
                    #(#numbers => (Self::#constants.to_value)(&self.#idents),)*
                    _ => #get_other,
                }
            }

            fn set(&mut self, field: usize, value: __odata::Value<'_>)
                -> ::core::result::Result<(), __odata::ValueError>
            {
                match #local_number {
                    #(#numbers =>
                        (Self::#constants.from_value)(value).map(|value| self.#idents = value),)*
                    _ => #set_other,
                }
            }

            fn duplicate(&self) -> ::std::boxed::Box<dyn __odata::Instance> {
                ::std::boxed::Box::<Self>::new(#duplicate(self))
            }

            #base_accessors
            #dynamic_accessors
        }
    }
}

impl Field<'_> {
    /// The name of the associated constant through which all other generated code uses the field's
    /// type. An unsuitable type is therefore reported only once.
    pub(super) fn constant(&self) -> Ident {
        format_ident!("__odata_{}", self.ident, span = Span::call_site())
    }

    /// Emits the declaration of the field's [constant](Self::constant). A skipped field has none.
    fn declare_constant(&self) -> Option<TokenStream> {
        let name = self.constant();
        let ty = self.ty;
        let (constant_type, value) = match self.role {
            Role::Skip => return None,
            Role::Base => (
                quote!(Base),
                quote_spanned!(ty.span()=> __odata::base::<#ty>()),
            ),
            Role::Dynamic => (
                quote!(Dynamic),
                quote_spanned!(ty.span()=> __odata::dynamic::<#ty>()),
            ),
            _ => (quote!(Codec), self.codec()),
        };
        let value = self.error_placeholder.as_ref().unwrap_or(&value);
        Some(quote! {
            #[allow(non_upper_case_globals)]
            const #name: __odata::#constant_type<#ty> = #value;
        })
    }

    /// Emits the `Codec` that converts the field to and from an OData value.
    fn codec(&self) -> TokenStream {
        let ty = self.ty;
        let Some(module) = &self.with else {
            return quote_spanned!(ty.span()=> __odata::codec::<#ty>());
        };
        let field_type = quote_spanned!(ty.span()=> ::core::marker::PhantomData::<#ty>);
        let with = quote_spanned! {module.span()=>
            __odata::with(#module::to_odata, #module::from_odata, #field_type)
        };
        quote!(__odata::Codec {
            ty: #with.ty,
            to_value: |field| #with.write(field),
            from_value: |value| #with.read(value)
        })
    }

    /// Emits the Rust value that the field has when nothing sets it.
    pub(super) fn initial_value(&self) -> TokenStream {
        let ty = self.ty;
        if let Some(placeholder) = &self.error_placeholder {
            return placeholder.clone();
        }
        match self.default_expr() {
            // A number takes its type from the field, which a conversion would hide from it.
            Some(value) if is_number(value) => quote!(#value),
            Some(value) => {
                quote_spanned!(value.span()=> <_ as __odata::DefaultFor<#ty>>::convert(#value))
            }
            None => quote_spanned!(ty.span()=> <#ty as __odata::Initial>::initial()),
        }
    }

    /// Emits `field: value` for the struct expression in `Struct::construct`.
    fn initializer(&self) -> TokenStream {
        let ident = self.ident;
        let constant = self.constant();
        let value = match self.role {
            Role::Base => quote!((Self::#constant.construct)(__values)?),
            Role::Dynamic => quote!((Self::#constant.empty)()),
            Role::Skip => self.initial_value(),
            _ => quote!((Self::#constant.from_value)(__values.take())?),
        };
        quote!(#ident: #value)
    }

    /// Emits the methods `{name}` and `{name}_mut`, which return the field as a trait object.
    fn accessors(&self, name: &str, trait_name: TokenStream) -> TokenStream {
        let getter = format_ident!("{name}");
        let getter_mut = format_ident!("{name}_mut");
        let ident = self.ident;
        let constant = self.constant();
        quote! {
            fn #getter(&self) -> ::core::option::Option<&dyn __odata::#trait_name> {
                ::core::option::Option::Some((Self::#constant.shared)(&self.#ident))
            }

            fn #getter_mut(&mut self) -> ::core::option::Option<&mut dyn __odata::#trait_name> {
                ::core::option::Option::Some((Self::#constant.exclusive)(&mut self.#ident))
            }
        }
    }
}

fn is_number(expr: &Expr) -> bool {
    match strip_groups(expr) {
        Expr::Lit(literal) => matches!(literal.lit, Lit::Int(_) | Lit::Float(_)),
        Expr::Unary(unary) => is_number(&unary.expr),
        _ => false,
    }
}

/// Emits the items of `EntityType` for a struct that declares its key. A key of several fields is a
/// tuple.
fn declared_key_items(keys: &[&Field<'_>]) -> TokenStream {
    let constants: Vec<_> = keys.iter().map(|field| field.constant()).collect();
    let (key_type, parts) = match keys {
        [only] => (only.ty.clone(), vec![quote!(*_key)]),
        _ => {
            let types = keys.iter().map(|field| field.ty);
            let indexes = (0..keys.len()).map(Index::from);
            let parts = indexes.map(|index| quote!(_key.#index)).collect();
            (syn::parse_quote!((#(#types,)*)), parts)
        }
    };
    quote! {
        type Key = #key_type;

        fn key_values(_key: &Self::Key) -> ::std::vec::Vec<__odata::Value<'static>> {
            ::std::vec![#((Self::#constants.to_value)(&#parts).into_owned()),*]
        }

        fn key_from(_values: ::std::vec::Vec<__odata::Value<'static>>)
            -> ::core::option::Option<Self::Key>
        {
            let mut _values = ::core::iter::IntoIterator::into_iter(_values);
            ::core::option::Option::Some((#(
                (Self::#constants.from_value)(::core::iter::Iterator::next(&mut _values)?).ok()?
            ),*))
        }
    }
}
