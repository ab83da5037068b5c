//! A field and its attributes.

use proc_macro2::TokenStream;
use syn::ext::IdentExt;
use syn::{Expr, Ident, LitStr, Path, Type};

use super::Structure;
use super::navigation::Navigation;
use crate::annotation::{check_term, take_accepts, take_for_value};
use crate::arguments::{Arguments, told_to_serde};
use crate::element::Element;
use crate::facets::Facets;
use crate::names::Case;
use crate::report::Report;

pub(super) enum Role {
    Property,
    Hidden,
    Contained,
    Media,
    /// The term, and the field that it is on.
    Annotation(LitStr, Option<Ident>),
    Base,
    Dynamic,
    Skip,
}

pub(super) struct Field<'a> {
    pub(super) ident: &'a Ident,
    pub(super) ty: &'a Type,
    pub(super) name: LitStr,
    pub(super) column: LitStr,
    pub(super) element: Element,
    pub(super) role: Role,
    /// Every attribute that is given.
    given: Vec<Ident>,
    pub(super) facets: Facets,
    pub(super) alternate_key: Option<LitStr>,
    /// `Some(None)` stands for the type's `Default`.
    pub(super) default: Option<Option<Expr>>,
    pub(super) with: Option<Path>,
    /// Set if an attribute was not understood. It may have been the one that excuses the type, so that is not checked.
    pub(super) fault: Option<TokenStream>,
}

/// The attributes that are a field of the runtime's `FieldDescriptor` as they are.
pub(super) const FLAGS: [&str; 8] = [
    "key",
    "computed",
    "immutable",
    "index",
    "etag",
    "no_filter",
    "no_sort",
    "slug",
];

/// The attributes that say what a field is. A field has at most one.
pub(super) const ROLES: [&str; 8] = [
    "hidden",
    "skip",
    "base",
    "dynamic",
    "contained",
    "media",
    "annotation",
    "visible",
];

impl Field<'_> {
    pub(super) fn has(&self, attribute: &str) -> Option<&Ident> {
        self.given.iter().find(|given| *given == attribute)
    }

    pub(super) fn given(&self) -> &[Ident] {
        &self.given
    }

    /// Whether it has a number among the stored fields.
    pub(super) fn is_stored(&self) -> bool {
        !matches!(self.role, Role::Base | Role::Dynamic | Role::Skip)
    }
}

fn take_role(arguments: &mut Arguments<'_>) -> Role {
    let simple = [
        ("hidden", Role::Hidden),
        ("skip", Role::Skip),
        ("base", Role::Base),
        ("dynamic", Role::Dynamic),
        ("contained", Role::Contained),
        ("media", Role::Media),
        ("visible", Role::Property),
    ];
    let given = simple.map(|(name, role)| arguments.flag(name).map(|_| role));
    let (term, on) = (arguments.text("annotation"), arguments.value("on", "field"));
    let annotation = term
        .filter(|term| arguments.report.keep(check_term(term)).is_some())
        .map(|term| Role::Annotation(term, on));
    given
        .into_iter()
        .flatten()
        .chain(annotation)
        .next()
        .unwrap_or(Role::Property)
}

impl<'a> Structure<'a> {
    pub(super) fn add_field(&mut self, field: &'a syn::Field, case: Case, outer: &mut Report) {
        let Some(ident) = &field.ident else { return };
        let mut report = Report::default();
        let mut arguments = Arguments::in_attributes(&field.attrs, &mut report);
        let (given, role, name) = (
            arguments.names(),
            take_role(&mut arguments),
            case.name(ident, &mut arguments),
        );
        FLAGS
            .into_iter()
            .for_each(|flag| drop(arguments.flag(flag)));
        let mut element = Element::take(ident.span(), &field.attrs, &mut arguments);
        element.annotations.extend(take_for_value(&mut arguments));
        // The stream of a media entity is not a property, so the type says what it accepts.
        if matches!(role, Role::Media) {
            &mut self.element
        } else {
            &mut element
        }
        .annotations
        .extend(take_accepts(&mut arguments));
        let alternate_key = arguments
            .optional::<LitStr>("alternate_key", "\"group\"")
            .map(|(_, group)| group.unwrap_or_else(|| name.clone()));
        let default = arguments
            .optional("default", "value")
            .map(|(_, value)| value);
        let (with, facets) = (
            arguments.value("with", "module"),
            Facets::take(&mut arguments),
        );
        let column = arguments
            .text("column")
            .unwrap_or_else(|| LitStr::new(&ident.unraw().to_string(), ident.span()));
        let stem = ident
            .unraw()
            .to_string()
            .strip_suffix("_id")
            .filter(|stem| !stem.is_empty())
            .map(|stem| LitStr::new(&case.apply(stem), ident.span()));
        self.navigations
            .extend(Navigation::on_field(ident, stem, &mut arguments));
        arguments.finish("a field");
        if let Some(word) =
            told_to_serde(&field.attrs, &["skip", "skip_serializing"]).filter(|_| {
                report.is_clean()
                    && !given
                        .iter()
                        .any(|given| ROLES.iter().any(|role| given == role))
            })
        {
            report.add(word, "serde skips this field, so say what it is here: `#[odata(hidden)]`, `#[odata(skip)]` or `#[odata(visible)]`");
        }
        self.fields.push(Field {
            ident,
            ty: &field.ty,
            name,
            column,
            element,
            role,
            given,
            facets,
            alternate_key,
            default,
            with,
            fault: report.placeholder(),
        });
        outer.absorb(report);
    }
}
