//! The macros of `odata-runtime`, which re-exports them. Each parses its input into a model of its own, checks that, and
//! emits tables and thin shims. What only types can tell is checked by constant assertions in the emitted code.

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

use operation::Kind;
use report::Report;

fn structured(input: TokenStream, entity: bool) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    Report::run(|report| match &input.data {
        Data::Enum(data) => hierarchy::expand(&input, data, entity, report),
        _ => structure::expand(&input, entity, report),
    })
}

/// Makes a struct an entity type, or an enum over such structs their polymorphic type.
#[doc = include_str!("../docs/entity_type.md")]
#[proc_macro_derive(EntityType, attributes(odata))]
pub fn entity_type(input: TokenStream) -> TokenStream {
    structured(input, true)
}

/// Makes a struct a complex type, or an enum over such structs their polymorphic type.
///
/// It takes the attributes of [`EntityType`], less those that need a key: `key`, `alternate_key`, `index`, `etag`,
/// `contained`, `media`, `slug`, `partner`, and relationships that have no foreign key.
#[proc_macro_derive(ComplexType, attributes(odata))]
pub fn complex_type(input: TokenStream) -> TokenStream {
    structured(input, false)
}

/// Makes an enum without fields an enumeration type, or an integer newtype a flags type.
///
/// The values are the discriminants, and `#[repr(u8)]` and its kin choose the underlying type. A flags type lists its
/// members: `#[odata(flags(Read = 1, Write = 2))] struct Access(u8);`. The type takes `rename`, `rename_all`, `namespace`,
/// `description` and `annotate`; a member takes `rename`, `description` and `annotate`.
#[proc_macro_derive(EnumType, attributes(odata))]
pub fn enum_type(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    Report::run(|report| enumeration::expand(&input, report))
}

/// Makes a newtype a type definition: a primitive type with a name and facets of its own.
///
/// It takes `rename`, `namespace`, and the facets and terms of a field of an [`EntityType`]. With `transparent` it is
/// published as the type inside it, which can then be any property type.
#[proc_macro_derive(TypeDefinition, attributes(odata))]
pub fn type_definition(input: TokenStream) -> TokenStream {
    let input = parse_macro_input!(input as DeriveInput);
    Report::run(|report| definition::expand(&input, report))
}

/// Publishes an entity type as an entity set: `#[entity_set]`, or `#[entity_set("Name", read_only)]`. It can be repeated.
///
/// The default name is the plural of the type's. These switches are enforced, and published as Capabilities:
/// `read_only`, `no_insert`, `no_update`, `no_delete`, `no_filter`, `no_sort`, `no_expand`, `no_count`, `no_search`,
/// `no_top` and `no_skip`. They restrict clients, and not your operations. `etag` gives each entity an ETag made from its
/// content, which writes must then send. `track_changes` gives clients delta links. It also takes `table`, `description`
/// and `annotate`.
#[proc_macro_attribute]
pub fn entity_set(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| set::expand(arguments.into(), item.into(), false, report))
}

/// Publishes one entity under a name of its own: `#[singleton("Me")]`. The builder's `seed_set` gives the entity.
///
/// It takes `read_only`, `no_expand`, `etag`, `track_changes`, `table`, `description` and `annotate`.
#[proc_macro_attribute]
pub fn singleton(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| set::expand(arguments.into(), item.into(), true, report))
}

/// Lets the methods of an `impl` block be actions, functions and hooks.
#[doc = include_str!("../docs/operations.md")]
#[proc_macro_attribute]
pub fn operations(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| operation::expand_block(arguments.into(), item.into(), report))
}

/// Publishes a function or a method as an action, which may change data. See [`macro@operations`].
#[proc_macro_attribute]
pub fn action(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| operation::expand_alone(Kind::Action, arguments.into(), item.into(), report))
}

/// Publishes a function or a method as an OData function, which only reads. See [`macro@operations`].
#[proc_macro_attribute]
pub fn function(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| operation::expand_alone(Kind::Function, arguments.into(), item.into(), report))
}

/// Runs a method whenever an entity of its type is written. See [`macro@operations`].
#[proc_macro_attribute]
pub fn hook(arguments: TokenStream, item: TokenStream) -> TokenStream {
    Report::run(|report| operation::expand_alone(Kind::Hook, arguments.into(), item.into(), report))
}

/// Runs an `async fn main` on actix-web's runtime, for a program that does not depend on actix-web itself.
#[proc_macro_attribute]
pub fn main(arguments: TokenStream, item: TokenStream) -> TokenStream {
    parse_macro_input!(arguments as syn::parse::Nothing);
    let mut function = parse_macro_input!(item as ItemFn);
    Report::run(|report| {
        if function.sig.asyncness.take().is_none() {
            report.add(function.sig.fn_token, "#[odata_runtime::main] is for an `async fn`");
        }
        let body = &function.block;
        function.block = syn::parse_quote!({ ::odata_runtime::__private::block_on(async move #body) });
        quote!(#function)
    })
}
