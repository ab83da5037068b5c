//! Runs the hooks of a row and of the entities that it contains, and renews their versions.

use std::collections::BTreeMap;

use chrono::{SubsecRound, TimeDelta, Utc};
use futures_util::future::BoxFuture;

use crate::engine::authorize::{Authorizer, RuleVerdict};
use crate::engine::data::{LocatedValue, Location, LocationStep, containing_field};
use crate::engine::request::{HookCall, Session};
use crate::error::{ODataError, Result};
use crate::model::{Model, NavigationId, Property, StructId, ValueKind};
use crate::plan::Permission;
use crate::registry::Event;
use crate::value::{Instance, Key, Primitive, SharedInstance, Value, ValueError};

/// What must follow once a row has passed its checks and has been written.
#[derive(Default)]
pub(super) struct FollowUp {
    pub(super) after_commit: Vec<HookCall>,
    /// The entities that are gone, and whose links must go too.
    pub(super) removed: Vec<Location>,
}

impl FollowUp {
    pub(super) fn has_hooks(&self) -> bool {
        !self.after_commit.is_empty()
    }

    /// Gives the hooks of a new row the key that its store has chosen.
    pub(super) fn move_to_key(&mut self, key: &Key) {
        for call in &mut self.after_commit {
            call.entity.location.key = key.clone();
        }
    }

    /// Has the row's own hooks see it as the store has it.
    pub(super) fn show_stored_row(&mut self, stored: &dyn Instance) {
        for call in &mut self.after_commit {
            call.show_stored_row(stored);
        }
    }
}

/// Takes entities through the events of their creation, update and deletion.
#[derive(Clone, Copy)]
pub(super) struct Lifecycle<'a> {
    session: &'a Session,
    model: &'a Model,
}

/// A navigation property that contains its entities, and the field that holds them.
#[derive(Clone, Copy)]
struct Containment {
    navigation: NavigationId,
    field: usize,
}

/// An entity as a hook gets it. A hook must run even for a row that has an unreadable value, so it
/// sees the stand-in.
fn copy_of(entity: &dyn Instance) -> Value<'static> {
    Value::from_shared(entity.duplicate_with_stand_ins().into())
}

fn refused_own_value(error: ValueError) -> ODataError {
    ODataError::internal(format!("a field refused its own value: {error}"))
}

impl<'a> Lifecycle<'a> {
    pub(super) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    /// Runs the hooks and renews the version of an entity that is created or updated, and of each
    /// entity in it that changes. The result is the entity as it is to be stored.
    pub(super) fn prepare_write(
        self,
        location: Location,
        old: Option<&'a dyn Instance>,
        new: Box<dyn Instance>,
        follow_up: &'a mut FollowUp,
    ) -> BoxFuture<'a, Result<Box<dyn Instance>>> {
        Box::pin(async move {
            let Some(ty) = self.model.type_of(&*new) else {
                return Ok(new);
            };
            let mut new = self.run_write_hooks(&location, ty, old, new).await?;
            for property in self.model[ty]
                .properties
                .iter()
                .filter(|property| property.descriptor.etag)
            {
                let version =
                    next_version(self.model, property, old.map(|old| old.get(property.field)));
                new.set(property.field, version)
                    .map_err(refused_own_value)?;
            }
            for containment in self.containments(&*new) {
                // To assign the field would overwrite contents that could not be read.
                if new.check_field_readable(containment.field).is_err() {
                    continue;
                }
                let contents = self
                    .prepare_contained(&location, containment, old, &*new, follow_up)
                    .await?;
                new.set(containment.field, contents)
                    .map_err(refused_own_value)?;
            }
            let event = if old.is_some() {
                Event::AfterUpdate
            } else {
                Event::AfterCreate
            };
            follow_up
                .after_commit
                .extend(self.calls(event, &location, old, &*new));
            Ok(new)
        })
    }

    /// Runs the hooks of an entity that is deleted, and of those that it contains.
    pub(super) fn prepare_delete(
        self,
        location: Location,
        entity: &'a dyn Instance,
        follow_up: &'a mut FollowUp,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            self.run_hooks(
                Event::BeforeDelete,
                &location,
                Some(entity),
                entity.duplicate(),
            )
            .await?;
            for containment in self.containments(entity) {
                for (key, inner) in self.contained_in(entity, containment) {
                    let inner_location =
                        location.join([LocationStep::Contained(containment.navigation, key)]);
                    self.prepare_delete(inner_location, &*inner, follow_up)
                        .await?;
                }
            }
            follow_up.after_commit.extend(self.calls(
                Event::AfterDelete,
                &location,
                Some(entity),
                entity,
            ));
            follow_up.removed.push(location);
            Ok(())
        })
    }

    /// The new value of a containing field, after the hooks of the entities that come, change or
    /// go.
    async fn prepare_contained(
        self,
        container: &Location,
        containment: Containment,
        old: Option<&dyn Instance>,
        new: &dyn Instance,
        follow_up: &mut FollowUp,
    ) -> Result<Value<'static>> {
        let location_of =
            |key: Key| container.join([LocationStep::Contained(containment.navigation, key)]);
        let digest =
            |entity: &SharedInstance| self.model.content_digest([Value::borrow_shared(entity)]);
        let mut former: BTreeMap<_, _> = old
            .into_iter()
            .flat_map(|old| self.contained_in(old, containment))
            .collect();
        let mut members = Vec::new();
        for (key, entity) in self.contained_in(new, containment) {
            let prepared = match former.remove(&key) {
                Some(before) if digest(&before) == digest(&entity) => entity,
                before => self
                    .prepare_write(
                        location_of(key),
                        before.as_deref(),
                        entity.duplicate(),
                        follow_up,
                    )
                    .await?
                    .into(),
            };
            members.push(Value::from_shared(prepared));
        }
        for (key, entity) in former {
            self.prepare_delete(location_of(key), &*entity, follow_up)
                .await?;
        }
        if self.model[containment.navigation].collection {
            Ok(Value::Collection(members))
        } else {
            Ok(members.pop().unwrap_or_default())
        }
    }

    /// Runs the hooks that come before a create or an update. They must keep the key and the type.
    async fn run_write_hooks(
        self,
        location: &Location,
        ty: StructId,
        old: Option<&dyn Instance>,
        new: Box<dyn Instance>,
    ) -> Result<Box<dyn Instance>> {
        let ty = &self.model[ty];
        let key = Key::from_fields(old.unwrap_or(&*new), &ty.key);
        let authorizer = Authorizer::new(self.session);
        let is_restricted_insert =
            old.is_none() && location.is_root() && authorizer.is_restricted();
        let as_sent: Option<SharedInstance> = is_restricted_insert.then(|| new.duplicate().into());
        let event = if old.is_some() {
            Event::BeforeUpdate
        } else {
            Event::BeforeCreate
        };
        let new = self.run_hooks(event, location, old, new).await?;
        if Key::from_fields(&*new, &ty.key) == key
            && old.is_none_or(|old| old.rust_type() == new.rust_type())
        {
            return Ok(new);
        }
        // A hook that sets the caller's tenant changes the key only if the client has named another
        // tenant. That is the client's fault and not the hook's.
        if let Some(row) = as_sent
            && authorizer
                .judge_unstored(location.set, Permission::Insert, &row)
                .await
                == RuleVerdict::Refused
        {
            return Err(authorizer.outside_rules(location.set, Permission::Insert));
        }
        let name = &ty.name.simple;
        Err(ODataError::internal(format!(
            "an operation or a hook has changed the key or the type of a {name}"
        )))
    }

    /// Runs the hooks of an event, each on what the one before it has left, and reports all their
    /// refusals together.
    async fn run_hooks(
        self,
        event: Event,
        location: &Location,
        old: Option<&dyn Instance>,
        mut entity: Box<dyn Instance>,
    ) -> Result<Box<dyn Instance>> {
        let mut refusals = Vec::new();
        for mut call in self.calls(event, location, old, &*entity) {
            call.entity.value = copy_of(&*entity);
            match self.session.user_code().call_hook(self.session, call).await {
                Ok(changed) => {
                    if let Some(changed) = changed.as_ref().and_then(Value::instance) {
                        entity = entity.with_same_damage(changed.duplicate());
                    }
                }
                Err(refusal) => refusals.push(refusal),
            }
        }
        ODataError::gather(refusals)?;
        Ok(entity)
    }

    /// A call of each hook that an entity has for an event.
    fn calls(
        self,
        event: Event,
        location: &Location,
        old: Option<&dyn Instance>,
        entity: &dyn Instance,
    ) -> Vec<HookCall> {
        let hooks = self.model.hooks.iter();
        let hooks = hooks.filter(|hook| {
            hook.descriptor.events.contains(&event) && self.model.is_instance_of(entity, hook.ty)
        });
        hooks
            .map(|hook| HookCall {
                hook: hook.descriptor,
                event,
                entity: LocatedValue {
                    location: location.clone(),
                    value: copy_of(entity),
                },
                previous: old.map_or(Value::Null, copy_of),
            })
            .collect()
    }

    fn containments(self, entity: &dyn Instance) -> Vec<Containment> {
        let Some(ty) = self.model.type_of(entity) else {
            return Vec::new();
        };
        let containment = |id: &NavigationId| {
            Some(Containment {
                navigation: *id,
                field: containing_field(self.model, *id)?,
            })
        };
        self.model[ty]
            .navigations
            .iter()
            .filter_map(containment)
            .collect()
    }

    /// The entities in a containing field, each after its key.
    fn contained_in(
        self,
        container: &dyn Instance,
        containment: Containment,
    ) -> Vec<(Key, SharedInstance)> {
        let key_fields = &self.model[self.model[containment.navigation].target].key;
        let entities = container
            .get(containment.field)
            .into_members()
            .into_iter()
            .filter_map(Value::into_shared);
        entities
            .map(|entity| (Key::from_fields(&*entity, key_fields), entity))
            .collect()
    }
}

/// The value that an `etag` field gets on a write. It always differs from the old one.
fn next_version(model: &Model, property: &Property, old: Option<Value<'_>>) -> Value<'static> {
    match property.ty.kind {
        ValueKind::Primitive(Primitive::Guid) => Value::Guid(uuid::Uuid::new_v4()),
        ValueKind::Primitive(Primitive::DateTimeOffset) => {
            // No store keeps more than microseconds.
            let digits = property.ty.facets.precision.unwrap_or(6).min(6);
            let tick = TimeDelta::microseconds(10_i64.pow((6 - digits).into()));
            let earliest = match old {
                Some(Value::DateTimeOffset(old)) => old.checked_add_signed(tick),
                _ => None,
            };
            let now = Utc::now().fixed_offset();
            Value::DateTimeOffset(
                earliest
                    .map_or(now, |earliest| earliest.max(now))
                    .trunc_subsecs(digits.into()),
            )
        }
        kind => {
            let next = old.and_then(|old| old.to_integer()?.checked_add(1));
            // A counter that is full starts again.
            next.and_then(|next| model.parse_value(kind, &next.to_string()).ok())
                .unwrap_or(Value::Integer(1))
        }
    }
}
