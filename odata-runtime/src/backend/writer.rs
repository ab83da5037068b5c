//! The writes of a transaction. Each claims its back end and goes into the journal.

use super::contract::{BackendTransaction, InsertedEntity, Link, NewEntity, NextNumber};
use super::history::RowChange;
use super::{EntityTable, EntityWrite, LinkFilter, StorageTransaction};
use crate::error::Result;
use crate::model::Direction;
use crate::model::{DataSet, LinkTableId, Model, SetId};
use crate::value::{Key, SharedInstance};

#[derive(Clone, Copy)]
pub(crate) struct StorageWriter<'a> {
    transaction: &'a StorageTransaction,
}

impl<'a> StorageWriter<'a> {
    pub(super) fn new(transaction: &'a StorageTransaction) -> Self {
        Self { transaction }
    }

    /// A number that no entity of the set has had in this key field.
    pub(crate) async fn next_number(self, set: SetId, field: usize) -> Result<i64> {
        match self.claim(set)?.next_number(set, field).await? {
            NextNumber::Drawn(number) => Ok(number),
            NextNumber::Above(used) => {
                let table = self.transaction.whole_set(set).await?;
                let next = EntityTable::clone(&table).next_number(field)?;
                Ok(next.max(used.saturating_add(1)))
            }
        }
    }

    /// Inserts an entity, and says what the back end has made of it.
    pub(crate) async fn insert(self, new: NewEntity<'_>) -> Result<InsertedEntity> {
        let inserted = self.claim(new.set)?.insert(new).await?;
        self.note(DataSet::Set(new.set), || {
            RowChange::of_entity(EntityWrite {
                set: new.set,
                key: &inserted.key,
                old: None,
                new: Some(&new.under_key(self.model(), &inserted.key)),
            })
        });
        Ok(inserted)
    }

    /// Notes a change that the store has made by a rule of its own.
    pub(crate) fn note_change_by_store(self, write: EntityWrite<'_>) {
        self.note(DataSet::Set(write.set), || RowChange::of_entity(write));
    }

    /// Updates or deletes an entity. The answer is the entity as it is now stored, if the
    /// back end knows that without reading it again.
    pub(crate) async fn write(self, write: EntityWrite<'_>) -> Result<Option<SharedInstance>> {
        let part = self.claim(write.set)?;
        self.note(DataSet::Set(write.set), || RowChange::of_entity(write));
        part.write(write).await
    }

    /// Puts the seeds into a set that is empty.
    pub(crate) async fn fill(self, set: SetId, entities: EntityTable) -> Result<()> {
        let part = self.claim(set)?;
        if entities.len() > 0 && self.model().tracks_changes(DataSet::Set(set)) {
            self.transaction.journal.note_seeds();
        }
        part.fill(set, entities).await
    }

    /// Links two entities, unless they are linked already.
    pub(crate) async fn link(self, id: LinkTableId, source: &Key, target: &Key) -> Result<()> {
        if self.are_linked(id, source, target).await? {
            return Ok(());
        }
        let link = Link::followed(Direction::Forward, source, target);
        let part = self.claim(self.model()[id].source)?;
        self.note(DataSet::Links(id), || RowChange::added_link(id, &link));
        part.link(id, link).await
    }

    /// Removes the link between two entities, if there is one.
    pub(crate) async fn unlink(self, id: LinkTableId, source: &Key, target: &Key) -> Result<()> {
        if !self.are_linked(id, source, target).await? {
            return Ok(());
        }
        let link = Link::followed(Direction::Forward, source, target);
        self.remove_links(id, vec![link]).await
    }

    /// Removes every link that can be followed in this direction from an entity.
    pub(crate) async fn unlink_all(
        self,
        id: LinkTableId,
        direction: Direction,
        start: &Key,
    ) -> Result<()> {
        self.remove_links(id, self.links_of(id, direction, start).await?)
            .await
    }

    async fn are_linked(self, id: LinkTableId, source: &Key, target: &Key) -> Result<bool> {
        let filter = LinkFilter::From(Direction::Forward, std::slice::from_ref(source));
        let links = self.transaction.links(id, filter).await?;
        Ok(links.has(Direction::Forward, source, target))
    }

    async fn links_of(
        self,
        id: LinkTableId,
        direction: Direction,
        start: &Key,
    ) -> Result<Vec<Link>> {
        let filter = LinkFilter::From(direction, std::slice::from_ref(start));
        let links = self.transaction.links(id, filter).await?;
        Ok(links
            .ends(direction, start)
            .into_iter()
            .map(|end| Link::followed(direction, start, end))
            .collect())
    }

    async fn remove_links(self, id: LinkTableId, links: Vec<Link>) -> Result<()> {
        if links.is_empty() {
            return Ok(());
        }
        let part = self.claim(self.model()[id].source)?;
        for link in &links {
            self.note(DataSet::Links(id), || RowChange::removed_link(id, link));
        }
        part.unlink(id, links).await
    }

    /// The part of the transaction that has a set, once that is the one that is written to.
    fn claim(self, set: SetId) -> Result<&'a dyn BackendTransaction> {
        self.transaction
            .claim(self.transaction.storage.backend_position(set))?;
        self.transaction.part(set)
    }

    fn note(self, data_set: DataSet, change: impl FnOnce() -> RowChange) {
        self.transaction
            .journal
            .note(self.model(), data_set, change);
    }

    fn model(self) -> &'a Model {
        &self.transaction.storage.model
    }
}
