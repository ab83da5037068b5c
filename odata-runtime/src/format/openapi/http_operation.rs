//! Describes one HTTP method on one path, with its request body and its responses.

use super::json_object::{component_ref, merge, object};
use super::schemas::{array_schema, object_schema, string_schema};
use crate::support::json::Json;

/// One HTTP method on one path, which OpenAPI calls an Operation Object.
pub(super) struct HttpOperation {
    /// The HTTP method, in lower case.
    pub(super) method: &'static str,
    summary: String,
    description: Option<String>,
    parameters: Vec<Json>,
    request_body: Option<Json>,
    /// The successful responses, by status code.
    responses: Vec<(&'static str, Json)>,
}

impl HttpOperation {
    pub(super) fn new(method: &'static str, summary: String) -> Self {
        Self {
            method,
            summary,
            description: None,
            parameters: Vec::new(),
            request_body: None,
            responses: Vec::new(),
        }
    }

    pub(super) fn with_description(mut self, description: Option<&str>) -> Self {
        self.description = description.map(str::to_owned);
        self
    }

    pub(super) fn with_parameters(mut self, parameters: impl IntoIterator<Item = Json>) -> Self {
        self.parameters.extend(parameters);
        self
    }

    /// Sets the request body, and marks it as required.
    pub(super) fn with_request_body(mut self, body: Json) -> Self {
        self.request_body = Some(merge(body, object! { "required" => true }));
        self
    }

    pub(super) fn with_response(mut self, status: &'static str, response: Json) -> Self {
        self.responses.push((status, response));
        self
    }

    pub(super) fn with_no_content_response(self) -> Self {
        self.with_response("204", object! { "description" => "No content" })
    }

    /// Builds the Operation Object, adding the error responses that every operation has.
    pub(super) fn into_json(self, operation_id: String, tag: &str) -> Json {
        let errors = ["4XX", "5XX"].map(|status| (status, component_ref("responses", "error")));
        object! {
            "operationId" => operation_id,
            "summary" => self.summary,
            "description" => self.description,
            "tags" => vec![tag],
            "parameters" => self.parameters,
            "requestBody" => self.request_body,
            "responses" => Json::object(self.responses.into_iter().chain(errors)),
        }
    }
}

/// Describes a request body or a response that has one media type.
pub(super) fn body(description: &str, media_type: &str, schema: Json) -> Json {
    object! {
        "description" => description,
        "content" => object! { media_type => object! { "schema" => schema } },
    }
}

pub(super) fn json_body(description: &str, schema: Json) -> Json {
    body(description, "application/json", schema)
}

/// Describes the content of a stream, which can have any media type.
pub(super) fn stream_body() -> Json {
    let schema = object! { "type" => "string", "format" => "binary" };
    body("The content", "*/*", schema)
}

/// Describes a response that has one page of a collection.
pub(super) fn collection_body(member_schema: Json) -> Json {
    let properties = object! {
        "@odata.count" => component_ref("schemas", "count"),
        "@odata.nextLink" => string_schema(),
        "value" => array_schema(member_schema),
    };
    let schema = object_schema(properties, vec!["value"]);
    json_body("One page of the collection", schema)
}
