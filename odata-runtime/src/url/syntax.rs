//! Defines the syntax tree of a URL, which is the same for every version of OData.

use super::Grammar;
pub(crate) use crate::value::Comparison;
use crate::value::Primitive;

/// A primitive literal, mostly still as text. The binder turns it into a value.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Literal {
    Null,
    Boolean(bool),
    /// A number without a type suffix. The digits stay text until the type of the other operand is
    /// known.
    Number(String),
    String(String),
    /// A literal whose syntax shows its type, such as a GUID, a date or `duration'…'`.
    Typed(Primitive, String),
    /// A `datetime`, `datetimeoffset` or `time` literal of V2 or V3. Those versions write dates as
    /// instants and times of day as durations, so the literal can stand for either.
    LegacyTemporal(Primitive, String),
    /// The qualified name of an enumeration type, and the text of the members.
    Enum(String, String),
}

/// An arithmetic operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
    DivBy,
    Mod,
}

/// An expression whose names are not resolved yet.
#[derive(Clone, Debug)]
pub(crate) enum ParsedExpr {
    Literal(Literal),
    Array(Vec<ParsedExpr>),
    Object(Vec<(String, ParsedExpr)>),
    Path(Vec<Segment>),
    Not(Box<ParsedExpr>),
    Negate(Box<ParsedExpr>),
    And(Vec<ParsedExpr>),
    Or(Vec<ParsedExpr>),
    Compare(Comparison, Box<[ParsedExpr; 2]>),
    Calculate(Arithmetic, Box<[ParsedExpr; 2]>),
    Has(Box<[ParsedExpr; 2]>),
    In(Box<[ParsedExpr; 2]>),
    Call(CanonicalFunction, Vec<ParsedExpr>),
    /// The branches of `case`, each a condition and a value.
    Case(Vec<(ParsedExpr, ParsedExpr)>),
    /// The operand of `cast`, or `None` for the current instance, and the name of the type.
    Cast(Option<Box<ParsedExpr>>, String),
    /// The operand of `isof`, or `None` for the current instance, and the name of the type.
    IsOf(Option<Box<ParsedExpr>>, String),
}

macro_rules! functions {
    ($($variant:ident $name:literal $least:literal..=$most:literal,)*) => {
        /// The canonical functions (URL Conventions 5.1.1.4).
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum CanonicalFunction {
            $($variant,)*
        }

        impl CanonicalFunction {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// The names of version 4 that are called like a canonical function, for suggestions in
            /// error messages.
            pub(crate) fn names<'a>() -> impl Iterator<Item = &'a str> {
                [$($name,)* "case", "cast", "isof"].into_iter().filter(|name| *name != "replace")
            }

            /// How many arguments the function takes.
            pub(super) fn arity(self) -> std::ops::RangeInclusive<usize> {
                match self {
                    $(Self::$variant => $least..=$most,)*
                }
            }
        }
    };
}

functions! {
    Concat "concat" 2..=2,
    Contains "contains" 2..=2,
    EndsWith "endswith" 2..=2,
    IndexOf "indexof" 2..=2,
    Length "length" 1..=1,
    StartsWith "startswith" 2..=2,
    Substring "substring" 2..=3,
    HasSubset "hassubset" 2..=2,
    HasSubsequence "hassubsequence" 2..=2,
    MatchesPattern "matchesPattern" 2..=3,
    ToLower "tolower" 1..=1,
    ToUpper "toupper" 1..=1,
    Trim "trim" 1..=1,
    Replace "replace" 3..=3,
    Date "date" 1..=1,
    Day "day" 1..=1,
    FractionalSeconds "fractionalseconds" 1..=1,
    Hour "hour" 1..=1,
    MaxDateTime "maxdatetime" 0..=0,
    MinDateTime "mindatetime" 0..=0,
    Minute "minute" 1..=1,
    Month "month" 1..=1,
    Now "now" 0..=0,
    Second "second" 1..=1,
    Time "time" 1..=1,
    TotalOffsetMinutes "totaloffsetminutes" 1..=1,
    TotalSeconds "totalseconds" 1..=1,
    Year "year" 1..=1,
    Ceiling "ceiling" 1..=1,
    Floor "floor" 1..=1,
    Round "round" 1..=1,
    GeoDistance "geo.distance" 2..=2,
    GeoIntersects "geo.intersects" 2..=2,
    GeoLength "geo.length" 1..=1,
    IsDefined "isdefined" 1..=1,
}

/// The values in a key predicate or a function call.
pub(crate) type Arguments = Vec<ParsedArgument>;

#[derive(Clone, Debug)]
pub(crate) struct ParsedArgument {
    /// The name of the key property or parameter, or `None` for a bare value as in `Products(1)`.
    pub(crate) name: Option<String>,
    pub(crate) value: ParsedExpr,
}

/// The argument of `any` or `all`.
#[derive(Clone, Debug)]
pub(crate) struct ParsedLambda {
    pub(crate) variable: String,
    pub(crate) predicate: ParsedExpr,
}

/// An expression that is followed by `as` and a name for its result.
#[derive(Clone, Debug)]
pub(crate) struct Aliased<T> {
    pub(crate) expr: T,
    pub(crate) alias: String,
}

/// One part of a path in an expression, or of a parsed [`super::PathSegment`].
#[derive(Clone, Debug)]
pub(crate) enum Segment {
    /// The name of a property, type, operation, variable, `@alias` or `@annotation`.
    Name(String),
    /// A key predicate, or the arguments of the function that the segment before names.
    Arguments(Arguments),
    Filter(ParsedExpr),
    /// `$count`, with its nested `$filter` and `$search`.
    Count(Box<Options>),
    Any(Option<ParsedLambda>),
    All(ParsedLambda),
    Aggregate(Box<ParsedAggregate>),
}

/// A search expression, as in `$search`.
#[derive(Clone, Debug)]
pub(crate) enum Search {
    Term(String),
    Not(Box<Search>),
    And(Vec<Search>),
    Or(Vec<Search>),
}

/// The value of `$levels`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Levels {
    Count(usize),
    Max,
}

/// One item of `$orderby`.
#[derive(Clone, Debug)]
pub(crate) struct OrderItem {
    pub(crate) expr: ParsedExpr,
    pub(crate) descending: bool,
}

/// The query options of a request, or those nested in an item of `$select` or `$expand`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub(crate) apply: Vec<ParsedTransformation>,
    pub(crate) compute: Vec<Aliased<ParsedExpr>>,
    pub(crate) filter: Option<ParsedExpr>,
    pub(crate) search: Option<Search>,
    pub(crate) order: Vec<OrderItem>,
    pub(crate) skip: Option<usize>,
    pub(crate) top: Option<usize>,
    pub(crate) count: bool,
    pub(crate) select: Vec<SelectExpandItem>,
    pub(crate) expand: Vec<SelectExpandItem>,
    /// All items of `$expand` in a V2 or V3 request that has `$select`. An item that is not
    /// selected is missing from `expand`, but it must still be valid.
    pub(crate) unselected_expand: Vec<SelectExpandItem>,
    pub(crate) levels: Option<Levels>,
    pub(crate) index: Option<i64>,
    pub(crate) id: Option<String>,
    /// The parameter aliases and their values. Each name includes its `@`.
    pub(crate) aliases: Vec<(String, ParsedExpr)>,
    /// The name and the decoded text of every option, in the order given. System options are listed
    /// under their canonical names, such as `$top`.
    pub(crate) raw: Vec<(String, String)>,
    pub(crate) grammar: Grammar,
}

/// One item of `$select` or `$expand`.
#[derive(Clone, Debug, Default)]
pub(crate) struct SelectExpandItem {
    pub(crate) path: Vec<String>,
    pub(crate) options: Options,
    /// The parameter names that pick one overload of a function.
    pub(crate) overload: Option<Vec<String>>,
}

/// A transformation of `$apply` whose names are not resolved yet.
#[derive(Clone, Debug)]
pub(crate) enum ParsedTransformation {
    Aggregate(Vec<Aliased<ParsedAggregate>>),
    Compute(Vec<Aliased<ParsedExpr>>),
    Concat(Vec<Vec<ParsedTransformation>>),
    /// What to group by, and the transformations to apply to each group.
    GroupBy(Vec<GroupingElement>, Vec<ParsedTransformation>),
    Join(ParsedJoin),
    Filter(ParsedExpr),
    Search(Search),
    OrderBy(Vec<OrderItem>),
    Skip(usize),
    Top(usize),
    Identity,
    Rank(ParsedRank),
    /// The name of a well-formed transformation that the service does not implement.
    Unsupported(String),
}

/// What limits the result of a transformation such as `topcount`, `toppercent` or `bottomsum`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RankLimit {
    Count,
    Percent,
    Sum,
}

/// An aggregate expression, such as `Amount with sum`.
#[derive(Clone, Debug)]
pub(crate) struct ParsedAggregate {
    pub(crate) operand: ParsedExpr,
    /// The aggregation method. It is `None` for `$count` and for custom aggregates.
    pub(crate) method: Option<String>,
    pub(crate) from: Vec<ParsedFromClause>,
}

/// A `from` clause of an aggregate expression, such as `from Time with average`.
#[derive(Clone, Debug)]
pub(crate) struct ParsedFromClause {
    pub(crate) paths: Vec<GroupingPath>,
    /// The aggregation method. Only a custom aggregate may leave it out.
    pub(crate) method: Option<String>,
}

/// The segments of the path to a grouping property.
pub(crate) type GroupingPath = Vec<String>;

/// One element of the list in `groupby`: a single path, or the levels of a `rollup`.
pub(crate) type GroupingElement = Vec<GroupingPath>;

/// The transformation `join` or `outerjoin`.
#[derive(Clone, Debug)]
pub(crate) struct ParsedJoin {
    pub(crate) outer: bool,
    /// The path to the collection whose members are joined to each instance.
    pub(crate) path: Vec<String>,
    pub(crate) alias: String,
    /// The transformations to apply to the collection before it is joined.
    pub(crate) inner: Vec<ParsedTransformation>,
}

/// One of the top and bottom transformations, such as `topcount(2,Amount)`.
#[derive(Clone, Debug)]
pub(crate) struct ParsedRank {
    /// Whether the highest values are kept, as opposed to the lowest.
    pub(crate) top: bool,
    pub(crate) limit: RankLimit,
    /// The count, percentage or sum to reach.
    pub(crate) amount: ParsedExpr,
    /// The value by which the instances are ranked.
    pub(crate) by: ParsedExpr,
}
