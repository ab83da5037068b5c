//! What a URL says, whichever version's syntax said it.

pub(crate) use crate::value::Comparison;
use crate::value::Primitive;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Literal {
    Null,
    Boolean(bool),
    /// The digits are kept until the number meets its operand's type.
    Number(String),
    String(String),
    Typed(Primitive, String),
    /// An instant or a duration from a client that writes dates and times of day as such too.
    Coarse(Primitive, String),
    /// The type's name, and the members.
    Enum(String, String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div,
    DivBy,
    Mod,
}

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
    Call(Function, Vec<ParsedExpr>),
    Case(Vec<(ParsedExpr, ParsedExpr)>),
    /// The operand, unless it is the current instance, and the type's name.
    Cast(Option<Box<ParsedExpr>>, String),
    IsOf(Option<Box<ParsedExpr>>, String),
}

macro_rules! functions {
    ($($variant:ident $name:literal $least:literal..=$most:literal,)*) => {
        /// The canonical functions (URL Conventions 5.1.1.4).
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Function {
            $($variant,)*
        }

        impl Function {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// Every name that is called like a canonical function.
            pub(crate) fn names<'a>() -> impl Iterator<Item = &'a str> {
                [$($name,)* "case", "cast", "isof"].into_iter().filter(|name| *name != "replace")
            }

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

/// The values in a key predicate or a function call, with their names where those are given.
pub(crate) type Arguments = Vec<(Option<String>, ParsedExpr)>;

#[derive(Clone, Debug)]
pub(crate) enum Segment {
    /// A property, type, operation, variable, `@alias` or `@annotation`.
    Name(String),
    Arguments(Arguments),
    Filter(ParsedExpr),
    Count(Box<Options>),
    Any(Option<(String, ParsedExpr)>),
    All(String, ParsedExpr),
    Aggregate(Box<ParsedAggregate>),
}

#[derive(Clone, Debug)]
pub(crate) enum Search {
    Term(String),
    Not(Box<Search>),
    And(Vec<Search>),
    Or(Vec<Search>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Levels {
    Count(usize),
    Max,
}

/// An expression to sort by, and whether the order is descending.
pub(crate) type OrderItem = (ParsedExpr, bool);

#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub(crate) apply: Vec<ParsedTransformation>,
    pub(crate) compute: Vec<(ParsedExpr, String)>,
    pub(crate) filter: Option<ParsedExpr>,
    pub(crate) search: Option<Search>,
    pub(crate) order: Vec<OrderItem>,
    pub(crate) skip: Option<usize>,
    pub(crate) top: Option<usize>,
    pub(crate) count: bool,
    pub(crate) select: Vec<Item>,
    pub(crate) expand: Vec<Item>,
    /// Items of `$expand` that must be right although `$select` may leave them out.
    pub(crate) unshown: Vec<Item>,
    pub(crate) levels: Option<Levels>,
    pub(crate) index: Option<i64>,
    pub(crate) id: Option<String>,
    /// By their names, `@` included.
    pub(crate) aliases: Vec<(String, ParsedExpr)>,
    /// Every option as it was given, with system options under their plain names, such as `$top`.
    pub(crate) written: Vec<(String, String)>,
    /// Whether they are in the syntax of V2 and V3.
    pub(crate) legacy: bool,
}

/// One item of `$select` or `$expand`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Item {
    pub(crate) path: Vec<String>,
    pub(crate) options: Options,
    /// The parameter names that pick one overload of a function.
    pub(crate) overload: Option<Vec<String>>,
}

#[derive(Clone, Debug)]
pub(crate) enum ParsedTransformation {
    Aggregate(Vec<(ParsedAggregate, String)>),
    Compute(Vec<(ParsedExpr, String)>),
    Concat(Vec<Vec<ParsedTransformation>>),
    /// Each element is one path, or the levels of a `rollup`.
    GroupBy(Vec<Vec<Vec<String>>>, Vec<ParsedTransformation>),
    Join {
        outer: bool,
        path: Vec<String>,
        alias: String,
        inner: Vec<ParsedTransformation>,
    },
    Filter(ParsedExpr),
    Search(Search),
    OrderBy(Vec<OrderItem>),
    Skip(usize),
    Top(usize),
    Identity,
    Rank {
        top: bool,
        until: Until,
        amount: ParsedExpr,
        by: ParsedExpr,
    },
    /// One that is well-formed and that the service does not offer, by its name.
    Unsupported(String),
}

/// What ends the result of `topcount` and its kin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Until {
    Count,
    Percent,
    Sum,
}

#[derive(Clone, Debug)]
pub(crate) struct ParsedAggregate {
    pub(crate) operand: ParsedExpr,
    /// `None` for `$count` and for custom aggregates.
    pub(crate) method: Option<String>,
    /// Each `from` clause: its grouping paths and its method.
    pub(crate) from: Vec<(Vec<Vec<String>>, Option<String>)>,
}
