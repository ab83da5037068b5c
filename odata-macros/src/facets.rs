//! Parses facets and validation rules, and emits the checks that each suits the type it is on.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::{Expr, Ident, Lit, LitInt, LitStr, UnOp};

use crate::arguments::{Arguments, Named, strip_groups};
use crate::report::error_if;

/// The text of a literal, which the model parses once it knows the type.
pub(crate) struct LiteralText(pub(crate) String);

impl LiteralText {
    /// Returns `None` for an expression that is not a string, a number or a Boolean.
    pub(crate) fn from_expr(expr: &Expr) -> Option<Self> {
        let text = match strip_groups(expr) {
            Expr::Lit(literal) => match &literal.lit {
                Lit::Str(text) => text.value(),
                Lit::Int(number) => number.base10_digits().to_owned(),
                Lit::Float(number) => number.base10_digits().to_owned(),
                Lit::Bool(value) => value.value.to_string(),
                _ => return None,
            },
            Expr::Unary(unary) if matches!(unary.op, UnOp::Neg(_)) => {
                format!("-{}", Self::from_expr(&unary.expr)?.0)
            }
            _ => return None,
        };
        Some(Self(text))
    }

    /// Emits the checks, for [`check_type`], that the literal is a value of a numeric type. The
    /// model checks the literals of other types.
    pub(crate) fn type_checks(&self, culprit: impl ToTokens) -> TokenStream {
        let is_whole = self.0.parse::<i128>().is_ok();
        let is_number = self.0.parse::<f64>().is_ok();
        let integer_check = error_if(
            &culprit,
            quote!(facts.integer && !#is_whole),
            "the type is an integer, so the value must be a whole number",
        );
        let number_check = error_if(
            &culprit,
            quote!(facts.numeric && !#is_number),
            "the type is numeric, so the value must be a number",
        );
        quote!(#integer_check #number_check)
    }
}

impl Parse for LiteralText {
    fn parse(input: ParseStream<'_>) -> syn::Result<Self> {
        Self::from_expr(&input.parse()?).ok_or_else(|| input.error("expected a literal"))
    }
}

/// The facets and validation rules of one value. As tokens, they are the runtime's `Facets`.
#[derive(Default)]
pub(crate) struct Facets {
    /// The initializers, as `name: value`, of the fields that are set in the runtime's `Facets`.
    fields: Vec<TokenStream>,
    /// The checks, for [`check_type`], that the facets suit the value's type.
    pub(crate) checks: Vec<TokenStream>,
}

fn some(value: impl ToTokens) -> TokenStream {
    quote!(::core::option::Option::Some(#value))
}

impl Facets {
    pub(crate) fn take(arguments: &mut Arguments<'_>) -> Self {
        let mut facets = Self::default();
        facets.take_max_length(arguments);
        facets.take_precision_and_scale(arguments);
        if let Some(name) = arguments.flag("ascii") {
            facets.add(name, quote!(true), quote!(facts.string), "strings");
        }
        if let Some(Named { name, value }) = arguments.named_value::<LitInt>("srid", "4326") {
            let types = "geography and geometry types";
            facets.add(name, some(value), quote!(facts.spatial), types);
        }
        if let Some(name) = arguments.flag("geometry") {
            let types = "the types of `geo-types`";
            facets.add(name, quote!(true), quote!(facts.spatial), types);
        }
        for bound in ["minimum", "maximum"] {
            if let Some(Named { name, value }) = arguments.named_value::<LiteralText>(bound, "0") {
                facets.checks.push(value.type_checks(&name));
                let types = "numbers, dates, times and durations";
                facets.add(name, some(&value.0), quote!(facts.ordered), types);
            }
        }
        if let Some(pattern) = arguments.named_value::<LitStr>("pattern", "\"^[a-z]+$\"") {
            facets.add(
                pattern.name,
                some(pattern.value),
                quote!(facts.string),
                "strings",
            );
        }
        facets
    }

    /// Sets a facet. `applies` is the condition that a type can have the facet, and `types` names
    /// such types in the error message.
    fn add(&mut self, name: Ident, value: TokenStream, applies: TokenStream, types: &str) {
        let message = format!("`{name}` is for {types}");
        self.checks
            .push(error_if(&name, quote!(!(#applies)), message));
        self.fields.push(quote!(#name: #value));
    }

    fn take_max_length(&mut self, arguments: &mut Arguments<'_>) {
        let Some(Named { name, value }) = arguments.named_value::<Expr>("max_length", "80") else {
            return;
        };
        let is_valid = can_be_length(&value);
        if !is_valid {
            let message = "expected a length, as in `max_length = 80`, or `max_length = max`";
            arguments.report.add(&value, message);
        }
        let length = if !is_valid || value.to_token_stream().to_string() == "max" {
            quote!(::core::primitive::u32::MAX)
        } else {
            quote!((#value) as ::core::primitive::u32)
        };
        let message = "`max_length` must be at least 1";
        self.checks
            .push(error_if(&name, quote!(#length == 0), message));
        let types = "strings, binary values and streams";
        self.add(name, some(length), quote!(facts.sized), types);
    }

    fn take_precision_and_scale(&mut self, arguments: &mut Arguments<'_>) {
        let precision = take_digit_count(arguments, "precision");
        let scale = take_digit_count(arguments, "scale");
        if let Some(Named { name, value: scale }) = scale {
            if let Some(precision) = &precision
                && precision.value < scale
            {
                let message = "`scale` cannot be greater than `precision`";
                arguments.report.add(&name, message);
            }
            self.checks.push(error_if(
                &name,
                quote!(facts.definition),
                "the scale belongs to the type definition; give it there",
            ));
            self.add(name, some(scale), quote!(facts.decimal), "decimals");
        }
        if let Some(Named { name, value }) = precision {
            self.checks.push(error_if(
                &name,
                quote!(facts.temporal && #value > 9),
                "a time has at most 9 decimal places",
            ));
            self.checks.push(error_if(
                &name,
                quote!(facts.decimal && #value == 0),
                "a decimal has at least 1 digit",
            ));
            let applies = quote!(facts.decimal || facts.temporal);
            self.add(name, some(value), applies, "decimals, times and durations");
        }
    }
}

/// Whether an expression is a literal that fits in a `u32`, or is no literal and so is left to the
/// compiler.
fn can_be_length(expr: &Expr) -> bool {
    if let Expr::Lit(literal) = strip_groups(expr)
        && matches!(literal.lit, Lit::Str(_))
    {
        return false;
    }
    LiteralText::from_expr(expr).is_none_or(|LiteralText(text)| text.parse::<u32>().is_ok())
}

fn take_digit_count(arguments: &mut Arguments<'_>, facet: &'static str) -> Option<Named<u8>> {
    let Named {
        name,
        value: literal,
    } = arguments.named_value::<LitInt>(facet, "2")?;
    match literal.base10_parse::<u8>() {
        Ok(value @ ..=38) => Some(Named { name, value }),
        _ => {
            arguments
                .report
                .add(&literal, "expected a number of digits, up to 38");
            None
        }
    }
}

impl ToTokens for Facets {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let fields = &self.fields;
        tokens.extend(quote!(__odata::Facets { #(#fields,)* ..__odata::Facets::NONE }));
    }
}

/// Emits a block for a constant context that runs checks on an `EdmType`. The checks are statements
/// that see the type's `Facts` in the variable `facts`. The first check that fails ends the block,
/// so one mistake gives one error.
pub(crate) fn check_type(ty: TokenStream, checks: &[TokenStream]) -> TokenStream {
    quote!({
        let facts = __odata::Facts::of(#ty);
        let _ = facts;
        #(#checks)*
    })
}
