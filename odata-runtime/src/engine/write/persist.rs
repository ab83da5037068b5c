//! The one way by which rows and links are written. Nothing else has a [`StorageWriter`].
//!
//! A row that is inserted or updated passes, in this order: the caller's rules, the hooks that run
//! before the change, the renewal of its version, and the validation.
//!
//! The other writes have been checked by the one caller that each has: a delete in `delete.rs`,
//! seeds in `seed.rs`, and a link in `relate.rs`.

use super::hooks::{FollowUp, Lifecycle};
use super::unset::UnsetFields;
use super::validate::{Validator, key_text};
use crate::backend::{EntityTable, EntityWrite, NewEntity, StorageWriter};
use crate::engine::authorize::{Authorizer, RuleVerdict};
use crate::engine::data::{FieldValue, Location, no_such_value};
use crate::engine::request::Session;
use crate::error::{Code, ODataError, Result};
use crate::model::Direction;
use crate::model::{LinkTableId, Model, Property, SetId, ValueKind};
use crate::plan::Permission;
use crate::value::{Instance, Key, Primitive, SharedInstance, Value};

#[derive(Clone, Copy)]
pub(in crate::engine) struct Persister<'a> {
    session: &'a Session,
    model: &'a Model,
}

/// A row that is ready to be written.
struct Prepared {
    row: SharedInstance,
    follow_up: FollowUp,
}

// Rows.
impl<'a> Persister<'a> {
    pub(in crate::engine) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    /// Adds a row to a set, and says where it is. Nothing has given a value to the `omitted`
    /// fields, so the set's store fills those for which it has a default.
    pub(in crate::engine) async fn insert(
        self,
        set: SetId,
        entity: Box<dyn Instance>,
        omitted: &[usize],
    ) -> Result<Location> {
        let mut unset = UnsetFields::new(self.model, set, &*entity, omitted);
        let known_key = unset.known_key(&*entity, self.model.key_fields(set));
        let is_key_known = known_key.is_some();
        // No stored row can have the provisional key, so it is mistaken for none of them.
        let provisional_key = || Key::new(vec![Value::Guid(uuid::Uuid::new_v4())]);
        let location = Location::root(set, known_key.unwrap_or_else(provisional_key));
        // In a bulk write it is the store that refuses a key which is taken.
        let is_left_unchecked = is_key_known && self.session.bulk().is_some();
        if is_key_known
            && !is_left_unchecked
            && self.session.row(set, &location.key).await?.is_some()
        {
            return Err(Box::pin(self.refuse_duplicate(&location, entity.into())).await);
        }

        let prepared = self.prepare(&location, None, entity, &mut unset).await;
        if prepared.is_err() && is_left_unchecked {
            Box::pin(self.abandon_bulk_if_taken(&location)).await?;
        }
        let Prepared { row, mut follow_up } = prepared?;
        let new = NewEntity {
            set,
            key: &location.key,
            entity: &row,
            unset_fields: &unset.fields(),
        };
        let inserted = self.session.track_write(self.storage().insert(new)).await?;
        let key = inserted.key;
        let write = EntityWrite {
            set,
            key: &key,
            old: None,
            new: Some(&row),
        };
        self.session.note_written(write, inserted.stored.as_ref());
        let has_other_key = key != location.key;
        if has_other_key {
            self.authorizer()
                .before_write(set, Permission::Insert, &key, None)
                .await?;
            follow_up.move_to_key(&key);
        }
        if has_other_key
            || !self.model[set].filled_by_store.is_empty()
            || self.has_blank_field(&*row)
        {
            self.show_stored_row(set, &key, &mut follow_up).await?;
        }
        self.follow_up(follow_up).await?;
        Ok(Location::root(set, key))
    }

    /// A key that is taken is reported before any other fault of a new row.
    async fn abandon_bulk_if_taken(self, location: &Location) -> Result<()> {
        match (
            self.session.row(location.set, &location.key).await?,
            self.session.bulk(),
        ) {
            (Some(_), Some(tables)) => Err(tables.abandon_bulk()),
            _ => Ok(()),
        }
    }

    /// Changes a stored row.
    pub(super) async fn update(
        self,
        set: SetId,
        old: &SharedInstance,
        new: Box<dyn Instance>,
    ) -> Result<()> {
        let location = Location::root(set, Key::from_fields(&**old, self.model.key_fields(set)));
        let key = &location.key;
        let Prepared { row, mut follow_up } = self
            .prepare(&location, Some(old), new, &mut UnsetFields::default())
            .await?;
        self.write_row(EntityWrite {
            set,
            key,
            old: Some(old),
            new: Some(&row),
        })
        .await?;
        if self.has_blank_field(&*row) {
            self.show_stored_row(set, key, &mut follow_up).await?;
        }
        self.follow_up(follow_up).await
    }

    /// Changes the value at a location, and saves its row. `None` takes a member out of its
    /// collection, and makes any other value null.
    pub(in crate::engine) async fn replace(
        self,
        location: &Location,
        new: Option<Value<'static>>,
    ) -> Result<()> {
        let old = self
            .session
            .row(location.set, &location.key)
            .await?
            .ok_or_else(no_such_value)?;
        let new = location.replace_in(self.model, &old, new)?;
        self.update(location.set, &old, new.duplicate()).await
    }

    /// Assigns fields of the structured value at a location. Nothing is written if the fields have
    /// these values already.
    pub(super) async fn assign(self, location: &Location, values: Vec<FieldValue>) -> Result<()> {
        let has_value =
            |row: &SharedInstance, new: &FieldValue| row.get(new.field).equals(&new.value);
        if let Some(row) = self.session.completely_written(location)
            && values.iter().all(|new| has_value(&row, new))
        {
            return Ok(());
        }
        let stored = self.session.load(location).await?.value;
        let old = stored.instance().ok_or_else(no_such_value)?;
        let is_change = |new: &FieldValue| !old.get(new.field).equals(&new.value);
        if !values.iter().any(is_change) {
            return Ok(());
        }
        let ty = self.model.type_of(old).ok_or_else(no_such_value)?;
        let mut changed = old.duplicate();
        for new in values {
            let property = self.model[ty]
                .properties
                .get(new.field)
                .ok_or_else(no_such_value)?;
            let name = property.name();
            if (property.descriptor.key || property.descriptor.immutable) && is_change(&new) {
                return Err(Code::InvalidValue
                    .error(format!("{name} cannot be changed"))
                    .with_target(name));
            }
            changed
                .set(new.field, new.value)
                .map_err(|error| Code::InvalidValue.error(format!("{name}: {error}")))?;
        }
        self.replace(location, Some(Value::from_shared(changed.into())))
            .await
    }

    /// Takes a row out of its set. `delete` has run its hooks and has seen to its dependents.
    pub(super) async fn erase(self, set: SetId, key: &Key, row: &SharedInstance) -> Result<()> {
        self.write_row(EntityWrite {
            set,
            key,
            old: Some(row),
            new: None,
        })
        .await
    }

    /// Notes that the store has changed a row by a delete rule of its own.
    pub(super) async fn note_change_by_store(self, set: SetId, old: &SharedInstance) -> Result<()> {
        let key = Key::from_fields(&**old, self.model.key_fields(set));
        let new = self.session.row(set, &key).await?;
        self.storage().note_change_by_store(EntityWrite {
            set,
            key: &key,
            old: Some(old),
            new: new.as_ref(),
        });
        Ok(())
    }

    /// Takes a row that is inserted or updated through the rules, the hooks and the validation.
    async fn prepare(
        self,
        location: &Location,
        old: Option<&SharedInstance>,
        mut new: Box<dyn Instance>,
        unset: &mut UnsetFields,
    ) -> Result<Prepared> {
        self.session.checkpoint().await?;
        let Location { set, ref key, .. } = *location;
        let permission = if old.is_some() {
            Permission::Update
        } else {
            Permission::Insert
        };
        if self.authorizer().is_restricted() {
            Box::pin(self.authorize(location, permission, old, &*new)).await?;
        }
        let _reservation = self.session.reserve(set, key)?;
        unset.show_defaults(self.model, set, &mut *new);
        let old_entity = old.map(|old| &**old);
        let mut follow_up = FollowUp::default();
        let lifecycle = Lifecycle::new(self.session);
        let row: SharedInstance = lifecycle
            .prepare_write(location.clone(), old_entity, new, &mut follow_up)
            .await?
            .into();
        unset.forget_assigned(self.model, &*row);
        if let Err(error) = Validator::new(self.session)
            .except_fields(&unset.fields())
            .check_row(set, key, old_entity, &*row)
            .await
        {
            return Err(Box::pin(self.without_disclosure(location, permission, &row, error)).await);
        }
        Ok(Prepared { row, follow_up })
    }

    /// Has the hooks that run after the commit see a row as the store has filled it.
    async fn show_stored_row(self, set: SetId, key: &Key, follow_up: &mut FollowUp) -> Result<()> {
        if !follow_up.has_hooks() {
            return Ok(());
        }
        if self.session.bulk().is_some() {
            self.session
                .show_row_later(set, key, follow_up.after_commit.len());
        } else if let Some(stored) = self.session.row(set, key).await? {
            follow_up.show_stored_row(&*stored);
        }
        Ok(())
    }

    async fn authorize(
        self,
        location: &Location,
        permission: Permission,
        old: Option<&SharedInstance>,
        new: &dyn Instance,
    ) -> Result<()> {
        let authorizer = self.authorizer();
        if let Some(old) = old {
            let before = self.model.content_digest([Value::borrow_shared(old)]);
            let after = self
                .model
                .content_digest([Value::from_shared(new.duplicate().into())]);
            if before != after {
                authorizer
                    .before_retraction(location.set, &location.key)
                    .await?;
            }
        }
        authorizer
            .before_write(location.set, permission, &location.key, old)
            .await?;
        authorizer.check_read_only_fields(old.map(|old| &**old), new)
    }

    /// Whether a row has a field that starts with a stand-in, and that a database may fill.
    fn has_blank_field(self, row: &dyn Instance) -> bool {
        let ty = self.model.type_of(row);
        ty.is_some_and(|ty| {
            self.model[ty]
                .properties
                .iter()
                .any(|property| property.descriptor.blank)
        })
    }

    async fn write_row(self, write: EntityWrite<'_>) -> Result<()> {
        if let Some(old) = write.old {
            self.session.show_row(write.set, write.key, old);
        }
        let stored = self
            .session
            .track_write(self.storage().write(write))
            .await?;
        self.session.note_written(write, stored.as_ref());
        Ok(())
    }

    /// Removes the links of the entities that a write has removed, and has its hooks called after
    /// the commit.
    pub(super) async fn follow_up(self, follow_up: FollowUp) -> Result<()> {
        for removed in &follow_up.removed {
            for (id, links) in self.model.all_link_tables() {
                if links.source == removed.set {
                    self.unlink_all(id, Direction::Forward, &removed.identity())
                        .await?;
                }
                if links.target == removed.set && removed.is_root() {
                    self.unlink_all(id, Direction::Backward, &removed.key)
                        .await?;
                }
            }
        }
        self.session.call_after_commit(follow_up.after_commit);
        Ok(())
    }

    fn authorizer(self) -> Authorizer<'a> {
        Authorizer::new(self.session)
    }

    fn storage(self) -> StorageWriter<'a> {
        self.session.transaction().writer()
    }
}

// Refusals that must not tell a caller about rows that it may not see.
impl Persister<'_> {
    /// The error for a new row whose key is taken. A row that the caller's rules forbid is refused
    /// for that. A hook may yet put it inside the rules, as one that sets the tenant does.
    async fn refuse_duplicate(self, location: &Location, mut row: SharedInstance) -> ODataError {
        if self
            .authorizer()
            .judge_unstored(location.set, Permission::Insert, &row)
            .await
            == RuleVerdict::Refused
        {
            row = match self.after_hooks(location, &*row).await {
                Ok(changed) => changed.into(),
                Err(refusal) => return refusal,
            };
        }
        let name = &self.model[location.set].name;
        let duplicate = Code::DuplicateKey.error(format!(
            "{name} already has an entity with the key {}",
            key_text(&location.key)
        ));
        self.without_disclosure(location, Permission::Insert, &row, duplicate)
            .await
    }

    /// A new row as its hooks would leave it.
    async fn after_hooks(
        self,
        location: &Location,
        row: &dyn Instance,
    ) -> Result<Box<dyn Instance>> {
        let _reservation = self.session.reserve(location.set, &location.key)?;
        let mut discarded = FollowUp::default();
        Lifecycle::new(self.session)
            .prepare_write(location.clone(), None, row.duplicate(), &mut discarded)
            .await
    }

    /// The error to give in place of one that tells of other rows. A row that breaks the caller's
    /// rules is refused for that, and not for what it has shown to exist.
    async fn without_disclosure(
        self,
        location: &Location,
        permission: Permission,
        row: &SharedInstance,
        error: ODataError,
    ) -> ODataError {
        let tells_of_rows =
            |error: &ODataError| matches!(error.code(), "DuplicateKey" | "UnknownReference");
        if !tells_of_rows(&error) && !error.details().iter().any(tells_of_rows) {
            return error;
        }
        match self
            .authorizer()
            .judge_unstored(location.set, permission, row)
            .await
        {
            RuleVerdict::Refused => self.authorizer().outside_rules(location.set, permission),
            // A principal that is hidden from the caller must be reported before a duplicate key,
            // which would show what is under that principal.
            RuleVerdict::Undecided if permission == Permission::Insert => {
                let checked = Validator::new(self.session)
                    .check_row(location.set, &location.key, None, &**row)
                    .await;
                checked.err().unwrap_or(error)
            }
            _ => error,
        }
    }
}

// Links, keys and seeds.
impl Persister<'_> {
    pub(super) async fn link(self, id: LinkTableId, source: &Key, target: &Key) -> Result<()> {
        self.session
            .track_write(self.storage().link(id, source, target))
            .await
    }

    pub(super) async fn unlink(self, id: LinkTableId, source: &Key, target: &Key) -> Result<()> {
        self.session
            .track_write(self.storage().unlink(id, source, target))
            .await
    }

    /// Removes every link that can be followed in this direction from an entity.
    pub(super) async fn unlink_all(
        self,
        id: LinkTableId,
        direction: Direction,
        start: &Key,
    ) -> Result<()> {
        self.session
            .track_write(self.storage().unlink_all(id, direction, start))
            .await
    }

    /// A value for a generated key. A contained entity is numbered after its `siblings`. A key that
    /// the store gives during the insert gets a stand-in.
    pub(in crate::engine) async fn generate_key(
        self,
        set: SetId,
        property: &Property,
        siblings: Option<&[Value<'static>]>,
    ) -> Result<Value<'static>> {
        if property.ty.kind == ValueKind::Primitive(Primitive::Guid) {
            return Ok(Value::Guid(uuid::Uuid::new_v4()));
        }
        let number = match siblings {
            Some(siblings) => {
                let numbers = siblings
                    .iter()
                    .filter_map(|sibling| sibling.instance()?.get(property.field).to_integer());
                numbers.fold(0, i64::max).saturating_add(1)
            }
            // A type of key may refuse zero, but it must accept the first number.
            None if self.model[set].is_filled_by_store(property) => 1,
            None => self.storage().next_number(set, property.field).await?,
        };
        let used_up = |_| {
            Code::Conflict.error(format!(
                "{} has used up the values of its key",
                property.name()
            ))
        };
        self.model
            .parse_value(property.ty.kind, &number.to_string())
            .map_err(used_up)
    }

    /// Puts seeds, which have been validated, into a set that is empty.
    pub(super) async fn fill(self, set: SetId, seeds: EntityTable) -> Result<()> {
        self.session
            .track_write(self.storage().fill(set, seeds))
            .await
    }
}
