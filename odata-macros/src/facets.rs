//! Facets and validation rules, and the types that each is for.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::{Expr, ExprLit, Ident, Lit, LitInt, LitStr, UnOp};

use crate::arguments::{Arguments, ungrouped};
use crate::report::refuse;

/// A literal's text, which the model reads once it knows the type.
pub(crate) struct Constant(pub(crate) String);

impl Constant {
    pub(crate) fn of(expr: &Expr) -> Option<Self> {
        Some(Self(match expr {
            Expr::Lit(ExprLit {
                lit: Lit::Str(text),
                ..
            }) => text.value(),
            Expr::Lit(ExprLit {
                lit: Lit::Int(number),
                ..
            }) => number.base10_digits().to_owned(),
            Expr::Lit(ExprLit {
                lit: Lit::Float(number),
                ..
            }) => number.base10_digits().to_owned(),
            Expr::Lit(ExprLit {
                lit: Lit::Bool(value),
                ..
            }) => value.value.to_string(),
            Expr::Unary(unary) if matches!(unary.op, UnOp::Neg(_)) => {
                format!("-{}", Self::of(&unary.expr)?.0)
            }
            Expr::Group(group) => return Self::of(&group.expr),
            _ => return None,
        }))
    }

    /// A statement that sees the `facts` of the type that this is to be a value of. The model checks the other types.
    pub(crate) fn check(&self, at: impl ToTokens) -> TokenStream {
        let (is_whole, is_number) = (
            self.0.parse::<i128>().is_ok(),
            self.0.parse::<f64>().is_ok(),
        );
        let whole = refuse(
            &at,
            quote!(facts.integer && !#is_whole),
            "the type is an integer, so the value must be a whole number",
        );
        let number = refuse(
            &at,
            quote!(facts.numeric && !#is_number),
            "the type is numeric, so the value must be a number",
        );
        quote!(#whole #number)
    }
}

impl Parse for Constant {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        Self::of(&input.parse()?).ok_or_else(|| input.error("expected a literal"))
    }
}

#[derive(Default)]
pub(crate) struct Facets {
    /// Each with the name of its field in the runtime's `Facets`.
    values: Vec<(Ident, TokenStream)>,
    /// Statements that see the type's `facts`.
    pub(crate) checks: Vec<TokenStream>,
}

impl Facets {
    fn add(&mut self, name: Ident, value: TokenStream, fits: TokenStream, types: &str) {
        self.checks.push(refuse(
            &name,
            quote!(!(#fits)),
            format!("`{name}` is for {types}"),
        ));
        self.values.push((name, value));
    }

    pub(crate) fn take(arguments: &mut Arguments<'_>) -> Self {
        let mut facets = Self::default();
        let some = |value: &dyn ToTokens| quote!(::core::option::Option::Some(#value));
        if let Some((name, length)) = arguments.entry::<Expr>("max_length", "80") {
            let is_valid = Constant::of(&length)
                .is_none_or(|Constant(text)| text.parse::<u32>().is_ok())
                && !matches!(
                    ungrouped(&length),
                    Expr::Lit(ExprLit {
                        lit: Lit::Str(_),
                        ..
                    })
                );
            if !is_valid {
                arguments.report.add(
                    &length,
                    "expected a length, as in `max_length = 80`, or `max_length = max`",
                );
            }
            let length = if !is_valid || length.to_token_stream().to_string() == "max" {
                quote!(::core::primitive::u32::MAX)
            } else {
                quote!((#length) as ::core::primitive::u32)
            };
            facets.checks.push(refuse(
                &name,
                quote!(#length == 0),
                "`max_length` must be at least 1",
            ));
            facets.add(
                name,
                some(&length),
                quote!(facts.sized),
                "strings, binary values and streams",
            );
        }
        let mut digits = |name| {
            let (name, digits) = arguments.entry::<LitInt>(name, "2")?;
            let value = digits
                .base10_parse::<u8>()
                .ok()
                .filter(|digits| *digits <= 38);
            value
                .or_else(|| {
                    arguments
                        .report
                        .add(&digits, "expected a number of digits, up to 38");
                    None
                })
                .map(|value| (name, value))
        };
        let (precision, scale) = (digits("precision"), digits("scale"));
        if let Some((name, scale)) = scale {
            if precision
                .as_ref()
                .is_some_and(|(_, precision)| *precision < scale)
            {
                arguments
                    .report
                    .add(&name, "`scale` cannot be greater than `precision`");
            }
            facets.checks.push(refuse(
                &name,
                quote!(facts.definition),
                "the scale belongs to the type definition; give it there",
            ));
            facets.add(name, some(&scale), quote!(facts.decimal), "decimals");
        }
        if let Some((name, precision)) = precision {
            facets.checks.push(refuse(
                &name,
                quote!(facts.temporal && #precision > 9),
                "a time has at most 9 decimal places",
            ));
            facets.checks.push(refuse(
                &name,
                quote!(facts.decimal && #precision == 0),
                "a decimal has at least 1 digit",
            ));
            facets.add(
                name,
                some(&precision),
                quote!(facts.decimal || facts.temporal),
                "decimals, times and durations",
            );
        }
        if let Some(name) = arguments.flag("ascii") {
            facets.add(name, quote!(true), quote!(facts.string), "strings");
        }
        if let Some((name, srid)) = arguments.entry::<LitInt>("srid", "4326") {
            facets.add(
                name,
                some(&srid),
                quote!(facts.spatial),
                "geography and geometry types",
            );
        }
        if let Some(name) = arguments.flag("geometry") {
            facets.add(
                name,
                quote!(true),
                quote!(facts.spatial),
                "the types of `geo-types`",
            );
        }
        for (name, bound) in ["minimum", "maximum"]
            .map(|name| arguments.entry::<Constant>(name, "0"))
            .into_iter()
            .flatten()
        {
            facets.checks.push(bound.check(&name));
            facets.add(
                name,
                some(&bound.0),
                quote!(facts.ordered),
                "numbers, dates, times and durations",
            );
        }
        if let Some((name, pattern)) = arguments.entry::<LitStr>("pattern", "\"^[a-z]+$\"") {
            facets.add(name, some(&pattern), quote!(facts.string), "strings");
        }
        facets
    }
}

impl ToTokens for Facets {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let values = self
            .values
            .iter()
            .map(|(name, value)| quote!(#name: #value));
        tokens.extend(quote!(__odata::Facets { #(#values,)* ..__odata::Facets::NONE }));
    }
}

/// A block that runs checks on a type. The first that fails ends it, so one mistake gives one error.
pub(crate) fn on_type(ty: TokenStream, checks: &[TokenStream]) -> TokenStream {
    quote!({
        let facts = __odata::Facts::of(#ty);
        let _ = facts;
        #(#checks)*
    })
}
