//! Translates comparisons and tests for membership. Their SQL may give null where OData gives
//! false.

use odata_runtime::store::{Comparison, Expr, Node, Row, Rows, Type};

use super::StatementBuilder;
use super::column::{Operand, Sides, as_rows, decimal_parts, stands_for_infinity};
use super::expr::Connective;

/// The SQL operator of a comparison. `ne` is written as the negation of `eq`.
fn operator(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Eq | Comparison::Ne => "=",
        Comparison::Lt => "<",
        Comparison::Le => "<=",
        Comparison::Gt => ">",
        Comparison::Ge => ">=",
    }
}

fn compare(Sides { left, right }: Sides, operator: &str) -> String {
    format!("({left} {operator} {right})")
}

/// The condition that each left side is among what its right side gives for some rows. `rows` is
/// the `FROM` clause, with any `WHERE` clause.
fn membership(tests: Vec<Sides>, rows: &str) -> String {
    let is_among = |Sides { left, right }| format!("(({left}) IN (SELECT {right} {rows}))");
    let terms: Vec<_> = tests.into_iter().map(is_among).collect();
    Connective::And.join(&terms)
}

impl StatementBuilder<'_> {
    pub(super) fn predicate(&mut self, expr: &Expr) -> Option<String> {
        match expr.node() {
            Node::Compare(comparison, operands) => self.comparison(*comparison, operands),
            Node::In(operands, rows) => {
                let types: Vec<_> = operands.iter().map(Expr::ty).collect();
                let operands = self.operands(operands)?;
                self.is_one_of(operands, &types, rows)
            }
            Node::Among(operands, rows, outputs) => self.is_among(operands, rows, outputs),
            Node::Ranked(query, partitions) => self.is_ranked(query, partitions),
            _ => None,
        }
    }

    fn operands<'e>(&mut self, exprs: &'e [Expr]) -> Option<Vec<Operand<'e>>> {
        exprs.iter().map(|expr| self.operand(expr)).collect()
    }

    /// The condition that some operands equal one of these rows of values.
    pub(super) fn is_one_of(
        &mut self,
        operands: Vec<Operand<'_>>,
        types: &[Type],
        rows: &[Row],
    ) -> Option<String> {
        if types.iter().any(|ty| ty.is_float() || *ty == Type::Binary) {
            return None;
        }
        let table = self.value_table(types, rows);
        let mut tests = self.whole_part_tests(&operands, &table.columns);
        tests.push(self.row_equality(operands, table.columns, types, rows));
        Some(membership(tests, &format!("FROM {}", table.source)))
    }

    /// The two rows to compare, for some operands to equal the SQL for one of `rows`.
    pub(super) fn row_equality(
        &self,
        operands: Vec<Operand<'_>>,
        values: Vec<String>,
        types: &[Type],
        rows: &[Row],
    ) -> Sides {
        let has_infinity = rows.iter().flatten().any(stands_for_infinity);
        let mut pairs = Vec::new();
        for ((mut operand, value), ty) in operands.into_iter().zip(values).zip(types) {
            if has_infinity {
                operand = self.without_infinity(operand);
            }
            pairs.extend(self.equalities(operand, Operand::value(value), *ty));
        }
        as_rows(pairs)
    }

    fn is_among(&mut self, exprs: &[Expr], rows: &Rows, outputs: &[Expr]) -> Option<String> {
        let operands = self.operands(exprs)?;
        let outputs = self.without_joins(|builder| builder.operands(outputs))?;
        let output_sql: Vec<_> = outputs.iter().map(|output| output.sql.clone()).collect();
        let mut tests = self.whole_part_tests(&operands, &output_sql);
        let mut pairs = Vec::new();
        for ((operand, output), expr) in operands.into_iter().zip(outputs).zip(exprs) {
            pairs.extend(self.equalities(operand, output, expr.ty()));
        }
        tests.push(as_rows(pairs));
        Some(membership(tests, &self.source_and_filters(rows)?))
    }

    /// A test of its own for each decimal that is indexed by its whole part. SQLite uses no index
    /// on an expression that is inside the row before `IN`.
    fn whole_part_tests(&self, operands: &[Operand<'_>], values: &[String]) -> Vec<Sides> {
        let test = |(operand, value): (&Operand<'_>, &String)| {
            let left = self.indexed_whole_part(operand)?;
            let [right, _] = decimal_parts(value);
            Some(Sides { left, right })
        };
        operands.iter().zip(values).filter_map(test).collect()
    }

    fn comparison(&mut self, comparison: Comparison, operands: &[Expr; 2]) -> Option<String> {
        let [left_expr, right_expr] = operands;
        let ty = left_expr.ty();
        let mut left = self.operand(left_expr)?;
        let mut right = self.operand(right_expr)?;
        let is_infinity = |expr: &Expr| match expr.node() {
            Node::Constant(value) => stands_for_infinity(value),
            _ => false,
        };
        if operands.iter().any(is_infinity) {
            left = self.without_infinity(left);
            right = self.without_infinity(right);
        }
        let left_sql = left.sql.clone();
        let right_sql = right.sql.clone();
        let mut terms = match (left_expr.node(), comparison) {
            (Node::Collated(alias, column), _) => {
                let sides = self.in_own_collation(*alias, column, &right_sql)?;
                vec![compare(sides, operator(comparison))]
            }
            (_, Comparison::Eq | Comparison::Ne) => {
                let pairs = self.equalities(left, right, ty).into_iter();
                pairs.map(|sides| compare(sides, "=")).collect()
            }
            _ => self.order_terms(comparison, left, right, ty),
        };
        if ty.is_float() {
            // Both databases treat NaN as equal to itself and greater than every number.
            terms.push(format!("({left_sql} <> 'NaN')"));
            terms.push(format!("({right_sql} <> 'NaN')"));
        }
        let mut sql = Connective::And.join(&terms);
        let is_strict = matches!(comparison, Comparison::Lt | Comparison::Gt);
        if left_expr.is_nullable() && right_expr.is_nullable() && !is_strict {
            // In OData, null equals null.
            sql = format!("({sql} OR ({left_sql} IS NULL AND {right_sql} IS NULL))");
        }
        if comparison == Comparison::Ne {
            sql = format!("({sql} IS NOT TRUE)");
        }
        Some(
            self.with_estimate(comparison, operands, &sql)
                .unwrap_or(sql),
        )
    }

    /// The terms of a comparison by order. The last is the exact test.
    fn order_terms(
        &self,
        comparison: Comparison,
        left: Operand<'_>,
        right: Operand<'_>,
        ty: Type,
    ) -> Vec<String> {
        let mut terms = Vec::new();
        if self.indexed_whole_part(&left).is_some() || self.indexed_whole_part(&right).is_some() {
            let [left, _] = decimal_parts(&left.sql);
            let [right, _] = decimal_parts(&right.sql);
            let is_less = matches!(comparison, Comparison::Lt | Comparison::Le);
            terms.push(compare(
                Sides { left, right },
                if is_less { "<=" } else { ">=" },
            ));
        }
        let exact = Sides {
            left: self.collate_for_order(left.sql, ty),
            right: right.sql,
        };
        terms.push(compare(exact, operator(comparison)));
        terms
    }
}
