//! `$batch`: many requests in one, each change set all or nothing (Protocol 11.7).

mod json;
mod multipart;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::exchange::{BatchContext, Exchange};
use super::headers::media_type;
use super::refusal::{finished, logged, refusal};
use super::{Body, Request, Response, body, methods};
use crate::engine::UnitOfWork;
use crate::error::{Code, ODataError, Result};
use crate::format::Version;

use crate::support::wording::excerpt;

/// One request of a batch.
struct Part {
    id: Option<String>,
    /// The ids of requests and groups that must have succeeded.
    depends_on: Vec<String>,
    /// Whether it has no `OData-Version` header of its own.
    inherits_version: bool,
    /// What is wrong with it, if that is to be its response.
    request: Result<Request, (Box<Request>, ODataError)>,
}

/// A lone request, or a change set.
struct Group {
    atomic: bool,
    name: Option<String>,
    parts: Vec<Part>,
}

/// The responses of a group, each with the id of its request.
struct Outcome {
    atomic: bool,
    name: Option<String>,
    replies: Vec<(Option<String>, Response)>,
    /// The position of the reply that says why the group has failed.
    failure: Option<usize>,
}

fn malformed(problem: impl std::fmt::Display) -> ODataError {
    Code::InvalidBody.error(format!("The batch is malformed: {problem}"))
}

/// The headers that a request in a batch must not have (Protocol 11.7.7.1), and so always has from the batch.
const FORBIDDEN: [&str; 8] = [
    "authorization",
    "proxy-authorization",
    "cookie",
    "expect",
    "from",
    "max-forwards",
    "range",
    "te",
];

impl Part {
    fn new(
        batch: &Request,
        id: Option<String>,
        depends_on: Vec<String>,
        mut request: Request,
    ) -> Self {
        let differs = |name: &&&str| {
            request
                .value(name)
                .is_some_and(|own| batch.value(name) != Some(own))
        };
        let forbidden = FORBIDDEN.iter().find(differs).map(|name| {
            Code::InvalidHeader.error(format!(
                "A request in a batch cannot have the header {name}"
            ))
        });
        request.root.clone_from(&batch.root);
        (request.dialect, request.caller) = (batch.dialect, batch.caller.clone());
        Self {
            id,
            depends_on,
            inherits_version: request.value("OData-Version").is_none(),
            request: if let Some(error) = forbidden {
                Err((Box::new(request), error))
            } else {
                Ok(request)
            },
        }
    }

    /// This copies the batch's headers, so it waits until the number of requests is known to be within its limit.
    fn inherit(&mut self, batch: &Request) {
        let request = match &mut self.request {
            Ok(request) => request,
            Err((request, _)) => request,
        };
        let is_own = |name: &str| {
            name.starts_with("content-")
                || name.starts_with("if-")
                || matches!(
                    name,
                    "accept" | "prefer" | "slug" | "x-http-method" | "transfer-encoding"
                )
        };
        let inherited = batch.headers.iter().filter(|(name, _)| {
            !is_own(&name.to_ascii_lowercase()) && request.value(name).is_none()
        });
        let inherited: Vec<_> = inherited.cloned().collect();
        request.headers.extend(inherited);
    }

    fn request(&self) -> &Request {
        match &self.request {
            Ok(request) => request,
            Err((request, _)) => request,
        }
    }
}

/// What the requests that have succeeded leave for later ones.
#[derive(Clone, Default)]
struct Memory {
    succeeded: BTreeSet<String>,
    subjects: Arc<BTreeMap<String, String>>,
    etags: BTreeMap<String, String>,
    /// The size of their responses.
    bytes: usize,
}

pub(super) async fn run(exchange: &Exchange<'_>) -> Result<Response> {
    if exchange.batch.subjects.is_some() || !exchange.isolates()? {
        return run_all(exchange).await;
    }
    let (core, pace) = (exchange.engine(), exchange.batch.deadline);
    core.model
        .all_sets()
        .try_for_each(|(set, _)| core.storage.check_snapshots(set))?;
    let _turn = pace
        .within(exchange.endpoint.snapshots.turn_of_batch())
        .await?;
    let held = pace.within(exchange.snapshot()).await?;
    let surroundings = BatchContext {
        snapshot: held.as_ref(),
        ..exchange.batch
    };
    Box::pin(run_all(&Exchange::new(
        exchange.endpoint,
        exchange.request,
        surroundings,
    )?))
    .await
}

async fn run_all(exchange: &Exchange<'_>) -> Result<Response> {
    let (request, limits) = (exchange.request, &exchange.engine().limits);
    methods::require(&exchange.method, &["POST"], "$batch")?;
    exchange.url.options.allow_only(&[], "$batch")?;
    if exchange.batch.subjects.is_some() {
        return Err(Code::BadRequest.error("A batch cannot be inside a batch"));
    }
    let content_type = request.value("Content-Type").unwrap_or_default();
    let (is_json, is_legacy) = (
        media_type(&content_type).0 == "application/json",
        exchange.version.is_legacy(),
    );
    if is_json && is_legacy {
        return Err(
            Code::UnsupportedMediaType.error("Before version 4 a batch must be multipart/mixed")
        );
    }
    let mut groups = if is_json {
        json::read(request, &body::json(request, limits)?)?
    } else {
        multipart::read(request, &content_type, &body::multipart(request, limits)?)?
    };
    limits.batch_requests.check(
        groups.iter().map(|group| group.parts.len()).sum(),
        "The number of requests in the batch",
    )?;
    groups
        .iter_mut()
        .flat_map(|group| &mut group.parts)
        .for_each(|part| part.inherit(request));
    // Before version 4 each change set can use an id anew. Until one does it stays known, which OpenUI5 relies on.
    groups
        .chunks(if is_legacy { 1 } else { usize::MAX })
        .try_for_each(check_ids)?;
    // Clients of 4.0 send an `Accept` for the parts, and know only one format for the whole.
    let in_json = match (is_json, exchange.version) {
        (false, version) if version <= Version::V4 => false,
        (false, _) => exchange
            .acceptable()?
            .choose(&["multipart/mixed", "application/json"], &[])
            .is_ok_and(|chosen| chosen == "application/json"),
        (true, _) => !exchange
            .acceptable()?
            .choose(&["application/json", "multipart/mixed"], &[])
            .is_ok_and(|chosen| chosen == "multipart/mixed"),
    };
    let preference = exchange.preferences.continue_on_error.as_ref();
    let (mut outcomes, mut memory) = (Vec::new(), Memory::default());
    for group in groups {
        for id in group
            .parts
            .iter()
            .filter_map(|part| part.id.as_ref())
            .filter(|_| is_legacy)
        {
            Arc::make_mut(&mut memory.subjects).remove(id);
            memory.etags.remove(id);
        }
        let outcome = run_group(exchange, group, &mut memory).await;
        let stops = outcome.failure.is_some()
            && !preference.map_or(is_json || is_legacy, |preference| preference.value);
        outcomes.push(outcome);
        if stops {
            break;
        }
    }
    let response = if in_json {
        json::write(outcomes, limits)
    } else {
        multipart::write(outcomes)
    };
    let response = Response {
        status: if is_legacy { 202 } else { 200 },
        ..response
    };
    Ok(response.maybe(
        "Preference-Applied",
        preference.map(|preference| &preference.spelling),
    ))
}

fn check_ids(groups: &[Group]) -> Result<()> {
    let mut seen = BTreeSet::new();
    let mut declare = |id: &String, depends_on: &[String]| {
        if let Some(unknown) = depends_on.iter().find(|id| !seen.contains(*id)) {
            return Err(malformed(format!(
                "{} depends on {}, which does not come before it",
                excerpt(id),
                excerpt(unknown)
            )));
        }
        if id.is_empty() || id.contains(char::is_control) || !seen.insert(id.clone()) {
            return Err(malformed(format!(
                "the id '{}' is empty, has a control character or is used twice",
                excerpt(id)
            )));
        }
        Ok(())
    };
    for group in groups {
        group.parts.iter().try_for_each(|part| {
            part.id
                .iter()
                .try_for_each(|id| declare(id, &part.depends_on))
        })?;
        group.name.iter().try_for_each(|name| declare(name, &[]))?;
    }
    Ok(())
}

async fn run_group(exchange: &Exchange<'_>, group: Group, memory: &mut Memory) -> Outcome {
    let (before, mut replies) = (group.atomic.then(|| memory.clone()), Vec::new());
    let pace = exchange.batch.deadline;
    let attempt = async {
        let work = if group.atomic {
            Some(pace.within(exchange.begin_writing()).await?)
        } else {
            None
        };
        for part in &group.parts {
            replies.push((
                part.id.clone(),
                run_part(exchange, part, work.as_ref(), memory).await?,
            ));
        }
        if let Some(work) = work {
            exchange.commit(work).await
        } else {
            Ok(())
        }
    };
    let Err(error) = attempt.await else {
        memory.succeeded.extend(group.name.clone());
        return Outcome {
            atomic: group.atomic,
            name: group.name,
            replies,
            failure: None,
        };
    };
    if let Some(before) = before {
        *memory = before;
    }
    let failure = replies.len().min(group.parts.len().saturating_sub(1));
    let undone = Code::FailedDependency
        .error("Another request of the change set has failed, so nothing of it is done");
    // If the service has failed in the commit, the outcome may be unknown, and it is the same for every request.
    let is_shared = replies.len() == group.parts.len() && error.has_cause();
    let shared = is_shared.then(|| logged(&error));
    let reply = |(position, part): (usize, &Part)| {
        let id = part.id.as_deref().filter(|_| group.atomic);
        let own = if position == failure { &error } else { &undone };
        (
            part.id.clone(),
            refusal(part.request(), shared.as_ref().unwrap_or(own), id),
        )
    };
    Outcome {
        atomic: group.atomic,
        replies: group.parts.iter().enumerate().map(reply).collect(),
        name: group.name,
        failure: Some(failure),
    }
}

async fn run_part(
    exchange: &Exchange<'_>,
    part: &Part,
    work: Option<&UnitOfWork>,
    memory: &mut Memory,
) -> Result<Response> {
    if let Some(failed) = part
        .depends_on
        .iter()
        .find(|id| !memory.succeeded.contains(*id))
    {
        return Err(Code::FailedDependency.error(format!(
            "The request depends on {}, which has failed",
            excerpt(failed)
        )));
    }
    exchange
        .engine()
        .limits
        .held_bytes
        .check(memory.bytes, "The size of the batch's responses")?;
    let mut request = part
        .request
        .as_ref()
        .map_err(|(_, error)| {
            ODataError::new(error.status(), error.code().to_owned(), error.message())
        })?
        .clone();
    for (_, value) in request.headers.iter_mut().filter(|(name, _)| {
        name.eq_ignore_ascii_case("if-match") || name.eq_ignore_ascii_case("if-none-match")
    }) {
        if let Some(id) = value.strip_prefix('$') {
            let unknown = || {
                Code::UnknownReference.error(format!(
                    "No earlier response in the batch has an ETag and the id {}",
                    excerpt(id)
                ))
            };
            *value = memory.etags.get(id).ok_or_else(unknown)?.clone();
        }
    }
    let annotations = exchange
        .preferences
        .annotations
        .as_ref()
        .map(|annotations| ("Prefer".to_owned(), annotations.spelling.clone()));
    request.headers.extend(annotations);
    let mut response = exchange
        .endpoint
        .run(
            &request,
            BatchContext {
                work,
                subjects: Some(&memory.subjects),
                inherits_version: part.inherits_version,
                ..exchange.batch
            },
        )
        .await?;
    if let Body::Stream(stream) = &response.body {
        exchange.engine().limits.body_size.check(
            stream.size().try_into().unwrap_or(usize::MAX),
            "A stream in a batch",
        )?;
        response.body = Body::Bytes(stream.bytes().await.map_err(ODataError::internal)?.into());
    }
    memory.bytes = memory.bytes.saturating_add(response.body().len());
    // A write that is committed already must be answered.
    if work.is_some() || matches!(&*request.method, "GET" | "HEAD") {
        exchange
            .engine()
            .limits
            .held_bytes
            .check(memory.bytes, "The size of the batch's responses")?;
    }
    if request.method == "HEAD" {
        response.body = Body::Bytes(bytes::Bytes::new());
    }
    if let Some(id) = &part.id {
        memory.succeeded.insert(id.clone());
        memory.etags.extend(
            response
                .header("ETag")
                .map(|etag| (id.clone(), etag.to_owned())),
        );
        Arc::make_mut(&mut memory.subjects).extend(
            response
                .subject
                .clone()
                .map(|subject| (id.clone(), subject)),
        );
    }
    Ok(finished(&request, response))
}
