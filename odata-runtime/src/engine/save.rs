//! The one way by which a row is written: hooks, versions, checks, and then the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::{SubsecRound, TimeDelta};
use futures_util::future::BoxFuture;

use super::integrity::spelled;
use super::place::{LocatedValue, containing_field};
use super::{Location, LocationStep, RequestContext, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::{NavigationId, Property, SetId, StructId, ValueKind};
use crate::plan::Permission;
use crate::registry::{Event, HookDescriptor};
use crate::value::{Instance, Key, Primitive, SharedInstance, Value};

/// A hook that is to run once the transaction has committed.
pub(super) struct Notice {
    pub(super) origin: Arc<RequestContext>,
    hook: &'static HookDescriptor,
    entity: LocatedValue,
    previous: Value<'static>,
}

/// What a write does beside its row, once the row has passed its checks.
#[derive(Default)]
pub(super) struct Effects {
    notices: Vec<Notice>,
    /// The entities that go, and whose links must go with them.
    removed: Vec<Location>,
}

fn copy(instance: &dyn Instance) -> Value<'static> {
    Value::row(instance.duplicate().into())
}

fn unfit(error: impl std::fmt::Display) -> ODataError {
    ODataError::internal(format!("a field refused its own value: {error}"))
}

impl Session {
    pub(super) async fn save(
        &self,
        set: SetId,
        old: Option<SharedInstance>,
        new: Box<dyn Instance>,
    ) -> Result<SharedInstance> {
        self.origin.deadline.checkpoint().await?;
        let (model, deed) = (
            self.model(),
            if old.is_some() {
                Permission::Update
            } else {
                Permission::Insert
            },
        );
        let key = Key::of(old.as_deref().unwrap_or(&*new), model.key_of(set));
        if old.is_none() && self.row(set, &key).await?.is_some() {
            let error = Code::DuplicateKey.error(format!(
                "{} already has an entity with the key {}",
                model[set].name,
                spelled(&key)
            ));
            return Err(Box::pin(self.refuse_duplicate(set, key, new.into(), error)).await);
        }
        if self.is_guarded() {
            if old.as_ref().is_some_and(|old| {
                model.content_digest([Value::stored(old)]) != model.content_digest([copy(&*new)])
            }) {
                Box::pin(self.retract(set, &key)).await?;
            }
            Box::pin(self.authorize(set, deed, &key, old.as_ref())).await?;
            self.check_fixed(old.as_deref(), &*new)?;
        }
        let _hold = self.hold(set, &key)?;
        let mut effects = Effects::default();
        let row: SharedInstance = self
            .prepare(
                Location::root(set, key.clone()),
                old.as_deref(),
                new,
                &mut effects,
            )
            .await?
            .into();
        if let Err(error) = self
            .check_row(set, &key, old.as_deref(), &*row, &BTreeMap::new())
            .await
        {
            return Err(Box::pin(self.discreet(set, deed, row, error)).await);
        }
        self.store_mut()
            .write(set, &key, old.as_ref(), Some(&row))
            .await?;
        // A database may have filled columns that nothing has set.
        let has_blanks = |ty: StructId| {
            model[ty]
                .properties
                .iter()
                .any(|property| property.descriptor.blank)
        };
        if !effects.notices.is_empty()
            && model.type_of(&*row).is_some_and(has_blanks)
            && let Some(stored) = self.row(set, &key).await?
        {
            for notice in effects
                .notices
                .iter_mut()
                .filter(|notice| notice.entity.location.path.is_empty())
            {
                notice.entity.value = copy(&*stored);
            }
        }
        self.take_effect(effects).await?;
        Ok(row)
    }

    /// The error for a new row whose key is taken. A row that the rules forbid is refused for that, but a hook may yet
    /// put it inside the rules, as one that sets the tenant does.
    async fn refuse_duplicate(
        &self,
        set: SetId,
        key: Key,
        mut row: SharedInstance,
        duplicate: ODataError,
    ) -> ODataError {
        if self.forbids_insert(set, &row).await {
            let hooked = async {
                let _hold = self.hold(set, &key)?;
                self.prepare(
                    Location::root(set, key.clone()),
                    None,
                    row.duplicate(),
                    &mut Effects::default(),
                )
                .await
            };
            row = match hooked.await {
                Ok(hooked) => hooked.into(),
                Err(refusal) => return refusal,
            };
        }
        self.discreet(set, Permission::Insert, row, duplicate).await
    }

    pub(super) async fn take_effect(&self, effects: Effects) -> Result<()> {
        for place in effects.removed {
            for (id, links) in self.model().all_link_tables() {
                if links.source == place.set {
                    self.store_mut()
                        .unlink(id, Some(&place.identity()), None)
                        .await?;
                }
                if links.target == place.set && place.path.is_empty() {
                    self.store_mut().unlink(id, None, Some(&place.key)).await?;
                }
            }
        }
        self.notify(effects.notices);
        Ok(())
    }

    fn hooks(&self, event: Event, entity: &dyn Instance) -> Vec<&'static HookDescriptor> {
        let hooks = self.model().hooks.iter().filter(|hook| {
            hook.descriptor.events.contains(&event) && self.model().is_instance(entity, hook.ty)
        });
        hooks.map(|hook| hook.descriptor).collect()
    }

    /// Runs the hooks of an event, each on what the one before it left, and reports all that they refuse.
    async fn before(
        &self,
        event: Event,
        place: &Location,
        old: Option<&dyn Instance>,
        mut entity: Box<dyn Instance>,
    ) -> Result<Box<dyn Instance>> {
        let mut refusals = Vec::new();
        for hook in self.hooks(event, &*entity) {
            let spot = LocatedValue {
                location: place.clone(),
                value: copy(&*entity),
            };
            match self
                .call_hook(hook, spot, old.map_or(Value::Null, copy), true)
                .await
            {
                Ok(changed) => {
                    entity = changed
                        .as_ref()
                        .and_then(Value::instance)
                        .map_or(entity, Instance::duplicate)
                }
                Err(error) => refusals.push(error),
            }
        }
        ODataError::gather(refusals).map(|()| entity)
    }

    fn announce(
        &self,
        event: Event,
        place: &Location,
        old: Option<&dyn Instance>,
        entity: &dyn Instance,
        effects: &mut Effects,
    ) {
        for hook in self.hooks(event, entity) {
            let entity = LocatedValue {
                location: place.clone(),
                value: copy(entity),
            };
            effects.notices.push(Notice {
                origin: self.origin.clone(),
                hook,
                entity,
                previous: old.map_or(Value::Null, copy),
            });
        }
    }

    pub(super) async fn after_commit(&self, notice: Notice) -> Result<()> {
        self.call_hook(notice.hook, notice.entity, notice.previous, false)
            .await
            .map(drop)
    }

    /// The navigation properties that contain entities, each with its field.
    fn containments(&self, entity: &dyn Instance) -> Vec<(NavigationId, usize)> {
        let navigations = self
            .model()
            .type_of(entity)
            .into_iter()
            .flat_map(|ty| &self.model()[ty].navigations);
        navigations
            .filter_map(|id| Some((*id, containing_field(self.model(), *id)?)))
            .collect()
    }

    /// Runs the hooks and renews the version of an entity, and of each changed entity that it contains.
    fn prepare<'a>(
        &'a self,
        place: Location,
        old: Option<&'a dyn Instance>,
        new: Box<dyn Instance>,
        effects: &'a mut Effects,
    ) -> BoxFuture<'a, Result<Box<dyn Instance>>> {
        Box::pin(async move {
            let model = self.model();
            let Some(ty) = model.type_of(&*new).map(|ty| &model[ty]) else {
                return Ok(new);
            };
            let key = Key::of(old.unwrap_or(&*new), &ty.key);
            let (before, after) = if old.is_some() {
                (Event::BeforeUpdate, Event::AfterUpdate)
            } else {
                (Event::BeforeCreate, Event::AfterCreate)
            };
            let is_guarded_insert = old.is_none() && place.path.is_empty() && self.is_guarded();
            let as_sent: Option<SharedInstance> = is_guarded_insert.then(|| new.duplicate().into());
            let mut new = self.before(before, &place, old, new).await?;
            if Key::of(&*new, &ty.key) != key
                || old.is_some_and(|old| old.rust_type() != new.rust_type())
            {
                // A hook that sets the caller's tenant changes the key only if the client has named another tenant.
                if let Some(row) = as_sent
                    && self.forbids_insert(place.set, &row).await
                {
                    return Err(self.out_of_reach(place.set, Permission::Insert));
                }
                return Err(ODataError::internal(format!(
                    "an operation or a hook has changed the key or the type of a {}",
                    ty.name.simple
                )));
            }
            for property in ty
                .properties
                .iter()
                .filter(|property| property.descriptor.etag)
            {
                new.set(
                    property.field,
                    self.next_version(property, old.map(|old| old.get(property.field))),
                )
                .map_err(unfit)?;
            }
            for (navigation, field) in self.containments(&*new) {
                let key_of =
                    |row: &SharedInstance| Key::of(&**row, &model[model[navigation].target].key);
                let rows = |entity: &dyn Instance| -> Vec<SharedInstance> {
                    entity
                        .get(field)
                        .into_members()
                        .into_iter()
                        .filter_map(Value::into_row)
                        .collect()
                };
                let mut before: BTreeMap<_, _> = old
                    .map(rows)
                    .unwrap_or_default()
                    .into_iter()
                    .map(|row| (key_of(&row), row))
                    .collect();
                let mut members = Vec::new();
                for row in rows(&*new) {
                    let (key, content) = (key_of(&row), |row: &SharedInstance| {
                        model.content_digest([Value::stored(row)])
                    });
                    members.push(Value::row(match before.remove(&key) {
                        Some(old) if content(&old) == content(&row) => row,
                        old => self
                            .prepare(
                                place.and([LocationStep::Contained(navigation, key)]),
                                old.as_deref(),
                                row.duplicate(),
                                effects,
                            )
                            .await?
                            .into(),
                    }));
                }
                for (key, row) in before {
                    self.forget(
                        place.and([LocationStep::Contained(navigation, key)]),
                        &*row,
                        effects,
                    )
                    .await?;
                }
                let value = if model[navigation].collection {
                    Value::Collection(members)
                } else {
                    members.pop().unwrap_or_default()
                };
                new.set(field, value).map_err(unfit)?;
            }
            self.announce(after, &place, old, &*new, effects);
            Ok(new)
        })
    }

    /// Runs the hooks of an entity that is deleted, and of those that it contains.
    pub(super) fn forget<'a>(
        &'a self,
        place: Location,
        entity: &'a dyn Instance,
        effects: &'a mut Effects,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            self.before(
                Event::BeforeDelete,
                &place,
                Some(entity),
                entity.duplicate(),
            )
            .await?;
            for (navigation, field) in self.containments(entity) {
                for inner in entity
                    .get(field)
                    .into_members()
                    .iter()
                    .filter_map(Value::instance)
                {
                    let key = Key::of(inner, &self.model()[self.model()[navigation].target].key);
                    self.forget(
                        place.and([LocationStep::Contained(navigation, key)]),
                        inner,
                        effects,
                    )
                    .await?;
                }
            }
            self.announce(Event::AfterDelete, &place, Some(entity), entity, effects);
            effects.removed.push(place);
            Ok(())
        })
    }

    fn next_version(&self, property: &Property, old: Option<Value<'_>>) -> Value<'static> {
        match (property.ty.kind, old) {
            (ValueKind::Primitive(Primitive::Guid), _) => Value::Guid(uuid::Uuid::new_v4()),
            (ValueKind::Primitive(Primitive::DateTimeOffset), old) => {
                let digits = property.ty.facets.precision.unwrap_or(6).min(6);
                let tick = TimeDelta::microseconds(10_i64.pow((6 - digits).into()));
                let now = chrono::Utc::now().fixed_offset();
                let least = if let Some(Value::DateTimeOffset(old)) = old {
                    old.checked_add_signed(tick)
                } else {
                    None
                };
                Value::DateTimeOffset(
                    least
                        .map_or(now, |least| least.max(now))
                        .trunc_subsecs(digits.into()),
                )
            }
            // A counter that is full starts again.
            (kind, old) => {
                let next = old
                    .and_then(|old| old.to_whole()?.checked_add(1))
                    .and_then(|next| self.model().parse(kind, &next.to_string()).ok());
                next.unwrap_or(Value::Integer(1))
            }
        }
    }
}
