//! Answers a request that reads, and shows the results of those that write.

use super::exchange::Exchange;
use super::{Body, Response};
use crate::engine::{Branch, Found, Held, Session, Work};
use crate::error::Result;
use crate::format::json::{Document, Style};
use crate::format::{escape, with_query};
use crate::model::Kind;
use crate::plan::{Binder, Ending, Projection, Reading, Resource, Step, Ty};
use crate::registry::AnnotationValue;
use crate::store::Access;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

/// Whether a response has a format of its own, whatever `Accept` says.
pub(super) fn is_raw(resource: &Resource) -> bool {
    matches!(resource.ending, Ending::Count | Ending::Raw | Ending::Media(_))
        || resource.result().primitive() == Some(Primitive::Stream)
}

/// Whether all that a projection shows is stored in the entity itself.
fn is_own(projection: &Projection) -> bool {
    let own = |child: &crate::plan::Child| {
        child.field.is_some()
            && child.query.filter.is_none()
            && child.query.order.is_empty()
            && is_own(&child.projection)
    };
    !projection.media
        && projection.ty.shape().is_none_or(|shape| shape.extras.is_empty())
        && projection.children.iter().all(own)
}

impl Exchange<'_> {
    pub(super) async fn read(&self, mut binder: Binder<'_>, resource: &Resource) -> Result<Response> {
        let reading = binder.reading(resource, &self.url.options)?;
        let style = if is_raw(resource) { Style::default() } else { self.style()? };
        let own;
        let work = match self.surroundings.work {
            Some(work) => work,
            None => {
                own = Work::begin(self.core(), Access::READ).await?;
                &own
            }
        };
        let session = work.session(self.origin());
        let mut found = session.find(resource).await?;
        if let Ending::EachFunction(invocation) = &resource.ending {
            found = session.call_on_each(&found, invocation).await?;
        }
        let branch = match resource.ending {
            Ending::Count => session.present(&found, &reading).await?,
            _ if is_raw(resource) => Branch::default(),
            _ => session.present(&found, &reading).await?,
        };
        let is_stored = !resource.steps.iter().any(|step| matches!(step, Step::Call(_)))
            && !matches!(resource.ending, Ending::References);
        let covered = is_stored
            && is_own(&reading.projection)
            && reading.query.filter.is_none()
            && reading.query.order.is_empty();
        let etag = self.etag(&session, resource, &found);
        let response = self.conditional(etag.clone(), covered && etag.is_some(), || {
            Ok(self.shown(resource, &found, &reading, &branch, &style))
        })?;
        let pages = self
            .preferences
            .page_size
            .as_ref()
            .map(|size| format!("{}={}", size.spelling, size.value.min(self.core().limits.page_size)));
        Ok(Response { subject: self.subject(&found), ..self.applied(response, pages) })
    }

    pub(super) fn subject(&self, found: &Found) -> Option<String> {
        found.place.as_ref().map(|place| self.links().path(place).0)
    }

    pub(super) fn applied(&self, response: Response, preference: Option<String>) -> Response {
        let annotations = self.preferences.annotations.as_ref().map(|annotations| annotations.spelling.clone());
        let applied: Vec<_> = preference.into_iter().chain(annotations).collect();
        response.maybe("Preference-Applied", (!applied.is_empty()).then(|| applied.join(", ")))
    }

    fn raw_value(resource: &Resource, found: &Found) -> Value<'static> {
        match resource.ending {
            Ending::Media(field) => found.value().part(|entity| entity.get(field)),
            _ => found.value().clone(),
        }
    }

    /// That of a stream, or else that of the entity.
    pub(super) fn etag(&self, session: &Session, resource: &Resource, found: &Found) -> Option<String> {
        match is_raw(resource).then(|| Self::raw_value(resource, found)) {
            Some(Value::Stream(stream)) => stream.etag(),
            _ => session.etag(found),
        }
    }

    pub(super) fn shown(
        &self,
        resource: &Resource,
        found: &Found,
        reading: &Reading,
        branch: &Branch,
        style: &Style,
    ) -> Response {
        match resource.ending {
            Ending::Count => Response::new(200).content("text/plain", branch.count.unwrap_or(0).to_string()),
            _ if is_raw(resource) => self.raw(resource, Self::raw_value(resource, found)),
            _ => self.document(resource, &resource.result(), found, reading, branch, style),
        }
    }

    fn raw(&self, resource: &Resource, value: Value<'static>) -> Response {
        let model = &self.core().model;
        let annotations = resource.property(model).into_iter().flat_map(|property| {
            property.annotations.iter().chain(property.ty.definition.into_iter().flat_map(|id| &model[id].annotations))
        });
        let declared =
            annotations.filter(|annotation| model.is_term(annotation.term, "Core.MediaType")).find_map(|annotation| {
                match &annotation.value {
                    AnnotationValue::Text("String", media_type) => Some(&**media_type),
                    _ => None,
                }
            });
        // What a client has stored must not run as a page of this origin.
        let response =
            Response::new(200).with("X-Content-Type-Options", "nosniff").with("Content-Security-Policy", "sandbox");
        let text = match (value, resource.ty.kind()) {
            (Value::Null, _) => return Response::new(204),
            (Value::Stream(stream), _) => {
                let Some(media_type) = stream.content_type().map(str::to_owned) else { return Response::new(204) };
                return Response { body: Body::Stream(stream), ..response.with("Content-Type", media_type) };
            }
            (Value::Binary(bytes), _) => {
                return response.content(declared.unwrap_or("application/octet-stream"), bytes.into_owned());
            }
            (Value::Integer(number), Kind::Enum(id)) => model[id].text(number).into_owned(),
            (value, _) => Text(&value).to_string(),
        };
        response.content(
            declared.map_or("text/plain;charset=utf-8".to_owned(), |declared| {
                if declared.contains("charset") { declared.to_owned() } else { format!("{declared};charset=utf-8") }
            }),
            text,
        )
    }

    pub(super) fn document(
        &self,
        resource: &Resource,
        ty: &Ty,
        found: &Found,
        reading: &Reading,
        branch: &Branch,
        style: &Style,
    ) -> Response {
        let (links, collection) = (self.links(), matches!(found.held, Held::Many(_)) || ty.is_list());
        if !collection && branch.nodes.is_empty() {
            return Response::new(204);
        }
        let references = matches!(resource.ending, Ending::References);
        let url = || {
            format!(
                "{}{}",
                links.root,
                self.url.path.iter().map(|segment| escape(&segment.text)).collect::<Vec<_>>().join("/")
            )
        };
        let is_whole =
            collection && matches!(resource.ending, Ending::Itself) && reading.query.transformations.is_empty();
        let whole = is_whole.then(url);
        let document = Document {
            context: match (references, collection) {
                (true, true) => format!("{}#Collection($ref)", links.metadata()),
                (true, false) => format!("{}#$ref", links.metadata()),
                (false, _) => links.context(found, ty, &reading.projection),
            },
            branch,
            projection: &reading.projection,
            collection,
            references,
            each: match &resource.ending {
                Ending::EachAction(_, result) => Some(result),
                Ending::EachFunction(invocation) => Some(&invocation.result),
                _ => None,
            },
            url: whole.as_deref(),
            next_link: branch
                .next
                .as_ref()
                .map(|cursor| with_query(&url(), &self.url.options.written, branch.nodes.len(), cursor)),
        };
        Response::new(200).content(style.content_type(self.version), document.write(links, style, &self.core().limits))
    }
}
