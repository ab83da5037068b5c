//! Foresees what the removal of entities will look up: their dependents and their links.

use std::collections::BTreeSet;

use super::destination::Destination;
use super::prefetch::Prefetcher;
use crate::engine::authorize::Authorizer;
use crate::engine::request::RowId;
use crate::engine::write::detach::Dependency;
use crate::error::Result;
use crate::model::{DataSet, Direction, Lookup, NavigationRoute, SetId};
use crate::registry::OnDelete;
use crate::store::{Batchable, Lock};
use crate::value::{Key, SharedInstance};

impl Prefetcher<'_> {
    /// Foresees that an entity leaves a collection, and is deleted or else only unlinked.
    pub(super) fn remove(&mut self, from: &Destination, row: SharedInstance, is_deleted: bool) {
        let Some(owner) = from.owner.as_ref().filter(|_| !is_deleted) else {
            return self.deleted.entry(from.set).or_default().push(row);
        };
        let key = self.key_of(from.set, &row);
        match owner.route {
            NavigationRoute::Linked {
                links, direction, ..
            } => {
                self.expect(DataSet::Links(links), Batchable::Deletes);
                let source = match direction {
                    Direction::Forward => owner.key.clone(),
                    Direction::Backward => Some(key),
                };
                if let Some(source) = source {
                    self.want_links(links, Direction::Forward, source);
                }
            }
            _ => {
                self.expect(DataSet::Set(from.set), Batchable::Updates);
                self.want_rows(from.set, Lookup::Key, key, Lock::Write);
            }
        }
    }

    /// Reads the dependents of the rows that are deleted, one level of the cascade at a time.
    pub(super) async fn follow_deletes(&mut self) -> Result<()> {
        let mut level = Vec::new();
        for (set, rows) in std::mem::take(&mut self.deleted) {
            // The lock for a delete keeps others from referring to a row, which a caller who is
            // about to be refused must not do.
            if !Authorizer::new(self.session)
                .may_delete_all(set, &rows)
                .await?
            {
                return Err(self.tables.abandon_bulk());
            }
            level.extend(rows.into_iter().map(|row| (set, row)));
        }
        let mut seen = BTreeSet::new();
        while !level.is_empty() {
            self.session.checkpoint().await?;
            level.retain(|(set, row)| seen.insert(RowId::new(*set, &self.key_of(*set, row))));
            for (set, row) in &level {
                self.want_for_delete(*set, row);
            }
            self.fetch().await?;
            for (set, row) in std::mem::take(&mut level) {
                let key = self.key_of(set, &row);
                for dependency in Dependency::on(self.model, set, &*row) {
                    level.extend(self.deleted_dependents(dependency, &key));
                }
            }
        }
        Ok(())
    }

    fn want_for_delete(&mut self, set: SetId, row: &SharedInstance) {
        let model = self.model;
        let key = self.key_of(set, row);
        self.expect(DataSet::Set(set), Batchable::Deletes);
        self.want_rows(set, Lookup::Key, key.clone(), Lock::Delete);
        for dependency in Dependency::on(model, set, &**row) {
            let lock = match dependency.on_delete() {
                OnDelete::SetNull | OnDelete::SetDefault => Lock::Write,
                _ => Lock::Delete,
            };
            if let Some(lookup) = dependency.dependents.lookup {
                self.want_rows(dependency.dependents.set, lookup, key.clone(), lock);
            }
        }
        for (id, links) in model.all_link_tables() {
            if links.source == set {
                self.want_links(id, Direction::Forward, key.clone());
            }
            if links.target == set {
                self.want_links(id, Direction::Backward, key.clone());
            }
        }
    }

    /// The dependents that go with a principal. For those that stay, an update is foreseen.
    fn deleted_dependents(
        &mut self,
        dependency: Dependency<'_>,
        principal: &Key,
    ) -> Vec<(SetId, SharedInstance)> {
        let set = dependency.dependents.set;
        let lookup = dependency.dependents.lookup;
        let rows = lookup.and_then(|lookup| self.tables.known_rows(set, lookup, principal));
        let rows = rows.unwrap_or_default();
        match dependency.on_delete() {
            OnDelete::Cascade => return rows.into_iter().map(|row| (set, row)).collect(),
            OnDelete::SetNull | OnDelete::SetDefault if !rows.is_empty() => {
                self.expect(DataSet::Set(set), Batchable::Updates);
            }
            _ => {}
        }
        Vec::new()
    }
}
