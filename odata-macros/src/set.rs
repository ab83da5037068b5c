//! `#[entity_set]` and `#[singleton]`.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{DeriveInput, Ident};

use crate::arguments::Arguments;
use crate::element::Element;
use crate::names::{check_name, optional};
use crate::report::{Report, scoped};

/// `read_only` stands for three of the others, each of which is a field of the runtime's `Switches`.
pub(crate) const SWITCHES: [&str; 14] = [
    "read_only",
    "no_insert",
    "no_update",
    "no_delete",
    "no_deep_update",
    "no_filter",
    "no_sort",
    "no_expand",
    "no_count",
    "no_search",
    "no_top",
    "no_skip",
    "etag",
    "track_changes",
];

pub(crate) fn expand(
    tokens: TokenStream,
    item: TokenStream,
    singleton: bool,
    report: &mut Report,
) -> TokenStream {
    let Ok(input) = syn::parse2::<DeriveInput>(item.clone()) else {
        report.add(
            Ident::new("attribute", Span::call_site()),
            "this attribute is for a struct or an enum that derives `EntityType`",
        );
        return item;
    };
    let mut arguments = Arguments::of([tokens], report);
    let name = optional(
        arguments
            .positional()
            .map(|name| check_name(name, arguments.report)),
    );
    let read_only = arguments.flag("read_only").is_some();
    let [_, switches @ ..] = SWITCHES;
    let switches = switches.map(|switch| {
        let given = (!singleton || matches!(switch, "no_expand" | "etag" | "track_changes"))
            && arguments.flag(switch).is_some();
        let (on, switch) = (
            given || (read_only && matches!(switch, "no_insert" | "no_update" | "no_delete")),
            Ident::new(switch, Span::call_site()),
        );
        quote!(#switch: #on)
    });
    let table = optional(arguments.text("table"));
    let element = Element::take(Span::call_site(), &[], &mut arguments);
    let attribute = if singleton { "singleton" } else { "entity_set" };
    arguments.misplaced(
        &["name", "rename"],
        &format!("is not needed: the name comes first, as in `#[{attribute}(\"Name\")]`"),
    );
    arguments.finish(if singleton {
        "a singleton"
    } else {
        "an entity set"
    });
    if !input.generics.params.is_empty() {
        report.add(
            &input.generics,
            "a generic type has no single set; add one with the builder's `.entity_set::<Type<…>>(\"Name\")`",
        );
        return item;
    }
    let ident = &input.ident;
    let ty = quote_spanned!(ident.span()=> __odata::entity_type::<#ident>());
    let registration = scoped(quote! {
        __odata::inventory::submit!(__odata::Registration::Set(__odata::SetDescriptor {
            element: #element,
            name: #name,
            ty: #ty,
            singleton: #singleton,
            table: #table,
            switches: __odata::Switches { #(#switches),* },
        }));
    });
    quote!(#item #registration)
}
