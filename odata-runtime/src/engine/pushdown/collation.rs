//! Chooses the order in which a store sorts a page: by code point, or by its own collations.

use super::split::{MAIN_ROWS, SplitQuery};
use crate::store::{Collation, Expr, Node, Sort};

/// The whole order of a query in a store.
pub(super) struct StoreOrder {
    /// The items of `$orderby`.
    pub(super) items: Vec<Sort>,
    /// The columns of the key, which break ties.
    pub(super) key: Vec<Sort>,
}

impl StoreOrder {
    /// Whether the order differs from the evaluator's.
    pub(super) fn is_collated(&self) -> bool {
        self.items.iter().chain(&self.key).any(is_collated)
    }

    /// The order for the store's query. A store breaks ties by code point without being asked, so
    /// the key is named only if it has a collation.
    pub(super) fn for_query(&self) -> Vec<Sort> {
        if self.key.iter().any(is_collated) {
            [self.items.as_slice(), &self.key].concat()
        } else {
            self.items.clone()
        }
    }
}

fn is_collated(sort: &Sort) -> bool {
    matches!(sort.by.node(), Node::Collated(..))
}

impl SplitQuery<'_> {
    /// The order of the key's columns, by code point.
    pub(super) fn key_order(&self) -> Vec<Sort> {
        let by_column = |column| Sort {
            by: Expr::column(MAIN_ROWS, column),
            descending: false,
        };
        self.layout.table.key.iter().map(by_column).collect()
    }

    /// Completes the items of `$orderby` with the key, and applies the store's collations.
    pub(super) fn store_order(&self, items: Vec<Sort>) -> StoreOrder {
        let key = self.key_order();
        let mut order = StoreOrder { items, key };
        // Pages that began in the evaluator's order must go on in it.
        let cursor = self.original.plan.cursor.as_ref();
        if cursor.is_none_or(|cursor| cursor.is_collated) {
            // A transformation sorts by code point, wherever it runs.
            let asked_for = order
                .items
                .len()
                .saturating_sub(self.original.plan.inherited_sort_keys);
            for sort in order.items.iter_mut().take(asked_for) {
                self.collate(sort, &[Collation::Always]);
            }
            for sort in &mut order.key {
                self.collate(sort, &[Collation::InTies, Collation::Always]);
            }
        }
        order
    }

    /// Has a column sorted by its own collation, if the store gives it one of these.
    fn collate(&self, sort: &mut Sort, collations: &[Collation]) {
        if let Node::Column(rows, column) = sort.by.node()
            && collations.contains(&self.transaction.backend.store.collation(column))
        {
            sort.by = Expr::new(Node::Collated(*rows, column.clone()), column.ty);
        }
    }
}
