//! Functions and arithmetic. SQLite calls the service's own code for them; PostgreSQL gets those that it does alike.

use odata_runtime::Value;
use odata_runtime::store::Function::{self, *};
use odata_runtime::store::{Expr, Node, Type};

use super::{Dialect, Writer};

/// The functions and the types that SQLite's `odata_apply` knows, by their positions here.
pub(crate) const FUNCTIONS: [Function; 32] = [
    Add,
    Sub,
    Mul,
    Div,
    DivBy,
    Mod,
    Widen,
    Has,
    Shift,
    Concat,
    Contains,
    StartsWith,
    EndsWith,
    IndexOf,
    Length,
    Substring,
    ToLower,
    ToUpper,
    Trim,
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    FractionalSeconds,
    Date,
    Time,
    TotalSeconds,
    Ceiling,
    Floor,
    Round,
];
pub(crate) const TYPES: [Type; 14] = [
    Type::Boolean,
    Type::Int16,
    Type::Int32,
    Type::Int64,
    Type::Single,
    Type::Double,
    Type::Decimal,
    Type::String,
    Type::Binary,
    Type::Guid,
    Type::Date,
    Type::TimeOfDay,
    Type::DateTimeOffset,
    Type::Duration,
];

pub(super) fn code(ty: Type) -> Option<usize> {
    TYPES.iter().position(|known| *known == ty)
}

/// The least string that is greater than all that start with this one.
fn successor(prefix: &str) -> Option<String> {
    let mut letters = prefix.chars();
    let next = char::from_u32(u32::from(letters.next_back()?) + 1)?;
    Some(letters.chain([next]).collect())
}

impl Writer<'_> {
    pub(super) fn call(
        &mut self,
        function: Function,
        ty: Type,
        arguments: &[Expr],
    ) -> Option<String> {
        let sql = self.values(arguments)?;
        if let (StartsWith, [text, start], Some(Node::Constant(Value::String(prefix)))) =
            (function, sql.as_slice(), arguments.last().map(Expr::node))
            && let Some(end) = successor(prefix)
        {
            let (text, end) = (
                self.collated(text.clone(), Type::String),
                self.typed(Value::String(end.into()), Type::String),
            );
            return Some(format!("({text} >= {start} AND {text} < {end})"));
        }
        match (self.dialect, function, sql.as_slice()) {
            (_, Has, [value, flags]) => Some(format!("(({value} & {flags}) = {flags})")),
            (Dialect::Sqlite, Contains, [text, part]) => {
                Some(format!("(instr({text}, {part}) > 0)"))
            }
            (Dialect::Sqlite, ..) => {
                // One hexadecimal digit for the type of each argument, one for that of the result, and two for the function.
                let types = arguments
                    .iter()
                    .rev()
                    .map(Expr::ty)
                    .chain([ty])
                    .try_fold(0, |all, ty| Some(all << 4 | code(ty)?))?;
                let call = types << 8 | FUNCTIONS.iter().position(|known| *known == function)?;
                Some(format!("odata_apply({call}, {})", sql.join(", ")))
            }
            (Dialect::Postgres, Add | Sub | Mul | Div | DivBy | Mod, [left, right]) => {
                self.arithmetic(function, ty, left, right, arguments)
            }
            (Dialect::Postgres, ..) => self.builtin(function, ty, arguments.first()?.ty(), &sql),
        }
    }

    /// Whatever PostgreSQL refuses here, the service then evaluates itself.
    fn arithmetic(
        &self,
        function: Function,
        ty: Type,
        left: &str,
        right: &str,
        operands: &[Expr],
    ) -> Option<String> {
        let operator = [
            (Add, '+'),
            (Sub, '-'),
            (Mul, '*'),
            (Div, '/'),
            (DivBy, '/'),
            (Mod, '%'),
        ]
        .into_iter()
        .find(|(known, _)| *known == function)?
        .1;
        let (name, constant) = (
            self.dialect.column_type(ty),
            matches!(operands.last()?.node(), Node::Constant(Value::Duration(span)) if span.num_days().abs() < 365_000),
        );
        match (ty, function) {
            (Type::Int32 | Type::Int64, _)
            | (Type::Single | Type::Double, Add | Sub | Mul | Div | DivBy) => {
                Some(format!("({left}::{name} {operator} {right}::{name})"))
            }
            // The service rounds after 28 digits, so a longer result is made to fail.
            (Type::Decimal, Add | Sub | Mul | Mod) => Some(format!(
                "(SELECT CASE WHEN length(translate(x::text, '-.', '')) > 28 THEN x / 0 ELSE x END FROM (SELECT {left} {operator} {right}) d(x))"
            )),
            (Type::DateTimeOffset, Add | Sub) if constant => {
                Some(format!("({left} {operator} {right})"))
            }
            (Type::Duration, Sub) if operands.first()?.ty() == Type::DateTimeOffset => {
                Some(format!("({left} - {right})"))
            }
            _ => None,
        }
    }

    fn builtin(
        &mut self,
        function: Function,
        ty: Type,
        first: Type,
        sql: &[String],
    ) -> Option<String> {
        let local = |value: &str| {
            if first == Type::DateTimeOffset {
                format!("({value} AT TIME ZONE 'UTC')")
            } else {
                value.to_owned()
            }
        };
        let part = |name: &str, value: &str| {
            format!("floor(extract({name} FROM {}))::integer", local(value))
        };
        Some(match (function, sql) {
            (Widen, [number]) if ty == Type::Decimal => format!("{number}::numeric"),
            (Widen, [number]) => format!("{number}::float8::{}", self.dialect.column_type(ty)),
            (Shift, [instant, seconds]) => format!("({instant} + {seconds} * interval '1 second')"),
            (Concat, [left, right]) => format!("({left} || {right})"),
            (Contains, [text, part]) => format!("(strpos({text}, {part}) > 0)"),
            (StartsWith, [text, part]) => format!("starts_with({text} COLLATE \"C\", {part})"),
            (EndsWith, [text, part]) => {
                format!("starts_with(reverse({text}) COLLATE \"C\", reverse({part}))")
            }
            (IndexOf, [text, part]) => format!("(strpos({text}, {part}) - 1)"),
            (Length, [text]) => format!("length({text})"),
            (Substring, [text, start, length @ ..]) => {
                let from = format!(
                    "CASE WHEN {start} < 0 THEN greatest(length({text}) + {start}, 0) ELSE {start} END"
                );
                format!(
                    "substr({text}, ({from} + 1)::integer{})",
                    length
                        .iter()
                        .map(|length| format!(", {length}::integer"))
                        .collect::<String>()
                )
            }
            (ToLower, [text]) if self.catalog.icu => {
                format!("(lower({text} COLLATE \"und-x-icu\") COLLATE \"C\")")
            }
            (ToUpper, [text]) if self.catalog.icu => {
                format!("(upper({text} COLLATE \"und-x-icu\") COLLATE \"C\")")
            }
            (Trim, [text]) => {
                let blanks: String = ('\t'..='\u{3000}')
                    .filter(|letter| letter.is_whitespace())
                    .collect();
                format!(
                    "btrim({text}, {})",
                    self.typed(Value::String(blanks.into()), Type::String)
                )
            }
            (Year, [value]) => part("year", value),
            (Month, [value]) => part("month", value),
            (Day, [value]) => part("day", value),
            (Hour, [value]) => part("hour", value),
            (Minute, [value]) => part("minute", value),
            (Second, [value]) => part("second", value),
            (Date, [value]) => format!("{}::date", local(value)),
            (Time, [value]) => format!("{}::time", local(value)),
            (Ceiling, [number]) => format!("ceil({number})"),
            (Floor, [number]) => format!("floor({number})"),
            (Round, [number]) if ty == Type::Decimal => format!("round({number})"),
            _ => return None,
        })
    }
}
