//! Answers `$batch`: many requests in one, with each change set all or nothing (Protocol 11.7).

mod execute;
mod json;
mod multipart;
mod part;

use std::collections::BTreeSet;

use self::execute::BatchExecutor;
use self::part::PartGroup;
use super::Response;
use super::exchange::{BatchContext, Exchange};
use super::http::negotiate::JSON;
use super::http::{body, methods};
use crate::error::{Code, ODataError, Result};
use crate::format::Version;
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;

const MULTIPART: &str = "multipart/mixed";

/// The format of a batch request or of a batch response.
#[derive(Clone, Copy, PartialEq, Eq)]
enum BatchFormat {
    Json,
    Multipart,
}

/// Answers a batch. If it asks for isolation, all its requests read one snapshot.
pub(super) async fn respond(exchange: &Exchange<'_>) -> Result<Response> {
    if exchange.batch.is_in_batch() || !exchange.requests_snapshot()? {
        return run(exchange).await;
    }
    let engine = exchange.engine();
    for (set, _) in engine.model.all_sets() {
        engine.storage.check_snapshots(set)?;
    }
    let deadline = exchange.batch.deadline;
    let snapshots = &exchange.endpoint.snapshots;
    let _permit = deadline.within(snapshots.acquire_batch_permit()).await?;
    let snapshot = deadline.within(exchange.find_or_take_snapshot()).await?;
    let context = BatchContext {
        snapshot: snapshot.as_ref(),
        ..exchange.batch
    };
    let isolated = Exchange::new(exchange.endpoint, exchange.request, context)?;
    Box::pin(run(&isolated)).await
}

async fn run(exchange: &Exchange<'_>) -> Result<Response> {
    methods::require(&exchange.method, &["POST"], "$batch")?;
    exchange.url.options.allow_only(&[], "$batch")?;
    if exchange.batch.is_in_batch() {
        return Err(Code::BadRequest.error("A batch cannot be inside a batch"));
    }
    let content_type = exchange
        .request
        .header_value("Content-Type")
        .unwrap_or_default();
    let content_type = MediaType::parse(&content_type);
    let request_format = match content_type.essence() {
        JSON => BatchFormat::Json,
        _ => BatchFormat::Multipart,
    };
    let groups = read_groups(exchange, request_format, &content_type)?;
    let response_format = negotiate_format(exchange, request_format)?;

    let is_legacy = exchange.version.is_legacy();
    let preference = exchange.preferences.continue_on_error.as_ref();
    let continues_on_error = match preference {
        Some(preference) => preference.value,
        None => request_format == BatchFormat::Json || is_legacy,
    };
    let mut executor = BatchExecutor::new(exchange);
    let mut outcomes = Vec::new();
    for group in groups {
        let outcome = executor.run_group(group).await;
        let has_failed = outcome.failed_part.is_some();
        outcomes.push(outcome);
        if has_failed && !continues_on_error {
            break;
        }
    }

    let mut response = match response_format {
        BatchFormat::Json => json::write(outcomes, &exchange.engine().limits),
        BatchFormat::Multipart => multipart::write(outcomes),
    };
    response.status = if is_legacy { 202 } else { 200 };
    let applied_preference = preference.map(|preference| &preference.text);
    Ok(response.with_optional_header("Preference-Applied", applied_preference))
}

/// Parses and checks the body of a batch.
fn read_groups(
    exchange: &Exchange<'_>,
    format: BatchFormat,
    content_type: &MediaType<'_>,
) -> Result<Vec<PartGroup>> {
    let batch = exchange.request;
    let limits = &exchange.engine().limits;
    let is_legacy = exchange.version.is_legacy();
    let mut groups = match format {
        BatchFormat::Json if is_legacy => {
            return Err(Code::UnsupportedMediaType
                .error("Before version 4 a batch must be multipart/mixed"));
        }
        BatchFormat::Json => json::read(batch, &body::json(batch, limits)?)?,
        BatchFormat::Multipart => {
            multipart::read(batch, content_type, &body::multipart(batch, limits)?)?
        }
    };
    let count = groups.iter().map(|group| group.parts.len()).sum();
    limits
        .batch_requests
        .check(count, "The number of requests in the batch")?;
    // Copying the headers into every part waits until the number of parts is known to be allowed.
    for part in groups.iter_mut().flat_map(|group| &mut group.parts) {
        part.inherit_headers(batch);
    }
    if is_legacy {
        // Before version 4, an id needs to be unique only within its change set.
        groups.chunks(1).try_for_each(check_ids)?;
    } else {
        check_ids(&groups)?;
    }
    Ok(groups)
}

/// Chooses the format of the response, which is that of the request unless `Accept` prefers the
/// other format.
fn negotiate_format(exchange: &Exchange<'_>, request_format: BatchFormat) -> Result<BatchFormat> {
    let available = match request_format {
        // Clients of 4.0 send an `Accept` for the parts, and know only one format for the whole.
        BatchFormat::Multipart if exchange.version <= Version::V4 => return Ok(request_format),
        BatchFormat::Multipart => [MULTIPART, JSON],
        BatchFormat::Json => [JSON, MULTIPART],
    };
    let chosen = exchange
        .accepted_formats()?
        .choose_media_type(&available, &[]);
    Ok(match chosen {
        Ok(JSON) => BatchFormat::Json,
        Ok(_) => BatchFormat::Multipart,
        Err(_) => request_format,
    })
}

/// Checks that the ids of requests and groups are well-formed and unique, and that each request
/// depends only on what comes before it.
fn check_ids(groups: &[PartGroup]) -> Result<()> {
    let mut declared = BTreeSet::new();
    let mut declare = |id: &String, depends_on: &[String]| {
        if let Some(unknown) = depends_on.iter().find(|id| !declared.contains(*id)) {
            return Err(malformed_batch(format!(
                "{} depends on {}, which does not come before it",
                excerpt(id),
                excerpt(unknown)
            )));
        }
        if id.is_empty() || id.contains(char::is_control) || !declared.insert(id.clone()) {
            return Err(malformed_batch(format!(
                "the id '{}' is empty, has a control character or is used twice",
                excerpt(id)
            )));
        }
        Ok(())
    };
    for group in groups {
        for part in &group.parts {
            if let Some(id) = &part.id {
                declare(id, &part.depends_on)?;
            }
        }
        if let Some(name) = &group.name {
            declare(name, &[])?;
        }
    }
    Ok(())
}

fn malformed_batch(problem: impl std::fmt::Display) -> ODataError {
    Code::InvalidBody.error(format!("The batch is malformed: {problem}"))
}
