//! The JSON format of a batch (JSON Format 19).

use super::{Group, Outcome, Part, malformed};
use crate::error::{Code, Result};
use crate::protocol::headers::media_type;
use crate::protocol::{Request, Response};
use crate::support::json::Json;
use crate::support::limits::Limits;
use crate::value::{Primitive, Value, text};

pub(super) fn read(batch: &Request, json: &Json) -> Result<Vec<Group>> {
    let Some(Json::Array(requests)) = json.get("requests") else {
        return Err(malformed("it needs the array 'requests'"));
    };
    let mut groups: Vec<Group> = Vec::new();
    for json in requests {
        let (name, part) = (string(json, "atomicityGroup")?, part(batch, json)?);
        match groups
            .last_mut()
            .filter(|last| name.is_some() && last.name.as_deref() == name)
        {
            Some(group) => group.parts.push(part),
            None => groups.push(Group {
                atomic: name.is_some(),
                name: name.map(str::to_owned),
                parts: vec![part],
            }),
        }
    }
    Ok(groups)
}

fn given<'a>(json: &'a Json, name: &str) -> Option<&'a Json> {
    json.get(name).filter(|value| **value != Json::Null)
}

fn string<'a>(json: &'a Json, name: &str) -> Result<Option<&'a str>> {
    given(json, name)
        .map(|value| {
            value
                .as_str()
                .ok_or_else(|| malformed(format!("'{name}' must be a string")))
        })
        .transpose()
}

fn part(batch: &Request, json: &Json) -> Result<Part> {
    let required =
        |name| string(json, name)?.ok_or_else(|| malformed(format!("each request needs '{name}'")));
    let mut request = Request::new(required("method")?.to_ascii_uppercase(), required("url")?);
    let strings = |name: &str| malformed(format!("the values in '{name}' must be strings"));
    match given(json, "headers") {
        Some(Json::Object(headers)) => {
            let headers = headers
                .iter()
                .map(|(name, value)| Some((name.clone(), value.as_str()?.to_owned())));
            request.headers = headers
                .collect::<Option<_>>()
                .ok_or_else(|| strings("headers"))?;
        }
        other => other.map_or(Ok(()), |_| Err(malformed("'headers' must be an object")))?,
    }
    let depends_on = match given(json, "dependsOn") {
        Some(Json::Array(ids)) => ids
            .iter()
            .map(|id| id.as_str().map(str::to_owned))
            .collect::<Option<_>>()
            .ok_or_else(|| strings("dependsOn"))?,
        other => other.map_or(Ok(Vec::new()), |_| {
            Err(malformed("'dependsOn' must be an array"))
        })?,
    };
    if let Some(body) = given(json, "body") {
        let content_type = request
            .value("Content-Type")
            .map_or("application/json".to_owned(), Into::into);
        let encoded = || {
            if let Value::Binary(bytes) = text::parse(Primitive::Binary, body.as_str()?).ok()? {
                Some(bytes.into_owned())
            } else {
                None
            }
        };
        let native = body.embedded_bytes(&content_type);
        // The batch has decoded the text already, whatever charset the request names.
        if native.is_some() && content_type.to_ascii_lowercase().contains("charset") {
            request
                .headers
                .retain(|(name, _)| !name.eq_ignore_ascii_case("Content-Type"));
            request = request.header(
                "Content-Type",
                format!("{};charset=utf-8", media_type(&content_type).0),
            );
        }
        request = request.body(native.or_else(encoded).ok_or_else(|| {
            malformed("a body that is neither JSON nor text must be in base64url")
        })?);
    }
    let mut part = Part::new(batch, Some(required("id")?.to_owned()), depends_on, request);
    if given(json, "if").is_some() {
        part.request = Err((
            Box::new(part.request().clone()),
            Code::FailedDependency.error("Conditions in 'if' are not supported"),
        ));
    }
    Ok(part)
}

pub(super) fn write(outcomes: Vec<Outcome>, limits: &Limits) -> Response {
    // A response of the service's own may be nested more deeply than a request may be.
    let nesting = limits
        .clone()
        .nesting(limits.nesting.value.saturating_mul(4))
        .nesting;
    let reply = |group: &Option<String>, (id, response): &(Option<String>, Response)| {
        let mut members = Vec::from_iter(id.as_ref().map(|id| ("id", Json::string(id))));
        members.push(("status", Json::Number(response.status.to_string())));
        members.extend(
            group
                .as_ref()
                .map(|group| ("atomicityGroup", Json::string(group))),
        );
        members.push((
            "headers",
            Json::object(
                response
                    .headers()
                    .map(|(name, value)| (name.to_ascii_lowercase(), Json::string(value))),
            ),
        ));
        let content_type = response
            .header("Content-Type")
            .filter(|_| !response.body().is_empty());
        members.extend(
            content_type
                .map(|content_type| ("body", Json::embed(content_type, response.body(), nesting))),
        );
        Json::object(members)
    };
    let replies = outcomes
        .iter()
        .flat_map(|outcome| outcome.replies.iter().map(|one| reply(&outcome.name, one)));
    Response::new(200).content(
        "application/json",
        Json::object([("responses", Json::Array(replies.collect()))]).to_bytes(),
    )
}
