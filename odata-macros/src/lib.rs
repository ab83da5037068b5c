//! The macros of `odata-runtime`, which re-exports them.
//!
//! Each macro parses its input into a model, checks the model, and emits constant descriptors and
//! thin glue code. Rules that depend on types are checked by constant assertions in the emitted
//! code.

#![deny(missing_docs)]

mod annotation;
mod arguments;
mod definition;
mod element;
mod enumeration;
mod facets;
mod hierarchy;
mod implement;
mod names;
mod operation;
mod report;
mod set;
mod structure;

use proc_macro::TokenStream;
use quote::quote;
use syn::{Data, DeriveInput, ItemFn, parse_macro_input};

use implement::StructuredKind;
use operation::OperationKind;
use report::Report;
use set::SetKind;

fn derive_structured(input: TokenStream, kind: StructuredKind) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    Report::run(|report| match &input.data {
        Data::Enum(data) => hierarchy::expand(&input, data, kind, report),
        _ => structure::expand(&input, kind, report),
    })
}

/// Makes a struct an entity type, or an enum over such structs their polymorphic type.
#[doc = include_str!("../docs/entity_type.md")]
#[proc_macro_derive(EntityType, attributes(odata))]
pub fn entity_type(input: TokenStream) -> TokenStream {
    derive_structured(input, StructuredKind::Entity)
}

/// Makes a struct a complex type, or an enum over such structs their polymorphic type.
///
/// [`macro@EntityType`] lists its options.
#[proc_macro_derive(ComplexType, attributes(odata))]
pub fn complex_type(input: TokenStream) -> TokenStream {
    derive_structured(input, StructuredKind::Complex)
}

/// Makes an enum without fields an enumeration type, or an integer newtype a flags type.
///
/// [`macro@EntityType`] lists its options.
#[proc_macro_derive(EnumType, attributes(odata))]
pub fn enum_type(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    Report::run(|report| enumeration::expand(&input, report))
}

/// Makes a newtype a type definition: a primitive type with a name and facets of its own.
///
/// [`macro@EntityType`] lists its options.
#[proc_macro_derive(TypeDefinition, attributes(odata))]
pub fn type_definition(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    Report::run(|report| definition::expand(&input, report))
}

/// Publishes an entity type as an entity set: `#[entity_set]`, or
/// `#[entity_set("Name", read_only)]`. The attribute can be repeated.
///
/// [`macro@EntityType`] lists its options.
#[proc_macro_attribute]
pub fn entity_set(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| set::expand(SetKind::EntitySet, arguments.into(), item.into(), report))
}

/// Publishes one entity under a name of its own: `#[singleton("Me")]`. The builder's `seed_set`
/// gives the entity.
///
/// [`macro@EntityType`] lists its options.
#[proc_macro_attribute]
pub fn singleton(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| set::expand(SetKind::Singleton, arguments.into(), item.into(), report))
}

/// Lets the methods of an `impl` block be actions, functions and hooks.
#[doc = include_str!("../docs/operations.md")]
#[proc_macro_attribute]
pub fn operations(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| operation::expand_impl(arguments.into(), item.into(), report))
}

/// Publishes a function or a method as an action, which may change data. See [`macro@operations`].
#[proc_macro_attribute]
pub fn action(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| {
        operation::expand_function(OperationKind::Action, arguments.into(), item.into(), report)
    })
}

/// Publishes a function or a method as an OData function, which only reads. See
/// [`macro@operations`].
#[proc_macro_attribute]
pub fn function(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| {
        operation::expand_function(
            OperationKind::Function,
            arguments.into(),
            item.into(),
            report,
        )
    })
}

/// Runs a method whenever an entity of its type is written. See [`macro@operations`].
#[proc_macro_attribute]
pub fn hook(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| {
        operation::expand_function(OperationKind::Hook, arguments.into(), item.into(), report)
    })
}

/// Runs an `async fn main` on actix-web's runtime, for a program that does not depend on actix-web
/// itself.
#[proc_macro_attribute]
pub fn main(arguments: TokenStream, item: TokenStream) -> TokenStream {
    wrap_in_block_on("main", arguments, item)
}

/// Makes an `async fn` a test, which runs on actix-web's runtime.
#[proc_macro_attribute]
pub fn test(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let function = proc_macro2::TokenStream::from(wrap_in_block_on("test", arguments, item));
    quote!(#[::core::prelude::v1::test] #function).into()
}

/// Turns an `async fn` into a plain function that runs its body to the end. `name` is the name of
/// the attribute, for the error message.
fn wrap_in_block_on(name: &str, arguments: TokenStream, item: TokenStream) -> TokenStream {
    parse_macro_input!(arguments as syn::parse::Nothing);
    let mut function = parse_macro_input!(item as ItemFn);
    Report::run(|report| {
        if function.sig.asyncness.take().is_none() {
            report.add(
                function.sig.fn_token,
                format!("#[odata_runtime::{name}] is for an `async fn`"),
            );
        }
        let body = &function.block;
        function.block =
            syn::parse_quote!({ ::odata_runtime::__private::block_on(async move #body) });
        quote!(#function)
    })
}
