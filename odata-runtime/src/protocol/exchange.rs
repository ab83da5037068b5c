//! One request with its URL and headers parsed, as every later step sees it.

use std::sync::{Arc, OnceLock};

use super::http::negotiate::AcceptedFormats;
use super::http::preferences::Preferences;
use super::http::{body, methods, version};
use super::isolation::{SNAPSHOT_TAG, SharedSnapshot};
use super::large::Outlet;
use super::request_url::{PathsById, relative_to_root};
use super::{Dialect, Endpoint, Request, Response, legacy};
use crate::engine::{
    Engine, RequestContext, ResolvedPath, ResultSet, UnitOfWork, WriteMethod, WriteRules,
};
use crate::error::{Code, Result};
use crate::format::{self, LinkBuilder, Style, Version};
use crate::plan::{Binder, Grants, RequestTarget, Resource};
use crate::support::deadline::Deadline;
use crate::support::limits::Limits;
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;
use crate::url::{self, Url};

/// What a request takes over from the batch or the job that it is part of.
#[derive(Clone, Copy)]
pub(super) struct BatchContext<'a> {
    pub(super) deadline: &'a Arc<Deadline>,
    /// The transaction of the enclosing change set, if there is one.
    pub(super) change_set: Option<&'a UnitOfWork>,
    /// What the request can refer to by the ids of earlier requests. It is `None` outside a batch.
    pub(super) paths_by_id: Option<&'a PathsById>,
    /// The snapshot that the enclosing batch reads, if it asked for one.
    pub(super) snapshot: Option<&'a Arc<SharedSnapshot>>,
    /// The id of the job, if the request or its batch is asynchronous.
    pub(super) job: Option<uuid::Uuid>,
    /// Whether the request is in a batch, and has no `OData-Version` header but the batch's.
    pub(super) inherits_version: bool,
    /// The way to a host that can send the response while it is written, if the request has one.
    pub(super) outlet: Option<&'a Outlet>,
}

impl<'a> BatchContext<'a> {
    /// The context of a request that is part of neither a batch nor a job.
    pub(super) fn standalone(deadline: &'a Arc<Deadline>) -> Self {
        Self {
            deadline,
            change_set: None,
            paths_by_id: None,
            snapshot: None,
            job: None,
            inherits_version: false,
            outlet: None,
        }
    }

    pub(super) fn is_in_batch(&self) -> bool {
        self.paths_by_id.is_some()
    }
}

/// What the links of a response pass on to the next request.
#[derive(Default)]
pub(super) struct LinkState {
    /// What follows the cursor in each `$skiptoken`. Each suffix is `~`, a tag and a value.
    pub(super) skiptoken_suffixes: String,
    pub(super) delta_link: Option<String>,
}

/// One request while it is being answered.
pub(super) struct Exchange<'a> {
    pub(super) endpoint: &'a Endpoint,
    pub(super) request: &'a Request,
    /// The method in effect, which `X-HTTP-Method` or `$query` may have changed.
    pub(super) method: String,
    pub(super) url: Url,
    /// The version of the response.
    pub(super) version: Version,
    pub(super) grants: Grants,
    pub(super) preferences: Preferences,
    pub(super) batch: BatchContext<'a>,
    /// What follows the cursor in the request's `$skiptoken`. Each suffix is a tag and a value.
    skiptoken_suffixes: Vec<String>,
    /// The snapshot that the request reads. It is set when an isolated read begins.
    pub(super) snapshot: OnceLock<Arc<SharedSnapshot>>,
    /// The state of the response's links. It is set when the result has been read.
    link_state: OnceLock<LinkState>,
}

impl<'a> Exchange<'a> {
    /// Parses the URL and the headers of a request. No store is touched.
    pub(super) fn new(
        endpoint: &'a Endpoint,
        request: &'a Request,
        batch: BatchContext<'a>,
    ) -> Result<Self> {
        let Engine { model, limits, .. } = &*endpoint.engine;
        let version = version::negotiate(request)?;
        let legacy_model = endpoint.legacy_model(version);
        check_url_length(request, limits)?;
        check_content_encoding(request)?;
        let mut method = match request.header_value("X-HTTP-Method") {
            Some(tunneled) if request.method == "POST" => tunneled.into_owned(),
            _ => request.method.clone(),
        };
        let mut url_text = relative_to_root(&request.root, &request.url, batch.paths_by_id)?;
        if legacy_model.is_none()
            && let Some(full_url) = append_query_from_body(request, &method, &url_text, limits)?
        {
            method = "GET".to_owned();
            url_text = full_url;
        }
        let mut url = url::parse(&url_text, grammar_of(version), limits)?;
        if let Some(legacy_model) = legacy_model {
            legacy::rewrite_url(&mut url, model, legacy_model, version, limits)?;
        }
        if url
            .path
            .first()
            .is_some_and(|first| first.text == "$entity")
        {
            methods::require(&method, &["GET"], "$entity")?;
            let id = url.options.id.take().unwrap_or_default();
            let id = relative_to_root(&request.root, &id, batch.paths_by_id)?;
            url.path
                .splice(..1, url::entity_id(&id, url::Grammar::V4, limits)?);
            url.options.raw.retain(|(name, _)| name != "$id");
        }
        let schema_version = url.options.get("$schemaversion");
        if schema_version.is_some_and(|version| version != "*") {
            return Err(Code::NotFound
                .error("The service has one schema version, which $schemaversion=* asks for"));
        }
        let preferences = request
            .header_value("Prefer")
            .map(|header| Preferences::parse(&header))
            .unwrap_or_default();
        let grants = endpoint.grants_for(request, version)?;
        let skiptoken_suffixes = url.options.take_skiptoken_suffixes();
        Ok(Self {
            endpoint,
            request,
            method,
            url,
            version,
            grants,
            preferences,
            batch,
            skiptoken_suffixes,
            snapshot: OnceLock::new(),
            link_state: OnceLock::new(),
        })
    }

    pub(super) fn engine(&self) -> &'a Arc<Engine> {
        &self.endpoint.engine
    }

    /// Checks that the resource allows the request's method. Returns the kind of change that the
    /// method makes, or `None` if it only reads.
    pub(super) fn check_method(&self, resource: &Resource) -> Result<Option<WriteMethod>> {
        let model = &self.engine().model;
        if self.version.is_legacy() {
            legacy::check_method(model, resource, &self.method, self.version)
        } else {
            methods::check(model, resource, &self.method)
        }
    }

    pub(super) fn binder(&self) -> Binder<'_> {
        let Engine { model, limits, .. } = &**self.engine();
        let mut binder = Binder::new(model, limits, &self.grants, &self.url.options);
        binder.may_insert = self.method == "POST";
        if let Some(size) = &self.preferences.max_page_size {
            binder.limit_page_size(size.value);
        }
        binder
    }

    /// What the engine and the application's code may know of the request.
    pub(super) fn request_context(&self) -> RequestContext {
        let custom_options = self
            .url
            .options
            .raw
            .iter()
            .filter(|(name, _)| !name.starts_with(['$', '@']));
        let if_match = self.request.header_value("If-Match");
        RequestContext {
            headers: self.request.headers.clone(),
            custom_options: custom_options.cloned().collect(),
            // Databases keep no more than microseconds.
            now: chrono::SubsecRound::trunc_subsecs(chrono::Utc::now(), 6),
            resolve_id: Box::new(self.id_resolver()),
            caller: self.request.caller.clone(),
            grants: self.grants.clone(),
            deadline: self.batch.deadline.clone(),
            written_rows: Default::default(),
            write_rules: WriteRules {
                upserts: !self.version.is_legacy(),
                ignores_undeclared: self.request.dialect == Dialect::V3,
                allows_deep_updates: version::body_is_401(self.request),
                allows_deltas: self.method == "PATCH",
                waives_etags: if_match.is_some_and(|etags| etags == "*"),
            },
            content_ids: Default::default(),
        }
    }

    /// A function that binds an entity-id to the resource that it addresses.
    fn id_resolver(&self) -> impl Fn(&str) -> Result<Resource> + Send + Sync + use<> {
        let engine = self.engine().clone();
        let root = self.request.root.clone();
        let paths_by_id = self.batch.paths_by_id.cloned();
        let grants = self.grants.clone();
        let grammar = grammar_of(self.version);
        move |id: &str| {
            let Engine { model, limits, .. } = &*engine;
            limits.url_length.check(id.len(), "The length of the id")?;
            let relative_id = relative_to_root(&root, id, paths_by_id.as_ref())?;
            let path = url::entity_id(&relative_id, grammar, limits)?;
            match Binder::new(model, limits, &grants, &url::Options::default()).target(&path)? {
                RequestTarget::Resource(resource) => Ok(resource),
                _ => Err(Code::UnknownReference.error("it is a document of the service")),
            }
        }
    }

    /// The value of the suffix with this tag in the request's `$skiptoken`.
    pub(super) fn skiptoken_suffix(&self, tag: char) -> Option<&str> {
        self.skiptoken_suffixes
            .iter()
            .find_map(|suffix| suffix.strip_prefix(tag))
    }

    /// Sets what the links of the response pass on. If the request reads a snapshot and the results
    /// have a next link, the id of the snapshot is passed on too.
    pub(super) fn set_link_state(&self, results: &ResultSet, mut state: LinkState) {
        if let Some(snapshot) = self.snapshot.get()
            && results.continues()
        {
            snapshot.mark_linked();
            state.skiptoken_suffixes += &format!("~{SNAPSHOT_TAG}{}", snapshot.id.simple());
        }
        let _ = self.link_state.set(state);
    }

    /// The delta link of the response, if it is the last page of a tracked query.
    pub(super) fn delta_link(&self) -> Option<&str> {
        self.link_state.get()?.delta_link.as_deref()
    }

    pub(super) fn links(&self) -> LinkBuilder<'_> {
        let state = self.link_state.get();
        LinkBuilder {
            model: &self.endpoint.engine.model,
            mask: &self.grants.mask,
            root: &self.request.root,
            version: self.version,
            skip_token_suffix: state.map_or("", |state| &state.skiptoken_suffixes),
        }
    }

    /// The absolute URL of the request, without the query.
    pub(super) fn url_without_query(&self) -> String {
        let segments: Vec<_> = self
            .url
            .written_path()
            .iter()
            .map(|segment| format::escape(&segment.text))
            .collect();
        [&*self.request.root, &segments.join("/")].concat()
    }

    /// The unqualified name of the set, property or operation that the client has asked for.
    pub(super) fn resource_name<'n>(&'n self, resource: &Resource) -> &'n str {
        if let Some(property) = resource.property(&self.engine().model) {
            return property.name();
        }
        self.url
            .written_path()
            .iter()
            .rev()
            .map(|segment| segment.name())
            .filter(|name| !name.starts_with('$'))
            .find_map(|name| name.rsplit('.').next())
            .unwrap_or_default()
    }

    /// The path by which later requests in the batch can refer to what this request has addressed
    /// or created. It is `None` outside a batch.
    pub(super) fn subject_path(&self, resolved: &ResolvedPath) -> Option<String> {
        if !self.batch.is_in_batch() {
            return None;
        }
        let location = resolved.location.as_ref()?;
        Some(self.links().canonical_path(location).path)
    }

    pub(super) fn accepted_formats(&self) -> Result<AcceptedFormats> {
        AcceptedFormats::of(self.request, self.url.options.get("$format"))
    }

    /// Chooses the format of the response. `xml_type` is the media type that it has as XML.
    pub(super) fn negotiate_style(&self, xml_type: &'static str) -> Result<Style> {
        let style = self
            .accepted_formats()?
            .choose_style(self.version, xml_type)?;
        let annotations = self.preferences.include_annotations.as_ref();
        Ok(Style {
            annotations: annotations.map(|patterns| patterns.value.clone()),
            ..style
        })
    }

    /// Adds `Preference-Applied` with these preferences, and with `include-annotations` if the
    /// request has that preference.
    pub(super) fn add_preference_applied(
        &self,
        response: Response,
        preferences: impl IntoIterator<Item = String>,
    ) -> Response {
        let mut applied: Vec<_> = preferences.into_iter().collect();
        if let Some(annotations) = &self.preferences.include_annotations {
            applied.push(annotations.text.clone());
        }
        if applied.is_empty() {
            return response;
        }
        response.with_header("Preference-Applied", applied.join(", "))
    }
}

fn check_url_length(request: &Request, limits: &Limits) -> Result<()> {
    let url = &request.url;
    let relative_url = url.strip_prefix(&request.root).unwrap_or(url);
    limits
        .url_length
        .check(relative_url.len(), "The length of the URL")
}

/// Refuses a body that is still compressed. The endpoint has decompressed a whole request already,
/// so either the encoding is unknown or the request is in a batch.
fn check_content_encoding(request: &Request) -> Result<()> {
    match request.header_value("Content-Encoding") {
        Some(encoding) if !encoding.eq_ignore_ascii_case("identity") => {
            Err(Code::UnsupportedMediaType.error(format!(
                "The Content-Encoding is {}; it can be gzip or deflate, and only for a whole \
                 request",
                excerpt(&encoding)
            )))
        }
        _ => Ok(()),
    }
}

/// A `POST` to a path that ends in `/$query` has query options in its body. Returns the URL of the
/// `GET` that means the same, or `None` for any other path.
fn append_query_from_body(
    request: &Request,
    method: &str,
    url: &str,
    limits: &Limits,
) -> Result<Option<String>> {
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let Some(path) = path
        .strip_suffix("/$query")
        .or(path.strip_suffix("/%24query"))
    else {
        return Ok(None);
    };
    methods::require(method, &["POST"], "$query")?;
    if let Some(content_type) = request.header_value("Content-Type")
        && !matches!(
            MediaType::parse(&content_type).essence(),
            "text/plain" | "application/x-www-form-urlencoded"
        )
    {
        return Err(Code::UnsupportedMediaType.error("The body of $query must be text/plain"));
    }
    let options = body::text(request, limits)?;
    Ok(Some(format!("{path}?{query}&{}", options.trim())))
}

fn grammar_of(version: Version) -> url::Grammar {
    if version.is_legacy() {
        url::Grammar::Legacy
    } else {
        url::Grammar::V4
    }
}
