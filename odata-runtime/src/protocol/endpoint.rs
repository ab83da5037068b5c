//! A service as the protocol sees it, and the steps that are taken once for each request that a
//! host hands over: signing in, decompressing, tracing and keeping the time limit.

use std::sync::Arc;

use futures_util::future::{Either, select};
use tokio::sync::Semaphore;
use tracing::Instrument;
use tracing::field::Empty;

use super::documents::MetadataDocument;
use super::exchange::{BatchContext, Exchange};
use super::http::finish::{add_common_headers, error_response};
use super::http::negotiate::{JSON, XML};
use super::http::{body, version};
use super::isolation::SnapshotCache;
use super::jobs::JobQueue;
use super::large::{BodyFlow, LARGE_RESPONSE, Outlet};
use super::metadata_service::LazyMetadataService;
use super::{Features, Request, Response, payload};
use crate::access::{Identity, Policy, SignIn};
use crate::engine::Engine;
use crate::error::{ODataError, Result};
use crate::format::legacy::LegacyModel;
use crate::format::{Version, csdl};
use crate::model::Mask;
use crate::plan::{Grants, Permission, RequestTarget};
use crate::support::deadline::{self, Deadline};
use crate::support::limits::Limits;
use crate::support::memory;
use crate::support::panic::catch_panic;

/// The size in bytes above which a body is not parsed on one of the host's workers.
const LARGE_BODY: usize = 128 << 10;
/// How many times larger a compressed body can become.
const MAX_COMPRESSION_RATIO: usize = 1000;

/// How many times its size a body takes in memory once it is parsed.
const PARSED_BODY_RATIO: usize = 16;

/// The state that all requests to one service share.
pub(crate) struct Endpoint {
    pub(crate) engine: Arc<Engine>,
    pub(super) features: Features,
    pub(crate) sign_in: Option<SignIn>,
    policy: Policy,
    pub(super) metadata_documents: Vec<MetadataDocument>,
    /// What V2 and V3 see of the model, in that order.
    legacy_models: [LegacyModel; 2],
    /// The mask of version 4, which hides nothing.
    empty_mask: Arc<Mask>,
    /// One permit for each blocking thread that long requests may use.
    pub(super) threads: Arc<Semaphore>,
    /// One permit for each export that may run.
    pub(super) exports: Semaphore,
    /// The service's limits, with the size of the largest page that is written in one piece.
    pub(super) limits_of_whole_response: Limits,
    pub(super) snapshots: SnapshotCache,
    /// The asynchronous requests. It is `None` if that feature is off.
    pub(super) jobs: Option<JobQueue>,
    pub(super) metadata_service: LazyMetadataService,
}

impl Endpoint {
    pub(crate) fn new(
        engine: Arc<Engine>,
        features: Features,
        sign_in: Option<SignIn>,
        policy: Policy,
    ) -> std::io::Result<Self> {
        let legacy_models =
            [Version::V2, Version::V3].map(|version| LegacyModel::new(&engine.model, version));
        let jobs = features
            .asynchronous
            .then(|| JobQueue::new(engine.storage.job_table(), &engine.limits));
        let limits = &engine.limits;
        let exports = Semaphore::new(limits.exports.min(Semaphore::MAX_PERMITS));
        let whole_response_size = limits.held_bytes.value.min(LARGE_RESPONSE);
        let mut endpoint = Self {
            exports,
            limits_of_whole_response: limits.clone().held_bytes(whole_response_size),
            engine,
            features,
            sign_in,
            policy,
            metadata_documents: Vec::new(),
            legacy_models,
            empty_mask: Arc::default(),
            threads: Arc::new(Semaphore::new(deadline::THREADS)),
            snapshots: SnapshotCache::new(),
            jobs,
            metadata_service: LazyMetadataService::default(),
        };
        endpoint.metadata_documents = endpoint.write_metadata_documents()?;
        Ok(endpoint)
    }

    fn write_metadata_documents(&self) -> std::io::Result<Vec<MetadataDocument>> {
        use Version::{V1, V2, V3, V4, V401};

        let model = &self.engine.model;
        let mut documents = Vec::new();
        for version in [V1, V2, V3, V4, V401] {
            let mut add = |media_type, bytes| {
                documents.push(MetadataDocument::new(version, media_type, bytes));
            };
            if let Some(legacy_model) = self.legacy_model(version) {
                add(XML, csdl::legacy(model, legacy_model, version)?);
            } else {
                add(XML, csdl::xml(model, version)?);
                add(JSON, csdl::json(model, version));
            }
        }
        Ok(documents)
    }

    /// What a version before 4 sees of the model. Returns `None` for version 4.
    pub(crate) fn legacy_model(&self, version: Version) -> Option<&LegacyModel> {
        self.legacy_models
            .iter()
            .find(|legacy_model| version <= legacy_model.version)
    }

    /// What the request's caller may see and do in a version.
    pub(super) fn grants_for(&self, request: &Request, version: Version) -> Result<Grants> {
        let mask = self
            .legacy_model(version)
            .map_or(&self.empty_mask, |legacy_model| &legacy_model.mask);
        self.policy
            .grants_for(&self.engine.model, mask, request.caller.as_ref())
    }

    /// Starts the clock of the time limit for one request.
    pub(super) fn new_deadline(&self) -> Arc<Deadline> {
        Deadline::new(self.engine.limits.time, "time")
    }

    /// Finds out who is calling. A host calls this before it receives the body.
    pub(crate) async fn identify(&self, request: &mut Request) -> Result<()> {
        if let Some(sign_in) = &self.sign_in {
            let identity = catch_panic(sign_in.identify(request.caller.as_ref(), &request.headers));
            request.caller = Some(self.new_deadline().within(identity).await?);
        }
        Ok(())
    }

    /// Answers a request. Any failure becomes an error response.
    pub(crate) async fn respond(self: &Arc<Self>, request: Request) -> Response {
        self.clone().respond_through(request, None).await
    }

    /// Answers a request for a host. If the response is large, its body comes separately, while the
    /// request goes on writing it.
    pub(crate) async fn respond_flowing(
        self: &Arc<Self>,
        request: Request,
    ) -> (Response, Option<BodyFlow>) {
        let (outlet, start) = Outlet::new();
        let work = Box::pin(self.clone().respond_through(request, Some(outlet)));
        let (start, task) = match select(work, start).await {
            Either::Left((response, mut start)) => match start.try_recv() {
                Ok(start) => (start, None),
                Err(_) => return (response, None),
            },
            Either::Right((Ok(start), work)) => (start, Some(tokio::spawn(work))),
            Either::Right((Err(_), work)) => return (work.await, None),
        };
        let (head, body) = start.split(task);
        (head, Some(body))
    }

    async fn respond_through(
        self: Arc<Self>,
        request: Request,
        outlet: Option<Outlet>,
    ) -> Response {
        let span = request_span(&request);
        let deadline = self.new_deadline();
        let dialect = request.dialect;
        let work = self.clone().process(request, deadline.clone(), outlet);
        let work = self.engine.limits.meter(work).instrument(span.clone());
        let result = deadline.run(&self.threads, work).await;
        let response = result.unwrap_or_else(|error| {
            // The request has been dropped with the work, and only its dialect is still known.
            let placeholder = Request {
                dialect,
                ..Request::get("")
            };
            self.refuse(&placeholder, &error)
        });
        span.record("status", response.status);
        response
    }

    async fn process(
        self: Arc<Self>,
        mut request: Request,
        deadline: Arc<Deadline>,
        outlet: Option<Outlet>,
    ) -> Response {
        // Parsing a body cannot be interrupted, so a large one must not hold up the worker.
        if may_have_large_body(&request) {
            deadline.leave_worker().await;
        }
        if let Err(error) = self.identify(&mut request).await {
            return self.refuse(&request, &error);
        }
        if let Err(error) = body::decompress(&mut request, &self.engine.limits) {
            return self.refuse(&request, &error);
        }
        let work = async {
            if self.jobs.is_some()
                && let Some(response) =
                    Box::pin(self.try_respond_async(&request, &deadline)).await?
            {
                return Ok(response);
            }
            let context = BatchContext {
                outlet: outlet.as_ref(),
                ..BatchContext::standalone(&deadline)
            };
            hold_parsed_body(&request).await?;
            self.dispatch(&request, context).await
        };
        match Identity::scope(request.caller.clone(), work).await {
            Ok(response) => self.add_final_headers(&request, response),
            Err(error) => self.refuse(&request, &error),
        }
    }

    /// Dispatches a request in a task other than the one that received it, where the caller is not
    /// yet in scope.
    pub(super) async fn dispatch_as_caller(
        &self,
        request: &Request,
        batch: BatchContext<'_>,
    ) -> Result<Response> {
        let work = async {
            hold_parsed_body(request).await?;
            self.dispatch(request, batch).await
        };
        let work = Identity::scope(request.caller.clone(), work);
        self.engine.limits.meter(work).await
    }

    /// The error response to a request that fails in the host, and so never reaches
    /// [`Self::respond`].
    pub(crate) fn respond_with_error(&self, request: &Request, error: &ODataError) -> Response {
        request_span(request)
            .record("status", error.status())
            .in_scope(|| self.refuse(request, error))
    }

    /// Adds the headers that every successful response has.
    pub(super) fn add_final_headers(&self, request: &Request, response: Response) -> Response {
        self.add_security_headers(add_common_headers(request, response))
    }

    fn refuse(&self, request: &Request, error: &ODataError) -> Response {
        self.add_security_headers(error_response(request, error, None))
    }

    /// Adds the headers that ask for credentials, keep a response out of shared caches, and stop a
    /// browser from guessing its media type.
    fn add_security_headers(&self, mut response: Response) -> Response {
        if let Some(sign_in) = &self.sign_in {
            if response.status == 401 {
                response = response.with_header("WWW-Authenticate", &sign_in.challenge);
            }
            response = response.with_header("Cache-Control", "private");
        }
        response.with_header("X-Content-Type-Options", "nosniff")
    }

    /// Whether a request's body is a media stream, which a host should not read into memory.
    pub(crate) fn takes_stream(&self, request: &Request) -> bool {
        let types = &self.engine.model.structs;
        let mut properties = types.iter().flat_map(|ty| &ty.properties);
        matches!(&*request.method, "POST" | "PUT")
            && properties.any(|property| property.ty.is_stream())
            && Exchange::new(
                self,
                request,
                BatchContext::standalone(&Deadline::unlimited()),
            )
            .is_ok_and(|exchange| is_permitted_upload(&exchange))
    }
}

/// Waits for the memory that parsing the body of a request will take.
async fn hold_parsed_body(request: &Request) -> Result<()> {
    match request.body.bytes().len() {
        0 => Ok(()),
        length => memory::hold(length.saturating_mul(PARSED_BODY_RATIO)).await,
    }
}

fn may_have_large_body(request: &Request) -> bool {
    let threshold = if request.header_value("Content-Encoding").is_some() {
        LARGE_BODY / MAX_COMPRESSION_RATIO
    } else {
        LARGE_BODY
    };
    request.body.bytes().len() > threshold
}

/// Whether a request uploads a stream to a set that its caller may write.
fn is_permitted_upload(exchange: &Exchange<'_>) -> bool {
    let Ok(RequestTarget::Resource(resource)) = exchange.binder().target(&exchange.url.path) else {
        return false;
    };
    let set_of_type = resource.ty.structured().and_then(|ty| ty.set);
    let Some(set) = set_of_type.or(resource.last_set()) else {
        return false;
    };
    let grants = &exchange.grants;
    if !grants.allows(set, Permission::Insert) && !grants.allows(set, Permission::Update) {
        return false;
    }
    match exchange.check_method(&resource) {
        Ok(Some(method)) => payload::is_upload(&exchange.engine().model, &resource, method),
        _ => false,
    }
}

fn request_span(request: &Request) -> tracing::Span {
    // Any other method is arbitrary text from the client, which does not belong in a log.
    let method = ["GET", "HEAD", "POST", "PUT", "PATCH", "MERGE", "DELETE"]
        .into_iter()
        .find(|method| *method == request.method);
    let version = version::negotiate_or_default(request).text();
    tracing::info_span!(
        "odata.request",
        method,
        version,
        resource = Empty,
        status = Empty
    )
}
