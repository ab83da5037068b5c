//! Makes the queries that read a whole table, or the rows that have certain values.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::encode::scalar_cell;
use super::{SetLayout, TableBackend};
use crate::store::{Column, Expr, Lock, Part, Query, Row, Table};
use crate::value::{Key, Value};

impl TableBackend {
    /// A query for all the rows of a table. It asks for one row more than the limit `held_rows`, so
    /// that an excess is noticed. The rows of a read-only table are never locked.
    pub(crate) fn query_all(&self, table: &Arc<Table>, lock: Lock) -> Query {
        let enough = self.held_rows.value.saturating_add(1);
        let lock = if table.read_only { Lock::None } else { lock };
        Query::whole_table(table, enough, lock)
    }

    /// A query for the rows that have one of `values` in these columns. If the store does not
    /// accept such a filter, the query is for all rows, so the caller must check the rows that it
    /// gets.
    pub(super) fn query_by_values(
        &self,
        table: &Arc<Table>,
        columns: &[Arc<Column>],
        values: Vec<Row>,
        lock: Lock,
    ) -> Query {
        let mut query = self.query_all(table, lock);
        self.filter_if_accepted(&mut query, has_one_of(columns, values));
        query
    }

    /// Adds a filter to a query, unless the store cannot evaluate that filter.
    pub(super) fn filter_if_accepted(&self, query: &mut Query, filter: Expr) {
        if self.store.accepts(Part::Filter(&filter)) {
            query.rows.filters.push(filter);
        }
    }
}

impl SetLayout {
    /// The condition that a row has one of these keys.
    pub(crate) fn key_filter(&self, keys: &[Key]) -> Expr {
        has_one_of(&self.table.key, distinct_key_cells(keys, &self.table.key))
    }
}

/// The condition that the columns of the queried table have one of these rows of values.
fn has_one_of(columns: &[Arc<Column>], values: Vec<Row>) -> Expr {
    let columns = columns.iter().map(|column| Expr::column(0, column));
    Expr::one_of(columns.collect(), values)
}

/// The [`key_cells`] of each distinct key that a row can have, in key order.
pub(super) fn distinct_key_cells(keys: &[Key], columns: &[Arc<Column>]) -> Vec<Row> {
    BTreeSet::from_iter(keys)
        .into_iter()
        .filter_map(|key| key_cells(key, columns))
        .collect()
}

/// A key as the values of these columns, or `None` if no row can have that key.
pub(super) fn key_cells(key: &Key, columns: &[Arc<Column>]) -> Option<Row> {
    let parts = key.parts();
    if parts.len() != columns.len() {
        return None;
    }
    parts
        .into_iter()
        .zip(columns)
        .map(|(part, column)| key_cell(part, column))
        .collect()
}

fn key_cell(part: Value<'static>, column: &Column) -> Option<Value<'static>> {
    let cell = if column.ty.is_integer() {
        Value::Integer(part.to_integer()?)
    } else {
        scalar_cell(part, column.ty)
    };
    // NaN is not equal to itself, and so matches no row.
    let can_match = !cell.is_null() && column.ty.admits(&cell) && cell.equals(&cell);
    can_match.then_some(cell)
}
