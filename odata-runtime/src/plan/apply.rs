//! Binds the transformations of `$apply` (Data Aggregation 3).

use std::sync::Arc;

use super::binder::Purpose;
use super::path::Trail;
use super::{
    Binder, BoundExpr, ExprType, Extra, PathStart, PathStep, SortKey, StructuredType, TieBreak,
};
use crate::error::{Code, ODataError, Result};
use crate::url::{self, Options, Segment, Until};
use crate::value::Primitive;

#[derive(Clone)]
pub(crate) enum Transformation {
    Aggregate(Vec<(Arc<str>, Aggregation)>),
    Compute(Vec<(Arc<str>, BoundExpr)>),
    Concat(Vec<Vec<Transformation>>),
    GroupBy(Vec<Grouping>, Arc<[Transformation]>),
    Join {
        outer: bool,
        source: BoundExpr,
        alias: Arc<str>,
        inner: Vec<Transformation>,
    },
    Filter(BoundExpr),
    OrderBy(Vec<SortKey>),
    Skip(usize),
    Top(usize),
    Rank {
        until: Until,
        amount: BoundExpr,
        order: SortKey,
    },
}

/// The name and the type of a property.
type Named = (Arc<str>, ExprType);

/// A grouping property.
#[derive(Clone)]
pub(crate) struct Grouping {
    /// Where its value goes in the result.
    pub(crate) names: Vec<Arc<str>>,
    pub(crate) value: BoundExpr,
    primitive: bool,
}

#[derive(Clone)]
pub(crate) struct Aggregation {
    /// The path to the entities that each count once, however often they are reached.
    pub(crate) entities: Vec<PathStep>,
    /// The path from there to the values.
    pub(crate) values: Vec<PathStep>,
    /// In place of paths: an expression, for each member.
    pub(crate) expression: Option<BoundExpr>,
    pub(crate) method: AggregationMethod,
    /// The `from` clauses, innermost first.
    pub(crate) from: Vec<(Vec<Grouping>, AggregationMethod)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AggregationMethod {
    Sum,
    Min,
    Max,
    Average,
    CountDistinct,
    Count,
}

impl Transformation {
    /// What tells the members of its output apart, given what does so for its input.
    pub(super) fn tie(&self, input: TieBreak) -> TieBreak {
        match self {
            Self::Compute(_) | Self::Filter(_) | Self::Skip(_) | Self::Top(_) => input,
            Self::GroupBy(groupings, inner)
                if matches!(**inner, [] | [Self::Aggregate(_)])
                    && groupings.iter().all(|grouping| grouping.primitive) =>
            {
                TieBreak::Values(groupings.iter().flat_map(Grouping::read_back).collect())
            }
            _ => TieBreak::Position,
        }
    }
}

impl Grouping {
    /// What tells its groups apart in the result: whether the path reaches each property, and then the value.
    fn read_back(&self) -> Vec<BoundExpr> {
        let start = if let BoundExpr::Path(start, _) = &self.value {
            start.clone()
        } else {
            PathStart::Nothing
        };
        let steps = |length: usize| self.names.iter().take(length).cloned().map(PathStep::Named);
        let reached = self.names.iter().enumerate().skip(1);
        let reached = reached.map(|(depth, name)| {
            steps(depth)
                .chain([PathStep::Defined(name.clone(), false)])
                .collect()
        });
        reached
            .chain([steps(self.names.len()).collect()])
            .map(|steps| BoundExpr::Path(start.clone(), steps))
            .collect()
    }
}

fn segments(path: &[String]) -> Vec<Segment> {
    path.iter().cloned().map(Segment::Name).collect()
}

/// Whether an aggregate among these has this alias.
fn aggregates_as(transformations: &[url::ParsedTransformation], name: &str) -> bool {
    transformations
        .iter()
        .any(|transformation| match transformation {
            url::ParsedTransformation::Aggregate(items) => {
                items.iter().any(|(_, alias)| alias == name)
            }
            url::ParsedTransformation::GroupBy(_, inner) => aggregates_as(inner, name),
            url::ParsedTransformation::Concat(sequences) => {
                sequences.iter().any(|inner| aggregates_as(inner, name))
            }
            _ => false,
        })
}

/// The type with no property left.
fn emptied(input: &ExprType) -> ExprType {
    input.reshaped(|shape| (shape.partial, shape.extras) = (true, Vec::new()))
}

/// Notes in a shape that it has this path, whose steps have these types.
fn add_path(shape: &mut StructuredType, path: &[(Arc<str>, ExprType)]) {
    let Some(((name, ty), rest)) = path.split_first() else {
        return;
    };
    let known = shape.extra(name).map(|extra| extra.ty.clone());
    let ty = if rest.is_empty() {
        ty.clone()
    } else {
        known
            .unwrap_or_else(|| emptied(ty))
            .reshaped(|shape| add_path(shape, rest))
    };
    shape.attach(Extra::new(name, ty));
}

impl Binder<'_> {
    /// The transformations, and the type of the members that they yield.
    pub(super) fn transformations(
        &mut self,
        input: &ExprType,
        syntax: &[url::ParsedTransformation],
    ) -> Result<(Vec<Transformation>, ExprType)> {
        let (mut bound, mut member) = (Vec::new(), input.clone());
        self.limits
            .nesting
            .check(syntax.len(), "The number of transformations")?;
        for syntax in syntax {
            let (transformation, output) =
                self.deeper(|binder| binder.transformation(&member, syntax))?;
            bound.push(transformation);
            member = output;
        }
        Ok((bound, member))
    }

    fn transformation(
        &mut self,
        input: &ExprType,
        syntax: &url::ParsedTransformation,
    ) -> Result<(Transformation, ExprType)> {
        use url::ParsedTransformation as Syntax;
        let mut filter = |options: Options| {
            let condition = self.over(input, Purpose::Filter, |binder| {
                binder.predicate(input, &options)
            })?;
            Ok::<_, ODataError>(Transformation::Filter(condition.unwrap_or(BoundExpr::NULL)))
        };
        let preserving = match syntax {
            Syntax::Filter(condition) => filter(Options {
                filter: Some(condition.clone()),
                ..Options::default()
            })?,
            Syntax::Search(search) => filter(Options {
                search: Some(search.clone()),
                ..Options::default()
            })?,
            Syntax::OrderBy(items) => Transformation::OrderBy(self.order(input, items)?),
            Syntax::Skip(count) => self
                .permit(input, "skip", |switches| switches.no_skip)
                .map(|()| Transformation::Skip(*count))?,
            Syntax::Top(count) => self
                .permit(input, "top", |switches| switches.no_top)
                .map(|()| Transformation::Top(*count))?,
            Syntax::Identity => Transformation::Skip(0),
            Syntax::Rank {
                top,
                until,
                amount,
                by,
            } => self.rank(input, *top, *until, amount, by)?,
            Syntax::Aggregate(items) => return self.aggregate(input, items),
            Syntax::Compute(items) => return self.compute(input, items),
            Syntax::GroupBy(elements, inner) => return self.group_by(input, elements, inner),
            Syntax::Join {
                outer,
                path,
                alias,
                inner,
            } => return self.join(input, *outer, path, alias, inner),
            Syntax::Concat(sequences) => {
                let bound: Vec<_> = sequences
                    .iter()
                    .map(|sequence| self.transformations(input, sequence))
                    .collect::<Result<_>>()?;
                let output = bound
                    .iter()
                    .fold(ExprType::Null, |all, (_, ty)| all.union(ty));
                return Ok((
                    Transformation::Concat(
                        bound.into_iter().map(|(sequence, _)| sequence).collect(),
                    ),
                    output,
                ));
            }
            Syntax::Unsupported(name) => {
                return Err(ODataError::not_implemented(format!(
                    "The transformation {name}"
                )));
            }
        };
        Ok((preserving, input.clone()))
    }

    fn rank(
        &mut self,
        input: &ExprType,
        top: bool,
        until: Until,
        amount: &url::ParsedExpr,
        by: &url::ParsedExpr,
    ) -> Result<Transformation> {
        self.permit(input, "sorting", |switches| switches.no_sort)?;
        let ((amount, amount_type), per_member) = self.over(input, Purpose::Read, |binder| {
            binder.watching(|binder| binder.expression(amount, None))
        })?;
        let (by, by_type) =
            self.over(input, Purpose::Sort, |binder| binder.expression(by, None))?;
        let is_number = |ty: &ExprType| {
            ty.primitive().is_some_and(Primitive::is_numeric) || matches!(ty, ExprType::Untyped)
        };
        if per_member || !is_number(&amount_type) {
            return Err(Code::TypeMismatch
                .error("The first argument of the top and bottom transformations is one number for the whole input"));
        }
        if !by_type.is_ordered() || (until != Until::Count && !is_number(&by_type)) {
            return Err(self.mismatch(
                "The second argument",
                if until == Until::Count {
                    "an ordered type"
                } else {
                    "a number"
                },
                &by_type,
            ));
        }
        Ok(Transformation::Rank {
            until,
            amount,
            order: SortKey {
                by,
                descending: top,
            },
        })
    }

    /// Adds an alias to the output, unless the name is taken. With `replaces`, it can take that of a declared property of
    /// its kind, which is gone from the output. OpenUI5 does that, although the specification asks for a new name.
    fn attach(&mut self, output: &mut ExprType, extra: Extra, replaces: bool) -> Result<Arc<str>> {
        let Some(shape) = output.structured() else {
            return Err(self.mismatch("An alias", "structured values to be added to", output));
        };
        // Each alias copies those before it.
        self.grow(shape.extras.len() / 64)?;
        let name = extra.name.clone();
        let declared = shape.ty.is_some_and(|ty| {
            self.model
                .family(ty)
                .any(|ty| self.model.member_names(ty).any(|known| *known == *name))
        });
        let property = shape
            .ty
            .and_then(|ty| self.model[ty].property(&name))
            .filter(|_| replaces);
        let is_number = |ty: &ExprType| matches!(ty, ExprType::Primitive(own) if own.is_numeric());
        let is_free = property
            .map(|own| ExprType::of(&own.ty))
            .is_some_and(|own| {
                (is_number(&own) && is_number(&extra.ty))
                    || (own.is_ordered() && own.kind() == extra.ty.kind())
            });
        if (declared && !is_free) || shape.extra(&name).is_some() {
            return Err(Code::BadRequest.error(format!(
                "The alias {name} is already the name of a property"
            )));
        }
        *output = output.reshaped(|shape| shape.attach(extra));
        Ok(name)
    }

    pub(super) fn compute(
        &mut self,
        input: &ExprType,
        items: &[(url::ParsedExpr, String)],
    ) -> Result<(Transformation, ExprType)> {
        let (mut bound, mut output) = (Vec::new(), input.clone());
        for (syntax, alias) in items {
            let (expr, ty) = self.over(input, Purpose::Read, |binder| {
                binder.expression(syntax, None)
            })?;
            bound.push((
                self.attach(&mut output, Extra::new(alias, ty), false)?,
                expr,
            ));
        }
        Ok((Transformation::Compute(bound), output))
    }

    fn aggregate(
        &mut self,
        input: &ExprType,
        items: &[(url::ParsedAggregate, String)],
    ) -> Result<(Transformation, ExprType)> {
        let (mut bound, mut output) = (Vec::new(), emptied(input));
        for (syntax, alias) in items {
            let (aggregation, ty) =
                self.over(input, Purpose::Read, |binder| binder.aggregation(syntax))?;
            bound.push((
                self.attach(&mut output, Extra::new(alias, ty), true)?,
                aggregation,
            ));
        }
        Ok((Transformation::Aggregate(bound), output))
    }

    fn current(&self) -> Trail {
        Trail::new((
            PathStart::Variable(self.this),
            self.variables
                .get(self.this)
                .map_or(ExprType::Null, |variable| variable.ty.clone()),
        ))
    }

    /// An aggregate over the current collection.
    pub(super) fn aggregation(
        &mut self,
        syntax: &url::ParsedAggregate,
    ) -> Result<(Aggregation, ExprType)> {
        let is_plain = |segment: &Segment| match segment {
            Segment::Name(name) => {
                !name.starts_with(['$', '@'])
                    && self
                        .variables
                        .iter()
                        .all(|variable| variable.name.as_ref() != Some(name))
            }
            _ => false,
        };
        let counts = syntax.counts() && syntax.method.is_none();
        let path = match &syntax.operand {
            url::ParsedExpr::Path(path) => path
                .get(..path.len() - usize::from(counts))
                .filter(|path| path.iter().all(is_plain)),
            _ => None,
        };
        let mut aggregation = Aggregation {
            entities: Vec::new(),
            values: Vec::new(),
            expression: None,
            method: AggregationMethod::Count,
            from: Vec::new(),
        };
        let mut trail = self.current();
        match path {
            Some(path) => {
                for segment in path {
                    self.follow(&mut trail, std::slice::from_ref(segment))?;
                    trail.ty = trail.ty.member().clone();
                    aggregation.values.append(&mut trail.steps);
                    if trail
                        .ty
                        .structured()
                        .is_some_and(|shape| shape.is_entity(self.model))
                    {
                        aggregation.entities.append(&mut aggregation.values);
                    }
                }
            }
            None if counts => {
                return Err(Code::BadRequest
                    .error("Only a path of properties can be counted in an aggregate"));
            }
            None => {
                (aggregation.expression, trail.ty) = self
                    .expression(&syntax.operand, None)
                    .map(|(expr, ty)| (Some(expr), ty))?
            }
        }
        let mut ty = ExprType::Primitive(Primitive::Decimal);
        if counts {
            self.permit(&trail.ty, "counting", |switches| switches.no_count)?;
        } else {
            (aggregation.method, ty) = self.method(syntax.method.as_deref(), &trail.ty)?;
        }
        for (paths, method) in &syntax.from {
            let groupings = paths
                .iter()
                .map(|path| Ok(self.grouping(path)?.0))
                .collect::<Result<_>>()?;
            let (method, result) = self.method(method.as_deref(), &ty)?;
            aggregation.from.push((groupings, method));
            ty = result;
        }
        Ok((aggregation, ty))
    }

    fn method(
        &self,
        name: Option<&str>,
        operand: &ExprType,
    ) -> Result<(AggregationMethod, ExprType)> {
        let total = match operand.primitive() {
            Some(primitive) if primitive.is_float() => Some(ExprType::Primitive(Primitive::Double)),
            Some(primitive) => primitive
                .is_numeric()
                .then_some(ExprType::Primitive(Primitive::Decimal)),
            None => operand.is_open().then_some(ExprType::Untyped),
        };
        let extreme = operand.is_ordered().then(|| operand.clone());
        let (method, result) = match name {
            Some("sum") => (AggregationMethod::Sum, total),
            Some("average") => (AggregationMethod::Average, total),
            Some("min") => (AggregationMethod::Min, extreme),
            Some("max") => (AggregationMethod::Max, extreme),
            Some("countdistinct") => (
                AggregationMethod::CountDistinct,
                Some(ExprType::Primitive(Primitive::Decimal)),
            ),
            Some(custom) => {
                return Err(Code::UnknownName
                    .error(format!("The service has no aggregation method {custom}")));
            }
            None => {
                return Err(Code::BadRequest.error(
                    "The service has no custom aggregates; write Property with sum as Alias",
                ));
            }
        };
        let unfit = || {
            Code::TypeMismatch.error(format!(
                "{} is not defined for {}",
                name.unwrap_or_default(),
                operand.name(self.model)
            ))
        };
        Ok((method, result.ok_or_else(unfit)?))
    }

    /// A grouping property of the current instance, and the name and type of each property on its path.
    fn grouping(&mut self, path: &[String]) -> Result<(Grouping, Vec<Named>)> {
        let mut trail = self.current();
        let mut properties: Vec<(Arc<str>, ExprType)> = Vec::new();
        for (name, segment) in path.iter().zip(segments(path)) {
            self.deeper(|binder| binder.follow(&mut trail, &[segment]))?;
            if trail.ty.is_list() || trail.ty.primitive() == Some(Primitive::Stream) {
                return Err(self.mismatch(
                    &format!("Grouping by {name}"),
                    "a single value",
                    &trail.ty,
                ));
            }
            if !matches!(trail.steps.last(), Some(PathStep::Cast(_))) {
                properties.push((Arc::from(name.as_str()), trail.ty.clone()));
            }
        }
        if matches!(trail.steps.last(), Some(PathStep::Cast(_))) {
            return Err(Code::BadRequest.error("A grouping property cannot end in a type cast"));
        }
        let names = properties.iter().map(|(name, _)| name.clone()).collect();
        let primitive = trail.ty.is_ordered() && !trail.ty.is_open();
        Ok((
            Grouping {
                names,
                value: BoundExpr::Path(trail.start, trail.steps),
                primitive,
            },
            properties,
        ))
    }

    fn group_by(
        &mut self,
        input: &ExprType,
        elements: &[Vec<Vec<String>>],
        inner: &[url::ParsedTransformation],
    ) -> Result<(Transformation, ExprType)> {
        let (transformations, inner_output) = self.transformations(input, inner)?;
        if let Some(name) = elements
            .iter()
            .flatten()
            .filter_map(|path| path.first())
            .find(|name| aggregates_as(inner, name))
        {
            return Err(Code::BadRequest.error(format!(
                "The alias {name} is already the name of a grouping property"
            )));
        }
        let transformations: Arc<[_]> = transformations.into();
        let inner_output = if inner.is_empty() {
            emptied(input)
        } else {
            inner_output
        };
        // A rollup stands for one grouping for each of its depths, the finest first.
        let mut choices: Vec<Vec<&Vec<String>>> = vec![Vec::new()];
        for levels in elements {
            self.size = self
                .size
                .saturating_add(choices.len().saturating_mul(levels.len()));
            self.limits.query_size.check(self.size, "The query")?;
            let depths = |chosen: Vec<_>| {
                (1..=levels.len()).rev().map(move |depth| {
                    chosen
                        .iter()
                        .copied()
                        .chain(levels.iter().take(depth))
                        .collect()
                })
            };
            choices = choices.into_iter().flat_map(depths).collect();
        }
        let (mut alternatives, mut output) = (Vec::new(), ExprType::Null);
        for paths in choices {
            let (mut groupings, mut grouped) = (Vec::new(), inner_output.clone());
            for path in &paths {
                let (grouping, properties) =
                    self.over(input, Purpose::Read, |binder| binder.grouping(path))?;
                if !paths
                    .iter()
                    .any(|other| other.len() < path.len() && path.starts_with(other))
                {
                    grouped = grouped.reshaped(|shape| add_path(shape, &properties));
                    groupings.push(grouping);
                }
            }
            output = output.union(&grouped);
            alternatives.push(Transformation::GroupBy(groupings, transformations.clone()));
        }
        Ok(match <[_; 1]>::try_from(alternatives) {
            Ok([only]) => (only, output),
            Err(several) => (
                Transformation::Concat(several.into_iter().map(|one| vec![one]).collect()),
                output,
            ),
        })
    }

    fn join(
        &mut self,
        input: &ExprType,
        outer: bool,
        path: &[String],
        alias: &str,
        inner: &[url::ParsedTransformation],
    ) -> Result<(Transformation, ExprType)> {
        let (source, ty) = self.over(input, Purpose::Read, |binder| {
            binder.expression(&url::ParsedExpr::Path(segments(path)), None)
        })?;
        let Some(shape) = ty.structured().filter(|_| ty.is_list()) else {
            return Err(self.mismatch("join", "a collection of entities or complex values", &ty));
        };
        let (inner, joined) = self.transformations(ty.member(), inner)?;
        let mut output = input.clone();
        let alias = self.attach(
            &mut output,
            Extra {
                shown: !shape.is_entity(self.model),
                ..Extra::new(alias, joined)
            },
            false,
        )?;
        Ok((
            Transformation::Join {
                outer,
                source,
                alias,
                inner,
            },
            output,
        ))
    }
}
