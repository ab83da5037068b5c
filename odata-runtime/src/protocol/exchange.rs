//! One request from start to end: parse, plan, run, respond. A request in a batch takes this same way.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use futures_util::future::BoxFuture;

use super::headers::{self, Preferences};
use super::isolation::{HeldSnapshot, SNAPSHOT};
use super::negotiate::{self, Acceptable};
use super::{
    Body, Dialect, Endpoint, Request, Response, batch, body, legacy, metadata_service, methods,
    version,
};
use crate::engine::{Engine, RequestContext, ResultSet, UnitOfWork, WriteMethod, WriteRules};
use crate::error::{Code, ODataError, Result};
use crate::format::{self, LinkBuilder, Style, Version};
use crate::plan::{Binder, Grants, RequestTarget, Resource};
use crate::support::deadline::Deadline;
use crate::support::wording::excerpt;
use crate::url::{self, Url};

/// What the requests before one in a batch have left for it.
#[derive(Clone, Copy)]
pub(super) struct BatchContext<'a> {
    pub(super) deadline: &'a Arc<Deadline>,
    /// The transaction of its change set.
    pub(super) work: Option<&'a UnitOfWork>,
    /// The path of what each earlier request addressed or created, by that request's id. `None` outside a batch.
    pub(super) subjects: Option<&'a Arc<BTreeMap<String, String>>>,
    /// That of its batch.
    pub(super) snapshot: Option<&'a Arc<HeldSnapshot>>,
    /// The id of the asynchronous request that it is, or is part of.
    pub(super) job: Option<uuid::Uuid>,
    /// Whether the request is in a batch, and has no `OData-Version` header but that of the batch.
    pub(super) inherits_version: bool,
}

/// What the links of a response carry on to the next request.
#[derive(Default)]
pub(super) struct LinkState {
    pub(super) marks: String,
    pub(super) delta_link: Option<String>,
}

impl<'a> BatchContext<'a> {
    pub(super) fn alone(pace: &'a Arc<Deadline>) -> Self {
        Self {
            deadline: pace,
            work: None,
            subjects: None,
            snapshot: None,
            job: None,
            inherits_version: false,
        }
    }
}

pub(super) struct Exchange<'a> {
    pub(super) endpoint: &'a Endpoint,
    pub(super) request: &'a Request,
    pub(super) method: String,
    pub(super) url: Url,
    pub(super) version: Version,
    pub(super) grants: Grants,
    pub(super) preferences: Preferences,
    pub(super) batch: BatchContext<'a>,
    /// What its `$skiptoken` carries beside the cursor.
    marks: Vec<String>,
    /// The snapshot that it reads.
    pub(super) held: OnceLock<Arc<HeldSnapshot>>,
    pub(super) onward: OnceLock<LinkState>,
}

/// A URL from the service root on. It may be absolute, start with a slash, be relative, or start with `$` and a request's id.
pub(super) fn relative(
    root: &str,
    url: &str,
    subjects: Option<&Arc<BTreeMap<String, String>>>,
) -> Result<String> {
    // A proxy may have changed the scheme, so that is not compared.
    fn split(url: &str) -> (Option<&str>, &str) {
        let absolute = url.split_once("://").filter(|(scheme, _)| {
            scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")
        });
        absolute.map_or((None, url), |(_, rest)| {
            rest.split_at_checked(rest.find(['/', '?']).unwrap_or(rest.len()))
                .map_or((None, url), |(host, path)| (Some(host), path))
        })
    }
    if let Some(rest) = url
        .strip_prefix(root)
        .filter(|_| root.starts_with("http") && root.ends_with('/'))
    {
        return Ok(rest.to_owned());
    }
    let ((own_host, own_path), (host, path)) = (split(root), split(url));
    if host.is_some() || path.starts_with('/') {
        let rest = path
            .strip_prefix(own_path.trim_end_matches('/'))
            .filter(|rest| rest.is_empty() || rest.starts_with(['/', '?']));
        let rest = rest.filter(|_| {
            host.zip(own_host)
                .is_none_or(|(host, own)| host.eq_ignore_ascii_case(own))
        });
        let rest = rest.ok_or_else(|| {
            Code::NotFound.error(format!(
                "{} is outside this service, whose root is {root}",
                excerpt(url)
            ))
        })?;
        return Ok(rest.strip_prefix('/').unwrap_or(rest).to_owned());
    }
    let path = path.trim_start_matches("../").trim_start_matches("./");
    let (first, rest) = path
        .split_at_checked(path.find(['/', '?', '(']).unwrap_or(path.len()))
        .unwrap_or((path, ""));
    let id = first
        .strip_prefix('$')
        .or(first.strip_prefix("%24"))
        .filter(|id| {
            ![
                "batch",
                "crossjoin",
                "all",
                "entity",
                "metadata",
                "openapi",
                "async",
            ]
            .contains(id)
        });
    match id.zip(subjects) {
        Some((id, subjects)) => subjects
            .get(id)
            .map(|subject| format!("{subject}{rest}"))
            .ok_or_else(|| {
                Code::UnknownReference.error(format!(
                    "No earlier request in the batch that has succeeded has the id {}",
                    excerpt(id)
                ))
            }),
        None => Ok(path.to_owned()),
    }
}

impl Endpoint {
    pub(super) fn run<'a>(
        &'a self,
        request: &'a Request,
        surroundings: BatchContext<'a>,
    ) -> BoxFuture<'a, Result<Response>> {
        Box::pin(crate::support::panic::catch_panic(async move {
            surroundings.deadline.checkpoint().await?;
            if let Some(inner) = metadata_service::redirected(request, surroundings) {
                return Box::pin(metadata_service::run(self, inner, surroundings)).await;
            }
            let exchange = Exchange::new(self, request, surroundings)?;
            exchange.isolates()?;
            if let Some(response) = exchange.monitor().await? {
                return Ok(response);
            }
            let mut binder = exchange.binder();
            match binder.target(&exchange.url.path)? {
                RequestTarget::ServiceDocument => exchange.service_document(),
                RequestTarget::Metadata => exchange.metadata(),
                RequestTarget::OpenApi => exchange.openapi(),
                RequestTarget::Batch => Box::pin(batch::run(&exchange)).await,
                RequestTarget::Resource(resource) => {
                    if let Some(set) = resource
                        .last_set()
                        .filter(|_| surroundings.subjects.is_none())
                    {
                        tracing::Span::current().record("resource", &self.engine.model[set].name);
                    }
                    match exchange.verb(&resource)? {
                        None => {
                            surroundings
                                .deadline
                                .within(pin!(exchange.read(binder, &resource)))
                                .await
                        }
                        Some(verb) => {
                            surroundings
                                .deadline
                                .within(Box::pin(exchange.write(binder, &resource, verb)))
                                .await
                        }
                    }
                }
            }
        }))
    }
}

impl<'a> Exchange<'a> {
    pub(super) fn new(
        endpoint: &'a Endpoint,
        request: &'a Request,
        surroundings: BatchContext<'a>,
    ) -> Result<Self> {
        let (limits, version) = (&endpoint.engine.limits, version::of(request)?);
        let rendition = endpoint.rendition(version);
        limits.url_length.check(
            request
                .url
                .strip_prefix(&request.root)
                .unwrap_or(&request.url)
                .len(),
            "The length of the URL",
        )?;
        if let Some(encoding) = request
            .value("Content-Encoding")
            .filter(|encoding| !encoding.eq_ignore_ascii_case("identity"))
        {
            return Err(Code::UnsupportedMediaType.error(format!(
                "The Content-Encoding is {}; it can be gzip or deflate, and only for a whole request",
                excerpt(&encoding)
            )));
        }
        let mut method = request
            .value("X-HTTP-Method")
            .filter(|_| request.method == "POST")
            .map_or_else(|| request.method.clone(), Into::into);
        let mut text = relative(&request.root, &request.url, surroundings.subjects)?;
        let (path, query) = text.split_once('?').unwrap_or((&text, ""));
        if let Some(path) = path
            .strip_suffix("/$query")
            .or(path.strip_suffix("/%24query"))
            .filter(|_| rendition.is_none())
        {
            methods::require(&method, &["POST"], "$query")?;
            if request.value("Content-Type").is_some_and(|content_type| {
                !matches!(
                    &*headers::media_type(&content_type).0,
                    "text/plain" | "application/x-www-form-urlencoded"
                )
            }) {
                return Err(
                    Code::UnsupportedMediaType.error("The body of $query must be text/plain")
                );
            }
            (method, text) = (
                "GET".to_owned(),
                format!("{path}?{query}&{}", body::text(request, limits)?.trim()),
            );
        }
        let mut url = url::parse(&text, rendition.is_some(), limits)?;
        if let Some(rendition) = rendition {
            legacy::restate(&mut url, &endpoint.engine.model, rendition, version, limits)?;
        }
        if url
            .path
            .first()
            .is_some_and(|first| first.text == "$entity")
        {
            methods::require(&method, &["GET"], "$entity")?;
            let id = relative(
                &request.root,
                &url.options.id.take().unwrap_or_default(),
                surroundings.subjects,
            )?;
            url.path.splice(..1, url::entity_id(&id, false, limits)?);
            url.options.raw.retain(|(name, _)| name != "$id");
        }
        if url
            .options
            .get("$schemaversion")
            .is_some_and(|version| version != "*")
        {
            return Err(Code::NotFound
                .error("The service has one schema version, which $schemaversion=* asks for"));
        }
        let preferences = request
            .value("Prefer")
            .map(|header| Preferences::parse(&header))
            .unwrap_or_default();
        let permit = endpoint.permit(request, version)?;
        let (marks, held, onward) = (
            url.options.take_skiptoken_suffixes(),
            OnceLock::new(),
            OnceLock::new(),
        );
        Ok(Self {
            endpoint,
            request,
            method,
            url,
            version,
            grants: permit,
            preferences,
            batch: surroundings,
            marks,
            held,
            onward,
        })
    }

    /// What the link that the client has followed carries under a mark.
    pub(super) fn carried(&self, mark: char) -> Option<&str> {
        self.marks.iter().find_map(|part| part.strip_prefix(mark))
    }

    /// Decides what the links of the response carry, which includes the snapshot.
    pub(super) fn lead_on(&self, branch: &ResultSet, mut onward: LinkState) {
        if let Some(held) = self.held.get().filter(|_| branch.continues()) {
            held.wanted.store(true, Ordering::Relaxed);
            onward.marks += &format!("~{SNAPSHOT}{}", held.id.simple());
        }
        let _ = self.onward.set(onward);
    }

    /// Its URL, without the query.
    pub(super) fn address(&self) -> String {
        let segments = self
            .url
            .written_path()
            .iter()
            .map(|segment| format::escape(&segment.text));
        [&*self.request.root, &segments.collect::<Vec<_>>().join("/")].concat()
    }

    /// The kind of change that the method makes, or `None` if it only reads.
    pub(super) fn verb(&self, resource: &Resource) -> Result<Option<WriteMethod>> {
        match self.version.is_legacy() {
            true => legacy::verb(&self.engine().model, resource, &self.method, self.version),
            false => methods::verb(&self.engine().model, resource, &self.method),
        }
    }

    pub(super) fn binder(&self) -> Binder<'_> {
        let mut binder = Binder::new(
            &self.engine().model,
            &self.engine().limits,
            &self.grants,
            &self.url.options,
        );
        binder.may_insert = self.method == "POST";
        self.preferences
            .page_size
            .iter()
            .for_each(|size| binder.limit_page_size(size.value));
        binder
    }

    pub(super) fn engine(&self) -> &'a Arc<Engine> {
        &self.endpoint.engine
    }

    pub(super) fn links(&self) -> LinkBuilder<'_> {
        LinkBuilder {
            model: &self.endpoint.engine.model,
            mask: &self.grants.mask,
            root: &self.request.root,
            version: self.version,
            skip_token_suffix: self.onward.get().map_or("", |onward| &onward.marks),
        }
    }

    pub(super) fn acceptable(&self) -> Result<Acceptable> {
        Acceptable::of(self.request, self.url.options.get("$format"))
    }

    /// `natural` is the media type that the response has as XML.
    pub(super) fn style(&self, natural: &'static str) -> Result<Style> {
        Ok(Style {
            annotations: self
                .preferences
                .annotations
                .as_ref()
                .map(|patterns| patterns.value.clone()),
            ..self.acceptable()?.style(self.version, natural)?
        })
    }

    pub(super) fn origin(&self) -> RequestContext {
        let (core, root, subjects) = (
            self.engine().clone(),
            self.request.root.clone(),
            self.batch.subjects.cloned(),
        );
        let (permit, is_legacy) = (self.grants.clone(), self.version.is_legacy());
        let resolve = move |id: &str| {
            core.limits
                .url_length
                .check(id.len(), "The length of the id")?;
            let path = url::entity_id(
                &relative(&root, id, subjects.as_ref())?,
                is_legacy,
                &core.limits,
            )?;
            match Binder::new(&core.model, &core.limits, &permit, &url::Options::default())
                .target(&path)?
            {
                RequestTarget::Resource(resource) => Ok(resource),
                _ => Err(Code::UnknownReference.error("it is a document of the service")),
            }
        };
        RequestContext {
            headers: self.request.headers.clone(),
            custom_options: self
                .url
                .options
                .raw
                .iter()
                .filter(|(name, _)| !name.starts_with(['$', '@']))
                .cloned()
                .collect(),
            // Databases keep microseconds.
            now: chrono::SubsecRound::trunc_subsecs(chrono::Utc::now(), 6),
            resolve_id: Box::new(resolve),
            caller: self.request.caller.clone(),
            grants: self.grants.clone(),
            deadline: self.batch.deadline.clone(),
            written_rows: Default::default(),
            write_rules: WriteRules {
                upserts: !is_legacy,
                ignores_undeclared: self.request.dialect == Dialect::V3,
                allows_deep_updates: version::body_is_401(self.request),
                allows_deltas: self.method == "PATCH",
                waives_etags: self
                    .request
                    .value("If-Match")
                    .is_some_and(|tags| tags == "*"),
            },
            content_ids: Default::default(),
        }
    }

    fn service_document(&self) -> Result<Response> {
        methods::require(&self.method, &["GET"], "the service document")?;
        self.url.options.allow_only(&[], "the service document")?;
        let style = self.style(negotiate::SERVICE)?;
        Ok(Response::new(200).content(
            style.content_type(self.version),
            format::service_document(self.links(), &style, &self.engine().limits),
        ))
    }

    fn metadata(&self) -> Result<Response> {
        methods::require(&self.method, &["GET"], "$metadata")?;
        self.url.options.allow_only(&[], "$metadata")?;
        // A range for data, such as `odata.metadata=minimal`, is not one for this document, unless there is no other.
        let offers = [negotiate::XML, "application/json"];
        let chosen = match self.acceptable()? {
            // These versions have one format for it, and their clients send the `Accept` that they send for data.
            _ if self.version.is_legacy() => negotiate::XML,
            acceptable => acceptable.choose(&offers, &[]).or_else(|_| {
                acceptable.choose(
                    &offers,
                    &["ieee754compatible", "metadata", "odata.metadata"],
                )
            })?,
        };
        let document = self
            .endpoint
            .metadata
            .iter()
            .find(|(version, media_type, ..)| *version == self.version && *media_type == chosen);
        let (_, _, bytes, etag) =
            document.ok_or_else(|| ODataError::internal("a metadata document is missing"))?;
        self.conditional(Some(etag.clone()), true, || {
            Ok(Response {
                body: Body::Bytes(bytes.clone()),
                ..Response::new(200).with("Content-Type", chosen)
            })
        })
    }

    fn openapi(&self) -> Result<Response> {
        methods::require(&self.method, &["GET"], "$openapi")?;
        self.url.options.allow_only(&[], "$openapi")?;
        let challenge = self
            .endpoint
            .sign_in
            .as_ref()
            .map(|sign_in| &*sign_in.challenge);
        let document = format::openapi::write(
            &self.engine().model,
            &self.grants,
            &self.request.root,
            challenge,
        );
        Ok(Response::new(200).content("application/json", document))
    }

    /// Answers a read under its preconditions. `covered` says that the ETag changes whenever the response would.
    pub(super) fn conditional(
        &self,
        etag: Option<String>,
        covered: bool,
        respond: impl FnOnce() -> Result<Response>,
    ) -> Result<Response> {
        let preconditions = headers::preconditions(self.request);
        preconditions.check_match(Some(etag.as_slice()))?;
        let response = if covered && preconditions.is_known(etag.as_slice()) {
            Response::new(304)
        } else {
            respond()?
        };
        Ok(response.maybe("ETag", etag))
    }
}
