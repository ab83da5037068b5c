//! Answers a request that reads, and shows the results of those that write.

use super::exchange::{Exchange, LinkState};
use super::{Body, Response, legacy, negotiate, version};
use crate::engine::{Contents, Invoker, Reader, ResolvedPath, ResultSet, Session, UnitOfWork};
use crate::error::{Code, Result};
use crate::format::{self, Document, LinkBuilder, PayloadType, Style, Syntax, Version, escape};
use crate::model::ValueKind;
use crate::plan::{Binder, ExprType, PathStep, PathSuffix, Projection, ReadPlan, Resource};
use crate::registry::AnnotationValue;
use crate::store::Access;
use crate::value::text::Text;
use crate::value::{Primitive, Spatial, Value};

/// Whether a response has a format of its own, whatever `Accept` says.
pub(super) fn is_raw(resource: &Resource) -> bool {
    matches!(
        resource.suffix,
        PathSuffix::Count | PathSuffix::Raw | PathSuffix::Media(_)
    ) || resource.result_type().primitive() == Some(Primitive::Stream)
}

/// Whether all that a projection shows is stored in the entity itself.
fn is_own(projection: &Projection) -> bool {
    let own = |child: &crate::plan::NestedProjection| {
        child.field.is_some()
            && child.query.filter.is_none()
            && child.query.order.is_empty()
            && is_own(&child.projection)
    };
    !projection.media
        && projection
            .ty
            .structured()
            .is_none_or(|shape| shape.attached.is_empty())
        && projection.nested.iter().all(own)
}

impl Exchange<'_> {
    pub(super) async fn read(
        &self,
        mut binder: Binder<'_>,
        resource: &Resource,
    ) -> Result<Response> {
        let reading = binder.plan_read(resource, &self.url.options)?;
        let style = if is_raw(resource) {
            Style::default()
        } else {
            self.style_for(resource, &resource.result_type())?
        };
        let read = |session| self.read_in(session, resource, &reading, &style);
        if let Some(work) = self.batch.work {
            return read(work.session(self.origin())).await;
        }
        let Some(held) = self.snapshot().await? else {
            let is_single = reading.is_single_query(resource) && !self.concerns_tracking();
            let work = UnitOfWork::begin(
                self.engine(),
                if is_single {
                    Access::SINGLE_READ
                } else {
                    Access::READ
                },
            )
            .await?;
            return read(work.session(self.origin())).await;
        };
        let held = self.held.get_or_init(|| held);
        let response = held
            .using(|snapshot| Box::pin(read(snapshot.session(self.origin()))))
            .await?;
        self.endpoint.snapshots.keep(held, &self.engine().limits);
        Ok(response)
    }

    async fn read_in(
        &self,
        session: Session,
        resource: &Resource,
        reading: &ReadPlan,
        style: &Style,
    ) -> Result<Response> {
        let (preferences, most) = (&self.preferences, self.engine().limits.page_size);
        let pages = preferences
            .page_size
            .as_ref()
            .map(|size| format!("{}={}", size.spelling, size.value.min(most)));
        if self.concerns_tracking()
            && let Some(response) = Box::pin(self.track(&session, resource, reading, style)).await?
        {
            let tracks = preferences
                .track_changes
                .iter()
                .map(|tracks| tracks.spelling.clone());
            return Ok(self.applied(response, pages.into_iter().chain(tracks)));
        }
        let mut found = Reader::new(&session).find(resource).await?;
        if let PathSuffix::EachFunction(invocation) = &resource.suffix {
            found = Box::pin(Invoker::new(&session).call_on_each(&found, invocation)).await?;
        }
        let mut branch = match resource.suffix {
            PathSuffix::Count => Reader::new(&session).present(&found, reading).await?,
            _ if is_raw(resource) => ResultSet::default(),
            _ => Reader::new(&session).present(&found, reading).await?,
        };
        let references = preferences
            .entity_references
            .as_ref()
            .filter(|_| !self.version.is_legacy() && !is_raw(resource));
        if references.is_some() {
            branch.refer_to_repeats(&self.engine().model, &reading.projection);
        }
        self.lead_on(&branch, LinkState::default());
        let is_stored = !resource
            .steps
            .iter()
            .any(|step| matches!(step, PathStep::Call(_)))
            && !matches!(resource.suffix, PathSuffix::References);
        let covered = is_stored
            && is_own(&reading.projection)
            && reading.query.filter.is_none()
            && reading.query.order.is_empty();
        let etag = self.etag(&session, resource, &found);
        let response = self.conditional(etag.clone(), covered && etag.is_some(), || {
            self.shown(resource, &found, reading, &branch, style)
        })?;
        let applied = pages
            .into_iter()
            .chain(references.map(|references| references.spelling.clone()));
        Ok(Response {
            subject: self.subject(&found),
            ..self.applied(response, applied)
        })
    }

    /// Only a batch has a use for it.
    pub(super) fn subject(&self, found: &ResolvedPath) -> Option<String> {
        found
            .location
            .as_ref()
            .filter(|_| self.batch.subjects.is_some())
            .map(|place| self.links().canonical_path(place).0)
    }

    pub(super) fn applied(
        &self,
        response: Response,
        preferences: impl IntoIterator<Item = String>,
    ) -> Response {
        let annotations = self
            .preferences
            .annotations
            .as_ref()
            .map(|annotations| annotations.spelling.clone());
        let applied: Vec<_> = preferences.into_iter().chain(annotations).collect();
        response.maybe(
            "Preference-Applied",
            (!applied.is_empty()).then(|| applied.join(", ")),
        )
    }

    fn raw_value(resource: &Resource, found: &ResolvedPath) -> Value<'static> {
        match resource.suffix {
            PathSuffix::Media(field) => found.value().read_property(|entity| entity.get(field)),
            _ => found.value().clone(),
        }
    }

    /// That of a stream, or else that of the entity.
    pub(super) fn etag(
        &self,
        session: &Session,
        resource: &Resource,
        found: &ResolvedPath,
    ) -> Option<String> {
        match is_raw(resource).then(|| Self::raw_value(resource, found)) {
            Some(Value::Stream(stream)) => stream.etag(),
            _ => Reader::new(&session).etag(found),
        }
    }

    pub(super) fn shown(
        &self,
        resource: &Resource,
        found: &ResolvedPath,
        reading: &ReadPlan,
        branch: &ResultSet,
        style: &Style,
    ) -> Result<Response> {
        match resource.suffix {
            PathSuffix::Count => {
                Ok(Response::new(200).content("text/plain", branch.count.unwrap_or(0).to_string()))
            }
            _ if is_raw(resource) => match Self::raw_value(resource, found) {
                Value::Null if self.version.is_legacy() => {
                    Err(Code::NotFound.error(format!("{} is null", resource.text)))
                }
                value => Ok(self.raw(resource, value)),
            },
            _ => self.document(
                resource,
                &resource.result_type(),
                found,
                reading,
                branch,
                style,
            ),
        }
    }

    /// The format of a value of this type.
    pub(super) fn style_for(&self, resource: &Resource, ty: &ExprType) -> Result<Style> {
        let entities = ty
            .structured()
            .is_some_and(|shape| shape.ty.is_none() || shape.is_entity(&self.engine().model));
        self.style(
            match (
                entities,
                matches!(resource.suffix, PathSuffix::References),
                ty.is_list(),
            ) {
                (true, true, _) if self.version.is_legacy() => negotiate::XML,
                (true, _, true) => negotiate::FEED,
                (true, false, false) => negotiate::ENTRY,
                _ => negotiate::XML,
            },
        )
    }

    /// The name of the set, property or operation that the client has asked for.
    pub(super) fn name<'n>(&'n self, resource: &Resource) -> &'n str {
        let names = self
            .url
            .written_path()
            .iter()
            .rev()
            .map(|segment| segment.name());
        let own = names
            .filter(|name| !name.starts_with('$'))
            .find_map(|name| name.rsplit('.').next());
        resource
            .property(&self.engine().model)
            .map(|property| property.name())
            .or(own)
            .unwrap_or_default()
    }

    /// The type of a result, with what only its declaration says.
    fn typed(&self, resource: &Resource, ty: &ExprType) -> PayloadType {
        let model = &self.engine().model;
        let operation = match (&resource.suffix, resource.source()) {
            (PathSuffix::Action(id, _), _) => Some(*id),
            (_, Some(PathStep::Call(call))) => Some(call.operation),
            _ => None,
        };
        let returned = operation.and_then(|id| model[id].returns.as_ref());
        PayloadType::from_expr_type(ty)
            .with_facets_of(returned.or(resource.property(model).map(|property| &property.ty)))
    }

    fn raw(&self, resource: &Resource, value: Value<'static>) -> Response {
        let model = &self.engine().model;
        let annotations = resource.property(model).into_iter().flat_map(|property| {
            property.annotations.iter().chain(
                property
                    .ty
                    .definition
                    .into_iter()
                    .flat_map(|id| &model[id].annotations),
            )
        });
        let declared = annotations
            .filter(|annotation| model.is_same_term(annotation.term, "Core.MediaType"))
            .find_map(|annotation| match &annotation.value {
                AnnotationValue::Text("String", media_type) => Some(&**media_type),
                _ => None,
            });
        // What a client has stored must not run as a page of this origin.
        let response = Response::new(200).with("Content-Security-Policy", "sandbox");
        let text = match (value, resource.ty.kind()) {
            (Value::Null, _) => return Response::new(204),
            (Value::Stream(stream), _) => {
                let Some(media_type) = stream.content_type().map(str::to_owned) else {
                    return Response::new(204);
                };
                return Response {
                    body: Body::Stream(stream),
                    ..response.with("Content-Type", media_type)
                };
            }
            (Value::Binary(bytes), _) => {
                return response.content(
                    declared.unwrap_or("application/octet-stream"),
                    bytes.into_owned(),
                );
            }
            (Value::Integer(number), ValueKind::Enum(id)) => {
                model[id].format_value(number).into_owned()
            }
            (Value::Spatial(spatial), _) => {
                let declared = resource
                    .property(model)
                    .and_then(|property| property.ty.srid());
                Spatial {
                    srid: spatial.srid.or(declared),
                    ..Spatial::clone(&spatial)
                }
                .to_string()
            }
            (value, _) if self.version.is_legacy() => {
                format::legacy::text(&value, self.typed(resource, &resource.ty))
            }
            (value, _) => Text(&value).to_string(),
        };
        response.content(
            declared.map_or("text/plain;charset=utf-8".to_owned(), |declared| {
                if declared.contains("charset") {
                    declared.to_owned()
                } else {
                    format!("{declared};charset=utf-8")
                }
            }),
            text,
        )
    }

    pub(super) fn document(
        &self,
        resource: &Resource,
        ty: &ExprType,
        found: &ResolvedPath,
        reading: &ReadPlan,
        branch: &ResultSet,
        style: &Style,
    ) -> Result<Response> {
        let (links, collection) = (
            self.links(),
            matches!(found.contents, Contents::Many(_)) || ty.is_list(),
        );
        let (is_legacy, is_entity) = (
            self.version.is_legacy(),
            ty.structured()
                .is_some_and(|shape| shape.is_entity(links.model)),
        );
        if !collection && branch.nodes.is_empty() && (is_entity || !is_legacy) {
            if is_legacy
                && matches!(
                    (resource.source(), &resource.suffix),
                    (
                        Some(PathStep::Navigate(_)),
                        PathSuffix::Itself | PathSuffix::References
                    )
                )
            {
                return Err(Code::NotFound.error(format!("{} does not exist", resource.text)));
            }
            return Ok(Response::new(204));
        }
        legacy::check_whole(self.version, branch)?;
        if matches!(style.syntax, Syntax::Xml(_)) && reading.projection.inlines_streams() {
            return Err(
                Code::NotAcceptable.error("Only JSON can have the content of a stream inline")
            );
        }
        let (references, typed) = (
            matches!(resource.suffix, PathSuffix::References),
            self.typed(resource, ty),
        );
        let url = self.address();
        let is_whole = collection
            && matches!(resource.suffix, PathSuffix::Itself)
            && reading.query.transformations.is_empty();
        let document = Document {
            context_url: match (references, collection) {
                _ if is_legacy => links.legacy_context_url(
                    found,
                    ty,
                    typed,
                    references,
                    self.url.options.get("$select"),
                ),
                (true, true) => format!("{}#Collection($ref)", links.metadata_url()),
                (true, false) => format!("{}#$ref", links.metadata_url()),
                (false, _) => {
                    links.context_url(found, ty, &reading.projection)
                        + if branch.is_delta { "/$delta" } else { "" }
                }
            },
            name: self.name(resource),
            binding_path: if is_whole && !branch.is_delta {
                self.binding()
            } else {
                None
            },
            ty: typed,
            results: branch,
            projection: &reading.projection,
            is_collection: collection,
            as_references: references,
            each_result_type: match &resource.suffix {
                PathSuffix::EachAction(_, result) => Some(result),
                PathSuffix::EachFunction(invocation) => Some(&invocation.result),
                _ => None,
            },
            next_link: links.next_link(&url, &self.url.options.raw, branch),
            delta_link: self
                .onward
                .get()
                .and_then(|onward| onward.delta_link.as_deref()),
            url,
        };
        // Clients expect a lone value in its form of 1.0, which is also what services send while they may.
        let is_plain = links.mask.has_v2_types
            || matches!(ty, ExprType::Enum(_))
            || ty
                .primitive()
                .is_some_and(|ty| !matches!(ty, Primitive::Spatial(..)));
        let lowered = style.syntax == Syntax::Verbose
            && !collection
            && !is_entity
            && is_plain
            && version::legacy(self.request)?.0 == Version::V1;
        let links = if lowered {
            LinkBuilder {
                version: Version::V1,
                ..links
            }
        } else {
            links
        };
        let bytes = document.write(links, style, &self.engine().limits);
        self.engine()
            .limits
            .held_bytes
            .check(bytes.len(), "The size of the response")?;
        let response = Response::new(200).content(style.content_type(self.version), bytes);
        Ok(response.maybe("DataServiceVersion", lowered.then(|| Version::V1.text())))
    }

    /// What comes between the URL of a collection and an operation on it. In V3 the operation must get only the members
    /// that the options choose (Protocol 10.4.1.2), so there is none where no segment can say that.
    fn binding(&self) -> Option<String> {
        let options = &self.url.options;
        match options.get("$filter") {
            _ if !self.version.is_legacy() => Some(String::new()),
            _ if options.top.or(options.skip).is_some()
                || options.search.is_some()
                || !options.aliases.is_empty() =>
            {
                None
            }
            filter => Some(
                filter
                    .map(|filter| format!("/{}", escape(&format!("$filter({filter})"))))
                    .unwrap_or_default(),
            ),
        }
    }
}
