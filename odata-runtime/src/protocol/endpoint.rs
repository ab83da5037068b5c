//! A service as the protocol sees it, and what happens once for each request that a host hands over.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::Semaphore;
use tracing::Instrument;
use tracing::field::Empty;

use super::exchange::{BatchContext, Exchange};
use super::isolation::Snapshots;
use super::jobs::Jobs;
use super::refusal::{finished, refusal};
use super::{Request, Response, body, negotiate, version};
use crate::access::{Identity, Policy, SignIn};
use crate::engine::Engine;
use crate::error::{ODataError, Result};
use crate::format::legacy::LegacyModel;
use crate::format::{Version, csdl};
use crate::model::Mask;
use crate::plan::{Grants, Permission};
use crate::support::deadline::{self, Deadline};
use crate::value::{Value, digest};

pub(crate) struct Endpoint {
    pub(crate) engine: Arc<Engine>,
    pub(super) features: super::Features,
    pub(crate) sign_in: Option<SignIn>,
    policy: Policy,
    /// The metadata document in each version and media type, with its ETag.
    pub(super) metadata: Vec<(Version, &'static str, Bytes, String)>,
    /// What V2 and V3 see of the model.
    renditions: [LegacyModel; 2],
    unmasked: Arc<Mask>,
    pub(super) threads: Arc<Semaphore>,
    pub(super) snapshots: Snapshots,
    /// `None` if no request can be asynchronous.
    pub(super) jobs: Option<Jobs>,
    pub(super) metadata_service: super::metadata_service::Lazy,
}

impl Endpoint {
    pub(crate) fn new(
        core: Arc<Engine>,
        features: super::Features,
        sign_in: Option<SignIn>,
        policy: Policy,
    ) -> std::io::Result<Self> {
        let renditions =
            [Version::V2, Version::V3].map(|version| LegacyModel::new(&core.model, version));
        let threads = Arc::new(Semaphore::new(deadline::THREADS));
        let jobs = features
            .asynchronous
            .then(|| Jobs::new(core.storage.job_table(), &core.limits));
        let mut endpoint = Self {
            jobs,
            snapshots: Snapshots::new(),
            engine: core,
            features,
            sign_in,
            policy,
            metadata: Vec::new(),
            renditions,
            unmasked: Arc::default(),
            threads,
            metadata_service: Default::default(),
        };
        for version in [
            Version::V1,
            Version::V2,
            Version::V3,
            Version::V4,
            Version::V401,
        ] {
            let model = &endpoint.engine.model;
            let documents = match endpoint.rendition(version) {
                Some(rendition) => vec![(negotiate::XML, csdl::legacy(model, rendition, version)?)],
                None => {
                    vec![
                        (negotiate::XML, csdl::xml(model, version)?),
                        ("application/json", csdl::json(model, version)),
                    ]
                }
            };
            for (media_type, bytes) in documents {
                let etag = format!(
                    "W/\"{}\"",
                    digest(&[Value::Binary(bytes.as_slice().into())])
                );
                endpoint
                    .metadata
                    .push((version, media_type, bytes.into(), etag));
            }
        }
        Ok(endpoint)
    }

    pub(crate) fn rendition(&self, version: Version) -> Option<&LegacyModel> {
        self.renditions
            .iter()
            .find(|rendition| version <= rendition.version)
    }

    pub(super) fn permit(&self, request: &Request, version: Version) -> Result<Grants> {
        let mask = self
            .rendition(version)
            .map_or(&self.unmasked, |rendition| &rendition.mask);
        self.policy
            .grants_for(&self.engine.model, mask, request.caller.as_ref())
    }

    /// Finds out who is calling. A host does so before it receives the body.
    pub(crate) async fn identify(&self, request: &mut Request) -> Result<()> {
        if let Some(sign_in) = &self.sign_in {
            let identity = crate::support::panic::catch_panic(
                sign_in.identify(request.caller.as_ref(), &request.headers),
            );
            request.caller = Some(self.pace().within(identity).await?);
        }
        Ok(())
    }

    pub(super) fn pace(&self) -> Arc<Deadline> {
        Deadline::new(self.engine.limits.time, "time")
    }

    /// For a request that the host does not hand over.
    pub(crate) fn turn_away(&self, request: &Request, error: &ODataError) -> Response {
        span(request)
            .record("status", error.status())
            .in_scope(|| self.refuse(request, error))
    }

    fn refuse(&self, request: &Request, error: &ODataError) -> Response {
        self.guarded(refusal(request, error, None))
    }

    /// Adds the headers that keep a response from those it is not meant for.
    fn guarded(&self, response: Response) -> Response {
        let challenge = self
            .sign_in
            .as_ref()
            .filter(|_| response.status == 401)
            .map(|sign_in| &sign_in.challenge);
        response
            .maybe("WWW-Authenticate", challenge)
            .maybe("Cache-Control", self.sign_in.is_some().then_some("private"))
            .with("X-Content-Type-Options", "nosniff")
    }

    pub(crate) async fn respond(self: &Arc<Self>, request: Request) -> Response {
        let span = span(&request);
        let (endpoint, pace, dialect) = (self.clone(), self.pace(), request.dialect);
        let work = endpoint
            .answer(request, pace.clone())
            .instrument(span.clone());
        let response = pace.run(&self.threads, work).await;
        let response = response.unwrap_or_else(|error| {
            self.refuse(
                &Request {
                    dialect,
                    ..Request::get("")
                },
                &error,
            )
        });
        span.record("status", response.status);
        response
    }

    async fn answer(self: Arc<Self>, mut request: Request, pace: Arc<Deadline>) -> Response {
        // Reading a body cannot be interrupted, and one that is compressed may be a thousand times as large.
        let expansion = if request.value("Content-Encoding").is_some() {
            1000
        } else {
            1
        };
        if request.body.bytes().len() > (128 << 10) / expansion {
            pace.leave_worker().await;
        }
        if let Err(error) = self
            .identify(&mut request)
            .await
            .and_then(|()| body::decompress(&mut request, &self.engine.limits))
        {
            return self.refuse(&request, &error);
        }
        let work = async {
            if self.jobs.is_some()
                && let Some(response) = Box::pin(self.defer(&request, &pace)).await?
            {
                return Ok(response);
            }
            self.run(&request, BatchContext::alone(&pace)).await
        };
        match Identity::scope(request.caller.clone(), work).await {
            Ok(response) => self.guarded(finished(&request, response)),
            Err(error) => self.refuse(&request, &error),
        }
    }

    /// For a request that runs in a task of its own.
    pub(super) async fn run_as_caller(
        &self,
        request: &Request,
        surroundings: BatchContext<'_>,
    ) -> Result<Response> {
        Identity::scope(request.caller.clone(), self.run(request, surroundings)).await
    }

    /// Whether a request's body is a media stream, which a host should not read into memory.
    pub(crate) fn takes_stream(&self, request: &Request) -> bool {
        let model = &self.engine.model;
        let has_streams = || {
            model
                .structs
                .iter()
                .flat_map(|ty| &ty.properties)
                .any(|property| property.ty.is_stream())
        };
        let is_upload = |exchange: Exchange<'_>| match exchange.binder().target(&exchange.url.path)
        {
            Ok(crate::plan::RequestTarget::Resource(resource)) => {
                let set = resource
                    .ty
                    .structured()
                    .and_then(|shape| shape.set)
                    .or(resource.last_set());
                set.is_some_and(|set| {
                    [Permission::Insert, Permission::Update]
                        .into_iter()
                        .any(|deed| exchange.grants.allows(set, deed))
                }) && exchange.verb(&resource).is_ok_and(|verb| {
                    verb.is_some_and(|verb| super::payload::is_upload(model, &resource, verb))
                })
            }
            _ => false,
        };
        matches!(&*request.method, "POST" | "PUT")
            && has_streams()
            && Exchange::new(self, request, BatchContext::alone(&Deadline::unlimited()))
                .is_ok_and(is_upload)
    }
}

fn span(request: &Request) -> tracing::Span {
    // A method that is not one of these is the client's own text.
    let method = ["GET", "HEAD", "POST", "PUT", "PATCH", "MERGE", "DELETE"]
        .into_iter()
        .find(|known| *known == request.method);
    let version = version::or_usual(request).text();
    tracing::info_span!(
        "odata.request",
        method,
        version,
        resource = Empty,
        status = Empty
    )
}
