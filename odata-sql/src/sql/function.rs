//! Translates function calls and arithmetic.
//!
//! SQLite calls back into the service's code to evaluate them. PostgreSQL gets only those that it
//! evaluates exactly as the service does.

use odata_runtime::Value;
use odata_runtime::store::Function::{self, *};
use odata_runtime::store::{Expr, Node, Type};

use super::postgres_numbers::{cast, exact_reciprocal, is_simple, quotient, unrounded};
use super::{Dialect, StatementBuilder};

/// The functions that SQLite's `odata_apply` evaluates. A function's code is its position here.
pub(crate) const FUNCTIONS: [Function; 33] = [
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
    Cast,
];

/// The types that SQLite's `odata_apply` and `odata_read` convert. A type's code is its position
/// here.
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

/// The length in days from which PostgreSQL is not given a duration to add to an instant.
const MAX_DURATION_DAYS: i64 = 365_000;

pub(super) fn type_code(ty: Type) -> Option<usize> {
    TYPES.iter().position(|candidate| *candidate == ty)
}

/// Encodes a call as the first argument of SQLite's `odata_apply`. From the lowest, the code has
/// two hexadecimal digits for the function, one for the type of the result, and one for the type of
/// each argument.
pub(super) fn call_code(
    function: Function,
    result_type: Type,
    argument_types: impl DoubleEndedIterator<Item = Type>,
) -> Option<usize> {
    let mut code = 0;
    for ty in argument_types.rev() {
        code = code << 4 | type_code(ty)?;
    }
    code = code << 4 | type_code(result_type)?;
    let function_code = FUNCTIONS
        .iter()
        .position(|candidate| *candidate == function)?;
    Some(code << 8 | function_code)
}

/// The least string that is greater than every string with this prefix.
fn prefix_upper_bound(prefix: &str) -> Option<String> {
    let mut letters = prefix.chars();
    let next = char::from_u32(u32::from(letters.next_back()?) + 1)?;
    Some(letters.chain([next]).collect())
}

impl StatementBuilder<'_> {
    /// Translates a call whose result has the type `ty`.
    pub(super) fn call(
        &mut self,
        function: Function,
        ty: Type,
        arguments: &[Expr],
    ) -> Option<String> {
        if let (Dialect::Postgres, Div | DivBy, [dividend, divisor]) =
            (self.dialect, function, arguments)
            && ty == Type::Decimal
            && let Some(reciprocal) = exact_reciprocal(divisor)
        {
            return self.times_reciprocal(dividend, reciprocal);
        }
        // PostgreSQL may give a computed decimal another number of trailing zeros.
        if let (Dialect::Postgres, Cast, Type::String, [operand]) =
            (self.dialect, function, ty, arguments)
            && operand.ty() == Type::Decimal
            && !matches!(operand.node(), Node::Column(..))
        {
            return None;
        }
        let mut sql = Vec::with_capacity(arguments.len());
        for argument in arguments {
            let operand = self.operand(argument)?;
            sql.push(self.without_infinity(operand).sql);
        }
        // A constant prefix becomes a range, for which the database can use an index.
        if function == StartsWith
            && let [text, start] = sql.as_slice()
            && let Some(Node::Constant(Value::String(prefix))) = arguments.last().map(Expr::node)
            && let Some(end) = prefix_upper_bound(prefix)
        {
            let text = self.collate_for_order(text.clone(), Type::String);
            let end = self.bind_as(Value::String(end.into()), Type::String);
            return Some(format!("({text} >= {start} AND {text} < {end})"));
        }
        match (self.dialect, function, sql.as_slice()) {
            (_, Has, [value, flags]) => Some(format!("(({value} & {flags}) = {flags})")),
            (Dialect::Sqlite, Contains, [text, part]) => {
                Some(format!("(instr({text}, {part}) > 0)"))
            }
            (Dialect::Sqlite, Cast, [number])
                if ty == Type::String && arguments.first()?.ty().is_integer() =>
            {
                Some(format!("CAST({number} AS TEXT)"))
            }
            (Dialect::Sqlite, ..) => {
                let code = call_code(function, ty, arguments.iter().map(Expr::ty))?;
                Some(format!("odata_apply({code}, {})", sql.join(", ")))
            }
            (Dialect::Postgres, Add | Sub | Mul | Div | DivBy | Mod, [left, right]) => {
                self.postgres_arithmetic(function, ty, left, right, arguments)
            }
            (Dialect::Postgres, ..) => {
                self.postgres_function(function, ty, arguments.first()?.ty(), &sql)
            }
        }
    }

    /// Translates an arithmetic operator, given the SQL of its operands. If PostgreSQL fails to
    /// compute a result, the service evaluates the expression itself.
    fn postgres_arithmetic(
        &self,
        function: Function,
        ty: Type,
        left: &str,
        right: &str,
        operands: &[Expr],
    ) -> Option<String> {
        let operator = match function {
            Add => '+',
            Sub => '-',
            Mul => '*',
            Div | DivBy => '/',
            Mod => '%',
            _ => return None,
        };
        let type_name = self.dialect.column_type(ty);
        let right_is_bounded_duration = match operands.last()?.node() {
            Node::Constant(Value::Duration(span)) => span.num_days().abs() < MAX_DURATION_DAYS,
            _ => false,
        };
        match (ty, function) {
            (Type::Int32 | Type::Int64, _)
            | (Type::Single | Type::Double, Add | Sub | Mul | Div | DivBy) => Some(format!(
                "({left}::{type_name} {operator} {right}::{type_name})"
            )),
            (Type::Decimal, Add | Sub | Mul | Mod) => {
                let result = format!("({left} {operator} {right})");
                Some(unrounded(&result, operands.iter().all(is_simple)))
            }
            (Type::Decimal, Div | DivBy) => Some(quotient(left, right)),
            (Type::DateTimeOffset, Add | Sub) if right_is_bounded_duration => {
                Some(format!("({left} {operator} {right})"))
            }
            (Type::Date, Add | Sub) if right_is_bounded_duration => {
                Some(format!("({left} {operator} {right})::date"))
            }
            (Type::Duration, Sub) if operands.first()?.ty() == Type::Date => {
                Some(format!("({left}::timestamp - {right}::timestamp)"))
            }
            (Type::Duration, Sub) if operands.first()?.ty() == Type::DateTimeOffset => {
                Some(format!("({left} - {right})"))
            }
            _ => None,
        }
    }

    /// Translates a function other than arithmetic, given the SQL of its arguments.
    fn postgres_function(
        &mut self,
        function: Function,
        ty: Type,
        first_argument_type: Type,
        arguments: &[String],
    ) -> Option<String> {
        let in_utc = |value: &str| {
            if first_argument_type == Type::DateTimeOffset {
                format!("({value} AT TIME ZONE 'UTC')")
            } else {
                value.to_owned()
            }
        };
        let extract = |field: &str, value: &str| {
            format!("floor(extract({field} FROM {}))::integer", in_utc(value))
        };
        Some(match (function, arguments) {
            (Widen, [number]) if ty == Type::Decimal => format!("{number}::numeric"),
            (Widen, [number]) => format!("{number}::float8::{}", self.dialect.column_type(ty)),
            (Cast, [value]) => cast(value, first_argument_type, ty)?,
            (Shift, [instant, seconds]) => format!("({instant} + {seconds} * interval '1 second')"),
            (Concat, [left, right]) => format!("({left} || {right})"),
            (Contains, [text, part]) => format!("(strpos({text}, {part}) > 0)"),
            (StartsWith, [text, part]) => format!("starts_with({text} COLLATE \"C\", {part})"),
            (EndsWith, [text, part]) => {
                format!("starts_with(reverse({text}) COLLATE \"C\", reverse({part}))")
            }
            (IndexOf, [text, part]) => format!("(strpos({text}, {part}) - 1)"),
            (Length, [text]) => format!("length({text})"),
            (Substring, [text, start, length @ ..]) => postgres_substring(text, start, length),
            (ToLower, [text]) if self.catalog.has_icu => {
                format!("(lower({text} COLLATE \"und-x-icu\") COLLATE \"C\")")
            }
            (ToUpper, [text]) if self.catalog.has_icu => {
                format!("(upper({text} COLLATE \"und-x-icu\") COLLATE \"C\")")
            }
            (Trim, [text]) => {
                let whitespace: String = ('\t'..='\u{3000}')
                    .filter(|letter| letter.is_whitespace())
                    .collect();
                let whitespace = self.bind_as(Value::String(whitespace.into()), Type::String);
                format!("btrim({text}, {whitespace})")
            }
            (Year, [value]) => extract("year", value),
            (Month, [value]) => extract("month", value),
            (Day, [value]) => extract("day", value),
            (Hour, [value]) => extract("hour", value),
            (Minute, [value]) => extract("minute", value),
            (Second, [value]) => extract("second", value),
            (Date, [value]) => format!("{}::date", in_utc(value)),
            (Time, [value]) => format!("{}::time", in_utc(value)),
            (Ceiling, [number]) => format!("ceil({number})"),
            (Floor, [number]) => format!("floor({number})"),
            (Round, [number]) if ty == Type::Decimal => format!("round({number})"),
            _ => return None,
        })
    }
}

/// Translates `substring`, whose start counts from 0, or from the end if it is negative. `length`
/// is empty if the call has no third argument.
fn postgres_substring(text: &str, start: &str, length: &[String]) -> String {
    let offset = format!(
        "CASE WHEN {start} < 0 THEN greatest(length({text}) + {start}, 0) ELSE {start} END"
    );
    let length: String = length
        .iter()
        .map(|length| format!(", {length}::integer"))
        .collect();
    format!("substr({text}, ({offset} + 1)::integer{length})")
}
