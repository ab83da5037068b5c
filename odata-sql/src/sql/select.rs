//! A query as one statement, however many parents it has.

use odata_runtime::Value;
use odata_runtime::store::{Lock, Query, Sort, Type};

use super::{Dialect, Statement, Writer, quoted};

fn direction(sort: &Sort) -> &'static str {
    match (sort.is_descending(), sort.by().is_nullable()) {
        (false, false) => "",
        (true, false) => " DESC",
        (false, true) => " NULLS FIRST",
        (true, true) => " DESC NULLS LAST",
    }
}

/// A limit is written out. As a parameter it makes both databases plan the statement anew each time.
fn count(count: usize) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX).min(i64::MAX / 2)
}

fn clause(keyword: &str, parts: &[String]) -> String {
    if parts.is_empty() {
        String::new()
    } else {
        format!(" {keyword} {}", parts.join(", "))
    }
}

/// The clauses of a query, as it is for one parent.
struct Clauses {
    outputs: Vec<String>,
    rows: String,
    groups: Vec<String>,
    /// Each with its direction.
    order: Vec<(String, &'static str)>,
    key: Vec<String>,
    range: String,
}

impl Clauses {
    fn order(&self) -> Vec<String> {
        self.order
            .iter()
            .map(|(by, direction)| format!("{by}{direction}"))
            .collect()
    }

    fn text(&self, outputs: &[String]) -> String {
        format!(
            "SELECT {} {}{}{}{}",
            outputs.join(", "),
            self.rows,
            clause("GROUP BY", &self.groups),
            clause("ORDER BY", &self.order()),
            self.range
        )
    }
}

impl Writer<'_> {
    pub(crate) fn select(mut self, query: &Query) -> Option<Statement> {
        let parents = match query.parents() {
            Some((types, parents)) => {
                let (source, position, parts) = self.table_of(types, parents)?;
                self.parent = parts;
                Some((source, position))
            }
            None => None,
        };
        let clauses = self.clauses(query)?;
        let lock = match (self.dialect, query.lock()) {
            (Dialect::Sqlite, _) | (_, Lock::None) => "",
            (_, Lock::Keep) => " FOR KEY SHARE OF t0",
            (_, Lock::Delete) => " FOR UPDATE OF t0",
            _ => " FOR NO KEY UPDATE OF t0",
        };
        let text = match parents {
            None => clauses.text(&clauses.outputs) + lock,
            Some((parents, position)) => {
                let each = if self.dialect == Dialect::Postgres {
                    lateral(&clauses, &parents, position)
                } else {
                    joined(query, &clauses, &parents, position)?
                };
                format!("{each} LIMIT {}", count(query.enough()))
            }
        };
        Some(self.finish(text, query.types()))
    }

    fn clauses(&mut self, query: &Query) -> Option<Clauses> {
        let key = query
            .table()
            .key()
            .iter()
            .map(|column| Some(self.collated(self.column(0, column)?, column.ty())))
            .collect::<Option<Vec<_>>>()?;
        let mut outputs = query
            .columns()
            .iter()
            .map(|column| self.column(0, column))
            .collect::<Option<Vec<_>>>()?;
        let (mut order, mut groups) = (Vec::new(), Vec::new());
        for sort in query.order().unwrap_or_default() {
            let by = self.value(sort.by())?;
            order.push((self.collated(by.clone(), sort.by().ty()), direction(sort)));
            outputs.push(by);
        }
        order.extend(
            key.iter()
                .filter(|_| query.order().is_some())
                .map(|part| (part.clone(), "")),
        );
        // SQLite would follow an index of the groups and fetch each row from there, which is far slower than to sort them.
        let sorts_groups = self.dialect == Dialect::Sqlite
            && query.aggregates().iter().any(|own| own.operand().is_some());
        for group in query.groups() {
            let group = self
                .value(group)
                .map(|sql| self.collated(sql, group.ty()))?;
            groups.push(if sorts_groups {
                format!("+{group}")
            } else {
                group.clone()
            });
            outputs.push(group);
        }
        for aggregate in query.aggregates() {
            outputs.push(self.aggregate(aggregate, &key.join(", "))?);
        }
        let rows = self.rows(query.rows())?;
        let mut range = format!(
            " LIMIT {}",
            count(query.limit().unwrap_or(usize::MAX).min(query.enough()))
        );
        if query.skip() > 0 {
            range += &format!(
                " OFFSET {}",
                self.typed(Value::Integer(count(query.skip())), Type::Int64)
            );
        }
        Some(Clauses {
            outputs,
            rows,
            groups,
            order,
            key,
            range,
        })
    }
}

fn lateral(clauses: &Clauses, parents: &str, position: &str) -> String {
    let named = |prefix: char, values: Vec<&String>| -> Vec<String> {
        values
            .iter()
            .enumerate()
            .map(|(at, sql)| format!("{sql} AS {prefix}{at}"))
            .collect()
    };
    let inner = [
        named('c', clauses.outputs.iter().collect()),
        named('o', clauses.order.iter().map(|(by, _)| by).collect()),
    ]
    .concat();
    let outputs: String = (0..clauses.outputs.len())
        .map(|at| format!(", x.c{at}"))
        .collect();
    let order: String = clauses
        .order
        .iter()
        .enumerate()
        .map(|(at, (_, direction))| format!(", x.o{at}{direction}"))
        .collect();
    format!(
        "SELECT {position}{outputs} FROM {parents}, LATERAL ({}) x ORDER BY p.n{order}",
        clauses.text(&inner)
    )
}

/// SQLite has no lateral join, but a subquery for the keys of each parent's rows does the same.
fn joined(query: &Query, clauses: &Clauses, parents: &str, position: &str) -> Option<String> {
    let (table, outputs) = (quoted(query.table().name()), clauses.outputs.join(", "));
    if clauses.groups.is_empty() && !query.aggregates().is_empty() {
        let each: String = clauses
            .outputs
            .iter()
            .map(|output| format!(", (SELECT {output} {})", clauses.rows))
            .collect();
        return Some(format!("SELECT {position}{each} FROM {parents}"));
    }
    if !clauses.groups.is_empty() {
        let rows = clauses.rows.strip_prefix("FROM ")?;
        return Some(format!(
            "SELECT {position}, {outputs} FROM {parents} CROSS JOIN {rows} GROUP BY {position}, {}",
            clauses.groups.join(", ")
        ));
    }
    let order = clause(
        "ORDER BY",
        &[vec![position.to_owned()], clauses.order()].concat(),
    );
    let (key, keys) = (clauses.key.join(", "), clauses.text(&clauses.key));
    Some(format!(
        "SELECT {position}, {outputs} FROM {parents} CROSS JOIN {table} t0 WHERE ({key}) IN ({keys}){order}"
    ))
}
