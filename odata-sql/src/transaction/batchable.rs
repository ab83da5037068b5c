//! Decides what the service may do to a table in batches.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use odata_runtime::store::{Batchable, Column, DeleteRule, Table, Type};

use super::{Transaction, untranslatable};
use crate::Result;
use crate::catalog::{DatabaseForeignKey, MappedTable, Representation};
use crate::inspect::Inspector;
use crate::sql::Dialect;

impl Transaction {
    pub(super) async fn find_batchable(&self, table: &Table) -> Result<Vec<Batchable>> {
        let mapped = self.catalog.table(table).ok_or_else(untranslatable)?;
        let inspector = Inspector {
            connection: &*self.connection,
            dialect: self.catalog.dialect,
        };
        let effects = inspector.side_effects(table.name()).await?;
        if effects.in_everything {
            return Ok(Vec::new());
        }
        let mut batchable = vec![Batchable::Lookups];
        let (known_keys, unknown_keys) = self.keys_that_refer_to(mapped);
        // The service keeps writes in order only for the foreign keys that the model has.
        if !unknown_keys.is_empty() || !self.has_plain_key(mapped) {
            return Ok(batchable);
        }
        if !effects.in_inserts && self.checks_unique_values(mapped) {
            batchable.push(Batchable::Inserts);
        }
        if !effects.in_updates && !mapped.goes_without_locks.load(Ordering::Relaxed) {
            batchable.push(Batchable::Updates);
        }
        // The service carries these rules out itself, and leaves the database nothing to do.
        let is_carried_out = |key: &&&DatabaseForeignKey| {
            matches!(
                key.delete_rule(),
                Some(DeleteRule::Cascade | DeleteRule::SetNull)
            )
        };
        let carried_out = known_keys.iter().filter(is_carried_out).count();
        if !effects.has_delete_trigger && effects.delete_actions <= carried_out {
            batchable.push(Batchable::Deletes);
        }
        Ok(batchable)
    }

    /// The foreign keys by which the service's tables refer to a table: those that the model has,
    /// and those that only the database has.
    fn keys_that_refer_to(
        &self,
        target: &MappedTable,
    ) -> (Vec<&DatabaseForeignKey>, Vec<&DatabaseForeignKey>) {
        let catalog = &self.catalog;
        let tables = || catalog.tables.iter();
        let known: Vec<_> = tables()
            .flat_map(|table| table.model.foreign_keys())
            .filter(|key| key.target() == target.model.position())
            .filter_map(|key| catalog.foreign_key(key))
            .collect();
        tables()
            .flat_map(|table| &table.actual.foreign_keys)
            .filter(|key| {
                target
                    .actual
                    .is_named_in_errors(catalog.dialect, &key.target)
            })
            .partition(|key| known.iter().any(|known| std::ptr::eq(*known, *key)))
    }

    /// Whether a key finds at most one row, and a list of keys can be sent in one statement.
    fn has_plain_key(&self, table: &MappedTable) -> bool {
        let key = table.model.key();
        let is_listable =
            |column: &Arc<Column>| !column.ty().is_float() && column.ty() != Type::Binary;
        key.iter().all(is_listable) && table.actual.is_unique_by(self.catalog.dialect, key)
    }

    /// Whether the database stores a key as it is given, and refuses every row whose key or unique
    /// values the service would find to be taken.
    fn checks_unique_values(&self, table: &MappedTable) -> bool {
        let dialect = self.catalog.dialect;
        let is_compared_exactly = |column: &Arc<Column>| {
            self.catalog.column(column).is_some_and(|mapped| {
                // Without such an index, SQLite takes 1.5 and 1.50 for different values.
                let is_decimal_text = dialect == Dialect::Sqlite
                    && column.ty() == Type::Decimal
                    && !mapped.actual.is_indexed_by_parts;
                mapped.representation == Representation::Standard
                    && mapped.form.is_none()
                    && mapped.is_writable()
                    && !is_decimal_text
            })
        };
        let model = &table.model;
        let unique = model.indexes().iter().filter(|index| index.is_unique());
        let mut all = unique.map(|index| index.columns()).chain([model.key()]);
        (dialect == Dialect::Sqlite || !self.may_normalize_key(model))
            && all.all(|columns| {
                columns.iter().all(is_compared_exactly)
                    && table.actual.is_unique_by(dialect, columns)
            })
    }
}
