//! The parts of one request: its query options, its body and its responses.

use super::schemas::{list, record, text};
use super::{View, merged, object, reference};
use crate::model::{Property, StructId};
use crate::registry::Switches;
use crate::support::json::Json;

/// One method on one path.
pub(super) struct Request {
    pub(super) method: &'static str,
    pub(super) summary: String,
    pub(super) description: Option<String>,
    pub(super) parameters: Vec<Json>,
    pub(super) body: Option<Json>,
    pub(super) responses: Vec<(&'static str, Json)>,
}

impl Request {
    pub(super) fn new(method: &'static str, summary: String) -> Self {
        Self {
            method,
            summary,
            description: None,
            parameters: Vec::new(),
            body: None,
            responses: Vec::new(),
        }
    }

    pub(super) fn taking(mut self, parameters: impl IntoIterator<Item = Json>) -> Self {
        self.parameters.extend(parameters);
        self
    }

    pub(super) fn sending(self, content: Json) -> Self {
        Self {
            body: Some(merged(content, object! { "required" => true })),
            ..self
        }
    }

    pub(super) fn giving(mut self, status: &'static str, response: Json) -> Self {
        self.responses.push((status, response));
        self
    }

    pub(super) fn giving_nothing(self) -> Self {
        self.giving("204", object! { "description" => "No content" })
    }

    pub(super) fn into_json(self, id: String, tag: &str) -> Json {
        let errors = ["4XX", "5XX"].map(|status| (status, reference("responses", "error")));
        object! {
            "operationId" => id,
            "summary" => self.summary,
            "description" => self.description,
            "tags" => vec![tag],
            "parameters" => self.parameters,
            "requestBody" => self.body,
            "responses" => Json::object(self.responses.into_iter().chain(errors)),
        }
    }
}

pub(super) fn content(description: &str, media_type: &str, schema: Json) -> Json {
    object! { "description" => description, "content" => object! { media_type => object! { "schema" => schema } } }
}

pub(super) fn json(description: &str, schema: Json) -> Json {
    content(description, "application/json", schema)
}

pub(super) fn bytes() -> Json {
    content(
        "The content",
        "*/*",
        object! { "type" => "string", "format" => "binary" },
    )
}

pub(super) fn page(member: Json) -> Json {
    let properties = object! {
        "@odata.count" => reference("schemas", "count"),
        "@odata.nextLink" => text(),
        "value" => list(member),
    };
    json(
        "One page of the collection",
        record(properties, vec!["value"]),
    )
}

pub(super) fn parameter(
    place: &str,
    name: &str,
    description: Option<&str>,
    required: bool,
    schema: Json,
) -> Json {
    object! { "name" => name, "in" => place, "description" => description, "required" => required.then_some(true), "schema" => schema }
}

pub(super) fn if_match(required: bool) -> Json {
    parameter(
        "header",
        "If-Match",
        Some("The ETag that was read, or *"),
        required,
        text(),
    )
}

pub(super) fn shared_parameters() -> Json {
    let option =
        |name, description, schema| parameter("query", name, Some(description), false, schema);
    let whole = || object! { "type" => "integer", "minimum" => 0 };
    object! {
        "filter" => option("$filter", "A condition on the members, such as Name eq 'Tea'", text()),
        "search" => option("$search", "Words that the members must have", text()),
        "top" => option("$top", "The most members to give", whole()),
        "skip" => option("$skip", "How many members to pass over", whole()),
        "count" => option("$count", "Whether to count all members that match", object! { "type" => "boolean" }),
    }
}

/// An option whose value is some of these names, with commas between them.
fn choice(name: &str, description: &str, names: Vec<String>) -> Option<Json> {
    let schema = |names| {
        merged(
            list(object! { "type" => "string", "enum" => names }),
            object! { "uniqueItems" => true },
        )
    };
    let option = |names| parameter("query", name, Some(description), false, schema(names));
    (!names.is_empty()).then(|| merged(option(names), object! { "explode" => false }))
}

fn unless_off(options: &[(&str, bool)]) -> Vec<Json> {
    options
        .iter()
        .filter(|(_, off)| !off)
        .map(|(name, _)| reference("parameters", name))
        .collect()
}

pub(super) fn narrowing(off: Switches) -> Vec<Json> {
    unless_off(&[("filter", off.no_filter), ("search", off.no_search)])
}

impl View<'_> {
    /// `$select` and `$expand`.
    pub(super) fn showing(self, ty: StructId, off: Switches) -> Vec<Json> {
        let selected = self
            .properties(ty)
            .into_iter()
            .map(|own| own.name().to_owned());
        let expanded = self
            .navigations(ty)
            .into_iter()
            .filter(|_| !off.no_expand)
            .map(|id| self.model[id].name.clone());
        let options = [
            choice("$select", "The properties to give", selected.collect()),
            choice(
                "$expand",
                "The related entities to give with it",
                expanded.collect(),
            ),
        ];
        options.into_iter().flatten().collect()
    }

    pub(super) fn querying(self, ty: StructId, off: Switches) -> Vec<Json> {
        let sorts = |own: &&Property| own.ty.is_scalar() && !own.descriptor.no_sort && !off.no_sort;
        let both = |own: &Property| [own.name().to_owned(), format!("{} desc", own.name())];
        let order = choice(
            "$orderby",
            "The order of the members",
            self.properties(ty)
                .into_iter()
                .filter(sorts)
                .flat_map(both)
                .collect(),
        );
        let range = unless_off(&[
            ("top", off.no_top),
            ("skip", off.no_skip),
            ("count", off.no_count),
        ]);
        [
            narrowing(off),
            Vec::from_iter(order),
            range,
            self.showing(ty, off),
        ]
        .concat()
    }
}
