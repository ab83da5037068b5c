//! Turns the result of a read or a write into a response: a document, a raw value or a count.

use std::ops::Range;

use super::exchange::Exchange;
use super::http::negotiate::{ATOM_ENTRY, ATOM_FEED, XML};
use super::http::version;
use super::{Body, Response, legacy};
use crate::engine::{Contents, Reader, ResolvedPath, ResultSet, Session};
use crate::error::{Code, Result};
use crate::format::{self, Document, PayloadType, Style, Syntax, Version, WrittenDocument, escape};
use crate::model::{Model, ValueKind};
use crate::plan::{ExprType, PathStep, PathSuffix, ReadPlan, Resource};
use crate::registry::AnnotationValue;
use crate::support::media_type::MediaType;
use crate::value::text::Text;
use crate::value::{Primitive, Spatial, Value};

/// Whether a resource is a count, a raw value or a stream, whose format `Accept` does not affect.
pub(super) fn is_raw(resource: &Resource) -> bool {
    matches!(
        resource.suffix,
        PathSuffix::Count | PathSuffix::Raw | PathSuffix::Media(_)
    ) || resource.result_type().primitive() == Some(Primitive::Stream)
}

/// What the body of a response is made from.
#[derive(Clone, Copy)]
pub(super) struct ResponseContent<'a> {
    pub(super) resolved: &'a ResolvedPath,
    pub(super) plan: &'a ReadPlan,
    pub(super) results: &'a ResultSet,
    pub(super) style: &'a Style,
}

impl ResponseContent<'_> {
    fn is_collection(&self, ty: &ExprType) -> bool {
        matches!(self.resolved.contents, Contents::Many(_)) || ty.is_list()
    }
}

/// Writes the response for the resource that a request addresses.
#[derive(Clone, Copy)]
pub(super) struct Renderer<'a> {
    exchange: &'a Exchange<'a>,
    resource: &'a Resource,
    model: &'a Model,
}

impl<'a> Renderer<'a> {
    pub(super) fn new(exchange: &'a Exchange<'a>, resource: &'a Resource) -> Self {
        Self {
            exchange,
            resource,
            model: &exchange.engine().model,
        }
    }

    /// Chooses the format of a document that has a value of this type.
    pub(super) fn negotiate_style(self, ty: &ExprType) -> Result<Style> {
        // Atom writes a structured value without a declared type as an entry too.
        let has_entries = ty
            .structured()
            .is_some_and(|structured| structured.ty.is_none() || structured.is_entity(self.model));
        let xml_type = if !has_entries || (self.is_references() && self.is_legacy()) {
            XML
        } else if ty.is_list() {
            ATOM_FEED
        } else if self.is_references() {
            XML
        } else {
            ATOM_ENTRY
        };
        self.exchange.negotiate_style(xml_type)
    }

    /// The ETag of the stream if the resource is one, and otherwise the ETag of the entity.
    pub(super) fn etag(self, session: &Session, resolved: &ResolvedPath) -> Option<String> {
        if is_raw(self.resource)
            && let Value::Stream(stream) = self.raw_value(resolved)
        {
            return stream.etag();
        }
        Reader::new(session).etag(resolved)
    }

    /// Writes the resource in the form that its path asks for.
    pub(super) fn render(self, content: ResponseContent<'_>) -> Result<Response> {
        let resource = self.resource;
        if matches!(resource.suffix, PathSuffix::Count) {
            let count = content.results.count.unwrap_or(0);
            return Ok(Response::new(200).with_body("text/plain", count.to_string()));
        }
        if !is_raw(resource) {
            return self.render_document(&resource.result_type(), content);
        }
        match self.raw_value(content.resolved) {
            Value::Null if self.is_legacy() => {
                Err(Code::NotFound.error(format!("{} is null", resource.text)))
            }
            value => Ok(self.render_raw(value)),
        }
    }

    /// Writes a JSON or XML document that has a value of this type.
    pub(super) fn render_document(
        self,
        ty: &ExprType,
        content: ResponseContent<'_>,
    ) -> Result<Response> {
        let ResponseContent { results, style, .. } = content;
        let exchange = self.exchange;
        let limits = &exchange.engine().limits;
        let is_collection = content.is_collection(ty);
        let is_entity = ty.structured().is_some_and(|ty| ty.is_entity(self.model));
        // V2 and V3 write a document for a null value, unless the value is an entity.
        if !is_collection && results.nodes.is_empty() && (is_entity || !self.is_legacy()) {
            return self.render_null();
        }
        self.check_expressible(content)?;
        let mut links = exchange.links();
        // Clients expect a single value in its form of version 1.0, which is also what other
        // services send unless the request forbids that version.
        let uses_version_1 = style.syntax == Syntax::Verbose
            && !is_collection
            && !is_entity
            && self.exists_in_version_1(ty)
            && version::legacy_range(exchange.request)?.lowest == Version::V1;
        if uses_version_1 {
            links.version = Version::V1;
        }
        let bytes = self.document(ty, content).write(links, style, limits).bytes;
        limits
            .held_bytes
            .check(bytes.len(), "The size of the response")?;
        let mut response =
            Response::new(200).with_body(style.content_type(exchange.version), bytes);
        if uses_version_1 {
            response = response.with_header("DataServiceVersion", Version::V1.text());
        }
        Ok(response)
    }

    /// Writes a response unless it is a large page, which is better [sent in
    /// parts](Self::write_part).
    pub(super) fn render_unless_large(
        self,
        content: ResponseContent<'_>,
    ) -> Result<Option<Response>> {
        let exchange = self.exchange;
        let can_be_parted = exchange.batch.outlet.is_some()
            && content.results.nodes.len() > 1
            && !is_raw(self.resource);
        if !can_be_parted {
            return self.render(content).map(Some);
        }
        self.check_expressible(content)?;
        let limits = &exchange.endpoint.limits_of_whole_response;
        let document = self.document(&self.resource.result_type(), content);
        let written = document.write(exchange.links(), content.style, limits);
        if written.bytes.len() <= limits.held_bytes.value {
            let content_type = content.style.content_type(exchange.version);
            return Ok(Some(
                Response::new(200).with_body(content_type, written.bytes),
            ));
        }
        let is_refused = limits.held_bytes.value == exchange.engine().limits.held_bytes.value;
        if written.members.is_none() || is_refused {
            return self.render(content).map(Some);
        }
        Ok(None)
    }

    /// Writes the document of a page as if it had only some of its members.
    pub(super) fn write_part(
        self,
        content: ResponseContent<'_>,
        members: Range<usize>,
    ) -> Result<WrittenDocument> {
        let results = content.results;
        let part = ResultSet {
            nodes: results.nodes.get(members).unwrap_or_default().to_vec(),
            count: results.count,
            ..ResultSet::default()
        };
        let document = Document {
            results: &part,
            ..self.document(&self.resource.result_type(), content)
        };
        let limits = &self.exchange.engine().limits;
        let written = document.write(self.exchange.links(), content.style, limits);
        limits
            .held_bytes
            .check(written.bytes.len(), "The size of a member of the response")?;
        Ok(written)
    }

    /// Fails if the version or the format of the response cannot express a result.
    fn check_expressible(self, content: ResponseContent<'_>) -> Result<()> {
        legacy::check_paging(self.exchange.version, content.results)?;
        if matches!(content.style.syntax, Syntax::Xml(_))
            && content.plan.projection.inlines_streams()
        {
            return Err(
                Code::NotAcceptable.error("Only JSON can have the content of a stream inline")
            );
        }
        Ok(())
    }

    fn document<'d>(self, ty: &ExprType, content: ResponseContent<'d>) -> Document<'d>
    where
        'a: 'd,
    {
        let ResponseContent { plan, results, .. } = content;
        let exchange = self.exchange;
        let is_collection = content.is_collection(ty);
        let payload_type = self.payload_type(ty);
        let url = exchange.url_without_query();
        let can_bind_operations = is_collection
            && matches!(self.resource.suffix, PathSuffix::Itself)
            && plan.query.transformations.is_empty()
            && !results.is_delta;
        Document {
            context_url: self.context_url(ty, payload_type, content),
            name: exchange.resource_name(self.resource),
            binding_path: if can_bind_operations {
                self.binding_path()
            } else {
                None
            },
            ty: payload_type,
            results,
            projection: &plan.projection,
            is_collection,
            as_references: self.is_references(),
            each_result_type: match &self.resource.suffix {
                PathSuffix::EachAction(_, result) => Some(result),
                PathSuffix::EachFunction(invocation) => Some(&invocation.result),
                _ => None,
            },
            next_link: exchange
                .links()
                .next_link(&url, &exchange.url.options.raw, results),
            delta_link: exchange.delta_link(),
            url,
        }
    }

    fn is_legacy(self) -> bool {
        self.exchange.version.is_legacy()
    }

    fn is_references(self) -> bool {
        matches!(self.resource.suffix, PathSuffix::References)
    }

    /// Whether version 1.0 can express every value of a type.
    fn exists_in_version_1(self, ty: &ExprType) -> bool {
        self.exchange.grants.mask.has_v2_types
            || matches!(ty, ExprType::Enum(_))
            || ty
                .primitive()
                .is_some_and(|ty| !matches!(ty, Primitive::Spatial(..)))
    }

    /// Answers with 204, except that V2 and V3 answer 404 for a navigation property that is null.
    fn render_null(self) -> Result<Response> {
        let resource = self.resource;
        let is_navigation = matches!(resource.source(), Some(PathStep::Navigate(_)))
            && matches!(resource.suffix, PathSuffix::Itself | PathSuffix::References);
        if self.is_legacy() && is_navigation {
            return Err(Code::NotFound.error(format!("{} does not exist", resource.text)));
        }
        Ok(Response::new(204))
    }

    fn context_url(
        self,
        ty: &ExprType,
        payload_type: PayloadType,
        content: ResponseContent<'_>,
    ) -> String {
        let links = self.exchange.links();
        let resolved = content.resolved;
        if self.is_legacy() {
            let select = self.exchange.url.options.get("$select");
            links.legacy_context_url(resolved, ty, payload_type, self.is_references(), select)
        } else if self.is_references() && content.is_collection(ty) {
            format!("{}#Collection($ref)", links.metadata_url())
        } else if self.is_references() {
            format!("{}#$ref", links.metadata_url())
        } else {
            let suffix = if content.results.is_delta {
                "/$delta"
            } else {
                ""
            };
            links.context_url(resolved, ty, &content.plan.projection) + suffix
        }
    }

    /// The segments between the URL of a collection and an operation that is advertised on it.
    ///
    /// In V3 the operation must get only the members that the query options choose (Protocol
    /// 10.4.1.2). Returns `None` if no segment can express those options.
    fn binding_path(self) -> Option<String> {
        if !self.is_legacy() {
            return Some(String::new());
        }
        let options = &self.exchange.url.options;
        if options.top.is_some()
            || options.skip.is_some()
            || options.search.is_some()
            || !options.aliases.is_empty()
        {
            return None;
        }
        Some(match options.get("$filter") {
            Some(filter) => format!("/{}", escape(&format!("$filter({filter})"))),
            None => String::new(),
        })
    }

    /// The type of a result, with the facets that its operation or property declares.
    fn payload_type(self, ty: &ExprType) -> PayloadType {
        let operation = match (&self.resource.suffix, self.resource.source()) {
            (PathSuffix::Action(id, _), _) => Some(*id),
            (_, Some(PathStep::Call(call))) => Some(call.operation),
            _ => None,
        };
        let return_type = operation.and_then(|id| self.model[id].returns.as_ref());
        let property_type = self
            .resource
            .property(self.model)
            .map(|property| &property.ty);
        PayloadType::from_expr_type(ty).with_facets_of(return_type.or(property_type))
    }

    /// The value that a raw resource addresses. For a media entity, that value is its stream.
    fn raw_value(self, resolved: &ResolvedPath) -> Value<'static> {
        match self.resource.suffix {
            PathSuffix::Media(field) => resolved.value().read_property(|entity| entity.get(field)),
            _ => resolved.value().clone(),
        }
    }

    fn render_raw(self, value: Value<'static>) -> Response {
        let declared_type = self.declared_media_type();
        // Content that a client has stored must not run as a page of this origin.
        let response = Response::new(200).with_header("Content-Security-Policy", "sandbox");
        match value {
            Value::Null => Response::new(204),
            Value::Stream(stream) => match stream.content_type().map(str::to_owned) {
                Some(media_type) => Response {
                    body: Body::Stream(stream),
                    ..response.with_header("Content-Type", media_type)
                },
                None => Response::new(204),
            },
            Value::Binary(bytes) => {
                let media_type = declared_type.unwrap_or("application/octet-stream");
                response.with_body(media_type, bytes.into_owned())
            }
            value => {
                let media_type = with_charset(declared_type.unwrap_or("text/plain"));
                response.with_body(media_type, self.raw_text(value))
            }
        }
    }

    fn raw_text(self, value: Value<'static>) -> String {
        match (value, self.resource.ty.kind()) {
            (Value::Integer(number), ValueKind::Enum(id)) => {
                self.model[id].format_value(number).into_owned()
            }
            (Value::Spatial(spatial), _) => {
                let property = self.resource.property(self.model);
                let declared_srid = property.and_then(|property| property.ty.srid());
                let with_srid = Spatial {
                    srid: spatial.srid.or(declared_srid),
                    ..Spatial::clone(&spatial)
                };
                with_srid.to_string()
            }
            (value, _) if self.is_legacy() => {
                format::legacy::text(&value, self.payload_type(&self.resource.ty))
            }
            (value, _) => Text(&value).to_string(),
        }
    }

    /// The `Core.MediaType` of the property that is addressed, or else of its type definition.
    fn declared_media_type(self) -> Option<&'a str> {
        let model = self.model;
        let property = self.resource.property(model)?;
        let definition = property.ty.definition.into_iter();
        property
            .annotations
            .iter()
            .chain(definition.flat_map(|id| &model[id].annotations))
            .filter(|annotation| model.is_same_term(annotation.term, "Core.MediaType"))
            .find_map(|annotation| match &annotation.value {
                AnnotationValue::Text("String", media_type) => Some(&**media_type),
                _ => None,
            })
    }
}

/// Adds the charset UTF-8 to a media type that names no charset.
fn with_charset(media_type: &str) -> String {
    if MediaType::parse(media_type).parameter("charset").is_some() {
        media_type.to_owned()
    } else {
        [media_type, ";charset=utf-8"].concat()
    }
}
