//! Describes the parameters of requests: path variables, headers and system query options.

use super::json_object::{component_ref, merge, object};
use super::schemas::{array_schema, string_schema};
use super::view::CallerView;
use crate::model::StructId;
use crate::registry::Switches;
use crate::support::json::Json;

/// A path variable, a query option or a header, which OpenAPI calls a Parameter Object.
pub(super) struct HttpParameter<'a> {
    /// The part of the request that has the parameter: `path`, `query` or `header`.
    pub(super) location: &'static str,
    pub(super) name: &'a str,
    pub(super) description: Option<&'a str>,
    pub(super) is_required: bool,
    pub(super) schema: Json,
}

impl<'a> HttpParameter<'a> {
    /// An optional query option.
    pub(super) fn query(name: &'a str, description: &'a str, schema: Json) -> Self {
        Self {
            location: "query",
            name,
            description: Some(description),
            is_required: false,
            schema,
        }
    }

    /// A required `If-Match` header.
    pub(super) fn if_match() -> Self {
        Self {
            location: "header",
            name: "If-Match",
            description: Some("The ETag that was read, or *"),
            is_required: true,
            schema: string_schema(),
        }
    }

    pub(super) fn into_json(self) -> Json {
        object! {
            "name" => self.name,
            "in" => self.location,
            "description" => self.description,
            "required" => self.is_required.then_some(true),
            "schema" => self.schema,
        }
    }
}

/// The query options that are the same for every collection, for `components/parameters`.
pub(super) fn shared_parameters() -> Json {
    let option =
        |name, description, schema| HttpParameter::query(name, description, schema).into_json();
    let natural_number = || object! { "type" => "integer", "minimum" => 0 };
    let boolean = object! { "type" => "boolean" };
    let filter_description = "A condition on the members, such as Name eq 'Tea'";
    object! {
        "filter" => option("$filter", filter_description, string_schema()),
        "search" => option("$search", "Words that the members must have", string_schema()),
        "top" => option("$top", "The most members to give", natural_number()),
        "skip" => option("$skip", "How many members to pass over", natural_number()),
        "count" => option("$count", "Whether to count all members that match", boolean),
    }
}

/// The options `$filter` and `$search`, as far as `switches` leaves them on.
pub(super) fn filter_options(switches: Switches) -> Vec<Json> {
    let mut options = Vec::new();
    if !switches.no_filter {
        options.push(component_ref("parameters", "filter"));
    }
    if !switches.no_search {
        options.push(component_ref("parameters", "search"));
    }
    options
}

impl CallerView<'_> {
    /// The query options for one instance of a type, which are `$select` and `$expand`.
    pub(super) fn instance_options(self, ty: StructId, switches: Switches) -> Vec<Json> {
        let mut options = Vec::new();
        options.extend(self.select_option(ty));
        if !switches.no_expand {
            options.extend(self.expand_option(ty));
        }
        options
    }

    /// The query options for a collection of a type, as far as `switches` leaves them on.
    pub(super) fn collection_options(self, ty: StructId, switches: Switches) -> Vec<Json> {
        let mut options = filter_options(switches);
        if !switches.no_sort {
            options.extend(self.orderby_option(ty));
        }
        if !switches.no_top {
            options.push(component_ref("parameters", "top"));
        }
        if !switches.no_skip {
            options.push(component_ref("parameters", "skip"));
        }
        if !switches.no_count {
            options.push(component_ref("parameters", "count"));
        }
        options.extend(self.instance_options(ty, switches));
        options
    }

    fn select_option(self, ty: StructId) -> Option<Json> {
        let names = self
            .visible_properties(ty)
            .into_iter()
            .map(|property| property.name().to_owned());
        list_option("$select", "The properties to give", names.collect())
    }

    fn expand_option(self, ty: StructId) -> Option<Json> {
        let names = self
            .visible_navigations(ty)
            .into_iter()
            .map(|id| self.model[id].name.clone());
        let description = "The related entities to give with it";
        list_option("$expand", description, names.collect())
    }

    fn orderby_option(self, ty: StructId) -> Option<Json> {
        let mut items = Vec::new();
        for property in self.visible_properties(ty) {
            if property.ty.is_scalar() && !property.descriptor.no_sort {
                items.push(property.name().to_owned());
                items.push(format!("{} desc", property.name()));
            }
        }
        list_option("$orderby", "The order of the members", items)
    }
}

/// A query option whose value is a comma-separated list of some of `allowed_items`. There is no
/// such option if no item is allowed.
fn list_option(name: &str, description: &str, allowed_items: Vec<String>) -> Option<Json> {
    if allowed_items.is_empty() {
        return None;
    }
    let item_schema = object! { "type" => "string", "enum" => allowed_items };
    let schema = merge(array_schema(item_schema), object! { "uniqueItems" => true });
    let option = HttpParameter::query(name, description, schema).into_json();
    Some(merge(option, object! { "explode" => false }))
}
