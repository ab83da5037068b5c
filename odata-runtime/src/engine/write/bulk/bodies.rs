//! Foresees what the entities of a body will look up, one level of their nesting at a time.
//!
//! A fault of the body is passed over here, and reported when the entity is written.

use super::BulkWork;
use super::destination::Destination;
use super::prefetch::Prefetcher;
use crate::engine::authorize::Authorizer;
use crate::engine::data::{BodyMember, BodyObject, LocatedValue, Removal};
use crate::engine::eval::{self, Scope};
use crate::engine::request::RowId;
use crate::engine::write::identify::key_in_body;
use crate::engine::write::{WriteMode, Writer};
use crate::error::Result;
use crate::model::{Direction, Lookup, Model, Navigation, NavigationRoute, SetId, StructId};
use crate::plan::{PathStart, PathStep};
use crate::store::Lock;
use crate::value::Key;

/// An entity of the body, and where it is written to.
pub(super) struct PendingObject<'a> {
    pub(super) destination: Destination,
    pub(super) object: BodyObject<'a>,
    pub(super) mode: WriteMode,
}

/// How the stored entity that an object stands for is found.
enum Identification {
    New,
    By(Lookup, Key),
    /// Its id is a path that needs more than one lookup.
    Unforeseen,
}

/// The type that an object names, or else the declared one.
pub(super) fn type_in_body(model: &Model, declared: StructId, object: &BodyObject<'_>) -> StructId {
    let named = object.type_name.and_then(|name| model.struct_named(name));
    named
        .filter(|ty| model.is_a(*ty, declared))
        .unwrap_or(declared)
}

/// The entities that a member gives a navigation property.
pub(super) fn nested_entities<'b>(
    navigation: &Navigation,
    member: &BodyMember<'b>,
) -> Vec<BodyObject<'b>> {
    if member.is_annotation() {
        Vec::new()
    } else if navigation.collection {
        member.entities().unwrap_or_default()
    } else {
        Vec::from_iter(member.entity().ok().flatten())
    }
}

impl<'a> Prefetcher<'a> {
    pub(super) fn start_with(&mut self, work: BulkWork<'a>) {
        let stored = |entity: &LocatedValue| entity.value.clone().into_shared();
        match work {
            BulkWork::Members {
                target,
                entities,
                mode,
                replaces,
            } => {
                let objects = entities.to_vec();
                self.add_objects(Destination::of(target), objects, mode, replaces);
            }
            BulkWork::Updates {
                entities,
                object,
                mode,
            } => {
                for entity in entities {
                    let set = entity.location.set;
                    self.want_rows(set, Lookup::Key, entity.location.key.clone(), Lock::Write);
                    if let Some(row) = stored(entity) {
                        self.update(set, &row, object, mode);
                    }
                }
            }
            BulkWork::Removals {
                target,
                entities,
                unlinks_only,
            } => {
                let from = Destination::of(target);
                let is_deleted = !unlinks_only && from.deletes_leavers(self.model);
                for row in entities.iter().filter_map(stored) {
                    let key = self.key_of(from.set, &row);
                    self.want_rows(from.set, Lookup::Key, key, Lock::Write);
                    self.remove(&from, row, is_deleted);
                }
            }
            BulkWork::Deletes { entities, .. } => {
                for entity in entities {
                    let rows = self.deleted.entry(entity.location.set).or_default();
                    rows.extend(stored(entity));
                }
            }
        }
    }

    /// Adds entities to the next level. With `replaces`, their destination loses its others.
    pub(super) fn add_objects(
        &mut self,
        destination: Destination,
        objects: Vec<BodyObject<'a>>,
        mode: WriteMode,
        replaces: bool,
    ) {
        self.foreseen += objects.len();
        if self.is_too_large() {
            return;
        }
        let is_replaced = replaces && mode != WriteMode::Create;
        if is_replaced || objects.iter().any(|object| object.removed.is_some()) {
            self.want_members(&destination, is_replaced);
        }
        for object in objects {
            // In a delta for a whole set, an entity's context URL may name another set.
            let named_set = object.set.and_then(|name| self.model.set_named(name));
            let destination = match named_set {
                Some(set) if set != destination.set && destination.owner.is_none() => {
                    Destination::whole_set(set, self.model[set].ty)
                }
                _ => destination.clone(),
            };
            self.objects.push(PendingObject {
                destination,
                object,
                mode,
            });
        }
    }

    /// Reads the entities that the body names, and then those that are nested in them.
    pub(super) async fn follow_body(&mut self) -> Result<()> {
        while !self.objects.is_empty() || !self.reduced.is_empty() {
            let objects = std::mem::take(&mut self.objects);
            let reduced = std::mem::take(&mut self.reduced);
            let mut identifications = Vec::new();
            for pending in &objects {
                self.session.checkpoint().await?;
                let identification = self.identification(pending);
                if let Identification::By(lookup, value) = &identification {
                    let lock = self.lock_for(pending);
                    self.want_rows(pending.destination.set, *lookup, value.clone(), lock);
                }
                identifications.push(identification);
            }
            self.fetch().await?;
            for (pending, identification) in objects.iter().zip(identifications) {
                self.session.checkpoint().await?;
                self.follow_object(pending, identification);
            }
            self.follow_members(&reduced).await?;
        }
        Ok(())
    }

    fn identification(&self, pending: &PendingObject<'_>) -> Identification {
        let PendingObject {
            destination,
            object,
            mode,
        } = pending;
        if let Some(id) = object.id {
            return self
                .lookup_of_id(destination.set, id)
                .unwrap_or(Identification::Unforeseen);
        }
        if !mode.is_update() && object.removed.is_none() {
            return Identification::New;
        }
        let presets = destination.foreign_key(self.model);
        key_in_body(self.model, object, destination.ty, &presets)
            .map_or(Identification::New, |key| {
                Identification::By(Lookup::Key, key)
            })
    }

    /// The lookup that an id stands for, if it is a set and a key. Under a row rule, an id is
    /// resolved by a query that has the rule.
    fn lookup_of_id(&self, set: SetId, id: &str) -> Option<Identification> {
        let resource = (self.session.request.resolve_id)(id).ok()?;
        let (PathStart::Set(start), [PathStep::Key(predicate)]) =
            (&resource.start, resource.steps.as_slice())
        else {
            return None;
        };
        if start.set != set || start.rule.is_some() {
            return None;
        }
        let lookup = self
            .model
            .find_lookup(set, predicate.ty, &predicate.fields)?;
        let value = eval::try_without_waiting(self.session, |evaluator| {
            evaluator.evaluate_key(predicate, Scope::new(&[]))
        })?;
        Some(Identification::By(lookup, value))
    }

    /// The strongest lock that writing an object takes on its stored entity, short of a delete.
    fn lock_for(&self, pending: &PendingObject<'_>) -> Lock {
        let PendingObject {
            destination,
            object,
            ..
        } = pending;
        let is_changed_by_relating = match destination.owner.as_ref().map(|owner| &owner.route) {
            Some(NavigationRoute::Matching { .. }) => true,
            Some(NavigationRoute::Linked { direction, .. }) => {
                *direction == Direction::Backward
                    && (self.model[destination.ty].versioned
                        || Authorizer::new(self.session).is_restricted())
            }
            _ => false,
        };
        let has_changes = Writer::new(self.session).has_changes(destination.ty, object);
        if is_changed_by_relating || has_changes || object.removed.is_some() {
            Lock::Write
        } else {
            Lock::Keep
        }
    }

    fn follow_object(&mut self, pending: &PendingObject<'a>, identification: Identification) {
        let PendingObject {
            destination,
            object,
            mode,
        } = pending;
        let set = destination.set;
        let mut key_of_id = None;
        let stored = match identification {
            Identification::New => None,
            Identification::By(lookup, value) => {
                let Some(mut rows) = self.tables.known_rows(set, lookup, &value) else {
                    return;
                };
                key_of_id = (lookup == Lookup::Key).then_some(value);
                rows.pop()
            }
            Identification::Unforeseen => return,
        };
        match (stored, object.removed) {
            (Some(row), Some(removal)) => {
                let is_deleted =
                    removal == Removal::Delete || destination.deletes_leavers(self.model);
                self.remove(destination, row, is_deleted);
            }
            (Some(row), None) => {
                let key = self.key_of(set, &row);
                self.named.insert(RowId::new(set, &key));
                let mode = match mode {
                    WriteMode::Replace => WriteMode::Replace,
                    _ => WriteMode::Merge,
                };
                if Writer::new(self.session).has_changes(destination.ty, object) {
                    self.update(set, &row, object, mode);
                }
                self.relate(destination, Some(key));
            }
            (None, None) if !object.is_reference() => {
                let ty = &self.model[destination.ty];
                let presets = destination.foreign_key(self.model);
                let key = key_of_id
                    .or_else(|| key_in_body(self.model, object, destination.ty, &presets))
                    .filter(|_| !ty.properties_at(&ty.key).any(|key| key.is_generated()));
                self.create(destination, key.as_ref(), object);
                self.relate(destination, key);
            }
            (None, _) => {}
        }
    }
}
