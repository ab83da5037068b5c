//! Expressions, with OData's nulls, NaN and order of evaluation.

use odata_runtime::Value;
use odata_runtime::store::{
    Aggregate, Column, Comparison, Expr, Method, Node, Row, Rows, Source, Type,
};

use super::{Dialect, Writer, push_quoted};
use crate::catalog::Form;

/// Some forms repeat an operand, so nesting could make the text grow without bound.
const LONGEST: usize = 64 << 10;

/// Balanced, because SQLite limits the depth of an expression.
pub(super) fn joined(terms: &[String], operator: &str) -> String {
    match (terms, terms.split_at_checked(terms.len() / 2)) {
        ([only], _) => only.clone(),
        ([_, _, ..], Some((left, right))) => {
            format!(
                "({} {operator} {})",
                joined(left, operator),
                joined(right, operator)
            )
        }
        _ => "TRUE".to_owned(),
    }
}

impl Writer<'_> {
    pub(super) fn values(&mut self, exprs: &[Expr]) -> Option<Vec<String>> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    /// A value that is compared by code point or as a number, whatever the collation of its column.
    pub(super) fn collated(&self, sql: String, ty: Type) -> String {
        match (self.dialect, ty) {
            (Dialect::Sqlite, Type::Decimal) => format!("{sql} COLLATE decimal"),
            // SQLite would otherwise take the collation of any operand inside, such as a decimal in a condition.
            (
                Dialect::Sqlite,
                Type::String | Type::Guid | Type::Date | Type::TimeOfDay | Type::DateTimeOffset,
            ) => {
                format!("{sql} COLLATE BINARY")
            }
            (Dialect::Postgres, Type::String) => format!("{sql} COLLATE \"C\""),
            _ => sql,
        }
    }

    /// PostgreSQL's usual collations call only the same strings equal, and naming another would rule out their indexes.
    pub(super) fn for_equality(&self, sql: String, ty: Type) -> String {
        if self.dialect == Dialect::Postgres {
            sql
        } else {
            self.collated(sql, ty)
        }
    }

    pub(super) fn column(&self, row: usize, column: &Column) -> Option<String> {
        let mut name = String::with_capacity(column.name().len() + 8);
        if row == 0 {
            name.push_str("t0.")
        } else {
            name += &format!("t{row}.")
        }
        push_quoted(&mut name, column.name());
        Some(
            match (self.catalog.native(column)?.form, self.dialect, column.ty()) {
                (Form::Own, ..) => name,
                (Form::Names, ..) => {
                    let cases: String = self
                        .catalog
                        .native(column)?
                        .names(column)
                        .map(|(name, number)| {
                            format!(" WHEN '{}' THEN {number}", name.replace('\'', "''"))
                        })
                        .collect();
                    format!("CASE CAST({name} AS text){cases} END")
                }
                (Form::Array, ..) => format!("to_jsonb({name})"),
                (Form::Converted, Dialect::Sqlite, ty) => {
                    format!("odata_read({}, {name})", super::function::code(ty)?)
                }
                (Form::Converted, _, Type::String) => format!("({name}::text COLLATE \"C\")"),
                (Form::Converted, _, Type::DateTimeOffset) => {
                    format!("({name} AT TIME ZONE 'UTC')")
                }
                (Form::Converted, _, ty) => format!("{name}::{}", self.dialect.column_type(ty)),
            },
        )
    }

    /// An expression of which only truth matters, so that null may stand for false. Indexes serve this form.
    pub(super) fn condition(&mut self, expr: &Expr) -> Option<String> {
        let mut all = |terms: &[Expr], operator| {
            terms
                .iter()
                .map(|term| self.condition(term))
                .collect::<Option<Vec<_>>>()
                .map(|terms| joined(&terms, operator))
        };
        match expr.node() {
            _ if expr.can_fail() => self.value(expr),
            Node::And(terms) => all(terms, "AND"),
            Node::Or(terms) => all(terms, "OR"),
            Node::Compare(..) | Node::In(..) | Node::Among(..) => self.test(expr),
            _ => self.value(expr),
        }
    }

    /// A comparison that may be null where it is false.
    fn test(&mut self, expr: &Expr) -> Option<String> {
        let operands = |own: &mut Self, operands: &[Expr]| {
            let all = operands.iter().map(|operand| {
                own.value(operand)
                    .map(|sql| own.for_equality(sql, operand.ty()))
            });
            all.collect::<Option<Vec<_>>>().map(|all| all.join(", "))
        };
        match expr.node() {
            Node::Compare(comparison, operands) => self.comparison(*comparison, operands),
            Node::In(left, rows) => {
                let types: Vec<_> = left.iter().map(Expr::ty).collect();
                Some(format!(
                    "(({}) IN ({}))",
                    operands(self, left)?,
                    self.list(&types, rows)?
                ))
            }
            Node::Among(left, rows, right) => Some(format!(
                "(({}) IN (SELECT {} {}))",
                operands(self, left)?,
                self.values(right)?.join(", "),
                self.rows(rows)?
            )),
            _ => None,
        }
    }

    fn comparison(&mut self, comparison: Comparison, [left, right]: &[Expr; 2]) -> Option<String> {
        let (one, other, ty) = (self.value(left)?, self.value(right)?, left.ty());
        let (operator, orders) = match comparison {
            Comparison::Eq | Comparison::Ne => ("=", false),
            Comparison::Lt => ("<", true),
            Comparison::Le => ("<=", true),
            Comparison::Gt => (">", true),
            Comparison::Ge => (">=", true),
        };
        let collated = if orders {
            self.collated(one.clone(), ty)
        } else {
            self.for_equality(one.clone(), ty)
        };
        let mut terms = vec![format!("({collated} {operator} {other})")];
        // Both databases call NaN equal to itself and greater than every number.
        terms.extend(
            [&one, &other]
                .into_iter()
                .filter(|_| ty.is_float())
                .map(|operand| format!("({operand} <> 'NaN')")),
        );
        let mut sql = joined(&terms, "AND");
        if left.is_nullable()
            && right.is_nullable()
            && !matches!(comparison, Comparison::Lt | Comparison::Gt)
        {
            sql = format!("({sql} OR ({one} IS NULL AND {other} IS NULL))");
        }
        Some(if comparison == Comparison::Ne {
            format!("({sql} IS NOT TRUE)")
        } else {
            sql
        })
    }

    /// A source of rows of values, named `p`, with the SQL for their position and for each of their parts.
    pub(super) fn table_of(
        &mut self,
        types: &[Type],
        rows: &[Row],
    ) -> Option<(String, &'static str, Vec<String>)> {
        let dialect = self.dialect;
        // No stored value equals one that cannot be stored.
        let cell = |row: &Row, part: usize, ty: Type| {
            row.get(part)
                .filter(|value| dialect.is_exact(value, ty))
                .cloned()
                .unwrap_or_default()
        };
        if dialect == Dialect::Postgres {
            let array = |(part, ty): (usize, &Type)| {
                let ty = if ty.is_integer() { Type::Int64 } else { *ty };
                format!(
                    "{}::{}[]",
                    self.bind(Value::Collection(
                        rows.iter().map(|row| cell(row, part, ty)).collect()
                    )),
                    dialect.column_type(ty)
                )
            };
            let arrays = types
                .iter()
                .enumerate()
                .map(array)
                .collect::<Vec<_>>()
                .join(", ");
            let names: Vec<_> = (0..types.len()).map(|part| format!("k{part}")).collect();
            let parts = names.iter().map(|name| format!("p.{name}")).collect();
            return Some((
                format!(
                    "unnest({arrays}) WITH ORDINALITY p({}, n)",
                    names.join(", ")
                ),
                "(p.n - 1)",
                parts,
            ));
        }
        let json = |value: Value<'static>| match value {
            Value::Boolean(value) => serde_json::Value::from(i64::from(value)),
            Value::Integer(value) => value.into(),
            Value::Duration(span) => span.num_nanoseconds().into(),
            other => dialect.text(&other).into(),
        };
        let rows = rows.iter().map(|row| match types {
            [ty] => json(cell(row, 0, *ty)),
            _ => types
                .iter()
                .enumerate()
                .map(|(part, ty)| json(cell(row, part, *ty)))
                .collect(),
        });
        let source = format!(
            "json_each({}) p",
            self.bind(Value::String(
                rows.collect::<serde_json::Value>().to_string().into()
            ))
        );
        let part = |part| {
            if types.len() == 1 {
                "(+p.value)".to_owned()
            } else {
                format!("(p.value ->> {part})")
            }
        };
        Some((source, "p.key", (0..types.len()).map(part).collect()))
    }

    /// Any number of rows of values in one parameter, or one for each part.
    pub(super) fn list(&mut self, types: &[Type], rows: &[Row]) -> Option<String> {
        (!types.iter().any(|ty| ty.is_float() || *ty == Type::Binary)).then_some(())?;
        let (source, _, parts) = self.table_of(types, rows)?;
        Some(format!("SELECT {} FROM {source}", parts.join(", ")))
    }

    pub(super) fn value(&mut self, expr: &Expr) -> Option<String> {
        self.can_fail |= expr.can_fail();
        let sql = match expr.node() {
            Node::Constant(value) if self.dialect.is_exact(value, expr.ty()) => self.typed(
                value.clone(),
                if expr.ty().is_integer() {
                    Type::Int64
                } else {
                    expr.ty()
                },
            ),
            Node::Column(row, column) => self.column(*row, column)?,
            Node::Member(row) if self.dialect == Dialect::Postgres && expr.ty().is_integer() => {
                format!("t{row}.value::bigint")
            }
            Node::Member(row) => format!("t{row}.value"),
            Node::Parent(part) => self.parent.get(*part).cloned().unwrap_or_default(),
            Node::IsNull(operand) => format!("({} IS NULL)", self.value(operand)?),
            Node::Not(operand) => format!("(NOT {})", self.value(operand)?),
            Node::And(terms) => self.connected(expr, terms, "AND", "FALSE", "TRUE")?,
            Node::Or(terms) => self.connected(expr, terms, "OR", "TRUE", "FALSE")?,
            Node::Compare(..) | Node::In(..) | Node::Among(..) => {
                format!("({} IS TRUE)", self.test(expr)?)
            }
            Node::Call(function, arguments) => self.call(*function, expr.ty(), arguments)?,
            Node::Case(cases) => {
                let case = |(condition, value): &(Expr, Expr)| {
                    Some(format!(
                        " WHEN {} THEN {}",
                        self.condition(condition)?,
                        self.value(value)?
                    ))
                };
                format!(
                    "(CASE{} END)",
                    cases.iter().map(case).collect::<Option<String>>()?
                )
            }
            Node::Coalesce(operands) => {
                format!("coalesce({})", self.values(&**operands)?.join(", "))
            }
            Node::Exists(rows) => format!("(EXISTS (SELECT 1 {}))", self.rows(rows)?),
            Node::Only(rows, value) => format!(
                "(SELECT {} {} LIMIT 1)",
                self.value(value)?,
                self.rows(rows)?
            ),
            Node::Aggregate(rows, aggregate) if aggregate.method() != Method::Sum => {
                format!(
                    "(SELECT {} {})",
                    self.aggregate(aggregate, "")?,
                    self.rows(rows)?
                )
            }
            _ => return None,
        };
        (sql.len() <= LONGEST).then_some(sql)
    }

    /// Only `CASE` fixes the order of evaluation, which matters where a term can fail.
    fn connected(
        &mut self,
        whole: &Expr,
        terms: &[Expr],
        operator: &str,
        decisive: &str,
        otherwise: &str,
    ) -> Option<String> {
        let terms = self.values(terms)?;
        if !whole.can_fail() {
            return Some(joined(&terms, operator));
        }
        let cases: String = terms
            .iter()
            .map(|term| format!(" WHEN {term} IS {decisive} THEN {decisive}"))
            .collect();
        Some(format!(
            "(CASE{cases} ELSE {} END)",
            if whole.is_nullable() {
                joined(&terms, operator)
            } else {
                otherwise.to_owned()
            }
        ))
    }

    /// The `FROM` and `WHERE` of some rows.
    pub(super) fn rows(&mut self, rows: &Rows) -> Option<String> {
        let source = match rows.source() {
            Source::Table(table) => {
                format!("{} t{}", self.dialect.table(table.name()), rows.number())
            }
            Source::Members(array, _) if self.dialect == Dialect::Sqlite => {
                format!("json_each({}) t{}", self.value(array)?, rows.number())
            }
            Source::Members(array, _) => {
                format!(
                    "jsonb_array_elements_text({}) t{}(value)",
                    self.value(array)?,
                    rows.number()
                )
            }
            _ => return None,
        };
        let mut terms: Vec<_> = rows.filters().iter().collect();
        if self.dialect == Dialect::Sqlite && !terms.iter().any(|term| term.can_fail()) {
            // SQLite tests them as they are written, and a comparison of decimals is a call.
            terms.sort_by_key(|term| matches!(term.node(), Node::Compare(_, pair) if pair[0].ty() == Type::Decimal));
        }
        let mut filters = terms
            .into_iter()
            .map(|filter| self.condition(filter))
            .collect::<Option<Vec<_>>>()?;
        if let Some(safe) = rows.filters().iter().position(Expr::can_fail) {
            let guards: String = filters
                .iter()
                .map(|filter| format!(" WHEN {filter} IS NOT TRUE THEN FALSE"))
                .collect();
            filters.truncate(safe);
            filters.push(format!("(CASE{guards} ELSE TRUE END)"));
        }
        Some(if filters.is_empty() {
            format!("FROM {source}")
        } else {
            format!("FROM {source} WHERE {}", joined(&filters, "AND"))
        })
    }

    /// `key` orders the rows, for a sum that depends on that.
    pub(super) fn aggregate(&mut self, aggregate: &Aggregate, key: &str) -> Option<String> {
        let Some(operand) = aggregate.operand() else {
            return Some("count(*)".to_owned());
        };
        let (sql, ty, postgres) = (
            self.value(operand)?,
            operand.ty(),
            self.dialect == Dialect::Postgres,
        );
        self.can_fail |= aggregate.can_fail();
        Some(match aggregate.method() {
            Method::Count => format!("count({sql})"),
            Method::CountDistinct => format!("count(DISTINCT {})", self.collated(sql, ty)),
            Method::Sum if ty.is_float() => self.dialect.pick(
                format!("odata_sum({sql} ORDER BY {key})"),
                format!("sum({sql}::float8 ORDER BY {key})"),
            ),
            Method::Sum => self
                .dialect
                .pick(format!("odata_sum({sql})"), format!("sum({sql})::numeric")),
            Method::Min | Method::Max
                if postgres && matches!(ty, Type::Boolean | Type::Guid | Type::Binary) =>
            {
                return None;
            }
            Method::Min => format!("min({})", self.collated(sql, ty)),
            Method::Max => format!("max({})", self.collated(sql, ty)),
            _ => return None,
        })
    }
}
