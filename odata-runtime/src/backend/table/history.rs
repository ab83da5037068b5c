//! Keeps what tracked entities and links were before each change, in two tables of the store.
//!
//! Changes are numbered in the order of their commits. `odata_changes` has a row for each change,
//! and `odata_history` has one row with the head of the history. The tables are a storage format,
//! which `docs/changes.md` describes.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::decode::{Decoder, parse_json_cell};
use super::encode::{Encoder, json_cell};
use super::layout::internal_table;
use super::{TableBackend, TableTransaction};
use crate::backend::contract::Link;
use crate::backend::history::{History, HistoryHead, Journal, PastImage, RowChange, RowImage};
use crate::error::{Code, ODataError, Result};
use crate::model::{DataSet, ValueKind};
use crate::store::{Comparison, Expr, Lock, Pending, Query, Row, Table, Type};
use crate::support::json::Json;
use crate::value::{Key, Value, ValueError};

pub(super) struct HistoryTables {
    pub(super) head: Arc<Table>,
    pub(super) changes: Arc<Table>,
}

/// The key of the only row of `odata_history`.
const HEAD_ID: Value<'static> = Value::Integer(1);

// The positions of the columns of `odata_history` that are updated.
const FORGOTTEN_COLUMN: usize = 1;
const NEWEST_COLUMN: usize = 2;
const SECRET_COLUMN: usize = 3;
const TABLES_COLUMN: usize = 4;

/// The row of `odata_history`.
struct HeadRow {
    head: HistoryHead,
    /// The names of the tables that are tracked, one on each line.
    tracked_tables: String,
}

impl HistoryTables {
    /// The two tables, at this position in the schema and the next.
    pub(super) fn new(position: usize) -> Self {
        let head = [
            ("id", Type::Int32),
            ("forgotten", Type::Int64),
            ("newest", Type::Int64),
            ("secret", Type::Guid),
            ("tables", Type::String),
        ];
        let changes = [
            ("number", Type::Int64),
            ("table_name", Type::String),
            ("earlier", Type::Json),
        ];
        Self {
            head: internal_table(position, "odata_history", &head, 1),
            changes: internal_table(position + 1, "odata_changes", &changes, 1),
        }
    }
}

impl History for Arc<TableTransaction> {
    fn open<'a>(&'a self, seeding: &'a Journal) -> Pending<'a, ()> {
        Box::pin(self.open_history(seeding))
    }

    fn head(&self) -> Pending<'_, HistoryHead> {
        Box::pin(self.read_head(Lock::None))
    }

    fn changes_since<'a>(
        &'a self,
        number: i64,
        data_sets: &'a BTreeSet<DataSet>,
    ) -> Pending<'a, Vec<PastImage>> {
        Box::pin(self.read_changes(number, data_sets))
    }

    fn record(&self, changes: Vec<RowChange>) -> Pending<'_, ()> {
        let images: Vec<_> = changes.into_iter().map(|change| change.before).collect();
        Box::pin(async move { self.append_changes(&images).await })
    }
}

impl TableTransaction {
    /// Starts the history if the store has none. Otherwise it ends all earlier delta tokens if the
    /// history has a gap: seeds are not recorded, nor are changes to a table that is no longer
    /// tracked.
    async fn open_history(&self, seeding: &Journal) -> Result<()> {
        let has_seeds = seeding.has_seeds();
        let Some(tables) = &self.backend.layouts.history else {
            return Ok(());
        };
        let names = self.backend.tracked_table_names();
        let tracked_tables = Vec::from_iter(names.iter().copied()).join("\n");
        let Some(stored) = self.read_head_row(Lock::Write).await? else {
            return self.start_history(tables, tracked_tables).await;
        };
        if !has_seeds && stored.tracked_tables == tracked_tables {
            return Ok(());
        }
        let mut formerly_tracked = stored.tracked_tables.lines();
        let has_gap = has_seeds || formerly_tracked.any(|name| !names.contains(name));
        let secret = if has_gap {
            HistoryHead::new().secret
        } else {
            stored.head.secret
        };
        let changes = vec![
            (SECRET_COLUMN, Value::Guid(secret)),
            (TABLES_COLUMN, Value::String(tracked_tables.into())),
        ];
        let transaction = self.store_transaction().await?;
        transaction
            .update(&tables.head, vec![HEAD_ID], changes)
            .await
    }

    /// Inserts the head of an empty history, and deletes any changes that an earlier one has left.
    async fn start_history(&self, tables: &HistoryTables, tracked_tables: String) -> Result<()> {
        let all_changes = self.backend.query_all(&tables.changes, Lock::None);
        let leftovers = self.select(&all_changes).await?;
        let keys = leftovers
            .into_iter()
            .map(|row| row.into_iter().take(1).collect())
            .collect();
        self.delete_rows(&tables.changes, keys).await?;

        let head = HistoryHead::new();
        let row = vec![
            HEAD_ID,
            Value::Integer(head.forgotten),
            Value::Integer(head.newest),
            Value::Guid(head.secret),
            Value::String(tracked_tables.into()),
        ];
        let transaction = self.store_transaction().await?;
        transaction.insert(&tables.head, vec![row]).await
    }

    /// The row of `odata_history`, or `None` if it is missing or malformed.
    async fn read_head_row(&self, lock: Lock) -> Result<Option<HeadRow>> {
        let query = Query::whole_table(&self.backend.history_tables()?.head, 2, lock);
        let rows = self.select(&query).await?;
        Ok(rows.first().and_then(|row| HeadRow::decode(row)))
    }

    async fn read_head(&self, lock: Lock) -> Result<HistoryHead> {
        match self.read_head_row(lock).await? {
            Some(row) => Ok(row.head),
            None => Err(ODataError::internal(
                "odata_history has lost its row; a restart of the service restores it",
            )),
        }
    }

    /// Adds a change for each image, and deletes the changes that no longer fit into the history.
    ///
    /// This is the last call before the commit, and the head stays locked until then. So no change
    /// can commit before one with a lower number, and a reader that sees a number also sees all the
    /// changes up to that number.
    async fn append_changes(&self, images: &[RowImage]) -> Result<()> {
        let tables = self.backend.history_tables()?;
        let old = self.read_head(Lock::Write).await?;
        let new = old.advanced(images.len(), self.backend.history_length);
        let transaction = self.store_transaction().await?;

        let expired = old.forgotten + 1..=new.forgotten.min(old.newest);
        let expired_keys = expired.map(|number| vec![Value::Integer(number)]).collect();
        self.delete_rows(&tables.changes, expired_keys).await?;

        let rows = (old.newest + 1..)
            .zip(images)
            .filter(|(number, _)| *number > new.forgotten)
            .map(|(number, image)| self.backend.encode_change(number, image))
            .collect();
        transaction.insert(&tables.changes, rows).await?;

        let extent = vec![
            (FORGOTTEN_COLUMN, Value::Integer(new.forgotten)),
            (NEWEST_COLUMN, Value::Integer(new.newest)),
        ];
        transaction
            .update(&tables.head, vec![HEAD_ID], extent)
            .await
    }

    /// Deletes rows by their keys. Without keys, the store is not called.
    async fn delete_rows(&self, table: &Table, keys: Vec<Row>) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        self.store_transaction().await?.delete(table, keys).await
    }

    /// What was there before each change whose number is higher than `since`, newest first.
    async fn read_changes(
        self: &Arc<Self>,
        since: i64,
        data_sets: &BTreeSet<DataSet>,
    ) -> Result<Vec<PastImage>> {
        let backend = &self.backend;
        let wanted: Vec<_> = data_sets
            .iter()
            .filter_map(|data_set| Some((backend.table_name(*data_set)?, *data_set)))
            .collect();
        let query = backend.query_changes(since, wanted.iter().map(|(name, _)| *name))?;
        // The number of changes only grows, so a retry cannot help. The client must start again.
        let gone_if_too_many = |error: ODataError| match error.code() {
            "LimitExceeded" => Code::Gone
                .error("The link has more changes than the limit held_rows allows; start again"),
            _ => error,
        };
        let rows = self.select(&query).await.map_err(gone_if_too_many)?;

        let decoder = Decoder {
            model: &backend.model,
            chunk_reader: &self.chunk_reader(),
        };
        let model_has_changed =
            |_| Code::Gone.error("The model has changed since this link was given out");
        let mut images = Vec::new();
        for row in &rows {
            // The store may not have accepted the filters, so both are checked here too.
            if let [Value::Integer(number), Value::String(table), earlier] = row.as_slice()
                && *number > since
                && let Some((_, data_set)) = wanted.iter().find(|(name, _)| name == table)
            {
                images.push(PastImage {
                    number: *number,
                    image: decode_image(decoder, *data_set, earlier).map_err(model_has_changed)?,
                });
            }
        }
        images.sort_by_key(|past| Reverse(past.number));
        Ok(images)
    }
}

impl TableBackend {
    fn history_tables(&self) -> Result<&HistoryTables> {
        self.layouts
            .history
            .as_ref()
            .ok_or_else(|| ODataError::internal("the store keeps no history"))
    }

    /// The name of the table that has a set or some links, unless they are in another store.
    fn table_name(&self, data_set: DataSet) -> Option<&str> {
        Some(self.table_of(data_set)?.name())
    }

    fn tracked_table_names(&self) -> BTreeSet<&str> {
        self.layouts
            .sets
            .iter()
            .filter(|(set, _)| self.model.tracks_changes(DataSet::Set(**set)))
            .map(|(_, layout)| layout.table.name())
            .collect()
    }

    /// A query for at least those changes to these tables whose numbers are higher than `since`.
    fn query_changes<'a>(
        &self,
        since: i64,
        table_names: impl Iterator<Item = &'a str>,
    ) -> Result<Query> {
        let table = &self.history_tables()?.changes;
        let mut query = self.query_all(table, Lock::None);
        if let [number_column, name_column, _] = table.columns() {
            let since = Expr::constant(Value::Integer(since), Type::Int64);
            let is_later = Expr::column(0, number_column).compared(Comparison::Gt, since);
            self.filter_if_accepted(&mut query, is_later);

            let names = table_names.map(|name| vec![Value::String(name.to_owned().into())]);
            let is_wanted = Expr::one_of(vec![Expr::column(0, name_column)], names.collect());
            self.filter_if_accepted(&mut query, is_wanted);
        }
        Ok(query)
    }

    /// A row of `odata_changes`. Its column `earlier` has the array `[key, entity]` for an entity,
    /// and `[source, target, exists]` for a link.
    fn encode_change(&self, number: i64, image: &RowImage) -> Row {
        let mut encoder = Encoder::for_stored_values(&self.model);
        let mut encode_key =
            |key: &Key| encoder.encode_value(&Value::Collection(key.parts()), ValueKind::Untyped);
        let earlier = match image {
            RowImage::Entity { set, key, entity } => {
                let entity = entity.clone().map_or(Value::Null, Value::from_shared);
                let kind = ValueKind::Struct(self.model[*set].ty);
                vec![encode_key(key), encoder.encode_value(&entity, kind)]
            }
            RowImage::Link { link, exists, .. } => vec![
                encode_key(&link.source),
                encode_key(&link.target),
                Json::Bool(*exists),
            ],
        };
        let table_name = self.table_name(image.data_set()).unwrap_or_default();
        vec![
            Value::Integer(number),
            Value::String(table_name.to_owned().into()),
            json_cell(&Json::Array(earlier)),
        ]
    }
}

/// Reads the column `earlier`, as [`TableBackend::encode_change`] has written it.
fn decode_image(
    decoder: Decoder<'_>,
    data_set: DataSet,
    earlier: &Value<'_>,
) -> Result<RowImage, ValueError> {
    let decode_key = |json| {
        decoder
            .decode_value(json, ValueKind::Untyped)
            .map(|parts| Key::new(parts.into_members()))
    };
    let json = parse_json_cell(earlier)?;
    let parts = match &json {
        Json::Array(parts) => parts.as_slice(),
        _ => &[],
    };
    match (data_set, parts) {
        (DataSet::Set(set), [key, entity]) => {
            let kind = ValueKind::Struct(decoder.model[set].ty);
            Ok(RowImage::Entity {
                set,
                key: decode_key(key)?,
                entity: decoder.decode_value(entity, kind)?.into_shared(),
            })
        }
        (DataSet::Links(id), [source, target, Json::Bool(exists)]) => Ok(RowImage::Link {
            id,
            link: Link {
                source: decode_key(source)?,
                target: decode_key(target)?,
            },
            exists: *exists,
        }),
        _ => Err(ValueError::new("it has the wrong parts")),
    }
}

impl HeadRow {
    fn decode(row: &[Value<'_>]) -> Option<Self> {
        let [
            _id,
            Value::Integer(forgotten),
            Value::Integer(newest),
            Value::Guid(secret),
            Value::String(tracked_tables),
        ] = row
        else {
            return None;
        };
        Some(Self {
            head: HistoryHead {
                secret: *secret,
                forgotten: *forgotten,
                newest: *newest,
            },
            tracked_tables: tracked_tables.to_string(),
        })
    }
}
