//! Translates expressions into SQL that keeps OData's rules for null, NaN and the order of
//! evaluation.

use odata_runtime::store::{Aggregate, Expr, Method, Node, Rows, Source, Type};

use super::select::Fence;
use super::{Dialect, StatementBuilder, widen_integer};

/// The most bytes of SQL for one expression. Some translations repeat an operand, so nesting could
/// make the text grow without bound.
const MAX_EXPRESSION_LENGTH: usize = 64 << 10;

/// A logical operator that joins any number of terms.
#[derive(Clone, Copy)]
pub(super) enum Connective {
    And,
    Or,
}

impl Connective {
    /// Joins terms as a balanced tree, because SQLite limits the depth of an expression.
    pub(super) fn join(self, terms: &[String]) -> String {
        let keyword = match self {
            Self::And => "AND",
            Self::Or => "OR",
        };
        match terms {
            [] => "TRUE".to_owned(),
            [only] => only.clone(),
            _ => {
                let (left, right) = terms.split_at(terms.len() / 2);
                format!("({} {keyword} {})", self.join(left), self.join(right))
            }
        }
    }
}

impl StatementBuilder<'_> {
    /// Translates an expression to its exact value, in which null and false are distinct.
    pub(super) fn value(&mut self, expr: &Expr) -> Option<String> {
        self.can_fail |= expr.can_fail();
        let sql = match expr.node() {
            Node::Constant(value) if self.dialect.represents_exactly(value, expr.ty()) => {
                self.bind_as(value.clone(), widen_integer(expr.ty()))
            }
            Node::Column(alias, column) | Node::Collated(alias, column) => {
                self.column(*alias, column)?
            }
            Node::Member(alias) if self.dialect == Dialect::Postgres && expr.ty().is_integer() => {
                format!("t{alias}.value::bigint")
            }
            Node::Member(alias) => format!("t{alias}.value"),
            Node::Parent(index) => self.parent_columns.get(*index).cloned().unwrap_or_default(),
            Node::IsNull(operand) => format!("({} IS NULL)", self.value(operand)?),
            Node::Not(operand) => format!("(NOT {})", self.value(operand)?),
            Node::And(terms) => self.logical_value(expr, Connective::And, terms)?,
            Node::Or(terms) => self.logical_value(expr, Connective::Or, terms)?,
            Node::Output(position) => format!("t0.c{position}"),
            Node::Compare(..) | Node::In(..) | Node::Among(..) | Node::Ranked(..) => {
                format!("({} IS TRUE)", self.predicate(expr)?)
            }
            Node::Call(function, arguments) => self.call(*function, expr.ty(), arguments)?,
            Node::Matches(text, pattern) => self.matches(text, pattern)?,
            Node::JsonMember(json, names) => self.json_member(json, names, expr.ty())?,
            Node::Case(cases) => self.case(cases)?,
            Node::Coalesce(operands) => {
                format!("coalesce({})", self.values(&**operands)?.join(", "))
            }
            Node::Exists(rows) => format!("(EXISTS (SELECT 1 {}))", self.source_and_filters(rows)?),
            Node::Only(rows, value) => self.value_of_only_row(rows, value)?,
            Node::Aggregate(rows, aggregate) => self.aggregate_of_rows(rows, aggregate)?,
            _ => return None,
        };
        (sql.len() <= MAX_EXPRESSION_LENGTH).then_some(sql)
    }

    pub(super) fn values(&mut self, exprs: &[Expr]) -> Option<Vec<String>> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    /// Translates an expression of which only the truth matters, so that null may stand for false.
    /// The database can use its indexes for this form.
    pub(super) fn condition(&mut self, expr: &Expr) -> Option<String> {
        if expr.can_fail() {
            return self.value(expr);
        }
        match expr.node() {
            Node::And(terms) => Some(Connective::And.join(&self.conditions(terms)?)),
            Node::Or(terms) => Some(Connective::Or.join(&self.conditions(terms)?)),
            Node::Compare(..) | Node::In(..) | Node::Among(..) | Node::Ranked(..) => {
                self.predicate(expr)
            }
            _ => self.value(expr),
        }
    }

    pub(super) fn conditions<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Option<Vec<String>> {
        exprs.into_iter().map(|expr| self.condition(expr)).collect()
    }

    /// Makes a value compare by code point or as a number, whatever the collation of its column.
    pub(super) fn collate_for_order(&self, sql: String, ty: Type) -> String {
        match (self.dialect, ty) {
            (Dialect::Sqlite, Type::Decimal) => format!("{sql} COLLATE decimal"),
            // SQLite would otherwise take the collation of any operand inside the value, such as a
            // decimal in a condition.
            (
                Dialect::Sqlite,
                Type::String | Type::Guid | Type::Date | Type::TimeOfDay | Type::DateTimeOffset,
            ) => format!("{sql} COLLATE BINARY"),
            (Dialect::Postgres, Type::String) => format!("{sql} COLLATE \"C\""),
            _ => sql,
        }
    }

    /// Makes a value test exactly for equality. PostgreSQL needs no collation for that: its usual
    /// ones treat only identical strings as equal, and naming another would rule out their indexes.
    pub(super) fn collate_for_equality(&self, sql: String, ty: Type) -> String {
        match self.dialect {
            Dialect::Postgres => sql,
            Dialect::Sqlite => self.collate_for_order(sql, ty),
        }
    }

    fn case(&mut self, cases: &[(Expr, Expr)]) -> Option<String> {
        let mut branches = String::new();
        for (condition, value) in cases {
            let condition = self.condition(condition)?;
            let value = self.value(value)?;
            branches += &format!(" WHEN {condition} THEN {value}");
        }
        Some(format!("(CASE{branches} END)"))
    }

    /// Translates `expr`, which is the `and` or the `or` of `terms`. Where a term can fail, the
    /// order of evaluation matters, and only `CASE` fixes that order.
    fn logical_value(
        &mut self,
        expr: &Expr,
        connective: Connective,
        terms: &[Expr],
    ) -> Option<String> {
        let terms = self.values(terms)?;
        if !expr.can_fail() {
            return Some(connective.join(&terms));
        }
        // The first term that has the decisive value gives the result.
        let (decisive, opposite) = match connective {
            Connective::And => ("FALSE", "TRUE"),
            Connective::Or => ("TRUE", "FALSE"),
        };
        let branches: String = terms
            .iter()
            .map(|term| format!(" WHEN {term} IS {decisive} THEN {decisive}"))
            .collect();
        let otherwise = if expr.is_nullable() {
            connective.join(&terms)
        } else {
            opposite.to_owned()
        };
        Some(format!("(CASE{branches} ELSE {otherwise} END)"))
    }

    /// The `FROM` and `WHERE` clauses of a subquery that selects some rows.
    pub(super) fn source_and_filters(&mut self, rows: &Rows) -> Option<String> {
        self.without_joins(|builder| {
            let source = builder.source(rows)?;
            Some(format!(
                "FROM {source}{}",
                builder.where_clause(rows.filters())?
            ))
        })
    }

    /// The `WHERE` clause for some filters, with a leading space, or else nothing.
    pub(super) fn where_clause(&mut self, filters: &[Expr]) -> Option<String> {
        let first_fallible = filters.iter().position(Expr::can_fail);
        let mut filters: Vec<_> = filters.iter().collect();
        if self.dialect == Dialect::Sqlite && first_fallible.is_none() {
            // SQLite tests the filters in the order of the text. A comparison of decimals costs a
            // call, so those go last.
            filters.sort_by_key(|filter| compares_decimals(filter));
        }
        let mut conditions = self.conditions(filters)?;
        if let Some(first_fallible) = first_fallible {
            // A filter that can fail must see only the rows that have passed the filters before it.
            let guards: String = conditions
                .iter()
                .map(|condition| format!(" WHEN {condition} IS NOT TRUE THEN FALSE"))
                .collect();
            conditions.truncate(first_fallible);
            conditions.push(format!("(CASE{guards} ELSE TRUE END)"));
        }
        Some(if conditions.is_empty() {
            String::new()
        } else {
            format!(" WHERE {}", Connective::And.join(&conditions))
        })
    }

    /// The table, JSON array or result that some rows come from, with its alias.
    pub(super) fn source(&mut self, rows: &Rows) -> Option<String> {
        let alias = self.joins.alias_of(rows.number());
        Some(match rows.source() {
            Source::Query(inner) => {
                let can_fail = rows.filters().iter().any(Expr::can_fail);
                let fence = if can_fail { Fence::Limit } else { Fence::None };
                format!("({}) t{alias}", self.result_as_table(inner, fence)?)
            }
            Source::Table(table) => format!("{} t{alias}", self.dialect.quote_table(table.name())),
            Source::Pairs(first, second, number) => format!(
                "{} t{alias} JOIN {} t{number} ON TRUE",
                self.dialect.quote_table(first.name()),
                self.dialect.quote_table(second.name())
            ),
            Source::Objects(array) => {
                let array = self.value(array)?;
                match self.dialect {
                    Dialect::Sqlite => format!("json_each(nullif({array}, 'null')) t{alias}"),
                    Dialect::Postgres => {
                        format!("jsonb_array_elements(nullif({array}, 'null')) t{alias}(value)")
                    }
                }
            }
            Source::Members(array, _) => {
                let array = self.value(array)?;
                match self.dialect {
                    Dialect::Sqlite => format!("json_each({array}) t{alias}"),
                    Dialect::Postgres => {
                        format!("jsonb_array_elements_text({array}) t{alias}(value)")
                    }
                }
            }
            _ => return None,
        })
    }

    /// Translates an aggregate. `key` is the SQL that orders the rows for a sum of floats, whose
    /// result depends on the order.
    pub(super) fn aggregate(&mut self, aggregate: &Aggregate, key: &str) -> Option<String> {
        let Some(operand) = aggregate.operand() else {
            return Some("count(*)".to_owned());
        };
        let sql = self.value(operand)?;
        let ty = operand.ty();
        self.can_fail |= aggregate.can_fail();
        let lacks_min_and_max = self.dialect == Dialect::Postgres
            && matches!(ty, Type::Boolean | Type::Guid | Type::Binary);
        Some(match aggregate.method() {
            Method::Count => format!("count({sql})"),
            Method::CountDistinct => format!("count(DISTINCT {})", self.collate_for_order(sql, ty)),
            Method::Sum => match self.dialect {
                Dialect::Sqlite if ty.is_float() => format!("odata_sum({sql} ORDER BY {key})"),
                Dialect::Sqlite => format!("odata_sum({sql})"),
                Dialect::Postgres if ty.is_float() => format!("sum({sql}::float8 ORDER BY {key})"),
                Dialect::Postgres => format!("sum({sql})::numeric"),
            },
            Method::Min | Method::Max if lacks_min_and_max => return None,
            Method::Min => format!("min({})", self.collate_for_order(sql, ty)),
            Method::Max => format!("max({})", self.collate_for_order(sql, ty)),
            _ => return None,
        })
    }
}

fn compares_decimals(filter: &Expr) -> bool {
    matches!(filter.node(), Node::Compare(_, operands) if operands[0].ty() == Type::Decimal)
}
