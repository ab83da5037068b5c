//! `#[derive(EntityType)]` and `#[derive(ComplexType)]` on a struct.

mod check;
mod emit;
mod field;
mod navigation;

use proc_macro2::TokenStream;
use syn::{Data, DataStruct, DeriveInput, Fields, GenericParam};

use crate::arguments::Arguments;
use crate::element::Element;
use crate::implement::stub;
use crate::names::{Case, take_type_name};
use crate::report::Report;
use field::Field;
use navigation::Navigation;

struct Structure<'a> {
    input: &'a DeriveInput,
    entity: bool,
    is_abstract: bool,
    name: TokenStream,
    element: Element,
    fields: Vec<Field<'a>>,
    navigations: Vec<Navigation>,
}

pub(crate) fn expand(input: &DeriveInput, entity: bool, report: &mut Report) -> TokenStream {
    if let Some(parameter) = input
        .generics
        .params
        .iter()
        .find(|parameter| !matches!(parameter, GenericParam::Type(_)))
    {
        report.add(
            parameter,
            "a stored type owns its data, and is generic only over types",
        );
        return stub(input, Some(entity), report);
    }
    let Data::Struct(DataStruct {
        fields: fields @ (Fields::Named(_) | Fields::Unit),
        ..
    }) = &input.data
    else {
        report.add(
            &input.ident,
            "this derive is for a struct with named fields; for a newtype, derive `TypeDefinition`",
        );
        return stub(input, Some(entity), report);
    };
    let mut arguments = Arguments::in_attributes(&input.attrs, report);
    let (name, case) = (
        take_type_name(input, &mut arguments),
        Case::take(&mut arguments),
    );
    let (is_abstract, element) = (
        arguments.flag("abstract").is_some(),
        Element::take(input.ident.span(), &input.attrs, &mut arguments),
    );
    let declared: Vec<_> = arguments
        .lists("to_one")
        .into_iter()
        .chain(arguments.lists("to_many"))
        .collect();
    arguments.misplaced(&["key"], "goes on a field, as `#[odata(key)]`");
    arguments.misplaced(
        &crate::set::SWITCHES,
        "is an option of the set: put it in `#[entity_set(…)]`",
    );
    arguments.finish("a struct");
    let mut structure = Structure {
        input,
        entity,
        is_abstract,
        name,
        element,
        fields: Vec::new(),
        navigations: Vec::new(),
    };
    for field in fields {
        structure.add_field(field, case, report);
    }
    structure.navigations.extend(
        declared
            .into_iter()
            .filter_map(|(kind, tokens)| Navigation::declared(&kind, tokens, report)),
    );
    // A misspelt attribute is one mistake, whatever else it leaves missing.
    if report.is_clean() {
        structure.check(report);
    }
    structure.emit(report.placeholder())
}
