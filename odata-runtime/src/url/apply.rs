//! The transformations of `$apply` (rule `applyExpr` of the aggregation grammar).

use super::parser::{Parser, is_blank};
use super::{ParsedAggregate, ParsedExpr, ParsedTransformation, Segment, Until};
use crate::error::Result;
use crate::support::wording::suggestion;

const NAMES: [&str; 23] = [
    "aggregate",
    "addnested",
    "ancestors",
    "bottomcount",
    "bottompercent",
    "bottomsum",
    "compute",
    "concat",
    "descendants",
    "filter",
    "groupby",
    "identity",
    "join",
    "nest",
    "orderby",
    "outerjoin",
    "search",
    "skip",
    "top",
    "topcount",
    "toppercent",
    "topsum",
    "traverse",
];

impl ParsedAggregate {
    /// Whether it ends in `$count`.
    pub(crate) fn counts(&self) -> bool {
        let ParsedExpr::Path(path) = &self.operand else {
            return false;
        };
        matches!(path.last(), Some(Segment::Count(_)))
            || matches!(path.as_slice(), [Segment::Name(name)] if name == "$count")
    }
}

impl Parser<'_> {
    pub(super) fn transformations(&mut self) -> Result<Vec<ParsedTransformation>> {
        self.list("/", Self::transformation)
    }

    fn transformation(&mut self) -> Result<ParsedTransformation> {
        let start = self.rest;
        match self.qualified()? {
            "identity" => Ok(ParsedTransformation::Identity),
            name if name.contains('.') => self
                .arguments()
                .map(|_| ParsedTransformation::Unsupported(name.to_owned())),
            name if NAMES.contains(&name) => {
                self.parenthesised(|parser| parser.transformation_named(name))
            }
            name => {
                self.rest = start;
                Err(self.error(format!(
                    "{name} is not a transformation{}",
                    suggestion(name, NAMES)
                )))
            }
        }
    }

    fn transformation_named(&mut self, name: &str) -> Result<ParsedTransformation> {
        Ok(match name {
            "aggregate" => ParsedTransformation::Aggregate(self.list(",", Self::aggregate_item)?),
            "compute" => ParsedTransformation::Compute(self.list(",", Self::compute_item)?),
            "concat" => match self.list(",", Self::transformations)? {
                sequences if sequences.len() < 2 => {
                    return Err(self.expected("',' and a second sequence"));
                }
                sequences => ParsedTransformation::Concat(sequences),
            },
            "filter" => ParsedTransformation::Filter(self.expression()?),
            "groupby" => self.group_by()?,
            "join" | "outerjoin" => {
                let (path, alias) = (
                    self.list("/", |parser| parser.name().map(str::to_owned))?,
                    self.alias()?,
                );
                ParsedTransformation::Join {
                    outer: name == "outerjoin",
                    path,
                    alias,
                    inner: self.further_transformations()?,
                }
            }
            "orderby" => ParsedTransformation::OrderBy(self.list(",", Self::order_item)?),
            "search" => ParsedTransformation::Search(self.search()?),
            "skip" => ParsedTransformation::Skip(self.count()?),
            "top" => ParsedTransformation::Top(self.count()?),
            "nest" | "addnested" | "ancestors" | "descendants" | "traverse" => {
                self.unsupported_operands(name)?;
                ParsedTransformation::Unsupported(name.to_owned())
            }
            _ => {
                let kinds = [("count", Until::Count), ("percent", Until::Percent)];
                let until = kinds
                    .into_iter()
                    .find(|(ending, _)| name.ends_with(ending))
                    .map_or(Until::Sum, |(_, until)| until);
                let amount = self.expression()?;
                self.expect(",")?;
                ParsedTransformation::Rank {
                    top: name.starts_with("top"),
                    until,
                    amount,
                    by: self.expression()?,
                }
            }
        })
    }

    fn further_transformations(&mut self) -> Result<Vec<ParsedTransformation>> {
        if self.separator(",") {
            self.transformations()
        } else {
            Ok(Vec::new())
        }
    }

    fn grouping_path(&mut self) -> Result<Vec<String>> {
        let path = self.list("/", |parser| parser.qualified().map(str::to_owned))?;
        self.check_depth(path.len())?;
        Ok(path)
    }

    fn grouping_property(&mut self) -> Result<Vec<String>> {
        let path = self.grouping_path()?;
        if path.last().is_some_and(|last| last.contains('.')) {
            return Err(self.expected(
                "'/' and a property, because a grouping property cannot end in a type cast",
            ));
        }
        Ok(path)
    }

    fn group_by(&mut self) -> Result<ParsedTransformation> {
        let mut unsupported = None;
        let element = |parser: &mut Self| {
            if parser.rest.starts_with("rolluprecursive(") && parser.word("rolluprecursive") {
                unsupported = Some("rolluprecursive");
                parser.parenthesised(|parser| {
                    parser
                        .hierarchy()
                        .and_then(|()| parser.further_transformations())
                })?;
                Ok(Vec::new())
            } else if parser.rest.starts_with("rollup(") && parser.word("rollup") {
                let levels =
                    parser.parenthesised(|parser| parser.list(",", Self::grouping_property))?;
                unsupported =
                    unsupported.or((levels.len() == 1).then_some("rollup of a named hierarchy"));
                Ok(levels)
            } else {
                Ok(vec![parser.grouping_property()?])
            }
        };
        let elements = self.parenthesised(|parser| parser.list(",", element))?;
        let inner = self.further_transformations()?;
        Ok(
            unsupported.map_or(ParsedTransformation::GroupBy(elements, inner), |name| {
                ParsedTransformation::Unsupported(name.to_owned())
            }),
        )
    }

    fn method(&mut self) -> Result<Option<String>> {
        const METHODS: [&str; 5] = ["sum", "min", "max", "average", "countdistinct"];
        if !self.keyword("with") {
            return Ok(None);
        }
        self.blanks();
        match self.qualified()? {
            name if name.contains('.') || METHODS.contains(&name) => Ok(Some(name.to_owned())),
            name => Err(self.error(format!(
                "{name} is not one of the methods {}{}",
                METHODS.join(", "),
                suggestion(name, METHODS)
            ))),
        }
    }

    /// An expression, or a type cast alone, which is a path only here.
    fn aggregated(&mut self) -> Result<ParsedExpr> {
        let start = self.rest;
        if let Ok(name) = self.qualified()
            && name.contains('.')
            && self.rest.starts_with(is_blank)
        {
            return Ok(ParsedExpr::Path(vec![Segment::Name(name.to_owned())]));
        }
        self.rest = start;
        self.expression()
    }

    pub(super) fn aggregate(&mut self) -> Result<ParsedAggregate> {
        let mut aggregate = ParsedAggregate {
            operand: self.aggregated()?,
            method: self.method()?,
            from: Vec::new(),
        };
        match (&aggregate.operand, &aggregate.method) {
            (ParsedExpr::Path(path), Some(_)) if path.len() == 1 && aggregate.counts() => {
                return Err(self.error("$count takes no method"));
            }
            (ParsedExpr::Path(_), None) | (_, Some(_)) => {}
            (_, None) => return Err(self.expected("'with' and a method")),
        }
        while self.keyword("from") {
            self.blanks();
            self.check_depth(aggregate.from.len() + 1)?;
            let clause = (self.list(",", Self::grouping_property)?, self.method()?);
            if clause.1.is_none() && (aggregate.method.is_some() || aggregate.counts()) {
                return Err(self.expected("'with' and a method"));
            }
            aggregate.from.push(clause);
        }
        Ok(aggregate)
    }

    /// A custom aggregate needs no alias, and then its own name serves.
    fn aggregate_item(&mut self) -> Result<(ParsedAggregate, String)> {
        let start = self.rest;
        let aggregate = self.aggregate()?;
        let plain = aggregate.method.is_none() && aggregate.from.is_empty() && !aggregate.counts();
        let alias = if plain && self.rest.trim_start().starts_with([',', ')']) {
            self.since(start).to_owned()
        } else {
            self.alias()?
        };
        Ok((aggregate, alias))
    }

    /// Rule `recHierReference`.
    fn hierarchy(&mut self) -> Result<()> {
        if !self.rest.starts_with("$root/") {
            return Err(self.expected("a path that starts with $root/"));
        }
        self.expression()?;
        self.expect(",")?;
        self.identifier()?;
        self.expect(",")?;
        self.grouping_path().map(drop)
    }

    fn unsupported_operands(&mut self, name: &str) -> Result<()> {
        if name == "addnested" {
            self.grouping_path()?;
            self.expect(",")?;
        }
        if name.contains("nest") {
            return self
                .list(",", |parser| {
                    parser.transformations().and_then(|_| parser.alias())
                })
                .map(drop);
        }
        self.hierarchy()?;
        self.expect(",")?;
        if name == "traverse" {
            if !self.word("preorder") && !self.word("postorder") {
                return Err(self.expected("preorder or postorder"));
            }
            while self.separator(",") {
                let is_transformation = |name: &&str| {
                    *name == "identity" && self.rest.starts_with(name)
                        || self.rest.starts_with(&format!("{name}("))
                };
                if NAMES.iter().any(is_transformation) {
                    self.transformations().map(drop)
                } else {
                    self.order_item().map(drop)
                }?;
            }
            return Ok(());
        }
        self.transformations()?;
        if self.separator(",")
            && (self.count().is_err() || self.separator(","))
            && !self.eat("keep start")
        {
            return Err(self.expected("a distance or 'keep start'"));
        }
        Ok(())
    }
}
