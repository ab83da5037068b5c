//! Translates a query into one `SELECT`, however many parents the query is answered for.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use odata_runtime::Value;
use odata_runtime::store::{Column, Expr, Lock, Node, Query, Sort, Source, Type};

use super::column::Operand;
use super::join::Joinable;
use super::per_parent::{postgres_select_per_parent, sqlite_select_per_parent};
use super::{Dialect, Statement, StatementBuilder, column_list};

/// The clauses of a query, as they are for a single parent or for none.
pub(super) struct Clauses {
    /// The expressions that follow `SELECT`.
    pub(super) outputs: Vec<String>,
    /// The values by which a range is taken separately.
    partitions: Vec<String>,
    /// The `FROM` and `WHERE` clauses, with their keywords.
    pub(super) from_where: String,
    pub(super) group_by: Vec<String>,
    pub(super) order_by: Vec<SortKey>,
    /// The `LIMIT` and `OFFSET` clauses, with their keywords and a leading space.
    limit_offset: String,
}

/// One term of an `ORDER BY` clause.
pub(super) struct SortKey {
    pub(super) expression: String,
    /// The keywords that follow the expression, with a leading space if there are any.
    pub(super) direction: &'static str,
}

/// What keeps a database from moving the filters of an outer query into an inner one. There a
/// filter that can fail would see rows that an access rule hides.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fence {
    None,
    Limit,
}

impl StatementBuilder<'_> {
    pub(crate) fn select(mut self, query: &Query) -> Option<Statement> {
        let mut parents = None;
        if let Some((types, rows)) = query.parents() {
            let mut table = self.value_table(types, rows);
            self.parent_columns = std::mem::take(&mut table.columns);
            parents = Some(table);
        }
        let clauses = self.clauses(query, &[])?;
        let text = match parents {
            None => clauses.select(&clauses.outputs) + self.lock_clause(query),
            Some(parents) => {
                let select = match self.dialect {
                    Dialect::Postgres => postgres_select_per_parent(&clauses, &parents),
                    Dialect::Sqlite => {
                        let row_identity = self.sqlite_row_identity(query);
                        sqlite_select_per_parent(query, &clauses, &parents, &row_identity)?
                    }
                };
                format!("{select} LIMIT {}", clamp_row_count(query.enough()))
            }
        };
        Some(self.finish(text, query.types()))
    }

    fn lock_clause(&self, query: &Query) -> &'static str {
        let table = self.catalog.table(query.table());
        if table.is_some_and(|table| table.goes_without_locks.load(Ordering::Relaxed)) {
            return "";
        }
        match (self.dialect, query.lock()) {
            (Dialect::Sqlite, _) | (_, Lock::None) => "",
            (_, Lock::Keep) => " FOR KEY SHARE OF t0",
            (_, Lock::Delete) => " FOR UPDATE OF t0",
            _ => " FOR NO KEY UPDATE OF t0",
        }
    }

    /// The `SELECT` of a query that is the source of another. Its values are `c0`, `c1` and so on.
    pub(super) fn result_as_table(&mut self, query: &Query, fence: Fence) -> Option<String> {
        let mut clauses = self.clauses(query, &[])?;
        if fence == Fence::None && query.limit().is_none() && query.skip() == 0 {
            clauses.limit_offset.clear();
        }
        Some(clauses.select(&named_outputs(&clauses.outputs)))
    }

    /// The condition that the current row is in the range of a query, or of its partition.
    pub(super) fn is_ranked(&mut self, query: &Query, partitions: &[Expr]) -> Option<String> {
        let key = self.row_identity(query);
        let mut clauses = self.clauses(query, partitions)?;
        if partitions.is_empty() {
            return Some(format!(
                "(({}) IN ({}))",
                key.join(", "),
                clauses.select(&key)
            ));
        }
        let rank = format!(
            "row_number() OVER (PARTITION BY {}{}) AS n",
            clauses.partitions.join(", "),
            list_clause("ORDER BY", &clauses.order_terms())
        );
        clauses.order_by.clear();
        let ranked = clauses.select(&[named_outputs(&key), vec![rank]].concat());
        let outputs: Vec<_> = (0..key.len()).map(|index| format!("c{index}")).collect();
        let first = clamp_row_count(query.skip());
        let last = first + clamp_row_count(query.limit().unwrap_or(usize::MAX));
        Some(format!(
            "(({}) IN (SELECT {} FROM ({ranked}) r WHERE n > {first} AND n <= {last}))",
            key.join(", "),
            outputs.join(", ")
        ))
    }

    /// The columns of the table's key as they are stored.
    fn row_identity(&self, query: &Query) -> Vec<String> {
        let key = query.table().key().iter();
        key.map(|column| self.column_name(0, column)).collect()
    }

    /// What finds a row again in SQLite. It would scan the table for each parent if the row before
    /// a correlated `IN` had several columns, so the `rowid` stands for such a key.
    fn sqlite_row_identity(&self, query: &Query) -> Vec<String> {
        let actual = self.catalog.table(query.table()).map(|table| &table.actual);
        let has_rowid = actual.is_some_and(|actual| {
            actual.has_rowid && actual.column(self.dialect, "_rowid_").is_none()
        });
        if has_rowid && query.table().key().len() > 1 {
            return vec!["t0._rowid_".to_owned()];
        }
        self.row_identity(query)
    }

    fn clauses(&mut self, query: &Query, partitions: &[Expr]) -> Option<Clauses> {
        let needs_every_row = query.parents().is_none()
            && query.rows().filters().is_empty()
            && !query.aggregates().is_empty();
        let joinable = if query.parents().is_some() && self.dialect == Dialect::Sqlite {
            // There the outputs stand outside the subquery that has the clauses.
            Joinable::Nothing
        } else if needs_every_row {
            Joinable::RowsAndAggregates
        } else {
            Joinable::SingleRows
        };
        self.in_new_select(joinable, |builder| {
            builder.clauses_with_joins(query, partitions)
        })
    }

    fn clauses_with_joins(&mut self, query: &Query, partitions: &[Expr]) -> Option<Clauses> {
        let mut outputs = query
            .columns()
            .iter()
            .map(|column| self.column(0, column))
            .collect::<Option<Vec<_>>>()?;
        outputs.extend((0..query.source_values().len()).map(|index| format!("t0.c{index}")));
        let order_by = match query.order() {
            Some(order) => self.sort_keys(query, order, &mut outputs)?,
            None => Vec::new(),
        };
        let group_by = self.groups_and_aggregates(query, &mut outputs)?;
        let partitions: Vec<_> = partitions
            .iter()
            .map(|partition| self.grouping_value(partition))
            .collect::<Option<_>>()?;

        let (source, filters) = match query.rows().filters() {
            [first, rest @ ..]
                if matches!(first.node(), Node::Ranked(..)) && rest.iter().any(Expr::can_fail) =>
            {
                (self.ranked_rows_as_table(query, first)?, rest)
            }
            all => (self.source(query.rows())?, all),
        };
        let mut where_clause = self.where_clause(filters)?;
        if let Some(hint) = self.index_hint(query) {
            where_clause = format!(" WHERE {hint}");
        }
        let limit_offset = if partitions.is_empty() {
            self.limit_offset(query)
        } else {
            String::new()
        };
        Some(Clauses {
            outputs,
            partitions,
            from_where: format!("FROM {source}{}{where_clause}", self.joins.clauses()),
            group_by,
            order_by,
            limit_offset,
        })
    }

    /// The rows that pass a ranking, as a source for filters that can fail. The usual guard for
    /// such filters would repeat the ranking, and have it run once for each row.
    fn ranked_rows_as_table(&mut self, query: &Query, is_ranked: &Expr) -> Option<String> {
        let table = query.table();
        Some(format!(
            "(SELECT {} FROM {} t0 WHERE {} LIMIT {}) t0",
            column_list(table.columns()),
            self.dialect.quote_table(table.name()),
            self.condition(is_ranked)?,
            clamp_row_count(usize::MAX)
        ))
    }

    fn grouping_value(&mut self, group: &Expr) -> Option<String> {
        let value = self.operand(group)?;
        Some(self.collate_for_order(self.as_ordered(value).sql, group.ty()))
    }

    /// The terms of `GROUP BY`. Each group and each aggregate is added to `outputs`.
    fn groups_and_aggregates(
        &mut self,
        query: &Query,
        outputs: &mut Vec<String>,
    ) -> Option<Vec<String>> {
        // SQLite would follow an index on the grouping columns and fetch each row from there, which
        // is far slower than sorting the rows. A unary plus keeps it from using the index.
        let avoids_index = self.dialect == Dialect::Sqlite
            && query
                .aggregates()
                .iter()
                .any(|aggregate| aggregate.operand().is_some());
        let mut group_by = Vec::new();
        for group in query.groups() {
            let value = self.grouping_value(group)?;
            group_by.push(if avoids_index {
                format!("+{value}")
            } else {
                value.clone()
            });
            outputs.push(value);
        }
        for aggregate in query.aggregates() {
            let mut key_columns = Vec::new();
            for column in own_key(query) {
                key_columns.push(self.collate_for_order(self.column(0, column)?, column.ty()));
            }
            outputs.push(self.aggregate(aggregate, &key_columns.join(", "))?);
        }
        Some(group_by)
    }

    /// The terms of `ORDER BY`, which end with the key. Each sort value is added to `outputs`.
    fn sort_keys(
        &mut self,
        query: &Query,
        order: &[Sort],
        outputs: &mut Vec<String>,
    ) -> Option<Vec<SortKey>> {
        let mut order_by = Vec::new();

        for sort in order {
            let operand = self.operand(sort.by())?;
            outputs.push(operand.sql.clone());
            let expressions = match sort.by().node() {
                Node::Collated(alias, column) => {
                    vec![self.as_indexed(*alias, column)?]
                }
                _ => self.sort_expressions(self.as_ordered(operand), sort.by().ty()),
            };
            let direction = direction(sort);
            order_by.extend(expressions.into_iter().map(|expression| SortKey {
                expression,
                direction,
            }));
        }
        for column in own_key(query) {
            // A key that is sorted by its own collation already breaks every tie.
            let is_sorted = |sort: &Sort| match sort.by().node() {
                Node::Collated(0, sorted) => sorted.position() == column.position(),
                _ => false,
            };
            if !order.iter().any(is_sorted) {
                let expressions = self.sort_expressions(self.column_operand(column)?, column.ty());
                order_by.extend(expressions.into_iter().map(|expression| SortKey {
                    expression,
                    direction: "",
                }));
            }
        }
        Some(order_by)
    }

    /// Has this statement sort and group `infinity` together with the value that it reads as.
    pub(crate) fn merging_infinity(mut self) -> Self {
        self.merges_infinity = true;
        self
    }

    fn as_ordered<'c>(&self, operand: Operand<'c>) -> Operand<'c> {
        if self.merges_infinity {
            self.without_infinity(operand)
        } else {
            operand
        }
    }

    /// What a value is sorted by. Only the last expression matters, but an index may have another.
    fn sort_expressions(&self, operand: Operand<'_>, ty: Type) -> Vec<String> {
        let mut expressions = Vec::from_iter(self.indexed_whole_part(&operand));
        expressions.push(self.collate_for_order(operand.sql, ty));
        expressions
    }

    /// A condition that is always true, and that makes SQLite read a table in the order of a
    /// decimal from its index. SQLite would otherwise sort all rows, since the index has only whole
    /// parts.
    fn index_hint(&self, query: &Query) -> Option<String> {
        let first_column = match query.order()?.first() {
            Some(sort) => match sort.by().node() {
                Node::Column(0, column) => column,
                _ => return None,
            },
            None => own_key(query).first()?,
        };
        if first_column.is_nullable() || !query.rows().filters().is_empty() {
            return None;
        }
        let whole_part = self.indexed_whole_part(&self.column_operand(first_column)?)?;
        Some(format!("{whole_part} >= {}", i64::MIN))
    }

    /// Writes the `LIMIT` and `OFFSET` clauses. The limit is part of the text, because as a
    /// parameter it makes both databases plan the statement anew each time.
    fn limit_offset(&mut self, query: &Query) -> String {
        let limit = query.limit().unwrap_or(usize::MAX).min(query.enough());
        let mut sql = format!(" LIMIT {}", clamp_row_count(limit));
        if query.skip() > 0 {
            let offset = self.bind_as(Value::Integer(clamp_row_count(query.skip())), Type::Int64);
            sql += &format!(" OFFSET {offset}");
        }
        sql
    }
}

impl Clauses {
    pub(super) fn order_terms(&self) -> Vec<String> {
        self.order_by
            .iter()
            .map(|key| format!("{}{}", key.expression, key.direction))
            .collect()
    }

    /// The whole `SELECT`, with the given outputs.
    pub(super) fn select(&self, outputs: &[String]) -> String {
        format!(
            "SELECT {} {}{}{}{}",
            outputs.join(", "),
            self.from_where,
            list_clause("GROUP BY", &self.group_by),
            list_clause("ORDER BY", &self.order_terms()),
            self.limit_offset
        )
    }
}

/// The key of the rows of a query. The result of another query has none.
fn own_key(query: &Query) -> &[Arc<Column>] {
    match query.rows().source() {
        Source::Table(table) => table.key(),
        _ => &[],
    }
}

/// Names outputs `c0`, `c1` and so on.
fn named_outputs(outputs: &[String]) -> Vec<String> {
    let outputs = outputs.iter().enumerate();
    outputs
        .map(|(index, output)| format!("{output} AS c{index}"))
        .collect()
}

/// The keywords for the direction of a sort. In OData, null is less than every value.
fn direction(sort: &Sort) -> &'static str {
    match (sort.is_descending(), sort.by().is_nullable()) {
        (false, false) => "",
        (true, false) => " DESC",
        (false, true) => " NULLS FIRST",
        (true, true) => " DESC NULLS LAST",
    }
}

/// Caps a limit or an offset, so that the sum of the two fits in 64 bits.
fn clamp_row_count(count: usize) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX).min(i64::MAX / 2)
}

/// A keyword and its comma-separated terms, or nothing if there are no terms.
pub(super) fn list_clause(keyword: &str, terms: &[String]) -> String {
    if terms.is_empty() {
        String::new()
    } else {
        format!(" {keyword} {}", terms.join(", "))
    }
}
