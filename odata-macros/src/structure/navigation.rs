//! A relationship: `references` on a foreign key, or `to_one(…)` and `to_many(…)` on the struct.

use proc_macro2::TokenStream;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Ident, LitStr, Token, Type};

use crate::arguments::Arguments;
use crate::element::Element;
use crate::names::take_name;
use crate::report::Report;

pub(super) struct Navigation {
    pub(super) element: Element,
    pub(super) name: Option<LitStr>,
    pub(super) target: Type,
    pub(super) to_many: bool,
    pub(super) foreign_key: Vec<Ident>,
    pub(super) partner: Option<LitStr>,
    pub(super) set: Option<LitStr>,
    pub(super) partner_set: Option<LitStr>,
    pub(super) unique: Option<Ident>,
    pub(super) table: Option<LitStr>,
    pub(super) columns: Vec<LitStr>,
    /// The rule as it is written, and as the runtime names it.
    pub(super) on_delete: Option<(Ident, Ident)>,
}

/// The attributes of a field that mean nothing without `references`.
pub(super) const OPTIONS: [&str; 6] = [
    "navigation",
    "partner",
    "set",
    "partner_set",
    "unique",
    "on_delete",
];

fn take_on_delete(arguments: &mut Arguments<'_>) -> Option<(Ident, Ident)> {
    let rule: Ident = arguments.value("on_delete", "cascade")?;
    let rules = [
        ("cascade", "Cascade"),
        ("restrict", "Restrict"),
        ("set_null", "SetNull"),
        ("set_default", "SetDefault"),
    ];
    let variant = rules
        .into_iter()
        .find(|(name, _)| rule == name)
        .map(|(_, variant)| Ident::new(variant, rule.span()));
    if variant.is_none() {
        arguments.report.add(
            &rule,
            "expected `cascade`, `restrict`, `set_null` or `set_default`",
        );
    }
    Some((rule, variant?))
}

impl Navigation {
    fn take(
        target: Option<Type>,
        element: Element,
        foreign_key: Vec<Ident>,
        arguments: &mut Arguments<'_>,
    ) -> Option<Self> {
        let [name, partner, set, partner_set] = ["navigation", "partner", "set", "partner_set"]
            .map(|attribute| take_name(arguments, attribute));
        let (table, columns) = match foreign_key.is_empty() {
            true => (
                arguments.text("table"),
                arguments.items("columns", |input| input.parse()),
            ),
            false => (None, Vec::new()),
        };
        let (unique, on_delete) = (arguments.flag("unique"), take_on_delete(arguments));
        Some(Self {
            element,
            name,
            target: target?,
            to_many: false,
            foreign_key,
            partner,
            set,
            partner_set,
            unique,
            on_delete,
            table,
            columns,
        })
    }

    /// `stem` is the name that the field's own suggests.
    pub(super) fn on_field(
        field: &Ident,
        stem: Option<LitStr>,
        arguments: &mut Arguments<'_>,
    ) -> Option<Self> {
        let target = arguments.value("references", "Type");
        let navigation = Self::take(
            target,
            Element::bare(field.span()),
            vec![field.clone()],
            arguments,
        )?;
        Some(Self {
            name: navigation.name.clone().or(stem),
            ..navigation
        })
    }

    pub(super) fn declared(kind: &Ident, tokens: TokenStream, report: &mut Report) -> Option<Self> {
        let split = |input: ParseStream<'_>| {
            let target: Type = input.parse().map_err(|_| {
                syn::Error::new(
                    kind.span(),
                    format!("the type comes first, as in `{kind}(Tag)`"),
                )
            })?;
            if !input.is_empty() {
                input.parse::<Token![,]>()?;
            }
            Ok((target, input.parse::<TokenStream>()?))
        };
        let (target, rest) = report.keep(split.parse2(tokens))?;
        let (mut arguments, to_many) = (Arguments::of([rest], report), kind == "to_many");
        let foreign_key = if to_many {
            Vec::new()
        } else {
            arguments.items("foreign_key", Ident::parse)
        };
        let element = Element::take(kind.span(), &[], &mut arguments);
        let navigation = Self::take(Some(target), element, foreign_key, &mut arguments);
        arguments.finish(&format!("`{kind}`"));
        Some(Self {
            to_many,
            ..navigation?
        })
    }
}
