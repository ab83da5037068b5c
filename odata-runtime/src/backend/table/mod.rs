//! The back end for sets in a [`Store`], which knows only tables of flat rows.
//!
//! `layout` decides the tables and columns. `encode` turns entities into rows, and `decode` turns
//! them back. `docs/sql.md` describes the result, which is a storage format.

mod adopt;
mod bulk;
mod decode;
mod encode;
mod entities;
mod history;
mod jobs;
mod layout;
mod links;
mod queries;
mod select;
mod streams;
mod transaction;
mod unreadable;

use std::sync::Arc;

pub(crate) use bulk::WrittenEntity;
pub(crate) use entities::UnreadableValues;
use futures_util::{StreamExt, stream};
pub(crate) use jobs::{JobRecord, JobSummary, JobTable};
pub(super) use layout::Layouts;
pub(crate) use layout::{FieldLayout, Presence, SetLayout, TypeLayout, scalar_type, stored_name};
pub(crate) use select::RowBatches;
pub(crate) use transaction::TableTransaction;

use super::contract::{
    Backend, BackendTransaction, EntityWrite, InsertedEntity, Link, LinkFilter, NewEntity,
    NextNumber, SetContents,
};
use super::history::History;
use super::{EntityTable, LinkPairs, PlacedStore, StorageOptions};
use crate::error::{ODataError, Result};
use crate::model::{DataSet, LinkTableId, Lookup, Model, SetId};
use crate::store::{Ability, Access, Column, Lock, Pending, Store, Table};
use crate::support::limits::Limit;
use crate::value::{Key, SharedInstance};

pub(crate) struct TableBackend {
    model: Arc<Model>,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) layouts: Layouts,
    held_rows: Limit,
    batch_rows: usize,
    /// The most changes that the history keeps.
    history_length: usize,
    /// Whether some rows may be hidden from some callers.
    has_access_rules: bool,
}

/// The span of one call to a store. It names the table, and no value.
pub(super) fn store_span(call: &'static str, table: &str) -> tracing::Span {
    tracing::debug_span!("odata.store", call, table)
}

fn wrong_store() -> ODataError {
    ODataError::internal("the set or relationship is in another store")
}

/// A store that has been opened with its tables, while the model can still take its rules.
pub(super) struct OpenStore {
    store: Arc<dyn Store>,
    layouts: Layouts,
}

impl OpenStore {
    /// Lays out the tables of these sets, lets the store check or create them, and takes the rules
    /// that the tables declare into the model.
    ///
    /// # Errors
    ///
    /// With each clash of names, or else with each problem that the store reports.
    pub(super) async fn open(
        model: &mut Model,
        placed: &PlacedStore,
        sets: &[SetId],
        keeps_jobs: bool,
    ) -> Result<Self, Vec<String>> {
        let layouts = Layouts::new(model, sets, keeps_jobs)?;
        if let Err(error) = placed.store.open(&layouts.schema).await {
            let problems = match error.details() {
                [] => std::slice::from_ref(&error),
                details => details,
            };
            let declared_at = placed.declared_at;
            return Err(problems
                .iter()
                .map(|problem| format!("{declared_at}: {problem}"))
                .collect());
        }
        adopt::adopt_rules(model, &layouts, &*placed.store);
        Ok(Self {
            store: placed.store.clone(),
            layouts,
        })
    }
}

impl TableBackend {
    pub(super) fn new(model: Arc<Model>, open: OpenStore, options: &StorageOptions<'_>) -> Self {
        Self {
            model,
            store: open.store,
            layouts: open.layouts,
            held_rows: options.limits.held_rows,
            batch_rows: options.limits.batch_rows,
            history_length: options.limits.history,
            has_access_rules: options.has_access_rules,
        }
    }

    pub(crate) fn layout(&self, set: SetId) -> Result<&SetLayout> {
        self.layouts.sets.get(&set).ok_or_else(wrong_store)
    }

    /// The table that has a set or some links, unless they are in another store.
    fn table_of(&self, data_set: DataSet) -> Option<&Arc<Table>> {
        Some(match data_set {
            DataSet::Set(set) => &self.layouts.sets.get(&set)?.table,
            DataSet::Links(id) => &self.layouts.links.get(&id)?.table,
        })
    }

    /// The column of one field of a set's key.
    fn key_column(&self, set: SetId, field: usize) -> Result<Arc<Column>> {
        let columns = self
            .layout(set)?
            .columns(&self.model, self.model[set].ty, &[field]);
        columns
            .and_then(|mut columns| columns.pop())
            .ok_or_else(wrong_store)
    }
}

impl Backend for TableBackend {
    fn begin(self: Arc<Self>, access: Access) -> Arc<dyn BackendTransaction> {
        Arc::new(Arc::new(TableTransaction::new(self, access)))
    }

    fn offers(&self, ability: Ability) -> bool {
        self.store.offers(ability)
    }

    fn job_table(self: Arc<Self>) -> Option<JobTable> {
        let table = self.layouts.jobs.clone()?;
        Some(JobTable::Shared(self, table))
    }
}

// The transaction is shared with the streams of the entities that it reads, which fetch their
// bytes through it. So the trait is implemented for the `Arc`.
impl BackendTransaction for Arc<TableTransaction> {
    fn read_set(&self, set: SetId) -> Result<SetContents<'_>> {
        Ok(SetContents::Batches(
            stream::once(self.read_all(set)).boxed(),
        ))
    }

    fn find<'a>(
        &'a self,
        set: SetId,
        lookup: Lookup,
        values: &'a [Key],
        lock: Lock,
    ) -> Pending<'a, Option<Vec<Vec<SharedInstance>>>> {
        if self.is_in_bulk() {
            return Box::pin(self.look_up_in_bulk(set, lookup, values, lock));
        }
        Box::pin(self.look_up(set, lookup, values, lock))
    }

    fn links<'a>(&'a self, id: LinkTableId, filter: LinkFilter<'a>) -> Pending<'a, Arc<LinkPairs>> {
        if self.is_in_bulk() {
            return Box::pin(self.read_links_in_bulk(id, filter));
        }
        Box::pin(async move { self.read_links(id, filter).await.map(Arc::new) })
    }

    fn next_number(&self, set: SetId, field: usize) -> Pending<'_, NextNumber> {
        Box::pin(async move { self.draw_number(set, field).await.map(NextNumber::Drawn) })
    }

    /// Defaults, triggers and the precision of columns may alter the entity, and a store does not
    /// say how. So the stored entity is unknown until it is read again.
    fn write<'a>(&'a self, write: EntityWrite<'a>) -> Pending<'a, Option<SharedInstance>> {
        Box::pin(async move { self.change_entity(write).await.map(|()| None) })
    }

    fn insert<'a>(&'a self, new: NewEntity<'a>) -> Pending<'a, InsertedEntity> {
        Box::pin(async move {
            let key = self.insert_entity(new).await?;
            Ok(InsertedEntity { key, stored: None })
        })
    }

    fn fill(&self, set: SetId, entities: EntityTable) -> Pending<'_, ()> {
        Box::pin(async move { self.insert_seeds(set, &entities).await })
    }

    fn link(&self, id: LinkTableId, link: Link) -> Pending<'_, ()> {
        Box::pin(async move { self.insert_link(id, &link).await })
    }

    fn unlink(&self, id: LinkTableId, links: Vec<Link>) -> Pending<'_, ()> {
        Box::pin(async move { self.delete_links(id, &links).await })
    }

    fn pin_snapshot(&self) -> Pending<'_, ()> {
        Box::pin(async move {
            if self.backend.store.offers(Ability::Snapshots) {
                self.store_transaction().await?;
            }
            Ok(())
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        Box::pin(TableTransaction::commit(self))
    }

    fn end(&self) {
        TableTransaction::end(self);
    }

    fn has_failed(&self) -> bool {
        TableTransaction::has_failed(self)
    }

    fn history(&self) -> Option<&dyn History> {
        Some(self)
    }

    fn as_tables(&self) -> Option<&Arc<TableTransaction>> {
        Some(self)
    }
}
