//! Answers a request that changes data. Success is sent only after the commit.

use percent_encoding::percent_decode_str;

use super::exchange::Exchange;
use super::read::is_raw;
use super::{Response, headers, version};
use crate::engine::{
    BodyValue, Reader, ResultSet, Session, UnitOfWork, WriteMethod, WriteOutcome, WriteRequest,
    carry_out, inline_expansion,
};
use crate::error::{Code, Result};
use crate::format::Style;
use crate::model::ValueKind;
use crate::plan::{Binder, ExprType, PathSuffix, ReadPlan, Resource};
use crate::store::Access;
use crate::value::{Primitive, Value};

/// How the result of a write is to be shown.
struct Showing {
    ty: ExprType,
    reading: ReadPlan,
    style: Style,
}

impl Exchange<'_> {
    /// Checks the options, and says how to show the result, unless none is wanted.
    fn showing(
        &self,
        binder: &mut Binder<'_>,
        resource: &Resource,
        verb: WriteMethod,
        content: &dyn BodyValue,
    ) -> Result<Option<Showing>> {
        let (model, options) = (&self.engine().model, &self.url.options);
        let is_entity = resource
            .ty
            .structured()
            .is_some_and(|shape| shape.is_entity(model));
        let adds = verb == WriteMethod::Post && matches!(resource.suffix, PathSuffix::Itself);
        let removes_one = verb == WriteMethod::Delete
            && matches!(resource.suffix, PathSuffix::References)
            && resource.ty.is_list();
        for (option, applies) in [("$index", adds && !is_entity), ("$id", removes_one)] {
            if !applies && options.get(option).is_some() {
                return Err(Code::InvalidQueryOption
                    .error(format!("{option} does not apply to this request")));
            }
        }
        let ty = if adds && is_entity {
            resource.ty.member().clone()
        } else {
            resource.result_type()
        };
        let whole_collection = is_entity
            && resource.ty.is_list()
            && matches!(resource.suffix, PathSuffix::Itself)
            && !adds;
        if verb == WriteMethod::Delete
            || whole_collection
            || matches!(resource.suffix, PathSuffix::References)
            || matches!(ty, ExprType::Null)
        {
            return options.allow_only(&["$id"], "this request").map(|()| None);
        }
        let mut options = options.clone();
        if let (true, ValueKind::Struct(declared)) = (adds, ty.kind()) {
            inline_expansion(model, declared, content, &mut options.expand);
        }
        // The body may have more nesting than `$expand` may, or entities that the caller may not read.
        let reading = binder
            .plan_result(&ty, &options)
            .or_else(|_| binder.plan_result(&ty, &self.url.options))?;
        let quiet = matches!(resource.suffix, PathSuffix::Each | PathSuffix::Media(_))
            || (verb == WriteMethod::Put && ty.primitive() == Some(Primitive::Stream))
            || (self.version.is_legacy() && verb != WriteMethod::Post);
        // `$select` and `$expand` outweigh `return=minimal` (Protocol 11.4.2).
        let asked = !self.version.is_legacy()
            && (!self.url.options.select.is_empty() || !self.url.options.expand.is_empty());
        if !asked
            && !self
                .preferences
                .representation
                .as_ref()
                .map_or(!quiet, |wanted| wanted.value)
        {
            return Ok(None);
        }
        let raw = is_raw(resource) && !matches!(resource.suffix, PathSuffix::Media(_));
        Ok(Some(Showing {
            style: if raw {
                Style::default()
            } else {
                self.style_for(resource, &ty)?
            },
            ty,
            reading,
        }))
    }

    /// Replacing or clearing a whole collection of entities is new in 4.01. An older client that sends such a request has
    /// left out a key or an `$id` by mistake.
    fn check_whole_collection(&self, resource: &Resource, verb: WriteMethod) -> Result<()> {
        let is_entity = resource
            .ty
            .structured()
            .is_some_and(|shape| shape.is_entity(&self.engine().model));
        if !is_entity || !resource.ty.is_list() {
            return Ok(());
        }
        let is_40 = !version::body_is_401(self.request);
        let names_401 = version::names_401(self.request) && !self.batch.inherits_version;
        match (&resource.suffix, verb) {
            (PathSuffix::Itself, WriteMethod::Put) if !names_401 => Err(Code::BadRequest.error(
                "PUT on a collection removes every entity that the body lacks, so it needs its own header OData-Version: 4.01",
            )),
            (PathSuffix::References, WriteMethod::Delete) if is_40 && self.url.options.id.is_none() => {
                Err(Code::InvalidQueryOption
                    .error("In OData 4.0, $id must name the reference to remove; removing all of them needs version 4.01"))
            }
            (PathSuffix::References, WriteMethod::Put) if is_40 => {
                Err(Code::BadRequest.error("Replacing all the references of a collection needs version 4.01"))
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn write(
        &self,
        mut binder: Binder<'_>,
        resource: &Resource,
        verb: WriteMethod,
    ) -> Result<Response> {
        self.check_whole_collection(resource, verb)?;
        let payload = self.payload(&mut binder, resource, verb)?;
        let (content, type_name) = payload.content()?;
        let showing = self.showing(&mut binder, resource, verb, content)?;
        let slug = self.request.value("Slug").map(|slug| {
            Value::String(
                percent_decode_str(&slug)
                    .decode_utf8_lossy()
                    .into_owned()
                    .into(),
            )
        });
        let (preconditions, options) = (headers::preconditions(self.request), &self.url.options);
        let change = WriteRequest {
            method: verb,
            body: content,
            type_name,
            slug,
            preconditions: &preconditions,
            index: options.index,
            id: options.id.as_deref(),
        };
        let attempt = async |work: &UnitOfWork| {
            let session = work.session(self.origin());
            let written = carry_out(&session, resource, &change).await?;
            self.answer(&session, resource, &written, showing.as_ref())
                .await
        };
        if let Some(work) = self.batch.work {
            return attempt(work).await;
        }
        let work = self.begin_writing().await?;
        let response = attempt(&work).await?;
        self.commit(work).await.map(|()| response)
    }

    pub(super) async fn begin_writing(&self) -> Result<UnitOfWork> {
        UnitOfWork::begin(
            self.engine(),
            if self.batch.snapshot.is_some() {
                Access::JOURNALED
            } else {
                Access::WRITE
            },
        )
        .await
    }

    /// Commits, if the snapshot and the job that the request is part of allow it.
    pub(super) async fn commit(&self, work: UnitOfWork) -> Result<()> {
        let (pace, mut written) = (self.batch.deadline, None);
        if let Some(held) = self.batch.snapshot {
            let admitted = held.using(|_| Box::pin(held.snapshot().admit(&work)));
            written = Some((held.snapshot(), pace.within(admitted).await?));
        }
        if let Some((jobs, id)) = self.endpoint.jobs.as_ref().zip(self.batch.job) {
            pace.within(Box::pin(jobs.bind(id))).await?;
        }
        pace.shield_commit(work.commit()).await?;
        written
            .into_iter()
            .for_each(|(snapshot, facts)| snapshot.absorb(facts));
        Ok(())
    }

    async fn answer(
        &self,
        session: &Session,
        resource: &Resource,
        written: &WriteOutcome,
        showing: Option<&Showing>,
    ) -> Result<Response> {
        let Some(found) = &written.result else {
            return Ok(Response::new(204));
        };
        let mut response = match showing.filter(|_| !written.is_hidden) {
            None => Response::new(204),
            Some(showing)
                if is_raw(resource) && !matches!(resource.suffix, PathSuffix::Media(_)) =>
            {
                self.shown(
                    resource,
                    found,
                    &showing.reading,
                    &ResultSet::default(),
                    &showing.style,
                )?
            }
            Some(Showing { ty, reading, style }) => {
                match Reader::new(&session).present(found, reading).await {
                    Ok(branch) => self.document(resource, ty, found, reading, &branch, style)?,
                    // The write stands although its result cannot be shown (Protocol 11.4.1.5).
                    Err(error)
                        if error.status() < 500
                            && !session.has_failed()
                            && !matches!(
                                resource.suffix,
                                PathSuffix::Action(..) | PathSuffix::EachAction(..)
                            ) =>
                    {
                        Response::new(204)
                    }
                    Err(error) => return Err(error),
                }
            }
        };
        let is_legacy = self.version.is_legacy();
        let is_action = matches!(resource.suffix, PathSuffix::Action(..));
        if let Some(id) = found
            .location
            .as_ref()
            .filter(|_| written.is_created && !(is_legacy && is_action))
            .map(|place| self.links().canonical_url(place))
        {
            response = match response.status {
                204 if is_legacy => response,
                204 => response.with("OData-EntityId", &id),
                _ => Response {
                    status: 201,
                    ..response
                },
            }
            .with("Location", id);
        }
        if is_legacy && response.status == 204 {
            response = response.maybe(
                "DataServiceId",
                found
                    .entity
                    .as_ref()
                    .map(|entity| self.links().canonical_url(&entity.location)),
            );
        }
        let honoured = self
            .preferences
            .representation
            .as_ref()
            .filter(|wanted| wanted.value == (response.status != 204));
        let response = self.applied(
            response.maybe(
                "ETag",
                self.etag(session, resource, found)
                    .filter(|_| !written.is_hidden),
            ),
            honoured.map(|wanted| wanted.spelling.clone()),
        );
        Ok(Response {
            subject: self.subject(found),
            ..response
        })
    }
}
