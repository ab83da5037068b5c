//! Parses the transformations of `$apply` (rule `applyExpr` of the aggregation grammar).

use super::parser::{Parser, is_blank};
use super::{
    Aliased, GroupingPath, ParsedAggregate, ParsedExpr, ParsedFromClause, ParsedJoin, ParsedRank,
    ParsedTransformation, RankLimit, Segment,
};
use crate::error::Result;
use crate::support::wording::suggestion;

const TRANSFORMATION_NAMES: [&str; 23] = [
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
    /// Whether the operand is `$count`, or a path that ends in `/$count`.
    pub(crate) fn is_count(&self) -> bool {
        let ParsedExpr::Path(path) = &self.operand else {
            return false;
        };
        matches!(path.last(), Some(Segment::Count(_)))
            || matches!(path.as_slice(), [Segment::Name(name)] if name == "$count")
    }
}

impl Parser<'_> {
    /// Parses a sequence of transformations that are separated by slashes.
    pub(super) fn transformations(&mut self) -> Result<Vec<ParsedTransformation>> {
        self.list("/", Self::transformation)
    }

    fn transformation(&mut self) -> Result<ParsedTransformation> {
        let start = self.rest;
        match self.qualified_name()? {
            "identity" => Ok(ParsedTransformation::Identity),
            name if name.contains('.') => self
                .arguments()
                .map(|_| ParsedTransformation::Unsupported(name.to_owned())),
            name if TRANSFORMATION_NAMES.contains(&name) => {
                self.parenthesised(|parser| parser.transformation_arguments(name))
            }
            name => {
                self.rest = start;
                Err(self.error(format!(
                    "{name} is not a transformation{}",
                    suggestion(name, TRANSFORMATION_NAMES)
                )))
            }
        }
    }

    /// Parses what is between the parentheses of the transformation `name`.
    fn transformation_arguments(&mut self, name: &str) -> Result<ParsedTransformation> {
        Ok(match name {
            "aggregate" => ParsedTransformation::Aggregate(self.list(",", Self::aggregate_item)?),
            "compute" => ParsedTransformation::Compute(self.list(",", Self::compute_item)?),
            "concat" => {
                let sequences = self.list(",", Self::transformations)?;
                if sequences.len() < 2 {
                    return Err(self.expected("',' and a second sequence"));
                }
                ParsedTransformation::Concat(sequences)
            }
            "filter" => ParsedTransformation::Filter(self.expression()?),
            "groupby" => return self.group_by(),
            "join" | "outerjoin" => return self.join(name),
            "orderby" => ParsedTransformation::OrderBy(self.list(",", Self::order_item)?),
            "search" => ParsedTransformation::Search(self.search()?),
            "skip" => ParsedTransformation::Skip(self.whole_number()?),
            "top" => ParsedTransformation::Top(self.whole_number()?),
            "nest" | "addnested" | "ancestors" | "descendants" | "traverse" => {
                self.skip_unsupported_arguments(name)?;
                ParsedTransformation::Unsupported(name.to_owned())
            }
            _ => return self.rank(name),
        })
    }

    /// Parses the arguments of `join` or `outerjoin`.
    fn join(&mut self, name: &str) -> Result<ParsedTransformation> {
        Ok(ParsedTransformation::Join(ParsedJoin {
            outer: name == "outerjoin",
            path: self.list("/", |parser| parser.name().map(str::to_owned))?,
            alias: self.alias()?,
            inner: self.optional_transformations()?,
        }))
    }

    /// Parses the arguments of a top or bottom transformation, such as `topcount`.
    fn rank(&mut self, name: &str) -> Result<ParsedTransformation> {
        let limit = if name.ends_with("count") {
            RankLimit::Count
        } else if name.ends_with("percent") {
            RankLimit::Percent
        } else {
            RankLimit::Sum
        };
        let amount = self.expression()?;
        self.expect(",")?;
        Ok(ParsedTransformation::Rank(ParsedRank {
            top: name.starts_with("top"),
            limit,
            amount,
            by: self.expression()?,
        }))
    }

    /// Parses a comma and a sequence of transformations, if a comma is next.
    fn optional_transformations(&mut self) -> Result<Vec<ParsedTransformation>> {
        if self.eat_separator(",") {
            self.transformations()
        } else {
            Ok(Vec::new())
        }
    }

    fn grouping_path(&mut self) -> Result<GroupingPath> {
        let path = self.list("/", |parser| parser.qualified_name().map(str::to_owned))?;
        self.check_depth(path.len())?;
        Ok(path)
    }

    /// Parses a grouping path that must end in a property.
    fn grouping_property(&mut self) -> Result<GroupingPath> {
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
            if parser.rest.starts_with("rolluprecursive(") && parser.eat_word("rolluprecursive") {
                unsupported = Some("rolluprecursive");
                parser.parenthesised(|parser| {
                    parser.hierarchy_reference()?;
                    parser.optional_transformations()
                })?;
                Ok(Vec::new())
            } else if parser.rest.starts_with("rollup(") && parser.eat_word("rollup") {
                let levels =
                    parser.parenthesised(|parser| parser.list(",", Self::grouping_property))?;
                if levels.len() == 1 && unsupported.is_none() {
                    unsupported = Some("rollup of a named hierarchy");
                }
                Ok(levels)
            } else {
                Ok(vec![parser.grouping_property()?])
            }
        };
        let elements = self.parenthesised(|parser| parser.list(",", element))?;
        let inner = self.optional_transformations()?;
        Ok(match unsupported {
            Some(name) => ParsedTransformation::Unsupported(name.to_owned()),
            None => ParsedTransformation::GroupBy(elements, inner),
        })
    }

    /// Parses `with` and a method, or returns `None` if `with` is not next.
    fn aggregation_method(&mut self) -> Result<Option<String>> {
        const METHODS: [&str; 5] = ["sum", "min", "max", "average", "countdistinct"];
        if !self.eat_keyword("with") {
            return Ok(None);
        }
        self.skip_blanks();
        match self.qualified_name()? {
            name if name.contains('.') || METHODS.contains(&name) => Ok(Some(name.to_owned())),
            name => Err(self.error(format!(
                "{name} is not one of the methods {}{}",
                METHODS.join(", "),
                suggestion(name, METHODS)
            ))),
        }
    }

    /// Parses the operand of an aggregate: an expression, or a type cast alone, which is a valid
    /// path only here.
    fn aggregate_operand(&mut self) -> Result<ParsedExpr> {
        let start = self.rest;
        if let Ok(name) = self.qualified_name()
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
            operand: self.aggregate_operand()?,
            method: self.aggregation_method()?,
            from: Vec::new(),
        };
        match (&aggregate.operand, &aggregate.method) {
            (ParsedExpr::Path(path), Some(_)) if path.len() == 1 && aggregate.is_count() => {
                return Err(self.error("$count takes no method"));
            }
            (ParsedExpr::Path(_), None) | (_, Some(_)) => {}
            (_, None) => return Err(self.expected("'with' and a method")),
        }
        while self.eat_keyword("from") {
            self.skip_blanks();
            self.check_depth(aggregate.from.len() + 1)?;
            let clause = ParsedFromClause {
                paths: self.list(",", Self::grouping_property)?,
                method: self.aggregation_method()?,
            };
            if clause.method.is_none() && (aggregate.method.is_some() || aggregate.is_count()) {
                return Err(self.expected("'with' and a method"));
            }
            aggregate.from.push(clause);
        }
        Ok(aggregate)
    }

    /// Parses an aggregate expression and its alias. A custom aggregate needs no alias, in which
    /// case its name is the alias.
    fn aggregate_item(&mut self) -> Result<Aliased<ParsedAggregate>> {
        let start = self.rest;
        let expr = self.aggregate()?;
        let is_bare_name = expr.method.is_none() && expr.from.is_empty() && !expr.is_count();
        let alias = if is_bare_name && self.rest.trim_start().starts_with([',', ')']) {
            self.consumed_since(start).to_owned()
        } else {
            self.alias()?
        };
        Ok(Aliased { expr, alias })
    }

    /// Checks the syntax of a reference to a recursive hierarchy (rule `recHierReference`).
    fn hierarchy_reference(&mut self) -> Result<()> {
        if !self.rest.starts_with("$root/") {
            return Err(self.expected("a path that starts with $root/"));
        }
        self.expression()?;
        self.expect(",")?;
        self.identifier()?;
        self.expect(",")?;
        self.grouping_path().map(drop)
    }

    /// Checks the syntax of the arguments of a transformation that the service does not implement,
    /// so that a malformed request still gets a syntax error.
    fn skip_unsupported_arguments(&mut self, name: &str) -> Result<()> {
        if name == "addnested" {
            self.grouping_path()?;
            self.expect(",")?;
        }
        if matches!(name, "nest" | "addnested") {
            let aliased_sequence = |parser: &mut Self| {
                parser.transformations()?;
                parser.alias()
            };
            return self.list(",", aliased_sequence).map(drop);
        }
        self.hierarchy_reference()?;
        self.expect(",")?;
        if name == "traverse" {
            return self.skip_traversal_order();
        }
        self.transformations()?;
        if !self.eat_separator(",") {
            return Ok(());
        }
        let has_distance = self.whole_number().is_ok();
        let needs_keep_start = !has_distance || self.eat_separator(",");
        if needs_keep_start && !self.eat("keep start") {
            return Err(self.expected("a distance or 'keep start'"));
        }
        Ok(())
    }

    /// Checks the syntax of the arguments of `traverse` that follow the hierarchy.
    fn skip_traversal_order(&mut self) -> Result<()> {
        if !self.eat_word("preorder") && !self.eat_word("postorder") {
            return Err(self.expected("preorder or postorder"));
        }
        while self.eat_separator(",") {
            let is_next = |name: &&str| {
                (*name == "identity" && self.rest.starts_with(name))
                    || self.rest.starts_with(&format!("{name}("))
            };
            if TRANSFORMATION_NAMES.iter().any(is_next) {
                self.transformations()?;
            } else {
                self.order_item()?;
            }
        }
        Ok(())
    }
}
