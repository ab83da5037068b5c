//! Reads and writes the JSON format of a batch (JSON Format 19).

use super::malformed_batch;
use super::part::{BatchPart, GroupOutcome, PartGroup, PartResponse};
use crate::error::{Code, ODataError, Result};
use crate::protocol::http::negotiate::JSON;
use crate::protocol::{Request, Response};
use crate::support::json::Json;
use crate::support::limits::{Limit, Limits};
use crate::support::media_type::MediaType;
use crate::value::{Primitive, Value, text};

/// Reads the requests of a batch. Adjacent requests with the same `atomicityGroup` form one group.
pub(super) fn read(batch: &Request, json: &Json) -> Result<Vec<PartGroup>> {
    let Some(Json::Array(requests)) = json.get("requests") else {
        return Err(malformed_batch("it needs the array 'requests'"));
    };
    let mut groups: Vec<PartGroup> = Vec::new();
    for request in requests {
        let group_name = optional_string(request, "atomicityGroup")?;
        let part = read_part(batch, request)?;
        match groups.last_mut() {
            Some(group) if group_name.is_some() && group.name.as_deref() == group_name => {
                group.parts.push(part);
            }
            _ => groups.push(PartGroup {
                is_change_set: group_name.is_some(),
                name: group_name.map(str::to_owned),
                parts: vec![part],
            }),
        }
    }
    Ok(groups)
}

fn read_part(batch: &Request, json: &Json) -> Result<BatchPart> {
    let method = required_string(json, "method")?.to_ascii_uppercase();
    let mut request = Request::new(method, required_string(json, "url")?);
    request.headers = read_headers(json)?;
    let depends_on = read_depends_on(json)?;
    if let Some(body) = non_null_member(json, "body") {
        request = with_decoded_body(request, body)?;
    }
    let id = required_string(json, "id")?.to_owned();
    let mut part = BatchPart::new(batch, Some(id), depends_on, request);
    if non_null_member(json, "if").is_some() {
        part.rejection = Some(Code::FailedDependency.error("Conditions in 'if' are not supported"));
    }
    Ok(part)
}

fn read_headers(request: &Json) -> Result<Vec<(String, String)>> {
    match non_null_member(request, "headers") {
        None => Ok(Vec::new()),
        Some(Json::Object(headers)) => headers
            .iter()
            .map(|(name, value)| Some((name.clone(), value.as_str()?.to_owned())))
            .collect::<Option<_>>()
            .ok_or_else(|| values_must_be_strings("headers")),
        Some(_) => Err(malformed_batch("'headers' must be an object")),
    }
}

fn read_depends_on(request: &Json) -> Result<Vec<String>> {
    match non_null_member(request, "dependsOn") {
        None => Ok(Vec::new()),
        Some(Json::Array(ids)) => ids
            .iter()
            .map(|id| id.as_str().map(str::to_owned))
            .collect::<Option<_>>()
            .ok_or_else(|| values_must_be_strings("dependsOn")),
        Some(_) => Err(malformed_batch("'dependsOn' must be an array")),
    }
}

/// Gives a request its body, which the batch has as JSON, as text or in base64url, depending on the
/// request's `Content-Type`.
fn with_decoded_body(mut request: Request, body: &Json) -> Result<Request> {
    let content_type = request
        .header_value("Content-Type")
        .map_or(JSON.to_owned(), Into::into);
    let Some(bytes) = body.embedded_bytes(&content_type) else {
        let bytes = decode_base64url(body).ok_or_else(|| {
            malformed_batch("a body that is neither JSON nor text must be in base64url")
        })?;
        return Ok(request.body(bytes));
    };
    // The text has been decoded with the batch, so it is UTF-8 whatever charset the request names.
    let media_type = MediaType::parse(&content_type);
    if media_type.parameter("charset").is_some() {
        let content_type = format!("{};charset=utf-8", media_type.essence());
        request.remove_header("Content-Type");
        request = request.header("Content-Type", content_type);
    }
    Ok(request.body(bytes))
}

fn decode_base64url(json: &Json) -> Option<Vec<u8>> {
    match text::parse(Primitive::Binary, json.as_str()?) {
        Ok(Value::Binary(bytes)) => Some(bytes.into_owned()),
        _ => None,
    }
}

fn non_null_member<'a>(object: &'a Json, name: &str) -> Option<&'a Json> {
    object.get(name).filter(|value| **value != Json::Null)
}

fn optional_string<'a>(object: &'a Json, name: &str) -> Result<Option<&'a str>> {
    let Some(value) = non_null_member(object, name) else {
        return Ok(None);
    };
    match value.as_str() {
        Some(text) => Ok(Some(text)),
        None => Err(malformed_batch(format!("'{name}' must be a string"))),
    }
}

fn required_string<'a>(object: &'a Json, name: &str) -> Result<&'a str> {
    optional_string(object, name)?
        .ok_or_else(|| malformed_batch(format!("each request needs '{name}'")))
}

fn values_must_be_strings(member: &str) -> ODataError {
    malformed_batch(format!("the values in '{member}' must be strings"))
}

pub(super) fn write(outcomes: Vec<GroupOutcome>, limits: &Limits) -> Response {
    // The service's responses may be nested more deeply than a request may be.
    let max_depth = limits.nesting.value.saturating_mul(4);
    let nesting = limits.clone().nesting(max_depth).nesting;
    let mut responses = Vec::new();
    for outcome in &outcomes {
        for part in &outcome.responses {
            responses.push(write_part(part, outcome.name.as_deref(), nesting));
        }
    }
    let body = Json::object([("responses", Json::Array(responses))]);
    Response::new(200).with_body(JSON, body.to_bytes())
}

fn write_part(part: &PartResponse, group_name: Option<&str>, nesting: Limit) -> Json {
    let response = &part.response;
    let mut members = Vec::new();
    if let Some(id) = &part.id {
        members.push(("id", Json::string(id)));
    }
    members.push(("status", Json::Number(response.status.to_string())));
    if let Some(name) = group_name {
        members.push(("atomicityGroup", Json::string(name)));
    }
    let headers = response
        .headers()
        .map(|(name, value)| (name.to_ascii_lowercase(), Json::string(value)));
    members.push(("headers", Json::object(headers)));
    if let Some(content_type) = response.header("Content-Type")
        && !response.body().is_empty()
    {
        members.push(("body", Json::embed(content_type, response.body(), nesting)));
    }
    Json::object(members)
}
