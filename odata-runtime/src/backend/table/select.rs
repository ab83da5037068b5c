//! Reads the rows of a query from a store.

use super::TableTransaction;
use crate::error::Result;
use crate::store::{Query, Row};

impl TableTransaction {
    /// Runs a query, and refuses a result that has more rows than the limit `held_rows` allows.
    pub(crate) async fn select(&self, query: &Query) -> Result<Vec<Row>> {
        let select = self.store_transaction().await?.select(query);
        let rows = self.traced("select", query.table(), select).await?;
        if rows.len() >= query.enough {
            self.backend.held_rows.check(
                rows.len(),
                "The number of rows that the service must read from the store",
            )?;
        }
        Ok(rows)
    }
}
