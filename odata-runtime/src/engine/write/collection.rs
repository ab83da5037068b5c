//! Writes to a collection of entities: an insert, an update of the whole, or a delta.

use std::collections::BTreeSet;

use futures_util::future::BoxFuture;

use super::bulk::BulkWork;
use super::faults::Faults;
use super::identify::Identified;
use super::target::owns_targets;
use super::{WriteMode, WriteTarget, Writer};
use crate::engine::data::{
    BodyMember, BodyObject, LocatedValue, MemberKind, Removal, ResolvedPath, WriteMethod,
    WriteOutcome, WriteRequest, malformed_body, no_such_value,
};
use crate::error::{Code, Result};
use crate::model::StructId;
use crate::plan::Permission;
use crate::store::Lock;

impl Writer<'_> {
    pub(super) async fn write_collection(
        self,
        resolved: ResolvedPath,
        ty: StructId,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        // A collection has no ETag, so only `*` matches it.
        request.preconditions.check_match(Some(&[]))?;
        let target = WriteTarget::at(&resolved, ty)?;
        if request.method != WriteMethod::Post {
            self.update_collection(&target, request).await?;
            return Ok(WriteOutcome::default());
        }
        let location = match self.model[ty].media_stream() {
            Some(media) => self.create_media_entity(&target, media, request).await?,
            None => {
                let object = request.object()?;
                let work = BulkWork::Members {
                    target: &target,
                    entities: std::slice::from_ref(&object),
                    mode: WriteMode::Create,
                    replaces: false,
                };
                let create = || self.create(&target, &object, Vec::new(), WriteMode::Create);
                work.run(self.session, create).await?
            }
        };
        Ok(WriteOutcome::created(self.session.load(&location).await?))
    }

    /// Replaces a collection with `PUT`, or applies a delta with `PATCH` (Protocol 11.4.12).
    async fn update_collection(
        self,
        target: &WriteTarget,
        request: &WriteRequest<'_>,
    ) -> Result<()> {
        let kind = if request.method == WriteMethod::Put {
            MemberKind::Value
        } else {
            MemberKind::Delta
        };
        if let Some(container) = target.container() {
            // Contained entities are a field of their container, so that is what is updated.
            let name = &self.model[container.navigation.navigation].name;
            let member = BodyMember {
                is_addressed: true,
                ..BodyMember::new(name, kind, request.body)
            };
            let object = BodyObject {
                members: vec![member],
                ..BodyObject::default()
            };
            return self
                .update(&container.owner.location, &object, WriteMode::Merge)
                .await;
        }
        let entities = BodyMember::new("", kind, request.body)
            .entities()
            .map_err(malformed_body)?;
        let mode = WriteMode::of_update(request.method);
        self.write_entities(target, &entities, mode, kind == MemberKind::Value)
            .await
    }

    pub(super) async fn exists(self, entity: &LocatedValue) -> Result<bool> {
        Ok(self
            .session
            .row(entity.location.set, &entity.location.key)
            .await?
            .is_some())
    }

    /// Writes the entities of a body to a target. With `replaces`, they become its only ones.
    pub(super) fn write_entities<'b>(
        &'b self,
        target: &'b WriteTarget,
        entities: &'b [BodyObject<'b>],
        mode: WriteMode,
        replaces: bool,
    ) -> BoxFuture<'b, Result<()>> {
        let work = BulkWork::Members {
            target,
            entities,
            mode,
            replaces,
        };
        work.run(self.session, move || {
            if replaces {
                Box::pin(self.replace_members(target, entities, mode))
            } else {
                Box::pin(self.write_members(target, entities, mode))
            }
        })
    }

    /// Makes these entities the only ones of a target. Those that the target has now and that the
    /// list lacks are removed.
    async fn replace_members(
        self,
        target: &WriteTarget,
        entities: &[BodyObject<'_>],
        mode: WriteMode,
    ) -> Result<()> {
        // Under a new entity there is nothing to remove.
        if mode != WriteMode::Create {
            self.remove_others(target, entities, mode).await?;
        }
        self.write_members(target, entities, mode).await
    }

    /// Removes the members of a target that are not among these entities.
    ///
    /// Nested entities are written by recursion. This future and [`Self::remove_named`] are boxed
    /// here, so that they take no room on the stack at each level.
    fn remove_others<'b>(
        &'b self,
        target: &'b WriteTarget,
        entities: &'b [BodyObject<'b>],
        mode: WriteMode,
    ) -> BoxFuture<'b, Result<()>> {
        Box::pin(async move {
            let referring = self.session.with_lock(Lock::Keep);
            let mut staying = BTreeSet::new();
            for object in entities {
                if let Identified::Stored(stored) = Writer::new(&referring)
                    .identify(target, object, mode)
                    .await?
                {
                    staying.insert(stored.location.key);
                }
            }
            let mut leaving = self.current_members(target).await?;
            leaving.retain(|member| !staying.contains(&member.location.key));
            let remove_all = async || {
                for member in &leaving {
                    if self.exists(member).await? {
                        self.remove(target, member, &BodyObject::default()).await?;
                    }
                }
                Ok(())
            };
            let work = BulkWork::Removals {
                target,
                entities: &leaving,
                unlinks_only: false,
            };
            work.run(self.session, || Box::pin(remove_all())).await
        })
    }

    /// Upserts or removes each entity of a body, and reports the faults of all of them together.
    async fn write_members(
        self,
        target: &WriteTarget,
        entities: &[BodyObject<'_>],
        mode: WriteMode,
    ) -> Result<()> {
        let is_collection = target
            .source
            .as_ref()
            .is_none_or(|source| source.navigation.collection);
        let mut faults = Faults::default();
        for (position, object) in entities.iter().enumerate() {
            let Err(error) = self.write_member(target, object, mode).await else {
                continue;
            };
            let path = if is_collection {
                position.to_string()
            } else {
                String::new()
            };
            if faults.add_nested(self.session, &path, error).is_break() {
                break;
            }
        }
        faults.into_result()
    }

    async fn write_member(
        self,
        target: &WriteTarget,
        object: &BodyObject<'_>,
        mode: WriteMode,
    ) -> Result<()> {
        self.session.checkpoint().await?;
        // In a delta for a whole set, an entity's context URL may name another set.
        let named_set = object.set.and_then(|name| self.model.set_named(name));
        let other_set = named_set.filter(|set| *set != target.set && target.source.is_none());
        let other_target = other_set.map(|set| WriteTarget {
            set,
            ty: self.model[set].ty,
            source: None,
        });
        let target = other_target.as_ref().unwrap_or(target);
        if object.removed.is_none() {
            return self.upsert(target, object, mode).await.map(drop);
        }
        self.remove_named(target, object).await
    }

    /// Removes the member that an object of a delta marks as removed.
    fn remove_named<'b>(
        &'b self,
        target: &'b WriteTarget,
        object: &'b BodyObject<'b>,
    ) -> BoxFuture<'b, Result<()>> {
        Box::pin(async move {
            let Identified::Stored(member) =
                self.identify(target, object, WriteMode::Merge).await?
            else {
                return Err(
                    Code::UnknownReference.error("An entity that is to be removed does not exist")
                );
            };
            if target.source.is_some() {
                self.check_member(target, &member).await?;
            }
            self.remove(target, &member, object).await
        })
    }

    /// Takes an entity out of a target. It is deleted if `object` asks for that, if the target is a
    /// whole set, or if it cannot exist without the target's source and is declared to go with it.
    async fn remove(
        self,
        target: &WriteTarget,
        member: &LocatedValue,
        object: &BodyObject<'_>,
    ) -> Result<()> {
        if object.removed != Some(Removal::Delete)
            && let Some(source) = &target.source
            && !owns_targets(self.model, source.navigation.navigation)
        {
            self.linker().check_switch(source)?;
            return self.linker().unlink(source, member).await;
        }
        self.authorizer()
            .check_switch(target.set, Permission::Delete)?;
        let entity = member.value.instance().ok_or_else(no_such_value)?;
        self.check_nested_etag(Some(target.set), entity, object)?;
        self.delete(&member.location).await
    }
}
