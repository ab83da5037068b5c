//! Adds the `$batch` path, in the JSON batch format.

use super::PathsBuilder;
use super::template::PathTemplate;
use crate::format::openapi::http_operation::{HttpOperation, json_body};
use crate::format::openapi::json_object::object;
use crate::format::openapi::schemas::{array_schema, object_schema, string_schema};
use crate::support::json::Json;

impl PathsBuilder<'_> {
    pub(super) fn add_batch(&mut self) {
        let post = HttpOperation::new("post", "Send several requests at once".to_owned())
            .with_request_body(json_body("The requests", batch_request_schema()))
            .with_response("200", json_body("Their responses", batch_response_schema()));
        self.add_path(&PathTemplate::root("Batches").join("$batch"), vec![post]);
    }
}

fn batch_request_schema() -> Json {
    let properties = object! {
        "id" => string_schema(),
        "method" => string_schema(),
        "url" => string_schema(),
        "atomicityGroup" => string_schema(),
        "dependsOn" => array_schema(string_schema()),
        "headers" => object! {},
        "body" => object! {},
    };
    let requests = array_schema(object_schema(properties, vec!["id", "method", "url"]));
    object_schema(object! { "requests" => requests }, vec!["requests"])
}

fn batch_response_schema() -> Json {
    let properties = object! {
        "id" => string_schema(),
        "status" => object! { "type" => "integer" },
        "atomicityGroup" => string_schema(),
        "headers" => object! {},
        "body" => object! {},
    };
    let responses = array_schema(object_schema(properties, vec!["status"]));
    object_schema(object! { "responses" => responses }, vec!["responses"])
}
