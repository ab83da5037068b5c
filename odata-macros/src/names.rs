//! The names that Rust items have in the model.

use std::collections::BTreeSet;

use heck::{ToLowerCamelCase, ToSnakeCase};
use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{DeriveInput, Ident, LitStr};

use crate::arguments::Arguments;
use crate::report::Report;

#[derive(Clone, Copy, Default)]
pub(crate) enum Case {
    #[default]
    Pascal,
    Camel,
    Snake,
}

impl Case {
    pub(crate) fn take(arguments: &mut Arguments<'_>) -> Self {
        let Some(case) = arguments.text("rename_all") else {
            return Self::Pascal;
        };
        match case.value().as_str() {
            "PascalCase" => Self::Pascal,
            "camelCase" => Self::Camel,
            "snake_case" => Self::Snake,
            _ => {
                arguments.report.add(
                    case,
                    "expected \"PascalCase\", \"camelCase\" or \"snake_case\"",
                );
                Self::Pascal
            }
        }
    }

    pub(crate) fn apply(self, name: &str) -> String {
        let capitalised = |word: &str| {
            let mut letters = word.chars();
            letters
                .next()
                .into_iter()
                .flat_map(char::to_uppercase)
                .chain(letters)
                .collect::<String>()
        };
        match self {
            // Capitals that are there already stay, as in a variant named `DVD`.
            Self::Pascal => name.split('_').map(capitalised).collect(),
            Self::Camel => name.to_lower_camel_case(),
            Self::Snake => name.to_snake_case(),
        }
    }

    /// The name that `rename` gives, or else the item's own in this case.
    pub(crate) fn name(self, ident: &Ident, arguments: &mut Arguments<'_>) -> LitStr {
        take_name(arguments, "rename").unwrap_or_else(|| {
            let name = self.apply(&ident.unraw().to_string());
            if !is_identifier(&name) {
                let message =
                    format!("this would be named \"{name}\", which OData does not allow; add `rename = \"Name\"`");
                arguments.report.add(ident, message);
            }
            LitStr::new(&name, ident.span())
        })
    }
}

fn is_identifier(name: &str) -> bool {
    name.starts_with(|letter| letter == '_' || unicode_ident::is_xid_start(letter))
        && name.chars().all(unicode_ident::is_xid_continue)
        && name.chars().count() <= 128
}

pub(crate) fn check_name(name: LitStr, report: &mut Report) -> LitStr {
    if !is_identifier(&name.value()) {
        report.add(
            &name,
            "a name has up to 128 letters, digits and `_`, and does not start with a digit",
        );
    }
    name
}

pub(crate) fn take_name(arguments: &mut Arguments<'_>, attribute: &'static str) -> Option<LitStr> {
    arguments
        .text(attribute)
        .map(|name| check_name(name, arguments.report))
}

pub(crate) fn take_namespace(arguments: &mut Arguments<'_>) -> Option<LitStr> {
    let namespace = arguments.text("namespace");
    if let Some(namespace) = namespace
        .as_ref()
        .filter(|namespace| !namespace.value().split('.').all(is_identifier))
    {
        arguments.report.add(
            namespace,
            "a namespace is names joined by dots, such as \"Shop.Catalog\"",
        );
    }
    namespace
}

/// The `TypeName` of a type, for a context that has `Self`.
pub(crate) fn take_type_name(input: &DeriveInput, arguments: &mut Arguments<'_>) -> TokenStream {
    let name = take_name(arguments, "rename")
        .map_or_else(|| input.ident.unraw().to_string(), |name| name.value());
    let namespace = optional(take_namespace(arguments));
    quote!(__odata::TypeName { name: #name, namespace: #namespace, rust_type: ::core::any::TypeId::of::<Self> })
}

pub(crate) fn check_distinct<'a>(
    names: impl IntoIterator<Item = &'a LitStr>,
    what: &str,
    report: &mut Report,
) {
    let mut seen = BTreeSet::new();
    for name in names.into_iter().filter(|name| !seen.insert(name.value())) {
        report.add(
            name,
            format!(
                "another {what} is also named `{}`; rename one of them",
                name.value()
            ),
        );
    }
}

pub(crate) fn optional(value: Option<impl quote::ToTokens>) -> TokenStream {
    value.map_or_else(
        || quote!(::core::option::Option::None),
        |value| quote!(::core::option::Option::Some(#value)),
    )
}
