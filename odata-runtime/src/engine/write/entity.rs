//! Creates and updates one entity from a body, with all that is nested in it.
//!
//! These calls nest as deeply as the body does. They box their futures to keep the stack small.

use futures_util::future::BoxFuture;

use super::assemble::{Assembled, Assembler, Deferred, DeferredWork, ExpectedType};
use super::faults::Faults;
use super::identify::Identified;
use super::{WriteMode, WriteTarget, Writer};
use crate::engine::data::{
    BodyMember, BodyObject, FieldValue, LocatedValue, Location, LocationStep, MemberKind,
    NavigationSource, containing_field, no_such_value,
};
use crate::error::{Code, Result};
use crate::model::StructId;
use crate::plan::Permission;
use crate::store::Lock;
use crate::value::{Instance, Key, Value};

impl<'a> Writer<'a> {
    /// Updates the entity that a nested one stands for, or creates it. Either way the entity is
    /// then related to the target's source.
    pub(super) fn upsert(
        self,
        target: &'a WriteTarget,
        object: &'a BodyObject<'a>,
        mode: WriteMode,
    ) -> BoxFuture<'a, Result<Location>> {
        Box::pin(async move {
            let lock = if self.has_changes(target.ty, object) {
                self.session.row_lock()
            } else {
                Lock::Keep
            };
            let locking = self.session.with_lock(lock);
            match Box::pin(Writer::new(&locking).identify(target, object, mode)).await? {
                Identified::Stored(stored) => {
                    Box::pin(self.update_and_relate(target, stored, object, mode)).await
                }
                Identified::New(key) => self.create(target, object, key, WriteMode::Create).await,
            }
        })
    }

    /// Whether an object does more than identify its entity, or give it a content id.
    pub(super) fn has_changes(self, ty: StructId, object: &BodyObject<'_>) -> bool {
        let ty = &self.model[ty];
        object.members.iter().any(|member| match member.kind {
            MemberKind::Annotation(term) => !self.model.is_same_term(term, "Core.ContentID"),
            _ => ty
                .properties_at(&ty.key)
                .all(|property| property.name() != member.name),
        })
    }

    /// Applies a nested object to the stored entity that it stands for, and relates that entity.
    async fn update_and_relate(
        self,
        target: &WriteTarget,
        stored: LocatedValue,
        object: &BodyObject<'_>,
        mode: WriteMode,
    ) -> Result<Location> {
        self.note_content_id(&stored.location, object);
        if self.has_changes(target.ty, object)
            && let Some(entity) = stored.value.instance()
        {
            self.check_nested_etag(Some(target.set), entity, object)?;
            let mode = if mode == WriteMode::Replace {
                mode
            } else {
                WriteMode::Merge
            };
            self.update(&stored.location, object, mode).await?;
        }
        if let Some(source) = &target.source {
            self.linker().check_switch(source)?;
            self.linker().link(source, &stored).await?;
        }
        Ok(stored.location)
    }

    /// Creates an entity in a target. `key` has the parts of its key that a URL or an id gives.
    pub(super) fn create(
        self,
        target: &'a WriteTarget,
        object: &'a BodyObject<'a>,
        key: Vec<FieldValue>,
        mode: WriteMode,
    ) -> BoxFuture<'a, Result<Location>> {
        Box::pin(async move {
            if let Some(source) = &target.source {
                self.authorizer()
                    .check_relatable(source.navigation.navigation)?;
            }
            let mut presets = target.foreign_key(self.model);
            let contradicts = |part: &FieldValue| {
                FieldValue::find(&presets, part.field)
                    .is_some_and(|preset| !preset.equals(&part.value))
            };
            if key.iter().any(contradicts) {
                return Err(
                    Code::InvalidKey.error("The key contradicts the navigation property before it")
                );
            }
            presets.extend(key);

            let assembler = Assembler::new(self.session, Some(target.set), mode);
            let created = match target.container() {
                Some(container) => {
                    Box::pin(
                        self.create_contained(container, target.ty, assembler, object, presets),
                    )
                    .await?
                }
                None => {
                    self.create_in_set(target, assembler, object, presets)
                        .await?
                }
            };
            Box::pin(self.relate_created(target, object, created)).await
        })
    }

    async fn create_in_set<'b>(
        self,
        target: &WriteTarget,
        mut assembler: Assembler<'b>,
        object: &BodyObject<'b>,
        presets: Vec<FieldValue>,
    ) -> Result<Assembled<'b, Location>> {
        self.authorizer()
            .check_switch(target.set, Permission::Insert)?;
        self.authorizer()
            .check_set(target.set, Permission::Insert)?;
        let expected = ExpectedType::new(target.ty, &self.model[target.set].concrete_types);
        let entity = assembler.structure(expected, object, None, presets).await?;
        let omitted = std::mem::take(&mut assembler.omitted_fields);
        let Assembled {
            value: entity,
            deferred,
        } = assembler.finish(entity)?;
        let location = Box::pin(self.persister().insert(target.set, entity, &omitted)).await?;
        Ok(Assembled {
            value: location,
            deferred,
        })
    }

    async fn create_contained<'b>(
        self,
        container: &NavigationSource,
        declared: StructId,
        mut assembler: Assembler<'b>,
        object: &BodyObject<'b>,
        presets: Vec<FieldValue>,
    ) -> Result<Assembled<'b, Location>> {
        let model = self.model;
        let outer = &container.owner.location;
        self.authorizer()
            .check_switch(outer.set, Permission::Update)?;
        let navigation = container.navigation.navigation;
        let owner_type = model[navigation].owner;
        let property = containing_field(model, navigation)
            .and_then(|field| model[owner_type].properties.get(field));
        let property = property.ok_or_else(no_such_value)?;
        let field = outer.join([LocationStep::Field(owner_type, property.field)]);

        let mut members = self.session.load(&field).await?.value.into_members();
        let expected = ExpectedType::new(declared, &property.ty.concrete_types).beside(&members);
        let entity = assembler.structure(expected, object, None, presets).await?;
        let Assembled {
            value: entity,
            deferred,
        } = assembler.finish(entity)?;
        let key = Key::from_fields(&*entity, &model[declared].key);

        members.push(Value::from_shared(entity.into()));
        let contents = if property.ty.collection {
            Some(Value::Collection(members))
        } else {
            members.pop()
        };
        self.persister().replace(&field, contents).await?;
        Ok(Assembled {
            value: outer.join([LocationStep::Contained(navigation, key)]),
            deferred,
        })
    }

    /// Relates a new entity to the target's source and to the entities that its body has.
    async fn relate_created(
        self,
        target: &WriteTarget,
        object: &BodyObject<'_>,
        created: Assembled<'_, Location>,
    ) -> Result<Location> {
        let Assembled {
            value: location,
            deferred,
        } = created;
        // A dependent has got its foreign key already, and a contained entity needs none.
        let is_related = target.container().is_some() || !target.foreign_key(self.model).is_empty();
        if !is_related && let Some(source) = &target.source {
            self.linker().check_switch(source)?;
            let entity = Box::pin(self.session.load_for_relating(&location)).await?;
            Box::pin(self.linker().link(source, &entity)).await?;
        }
        self.note_content_id(&location, object);
        self.write_deferred(&location, deferred, WriteMode::Create)
            .await?;
        Ok(location)
    }

    /// Applies an object to the entity at a location.
    pub(super) fn update(
        self,
        location: &'a Location,
        object: &'a BodyObject<'a>,
        mode: WriteMode,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            // A binding may change only the entity at its other end.
            let only_binds =
                mode != WriteMode::Replace && object.members.iter().all(BodyMember::is_binding);
            if !only_binds {
                self.authorizer()
                    .check_switch(location.set, Permission::Update)?;
            }
            let before = self.session.load(location).await?.value;
            let old = before.instance().ok_or_else(no_such_value)?;
            let ty = self.model.type_of(old).ok_or_else(no_such_value)?;
            let expected = ExpectedType::new(ty, std::slice::from_ref(&ty));
            let mut assembler =
                Assembler::new(self.session, Some(location.set), mode).changing(location);
            let entity = assembler
                .structure(expected, object, Some(old), Vec::new())
                .await?;
            let Assembled {
                value: entity,
                deferred,
            } = assembler.finish(entity)?;

            // The assembler has written the principals that the body has inline.
            let current = self.session.load(location).await?.value;
            if !current
                .instance()
                .is_some_and(|current| self.have_same_content(old, current))
            {
                return Err(Code::Conflict.error(
                    "The body changes the same entity twice, once as its own related entity",
                ));
            }
            if deferred.is_empty() || !self.have_same_content(old, &*entity) {
                self.authorizer()
                    .check_switch(location.set, Permission::Update)?;
                Box::pin(
                    self.persister()
                        .replace(location, Some(Value::from_shared(entity.into()))),
                )
                .await?;
            }
            self.note_content_id(location, object);
            self.write_deferred(location, deferred, mode).await
        })
    }

    fn have_same_content(self, one: &dyn Instance, other: &dyn Instance) -> bool {
        // A copy leaves behind the address of a contained entity, which is no part of its content.
        let digest = |entity: &dyn Instance| {
            self.model
                .content_digest([Value::from_shared(entity.duplicate().into())])
        };
        digest(one) == digest(other)
    }

    fn note_content_id(self, location: &Location, object: &BodyObject<'_>) {
        self.session
            .request
            .content_ids
            .note(location, object.content_id(self.model));
    }

    /// Does what had to wait until the entity at `base` was stored.
    async fn write_deferred(
        self,
        base: &Location,
        deferred: Vec<Deferred<'_>>,
        mode: WriteMode,
    ) -> Result<()> {
        let mut faults = Faults::default();
        for Deferred {
            path_outwards,
            work,
        } in deferred
        {
            let location = base.join(path_outwards.into_iter().rev());
            let (navigation, kind, entities) = match work {
                DeferredWork::Relate {
                    navigation,
                    kind,
                    entities,
                } => (navigation, kind, entities),
                DeferredWork::NoteContentId(id) => {
                    self.session.request.content_ids.note(&location, Some(id));
                    continue;
                }
            };
            let owner = Box::pin(self.session.load_for_relating(&location)).await?;
            let target = self.target_of(owner, navigation)?;
            let declared = &self.model[navigation];
            let (mode, replaces) = mode.of_related(kind, declared.collection);
            let written = self
                .write_entities(&target, &entities, mode, replaces)
                .await;
            if let Err(error) = written
                && faults
                    .add_nested(self.session, &declared.name, error)
                    .is_break()
            {
                break;
            }
        }
        faults.into_result()
    }
}
