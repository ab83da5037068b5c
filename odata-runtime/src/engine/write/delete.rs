//! Deletes an entity, and does to its dependents what their relationships declare (CSDL 8.6).

use std::collections::BTreeMap;

use super::detach::Dependency;
use super::hooks::{FollowUp, Lifecycle};
use super::{Persister, Writer};
use crate::engine::data::{Location, Selection, no_such_value};
use crate::engine::read::Reader;
use crate::engine::request::{RowId, Session};
use crate::error::Result;
use crate::model::Direction;
use crate::model::{DependentSet, Model};
use crate::plan::Permission;
use crate::registry::OnDelete;
use crate::store::Lock;
use crate::value::{Key, SharedInstance, Value};

impl Writer<'_> {
    /// Deletes the entity at a location. To delete a contained entity is to update its row.
    pub(in crate::engine) async fn delete(self, location: &Location) -> Result<()> {
        if !location.is_root() {
            return self.persister().replace(location, None).await;
        }
        let Location { set, ref key, .. } = *location;
        let authorizer = self.authorizer();
        if authorizer.is_restricted() {
            let row = self
                .session
                .row(set, key)
                .await?
                .ok_or_else(no_such_value)?;
            Box::pin(authorizer.before_write(set, Permission::Delete, key, Some(&row))).await?;
        }
        // Under this lock, nobody can add a reference to the row.
        let row = self
            .session
            .row_with_lock(set, key, Lock::Delete)
            .await?
            .ok_or_else(no_such_value)?;
        // The model declares what follows for the dependents, so the caller's rules do not apply.
        let trusted = self.session.trusted();
        let cascade = Box::pin(Cascade::from_row(&trusted, RowId::new(set, key), row)).await?;
        Box::pin(cascade.carry_out()).await
    }
}

/// An entity, and all the entities that are deleted with it.
struct Cascade<'a> {
    session: &'a Session,
    model: &'a Model,
    rows: BTreeMap<RowId, SharedInstance>,
    /// The rows in the order in which they were found, so each principal before its dependents.
    order: Vec<RowId>,
}

impl<'a> Cascade<'a> {
    /// Finds all that goes with a row. This fails if a dependent that stays forbids the delete.
    async fn from_row(session: &'a Session, id: RowId, row: SharedInstance) -> Result<Self> {
        let model = session.model();
        let mut cascade = Self {
            session,
            model,
            rows: BTreeMap::new(),
            order: Vec::new(),
        };
        let mut waiting = vec![(id, row)];
        let mut restricting = Vec::new();
        while let Some((id, row)) = waiting.pop() {
            session.checkpoint().await?;
            if cascade.rows.insert(id.clone(), row.clone()).is_some() {
                continue;
            }
            for dependency in Dependency::on(model, id.set, &*row) {
                let on_delete = dependency.relationship.on_delete;
                if matches!(on_delete, OnDelete::SetNull | OnDelete::SetDefault) {
                    continue;
                }
                let set = dependency.dependents.set;
                for dependent in cascade
                    .dependents(dependency.dependents, &id.key, Lock::Delete)
                    .await?
                {
                    let dependent_id = RowId {
                        set,
                        key: Key::from_fields(&*dependent, model.key_fields(set)),
                    };
                    if on_delete == OnDelete::Cascade && !model[set].singleton {
                        waiting.push((dependent_id, dependent));
                    } else {
                        restricting.push((dependent_id, dependency));
                    }
                }
            }
            cascade.order.push(id);
        }
        // A dependent that is itself deleted, by another relationship, restricts nothing.
        match restricting
            .into_iter()
            .find(|(id, _)| !cascade.rows.contains_key(id))
        {
            Some((_, dependency)) => Err(dependency.still_referenced()),
            None => Ok(cascade),
        }
    }

    async fn carry_out(self) -> Result<()> {
        let mut follow_up = FollowUp::default();
        for (id, row) in &self.rows {
            let _reservation = self.session.reserve(id.set, &id.key)?;
            let location = Location::root(id.set, id.key.clone());
            Lifecycle::new(self.session)
                .prepare_delete(location, &**row, &mut follow_up)
                .await?;
        }
        // What refers to an entity goes before it does, since a database may check each statement.
        for (id, row) in &self.rows {
            for dependency in Dependency::on(self.model, id.set, &**row) {
                self.detach_dependents(dependency, &id.key).await?;
            }
        }
        let persister = Persister::new(self.session);
        persister.follow_up(follow_up).await?;
        for (id, row) in self
            .order
            .iter()
            .rev()
            .filter_map(|id| self.rows.get_key_value(id))
        {
            persister.erase(id.set, &id.key, row).await?;
        }
        Ok(())
    }

    /// The rows of a set whose own foreign key or link refers to the principal with this key.
    async fn dependents(
        &self,
        dependents: DependentSet,
        principal: &Key,
        lock: Lock,
    ) -> Result<Vec<SharedInstance>> {
        let keys = std::slice::from_ref(principal);
        let rows = match (dependents.lookup, dependents.links) {
            (Some(lookup), _) => {
                self.session
                    .find_rows(dependents.set, lookup, keys, lock)
                    .await?
            }
            (None, Some(links)) => {
                self.session
                    .linked_rows(links, Direction::Backward, keys, lock)
                    .await?
            }
            (None, None) => Vec::new(),
        };
        Ok(rows.into_iter().flatten().collect())
    }

    /// Clears the foreign keys by which rows that stay refer to a principal that is deleted.
    async fn detach_dependents(&self, dependency: Dependency<'_>, principal: &Key) -> Result<()> {
        let dependents = dependency.dependents;
        // Links are removed together with the entities at their ends.
        if dependents.links.is_some() {
            return Ok(());
        }
        let set = dependents.set;
        let stays = |row: &SharedInstance| {
            !self.rows.contains_key(&RowId {
                set,
                key: Key::from_fields(&**row, self.model.key_fields(set)),
            })
        };
        let persister = Persister::new(self.session);
        for row in self
            .dependents(dependents, principal, self.session.row_lock())
            .await?
            .into_iter()
            .filter(stays)
        {
            persister
                .update(set, &row, dependency.detach(&*row)?)
                .await?;
        }
        if dependents.has_nested_dependents {
            // No index finds a foreign key that is inside a complex value or a contained entity.
            let all = Reader::new(self.session)
                .members(&Selection::set(set))
                .await?;
            for row in all.into_iter().filter_map(Value::into_shared).filter(stays) {
                if let Some(changed) = dependency.detach_inside(&*row, principal)? {
                    persister.update(set, &row, changed).await?;
                }
            }
        }
        Ok(())
    }
}
