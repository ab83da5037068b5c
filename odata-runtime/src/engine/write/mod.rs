//! Carries out a request that changes data, by what its URL addresses (Protocol 11.4).
//!
//! The [`Writer`] decides which entities change. The `Assembler` makes their new state from the
//! body. The `Persister` takes each changed row through the caller's rules, the hooks and the
//! validation, and is the only code that then writes it.

mod assemble;
mod bulk;
mod collection;
mod delete;
mod detach;
mod each;
mod entity;
mod faults;
mod hooks;
mod identify;
mod media;
mod persist;
mod property;
mod references;
mod relate;
mod seed;
mod target;
mod unset;
mod validate;

use assemble::WriteMode;
pub(super) use assemble::{action_arguments, function_arguments};
use bulk::BulkWork;
pub(super) use persist::Persister;
pub(super) use relate::Linker;
pub(crate) use seed::{Seed, SeedLinks, Seeder};
pub(super) use target::WriteTarget;
pub(super) use validate::key_text;

use super::authorize::Authorizer;
use super::data::{
    BodyObject, LocatedValue, ResolvedPath, WriteMethod, WriteOutcome, WriteRequest,
    check_body_etag, no_such_resource,
};
use super::read::Reader;
use super::request::Session;
use crate::error::{Code, ODataError, Result};
use crate::model::{Model, SetId, StructId};
use crate::plan::{PathStart, PathStep, PathSuffix, Permission, Resource};
use crate::store::Lock;
use crate::value::Instance;

#[derive(Clone, Copy)]
pub(super) struct Writer<'a> {
    session: &'a Session,
    model: &'a Model,
}

fn not_stored() -> ODataError {
    Code::BadRequest
        .error("This value is not stored in a set under this path, so it cannot be changed here")
}

impl<'a> Writer<'a> {
    pub(super) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    fn reader(self) -> Reader<'a> {
        Reader::new(self.session)
    }

    fn authorizer(self) -> Authorizer<'a> {
        Authorizer::new(self.session)
    }

    fn linker(self) -> Linker<'a> {
        Linker::new(self.session)
    }

    fn persister(self) -> Persister<'a> {
        Persister::new(self.session)
    }

    /// Applies a request to the entity, collection, property, stream or reference that it
    /// addresses.
    pub(super) async fn write(
        self,
        resource: &Resource,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let locking = self
            .session
            .with_lock(self.lock_for_path(resource, request.method));
        let resolved = Reader::new(&locking).resolve(resource).await?;
        let Some(ty) = self.entity_type(resource) else {
            if resolved.is_missing {
                return Err(no_such_resource(resource));
            }
            return Box::pin(self.write_values(resource, resolved, request)).await;
        };
        let is_collection = resource.ty.is_list();
        let is_absent = resolved.is_missing || (!is_collection && resolved.value().is_null());
        let upserts = self.session.request.write_rules.upserts;
        match (&resource.suffix, request.method) {
            (PathSuffix::Itself, WriteMethod::Patch | WriteMethod::Put) if is_absent && upserts => {
                Box::pin(self.insert_at_url(resource, resolved, ty, request)).await
            }
            (PathSuffix::References, _) if !resolved.is_missing => {
                Box::pin(self.write_references(resource, resolved, ty, request)).await
            }
            _ if is_absent => Err(no_such_resource(resource)),
            (PathSuffix::Each, _) => Box::pin(self.write_each_entity(resolved, request)).await,
            (PathSuffix::Media(field), _) => {
                Box::pin(self.write_media(resolved, ty, *field, request)).await
            }
            _ if is_collection => Box::pin(self.write_collection(resolved, ty, request)).await,
            _ => {
                request
                    .preconditions
                    .check_entity(self.reader().etag(&resolved))?;
                Box::pin(self.write_entity(&resolved, request)).await
            }
        }
    }

    /// The type of the entity or entities that a path addresses, unless it addresses a property.
    fn entity_type(self, resource: &Resource) -> Option<StructId> {
        resource
            .ty
            .structured()?
            .ty
            .filter(|ty| self.model[*ty].is_entity())
    }

    /// The lock on the rows that a path names. For the common writes it is the one that the write
    /// will need, so that no row is read a second time only to be locked more strongly.
    fn lock_for_path(self, resource: &Resource, method: WriteMethod) -> Lock {
        let is_in_set = resource
            .ty
            .structured()
            .is_some_and(|ty| ty.entity_set(self.model).is_some());

        match (&resource.suffix, method) {
            (PathSuffix::Itself, WriteMethod::Delete) if self.is_plain_delete(resource) => {
                Lock::Delete
            }
            (_, WriteMethod::Delete) => Lock::Write,
            // The entities on the way to a set that is inserted into, or to a reference, are only
            // referred to.
            (PathSuffix::Itself, WriteMethod::Post) if is_in_set => Lock::Keep,
            (PathSuffix::References, _) => Lock::Keep,
            _ => Lock::Write,
        }
    }

    /// Whether a path names one row of a set, and no rule or switch can refuse its delete. The lock
    /// for a delete keeps others from referring to the row, which a refused caller must not do.
    fn is_plain_delete(self, resource: &Resource) -> bool {
        let (PathStart::Set(set), [PathStep::Key(_)]) =
            (&resource.start, resource.steps.as_slice())
        else {
            return false;
        };
        !self.authorizer().is_restricted()
            && self
                .authorizer()
                .check_switch(set.set, Permission::Delete)
                .is_ok()
    }

    /// Updates or deletes one entity whose preconditions have been checked.
    async fn write_entity(
        self,
        resolved: &ResolvedPath,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let entity = resolved.located().ok_or_else(not_stored)?;
        self.change_entity(resolved, &entity, request).await?;
        if request.method == WriteMethod::Delete {
            return Ok(WriteOutcome::default());
        }
        Ok(WriteOutcome::updated(
            self.session.load(&entity.location).await?,
        ))
    }

    /// Does the work of [`Self::write_entity`], without reading the result.
    async fn change_entity(
        self,
        resolved: &ResolvedPath,
        entity: &LocatedValue,
        request: &WriteRequest<'_>,
    ) -> Result<()> {
        let location = &entity.location;
        if request.method == WriteMethod::Delete {
            let permission = if location.is_root() {
                Permission::Delete
            } else {
                Permission::Update
            };
            self.authorizer().check_switch(location.set, permission)?;
            return self.delete(location).await;
        }
        let object = request.object()?;
        self.check_etag_in_body(&object, self.reader().etag(resolved))?;
        let mode = WriteMode::of_update(request.method);
        let work = BulkWork::Updates {
            entities: std::slice::from_ref(entity),
            object: &object,
            mode,
        };
        work.run(self.session, || self.update(location, &object, mode))
            .await
    }

    /// Creates the entity that an update addresses and that does not exist (Protocol 11.4.4).
    async fn insert_at_url(
        self,
        resource: &Resource,
        resolved: ResolvedPath,
        ty: StructId,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        request.preconditions.check_match(None)?;
        let target = WriteTarget::at(&resolved, ty)?;
        let has_own_key = !resolved.key.is_empty()
            && resolved.value().is_null()
            && !self.has_generated_part(ty, &resolved.key);
        let is_single_contained =
            resolved.key.is_empty() && !resolved.is_missing && target.container().is_some();
        let is_computed_path = resource
            .steps
            .iter()
            .any(|step| matches!(step, PathStep::Filter(_) | PathStep::Call(_)));
        if !(has_own_key || is_single_contained)
            || is_computed_path
            || self.model[ty].media_stream().is_some()
        {
            return Err(no_such_resource(resource));
        }
        let location = self
            .create(&target, &request.object()?, resolved.key, WriteMode::Create)
            .await?;
        Ok(WriteOutcome::created(self.session.load(&location).await?))
    }

    /// Checks an object's `@odata.etag`, in the versions that give that a meaning.
    fn check_etag_in_body(self, object: &BodyObject<'_>, current: Option<String>) -> Result<()> {
        match object.etag {
            Some(given) if self.session.request.write_rules.allows_deep_updates => {
                check_body_etag(given, current)
            }
            _ => Ok(()),
        }
    }

    /// An entity that is changed from inside another's body must carry its ETag there.
    fn check_nested_etag(
        self,
        set: Option<SetId>,
        entity: &dyn Instance,
        object: &BodyObject<'_>,
    ) -> Result<()> {
        let current = self.model.etag(self.session.mask(), set, entity);
        if current.is_some()
            && object.etag.is_none()
            && !self.session.request.write_rules.waives_etags
        {
            return Err(Code::PreconditionRequired.error(
                "An entity that the body changes has an ETag; give it as its @odata.etag, or send \
                 If-Match: *",
            ));
        }
        self.check_etag_in_body(object, current)
    }
}
