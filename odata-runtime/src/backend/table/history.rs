//! What tracked entities and links were before each change. Changes are numbered in the order of their commits.
//!
//! A store has the tables `odata_history` and `odata_changes`. They are a storage format: `docs/changes.md` describes it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::document::{Decoder, Encoder};
use super::flatten::{as_json, as_text};
use super::layout::TableBuilder;
use super::{TableBackend, TableTransaction};
use crate::backend::contract::Link;
use crate::backend::history::{History, HistoryHead, Journal, PastImage, RowChange, RowImage};
use crate::error::{Code, ODataError, Result};
use crate::model::{DataSet, ValueKind};
use crate::store::{self, Comparison, Expr, Lock, Part, Pending, Query, Table, Type};
use crate::support::json::Json;
use crate::value::{ChunkReader, Key, Value, ValueError};

pub(super) struct Tables {
    pub(super) head: Arc<Table>,
    pub(super) changes: Arc<Table>,
}

impl Tables {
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
            head: TableBuilder::own(position, "odata_history", &head, 1),
            changes: TableBuilder::own(position + 1, "odata_changes", &changes, 1),
        }
    }
}

const ONLY_ROW: Value<'static> = Value::Integer(1);

impl TableBackend {
    fn history(&self) -> Result<&Tables> {
        self.layouts
            .history
            .as_ref()
            .ok_or_else(|| ODataError::internal("the store keeps no history"))
    }

    fn table_name(&self, holding: DataSet) -> Option<&str> {
        match holding {
            DataSet::Set(set) => self
                .layouts
                .sets
                .get(&set)
                .map(|layout| layout.table.name()),
            DataSet::Links(links) => self
                .layouts
                .links
                .get(&links)
                .map(|layout| layout.table.name()),
        }
    }

    fn change_row(&self, number: i64, fact: &RowImage) -> store::Row {
        let mut encoder = Encoder::new(&self.model, None);
        let mut key = |key: &Key| encoder.json(&Value::Collection(key.parts()), ValueKind::Untyped);
        let earlier = match fact {
            RowImage::Entity {
                set,
                key: own,
                entity: row,
            } => {
                let row = row.clone().map_or(Value::Null, Value::from_shared);
                vec![
                    key(own),
                    encoder.json(&row, ValueKind::Struct(self.model[*set].ty)),
                ]
            }
            RowImage::Link {
                link: Link { source, target },
                exists: linked,
                ..
            } => {
                vec![key(source), key(target), Json::Bool(*linked)]
            }
        };
        let name = self
            .table_name(fact.data_set())
            .unwrap_or_default()
            .to_owned();
        vec![
            Value::Integer(number),
            Value::String(name.into()),
            as_text(&Json::Array(earlier)),
        ]
    }
}

fn fact(
    decoder: Decoder<'_>,
    holding: DataSet,
    earlier: &Value<'_>,
) -> Result<RowImage, ValueError> {
    let key = |json| {
        decoder
            .value(json, ValueKind::Untyped)
            .map(|parts| Key::new(parts.into_members()))
    };
    let json = as_json(earlier)?;
    match (
        holding,
        if let Json::Array(parts) = &json {
            parts.as_slice()
        } else {
            &[]
        },
    ) {
        (DataSet::Set(set), [own, row]) => Ok(RowImage::Entity {
            set,
            key: key(own)?,
            entity: decoder
                .value(row, ValueKind::Struct(decoder.model[set].ty))?
                .into_shared(),
        }),
        (DataSet::Links(id), [source, target, Json::Bool(linked)]) => Ok(RowImage::Link {
            id,
            link: Link {
                source: key(source)?,
                target: key(target)?,
            },
            exists: *linked,
        }),
        _ => Err(ValueError::new("it has the wrong parts")),
    }
}

impl TableTransaction {
    /// The head, and the names of the tables that are tracked, one on each line.
    async fn stored_head(&self, hold: Lock) -> Result<Option<(HistoryHead, String)>> {
        let query = Query::whole_table(&self.backend.history()?.head, 2, hold);
        Ok(
            match self.select(&query).await?.first().map(Vec::as_slice) {
                Some(
                    [
                        _,
                        Value::Integer(forgotten),
                        Value::Integer(newest),
                        Value::Guid(secret),
                        Value::String(tables),
                    ],
                ) => Some((
                    HistoryHead {
                        secret: *secret,
                        forgotten: *forgotten,
                        newest: *newest,
                    },
                    tables.to_string(),
                )),
                _ => None,
            },
        )
    }

    pub(super) async fn read_head(&self, hold: Lock) -> Result<HistoryHead> {
        let missing = || {
            ODataError::internal(
                "odata_history has lost its row; a restart of the service restores it",
            )
        };
        self.stored_head(hold)
            .await?
            .map(|(head, _)| head)
            .ok_or_else(missing)
    }

    /// Starts the history, or ends all earlier tokens if it has missed something or will.
    pub(super) async fn open_history(&self, seeded: bool) -> Result<()> {
        let (mapped, Some(tables)) = (&self.backend, &self.backend.layouts.history) else {
            return Ok(());
        };
        let tracked = mapped
            .layouts
            .sets
            .iter()
            .filter(|(set, _)| mapped.model.tracks_changes(DataSet::Set(**set)));
        let names: BTreeSet<_> = tracked.map(|(_, layout)| layout.table.name()).collect();
        let listed = Vec::from_iter(names.iter().copied()).join("\n");
        let Some((head, before)) = self.stored_head(Lock::Write).await? else {
            let zero = || Value::Integer(0);
            let row = vec![
                ONLY_ROW,
                zero(),
                zero(),
                Value::Guid(HistoryHead::new().secret),
                Value::String(listed.into()),
            ];
            let left = self
                .select(&mapped.query(&tables.changes, Lock::None))
                .await?;
            let left: Vec<_> = left
                .into_iter()
                .map(|row| row.into_iter().take(1).collect())
                .collect();
            self.remove(&tables.changes, left).await?;
            return self
                .transaction()
                .await?
                .insert(&tables.head, vec![row])
                .await;
        };
        if !seeded && before == listed {
            return Ok(());
        }
        let has_gap = seeded || before.lines().any(|name| !names.contains(name));
        let secret = if has_gap {
            HistoryHead::new().secret
        } else {
            head.secret
        };
        let changes = vec![(3, Value::Guid(secret)), (4, Value::String(listed.into()))];
        self.transaction()
            .await?
            .update(&tables.head, vec![ONLY_ROW], changes)
            .await
    }

    async fn remove(&self, table: &Table, keys: Vec<store::Row>) -> Result<()> {
        if keys.is_empty() {
            Ok(())
        } else {
            self.transaction().await?.delete(table, keys).await
        }
    }

    /// Comes last before the commit. The head stays locked until then, so no change can commit before one with a lower
    /// number, and a reader that sees a number sees all the changes up to it.
    pub(super) async fn append_changes(&self, changes: &[RowImage], kept: usize) -> Result<()> {
        let (tables, old) = (self.backend.history()?, self.read_head(Lock::Write).await?);
        let (new, transaction) = (old.advanced(changes.len(), kept), self.transaction().await?);
        let expired = (old.forgotten + 1..=new.forgotten.min(old.newest))
            .map(|number| vec![Value::Integer(number)]);
        self.remove(&tables.changes, expired.collect()).await?;
        let numbered = (old.newest + 1..)
            .zip(changes)
            .filter(|(number, _)| *number > new.forgotten);
        let rows = numbered
            .map(|(number, fact)| self.backend.change_row(number, fact))
            .collect();
        transaction.insert(&tables.changes, rows).await?;
        let extent = vec![
            (1, Value::Integer(new.forgotten)),
            (2, Value::Integer(new.newest)),
        ];
        transaction
            .update(&tables.head, vec![ONLY_ROW], extent)
            .await
    }

    pub(super) async fn read_changes(
        self: &Arc<Self>,
        number: i64,
        holdings: &BTreeSet<DataSet>,
    ) -> Result<Vec<PastImage>> {
        let (mapped, table) = (&self.backend, &self.backend.history()?.changes);
        let named = |holding: &DataSet| Some((mapped.table_name(*holding)?, *holding));
        let named: Vec<_> = holdings.iter().filter_map(named).collect();
        let mut query = mapped.query(table, Lock::None);
        if let [numbers, names, _] = table.columns() {
            let later = Expr::column(0, numbers).compared(
                Comparison::Gt,
                Expr::constant(Value::Integer(number), Type::Int64),
            );
            let wanted = named
                .iter()
                .map(|(name, _)| vec![Value::String((*name).to_owned().into())])
                .collect();
            let filters = [later, Expr::one_of(vec![Expr::column(0, names)], wanted)];
            query.rows.filters.extend(
                filters
                    .into_iter()
                    .filter(|filter| mapped.store.accepts(Part::Filter(filter))),
            );
        }
        // The changes only grow, so the client must be told to start again.
        let too_many = |error: ODataError| match error.code() {
            "LimitExceeded" => Code::Gone
                .error("The link has more changes than the limit held_rows allows; start again"),
            _ => error,
        };
        let (rows, mut facts) = (self.select(&query).await.map_err(too_many)?, Vec::new());
        let decoder = Decoder {
            model: &mapped.model,
            chunks: &(self.clone() as Arc<dyn ChunkReader>),
        };
        for row in &rows {
            if let [Value::Integer(own), Value::String(name), earlier] = row.as_slice()
                && let Some((_, holding)) = named
                    .iter()
                    .find(|(known, _)| known == name)
                    .filter(|_| *own > number)
            {
                let unfit =
                    |_| Code::Gone.error("The model has changed since this link was given out");
                facts.push(PastImage {
                    number: *own,
                    image: fact(decoder, *holding, earlier).map_err(unfit)?,
                });
            }
        }
        facts.sort_by_key(|past| std::cmp::Reverse(past.number));
        Ok(facts)
    }
}

impl History for Arc<TableTransaction> {
    fn open<'a>(&'a self, seeding: &'a Journal) -> Pending<'a, ()> {
        Box::pin(self.open_history(seeding.has_seeds()))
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
        Box::pin(async move {
            self.append_changes(&images, self.backend.history_length)
                .await
        })
    }
}
