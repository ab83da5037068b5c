//! Entities and links in a [`Store`], which knows only flat rows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::OnceCell;
use tracing::Instrument;
use uuid::Uuid;

use super::document::{Decoder, Encoder};
use super::flatten::{as_json, as_text, in_column};
use super::layout::LinkLayout;
use super::{SetLayout, TableBackend, store_span};
use crate::backend::contract::{Direction, EntityWrite, Link, LinkFilter};
use crate::backend::{EntityTable, LinkPairs};
use crate::error::{Code, ODataError, Result};
use crate::model::{LinkTableId, Lookup, SetId, ValueKind};
use crate::store::{self, Access, Column, Expr, Lock, Part, Query, Table};
use crate::support::sync::lock;
use crate::value::text::Text;
use crate::value::{ChunkReader, Key, SharedInstance, Value};

/// A store's part in a transaction. It begins when it is first needed.
pub(crate) struct TableTransaction {
    pub(crate) backend: Arc<TableBackend>,
    access: Access,
    transaction: OnceCell<Arc<dyn store::Transaction>>,
    pub(super) ended: AtomicBool,
    /// Whether the store has answered a call with an error, after which it may refuse every other.
    pub(super) failed: AtomicBool,
    /// The streams to remove at the commit, with their sizes. Until then they can be copied elsewhere.
    pub(super) orphans: Mutex<Vec<(Uuid, u64)>>,
}

/// A key as the values of columns, unless no row can have it.
pub(super) fn in_columns(key: &Key, columns: &[Arc<Column>]) -> Option<store::Row> {
    let parts = key.parts();
    let fit = |(part, column): (Value<'static>, &Arc<Column>)| {
        let part = if column.ty.is_integer() {
            Value::Integer(part.to_integer()?)
        } else {
            in_column(part, column.ty)
        };
        Some(part).filter(|part| !part.is_null() && column.ty.admits(part) && part.equals(part))
    };
    (parts.len() == columns.len()).then(|| parts.into_iter().zip(columns).map(fit).collect())?
}

impl SetLayout {
    /// The condition that a row has one of these keys.
    pub(crate) fn keyed(&self, keys: &[Key]) -> Expr {
        let values = BTreeSet::from_iter(keys)
            .into_iter()
            .filter_map(|key| in_columns(key, &self.table.key))
            .collect();
        Expr::one_of(
            self.table
                .key
                .iter()
                .map(|column| Expr::column(0, column))
                .collect(),
            values,
        )
    }
}

fn foreign() -> ODataError {
    ODataError::internal("the set or relationship is in another store")
}

impl TableBackend {
    pub(crate) fn layout(&self, set: SetId) -> Result<&SetLayout> {
        self.layouts.sets.get(&set).ok_or_else(foreign)
    }

    pub(crate) fn query(&self, table: &Arc<Table>, hold: Lock) -> Query {
        Query::whole_table(
            table,
            self.held_rows.value.saturating_add(1),
            if table.read_only { Lock::None } else { hold },
        )
    }

    /// Asks for the rows that have one of these values. A store that does not accept that gives them all.
    pub(super) fn among(
        &self,
        table: &Arc<Table>,
        columns: &[Arc<Column>],
        values: Vec<store::Row>,
        hold: Lock,
    ) -> Query {
        let filter = Expr::one_of(
            columns
                .iter()
                .map(|column| Expr::column(0, column))
                .collect(),
            values,
        );
        let mut query = self.query(table, hold);
        query
            .rows
            .filters
            .extend(self.store.accepts(Part::Filter(&filter)).then_some(filter));
        query
    }

    fn link_layout(&self, id: LinkTableId) -> Result<&LinkLayout> {
        self.layouts.links.get(&id).ok_or_else(foreign)
    }

    /// One end of a link, as the values of its columns.
    fn end<'a>(
        &self,
        layout: &'a LinkLayout,
        backward: bool,
        key: &Key,
    ) -> (&'a [Arc<Column>], Option<store::Row>) {
        let (source, target) = layout
            .table
            .columns
            .split_at_checked(layout.source_width)
            .unwrap_or_default();
        if layout.addressed && !backward {
            let normal = |part| {
                if let Value::Decimal(number) = part {
                    Value::Decimal(number.normalize())
                } else {
                    in_column(part, store::Type::Json)
                }
            };
            let address = Value::Collection(key.parts().into_iter().map(normal).collect());
            return (
                source,
                Some(vec![as_text(
                    &Encoder::new(&self.model, None).json(&address, ValueKind::Untyped),
                )]),
            );
        }
        let columns = if backward { target } else { source };
        (columns, in_columns(key, columns))
    }

    fn pair(&self, layout: &LinkLayout, source: &Key, target: &Key) -> Result<store::Row> {
        let ends = self
            .end(layout, false, source)
            .1
            .zip(self.end(layout, true, target).1);
        ends.map(|(source, target)| [source, target].concat())
            .ok_or_else(|| ODataError::internal("a link has a wrong key"))
    }
}

impl TableTransaction {
    pub(super) fn new(mapped: Arc<TableBackend>, access: Access) -> Self {
        Self {
            backend: mapped,
            access,
            transaction: OnceCell::new(),
            ended: false.into(),
            failed: false.into(),
            orphans: Mutex::default(),
        }
    }

    /// Makes one call to the store, in a span of its own, and notes whether the transaction has failed by it.
    pub(super) async fn call<T>(
        &self,
        name: &'static str,
        table: &Table,
        call: store::Pending<'_, T>,
    ) -> Result<T> {
        let result = call.instrument(store_span(name, table.name())).await;
        if result
            .as_ref()
            .is_err_and(|error| error.code() != "EvaluationFailed")
        {
            self.failed.store(true, Ordering::Relaxed);
        }
        result
    }

    pub(crate) async fn transaction(&self) -> Result<&Arc<dyn store::Transaction>> {
        if self.ended.load(Ordering::Acquire) {
            return Err(ODataError::internal("the transaction has ended"));
        }
        if self.access.is_snapshot() && !self.backend.store.offers(store::Ability::Snapshots) {
            return Err(Code::PreconditionFailed
                .error("The store of this data gives no snapshot isolation"));
        }
        self.transaction
            .get_or_try_init(|| {
                self.backend
                    .store
                    .begin(self.access)
                    .instrument(store_span("begin", ""))
            })
            .await
    }

    pub(crate) async fn select(&self, query: &Query) -> Result<Vec<store::Row>> {
        let rows = self
            .call(
                "select",
                query.table(),
                self.transaction().await?.select(query),
            )
            .await?;
        if rows.len() >= query.enough {
            self.backend.held_rows.check(
                rows.len(),
                "The number of rows that the service must read from the store",
            )?;
        }
        Ok(rows)
    }

    /// Takes an entity out of the values of its table's columns.
    pub(crate) fn entity(
        self: &Arc<Self>,
        layout: &SetLayout,
        row: &mut [Value<'static>],
        excerpt: bool,
    ) -> Result<SharedInstance> {
        Decoder {
            model: &self.backend.model,
            chunks: &(self.clone() as Arc<dyn ChunkReader>),
        }
        .entity(layout, row, excerpt)
    }

    async fn entities(
        self: &Arc<Self>,
        layout: &SetLayout,
        query: &Query,
    ) -> Result<Vec<SharedInstance>> {
        self.select(query)
            .await?
            .iter_mut()
            .map(|row| self.entity(layout, row, false))
            .collect()
    }

    pub(super) async fn read_all(self: &Arc<Self>, set: SetId) -> Result<Vec<SharedInstance>> {
        let layout = self.backend.layout(set)?;
        self.entities(layout, &self.backend.query(&layout.table, Lock::None))
            .await
    }

    /// `None` if only the whole set can tell.
    pub(super) async fn look_up(
        self: &Arc<Self>,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        hold: Lock,
    ) -> Result<Option<Vec<Vec<SharedInstance>>>> {
        let (model, layout) = (&self.backend.model, self.backend.layout(set)?);
        let (owner, fields) = model.lookup_fields(set, lookup);
        let Some(columns) = layout.columns(model, owner, fields) else {
            return Ok(None);
        };
        let wanted: Vec<_> = BTreeSet::from_iter(values)
            .into_iter()
            .filter_map(|key| in_columns(key, &columns))
            .collect();
        let mut groups = BTreeMap::<Key, Vec<SharedInstance>>::new();
        if !wanted.is_empty() {
            let query = self.backend.among(&layout.table, &columns, wanted, hold);
            if query.rows.filters.is_empty() && hold == Lock::None {
                return Ok(None);
            }
            let mut rows = self.entities(layout, &query).await?;
            rows.sort_by_cached_key(|row| Key::from_fields(&**row, model.key_fields(set)));
            for row in rows
                .into_iter()
                .filter(|row| model.is_instance_of(&**row, owner))
            {
                groups
                    .entry(Key::from_fields(&*row, fields))
                    .or_default()
                    .push(row);
            }
        }
        Ok(Some(
            values
                .iter()
                .map(|key| {
                    groups
                        .get(key)
                        .filter(|_| !key.has_null())
                        .cloned()
                        .unwrap_or_default()
                })
                .collect(),
        ))
    }

    pub(super) async fn draw_number(&self, set: SetId, field: usize) -> Result<i64> {
        let (model, layout) = (&self.backend.model, self.backend.layout(set)?);
        let column = layout
            .columns(model, model[set].ty, &[field])
            .and_then(|mut columns| columns.pop())
            .ok_or_else(foreign)?;
        self.call(
            "next_number",
            &layout.table,
            self.transaction()
                .await?
                .next_number(&layout.table, &column),
        )
        .await
    }

    pub(super) async fn write_entity(&self, write: EntityWrite<'_>) -> Result<()> {
        let EntityWrite { set, key, old, new } = write;
        let (model, layout, transaction) = (
            &self.backend.model,
            self.backend.layout(set)?,
            self.transaction().await?,
        );
        let mut before = Encoder::new(model, None);
        let old = old.map(|old| before.row(layout, &**old)).transpose()?;
        let mut after = Encoder::new(model, Some(before.kept.iter().map(|(id, _)| *id).collect()));
        let new = new.map(|new| after.row(layout, &**new)).transpose()?;
        self.upload(after.fresh).await?;
        lock(&self.orphans).extend(
            before
                .kept
                .into_iter()
                .filter(|stream| !after.kept.contains(stream)),
        );
        let key = || {
            in_columns(key, &layout.table.key)
                .ok_or_else(|| ODataError::internal("an entity has a wrong key"))
        };
        match (old, new) {
            (Some(old), Some(new)) => {
                // Equal decimals may be spelled differently.
                let differs = |old: &Value<'_>, new: &Value<'_>| {
                    !old.equals(new)
                        || (matches!(new, Value::Decimal(_))
                            && Text(old).to_string() != Text(new).to_string())
                };
                let changes = new
                    .into_iter()
                    .enumerate()
                    .zip(old)
                    .filter(|((_, new), old)| differs(old, new));
                let changes: Vec<_> = changes.map(|(change, _)| change).collect();
                if changes.is_empty() {
                    Ok(())
                } else {
                    self.call(
                        "update",
                        &layout.table,
                        transaction.update(&layout.table, key()?, changes),
                    )
                    .await
                }
            }
            (None, Some(new)) => {
                self.call(
                    "insert",
                    &layout.table,
                    transaction.insert(&layout.table, vec![new]),
                )
                .await
            }
            (_, None) => {
                self.call(
                    "delete",
                    &layout.table,
                    transaction.delete(&layout.table, vec![key()?]),
                )
                .await
            }
        }
    }

    pub(super) async fn insert_seeds(&self, set: SetId, rows: &EntityTable) -> Result<()> {
        const AT_ONCE: usize = 2_000;
        let (model, layout, transaction) = (
            &self.backend.model,
            self.backend.layout(set)?,
            self.transaction().await?,
        );
        let entities: Vec<_> = rows.rows(None).collect();
        for entities in entities.chunks(AT_ONCE) {
            let mut encoder = Encoder::new(model, Some(BTreeSet::new()));
            let flat = entities
                .iter()
                .map(|entity| encoder.row(layout, &***entity))
                .collect::<Result<_>>()?;
            self.upload(encoder.fresh).await?;
            transaction.insert(&layout.table, flat).await?;
        }
        for (field, column) in model
            .key_fields(set)
            .iter()
            .zip(&layout.table.key)
            .filter(|(field, column)| column.generated && rows.highest(**field) > 0)
        {
            transaction
                .use_numbers(&layout.table, column, rows.highest(*field))
                .await?;
        }
        Ok(())
    }

    pub(super) async fn read_links(
        self: &Arc<Self>,
        id: LinkTableId,
        filter: LinkFilter<'_>,
    ) -> Result<LinkPairs> {
        let (mapped, layout, mut links) = (
            &self.backend,
            self.backend.link_layout(id)?,
            LinkPairs::default(),
        );
        let query = match filter {
            LinkFilter::From(direction, keys) => {
                let backward = direction == Direction::Backward;
                let values = keys
                    .iter()
                    .filter_map(|key| mapped.end(layout, backward, key).1)
                    .collect();
                mapped.among(
                    &layout.table,
                    mapped.end(layout, backward, &Key::lowest()).0,
                    values,
                    Lock::None,
                )
            }
            LinkFilter::All => mapped.query(&layout.table, Lock::None),
        };
        for mut source in self.select(&query).await? {
            let target = source.split_off(layout.source_width.min(source.len()));
            if let Some(address) = source.first().filter(|_| layout.addressed) {
                let decoder = Decoder {
                    model: &mapped.model,
                    chunks: &(self.clone() as Arc<dyn ChunkReader>),
                };
                source = as_json(address)
                    .and_then(|json| decoder.value(&json, ValueKind::Untyped))
                    .map_err(ODataError::internal)?
                    .into_members();
            }
            links.add(Link {
                source: Key::new(source),
                target: Key::new(target),
            });
        }
        Ok(links)
    }

    pub(super) async fn insert_link(&self, id: LinkTableId, link: &Link) -> Result<()> {
        let layout = self.backend.link_layout(id)?;
        let rows = vec![self.backend.pair(layout, &link.source, &link.target)?];
        self.call(
            "insert",
            &layout.table,
            self.transaction().await?.insert(&layout.table, rows),
        )
        .await
    }

    pub(super) async fn delete_links(&self, id: LinkTableId, links: &[Link]) -> Result<()> {
        let layout = self.backend.link_layout(id)?;
        let keys = links
            .iter()
            .map(|link| self.backend.pair(layout, &link.source, &link.target))
            .collect::<Result<_>>()?;
        self.call(
            "delete",
            &layout.table,
            self.transaction().await?.delete(&layout.table, keys),
        )
        .await
    }

    pub(super) async fn commit(&self) -> Result<()> {
        let Some(transaction) = self.transaction.get() else {
            return Ok(());
        };
        self.remove_orphans().await?;
        let committed = transaction
            .commit()
            .instrument(store_span("commit", ""))
            .await;
        committed.map_err(|error| match error.status() {
            503 => error
                .with_unknown_outcome()
                .with_code(Code::OutcomeUnknown.name()),
            _ => error.with_unknown_outcome(),
        })
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    pub(super) fn end(&self) {
        if !self.ended.swap(true, Ordering::AcqRel) {
            self.transaction
                .get()
                .into_iter()
                .for_each(|transaction| transaction.end());
        }
    }
}

impl Drop for TableTransaction {
    fn drop(&mut self) {
        self.end();
    }
}
