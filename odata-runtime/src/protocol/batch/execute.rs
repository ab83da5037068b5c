//! Runs the requests of a batch in order, with one transaction for each change set.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;

use super::part::{BatchPart, GroupOutcome, PartGroup, PartResponse};
use crate::engine::UnitOfWork;
use crate::error::{Code, ODataError, Result};
use crate::protocol::exchange::{BatchContext, Exchange};
use crate::protocol::http::finish::{add_common_headers, error_response, log_and_redact};
use crate::protocol::request_url::PathsById;
use crate::protocol::{Body, Request, Response};
use crate::support::memory::MemoryScope;
use crate::support::wording::excerpt;

/// What the requests that have succeeded leave for later ones.
#[derive(Clone, Default)]
struct BatchProgress {
    /// The ids of the requests and groups that have succeeded.
    succeeded: BTreeSet<String>,
    paths_by_id: PathsById,
    etags_by_id: BTreeMap<String, String>,
    /// The total size of the responses' bodies.
    response_bytes: usize,
}

impl BatchProgress {
    fn record_success(&mut self, id: &str, response: &Response) {
        self.succeeded.insert(id.to_owned());
        if let Some(etag) = response.header("ETag") {
            self.etags_by_id.insert(id.to_owned(), etag.to_owned());
        }
        if let Some(path) = &response.subject {
            Arc::make_mut(&mut self.paths_by_id).insert(id.to_owned(), path.clone());
        }
    }

    /// Forgets the paths and ETags under the ids that a group is about to use again.
    fn forget_ids_of(&mut self, group: &PartGroup) {
        for id in group.parts.iter().filter_map(|part| part.id.as_ref()) {
            Arc::make_mut(&mut self.paths_by_id).remove(id);
            self.etags_by_id.remove(id);
        }
    }

    /// Replaces `$` and a request's id in a precondition with the ETag of that request's response.
    fn resolve_etag_references(&self, request: &mut Request) -> Result<()> {
        for (name, value) in &mut request.headers {
            let is_precondition =
                name.eq_ignore_ascii_case("if-match") || name.eq_ignore_ascii_case("if-none-match");
            if is_precondition && let Some(id) = value.strip_prefix('$') {
                let etag = self.etags_by_id.get(id).ok_or_else(|| {
                    Code::UnknownReference.error(format!(
                        "No earlier response in the batch has an ETag and the id {}",
                        excerpt(id)
                    ))
                })?;
                value.clone_from(etag);
            }
        }
        Ok(())
    }
}

/// Runs the groups of one batch.
pub(super) struct BatchExecutor<'a> {
    /// The exchange of the batch request itself.
    exchange: &'a Exchange<'a>,
    progress: BatchProgress,
}

impl<'a> BatchExecutor<'a> {
    pub(super) fn new(exchange: &'a Exchange<'a>) -> Self {
        Self {
            exchange,
            progress: BatchProgress::default(),
        }
    }

    pub(super) async fn run_group(&mut self, group: PartGroup) -> GroupOutcome {
        // Before version 4, each change set can use an id anew. Until one does, the id keeps its
        // meaning, which OpenUI5 relies on.
        if self.exchange.version.is_legacy() {
            self.progress.forget_ids_of(&group);
        }
        let savepoint = group.is_change_set.then(|| self.progress.clone());
        let mut responses = Vec::new();
        if let Err(error) = self.run_parts(&group, &mut responses).await {
            if let Some(savepoint) = savepoint {
                self.progress = savepoint;
            }
            return failed_outcome(group, responses.len(), &error);
        }
        if let Some(name) = &group.name {
            self.progress.succeeded.insert(name.clone());
        }
        GroupOutcome {
            is_change_set: group.is_change_set,
            name: group.name,
            responses,
            failed_part: None,
        }
    }

    /// Runs the requests of a group until one fails, and commits if the group is a change set.
    async fn run_parts(
        &mut self,
        group: &PartGroup,
        responses: &mut Vec<PartResponse>,
    ) -> Result<()> {
        let exchange = self.exchange;
        let change_set = if group.is_change_set {
            let deadline = exchange.batch.deadline;
            Some(deadline.within(exchange.begin_writing()).await?)
        } else {
            None
        };
        for part in &group.parts {
            let response = self.run_part(part, change_set.as_ref()).await?;
            responses.push(PartResponse {
                id: part.id.clone(),
                response,
            });
        }
        match change_set {
            Some(change_set) => exchange.commit(change_set).await,
            None => Ok(()),
        }
    }

    async fn run_part(
        &mut self,
        part: &BatchPart,
        change_set: Option<&UnitOfWork>,
    ) -> Result<Response> {
        let exchange = self.exchange;
        let request = self.prepare_request(part)?;
        let context = BatchContext {
            change_set,
            paths_by_id: Some(&self.progress.paths_by_id),
            inherits_version: part.inherits_version,
            outlet: None,
            ..exchange.batch
        };
        let memory_of_part = MemoryScope::begin();
        let mut response = exchange.endpoint.dispatch(&request, context).await?;
        drop(memory_of_part);
        let limit = exchange.engine().limits.body_size;
        if request.method == "HEAD" {
            response.body = Body::Bytes(Bytes::new());
        }
        response.buffer_stream(limit, "A stream in a batch").await?;
        let size = response.body().len();
        self.progress.response_bytes = self.progress.response_bytes.saturating_add(size);
        // A write outside a change set is committed already, so it must not fail here.
        if change_set.is_some() || matches!(&*request.method, "GET" | "HEAD") {
            self.check_response_size()?;
        }
        if let Some(id) = &part.id {
            self.progress.record_success(id, &response);
        }
        Ok(add_common_headers(&request, response))
    }

    /// Checks that a part may run, and completes its headers.
    fn prepare_request(&self, part: &BatchPart) -> Result<Request> {
        let succeeded = &self.progress.succeeded;
        if let Some(failed) = part.depends_on.iter().find(|id| !succeeded.contains(*id)) {
            return Err(Code::FailedDependency.error(format!(
                "The request depends on {}, which has failed",
                excerpt(failed)
            )));
        }
        self.check_response_size()?;
        if let Some(error) = &part.rejection {
            let code = error.code().to_owned();
            return Err(ODataError::new(error.status(), code, error.message()));
        }
        let mut request = part.request.clone();
        self.progress.resolve_etag_references(&mut request)?;
        if let Some(annotations) = &self.exchange.preferences.include_annotations {
            request = request.header("Prefer", &annotations.text);
        }
        Ok(request)
    }

    fn check_response_size(&self) -> Result<()> {
        let limit = self.exchange.engine().limits.held_bytes;
        limit.check(
            self.progress.response_bytes,
            "The size of the batch's responses",
        )
    }
}

/// Answers every request of a group that has failed after `completed` of its requests had run.
fn failed_outcome(group: PartGroup, completed: usize, error: &ODataError) -> GroupOutcome {
    let failed_part = completed.min(group.parts.len().saturating_sub(1));
    let rolled_back = Code::FailedDependency
        .error("Another request of the change set has failed, so nothing of it is done");
    // If the service itself has failed in the commit, the outcome may be unknown, so every request
    // gets the same error.
    let has_commit_failed = completed == group.parts.len() && error.has_cause();
    let commit_error = has_commit_failed.then(|| log_and_redact(error));
    let mut responses = Vec::with_capacity(group.parts.len());
    for (position, part) in group.parts.into_iter().enumerate() {
        let error = match &commit_error {
            Some(commit_error) => commit_error,
            None if position == failed_part => error,
            None => &rolled_back,
        };
        let content_id = if group.is_change_set {
            part.id.as_deref()
        } else {
            None
        };
        let response = error_response(&part.request, error, content_id);
        responses.push(PartResponse {
            id: part.id,
            response,
        });
    }
    GroupOutcome {
        is_change_set: group.is_change_set,
        name: group.name,
        responses,
        failed_part: Some(failed_part),
    }
}
