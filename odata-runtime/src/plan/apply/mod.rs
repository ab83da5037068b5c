//! Binds the transformations of `$apply` (Data Aggregation 3).

mod aggregate;
mod group;
mod order;
mod parts;
mod ranking;

use std::sync::Arc;

pub(crate) use aggregate::{Aggregation, AggregationMethod};
pub(crate) use group::Grouping;
pub(super) use order::OutputOrder;
pub(crate) use ranking::{Ranking, RowRange};

use super::binder::ExprPurpose;
use super::path::PartialPath;
use super::{AttachedProperty, Binder, BoundExpr, ExprType, PathStart, SortKey};
use crate::error::{Code, ODataError, Result};
use crate::model::StructId;
use crate::url::{
    Aliased, Options, ParsedExpr, ParsedJoin, ParsedRank, ParsedTransformation, RankLimit, Segment,
};
use crate::value::Primitive;

/// A bound transformation, which turns one collection into another.
#[derive(Clone)]
pub(crate) enum Transformation {
    /// Yields one instance that has each aggregate under its alias.
    Aggregate(Vec<(Arc<str>, Aggregation)>),
    /// Adds the value of each expression to every instance, under its alias.
    Compute(Vec<(Arc<str>, BoundExpr)>),
    /// Applies each sequence to the input, and concatenates the results.
    Concat(Vec<Vec<Transformation>>),
    /// Splits the input into groups, and applies the transformations to each group.
    GroupBy(Vec<Grouping>, Arc<[Transformation]>),
    /// Yields a copy of each instance for every member of one of its collections.
    Join {
        /// Whether an instance whose collection is empty is kept.
        outer: bool,
        /// The path to the collection.
        source: BoundExpr,
        /// The property that holds the member in each copy.
        alias: Arc<str>,
        /// The transformations to apply to the collection first.
        inner: Vec<Transformation>,
    },
    Filter(BoundExpr),
    OrderBy(Vec<SortKey>),
    Skip(usize),
    Top(usize),
    /// Keeps the first instances in `order` until their count, percentage or sum reaches `amount`,
    /// as `topcount` and the other top and bottom transformations do.
    Rank {
        limit: RankLimit,
        amount: BoundExpr,
        order: SortKey,
    },
}

/// Whether an alias may have the name of a declared property.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AliasShadowing {
    Forbidden,
    /// The alias may have the name of a property of the same kind, because aggregation removes that
    /// property from the output. OpenUI5 does this, although the specification asks for a new name.
    SameKind,
}

/// The type of an instance that is aggregated from `input`, before it is given any property.
fn aggregated_type(input: &ExprType) -> ExprType {
    input.map_structured(|structured| {
        structured.maybe_aggregated = true;
        structured.attached = Vec::new();
    })
}

fn is_number(ty: &ExprType) -> bool {
    ty.primitive().is_some_and(Primitive::is_numeric)
}

impl Binder<'_> {
    /// Binds a sequence of transformations on members of the type `input`. Also returns the type of
    /// the members that the sequence yields.
    pub(super) fn transformations(
        &mut self,
        input: &ExprType,
        sequence: &[ParsedTransformation],
    ) -> Result<(Vec<Transformation>, ExprType)> {
        let mut bound = Vec::new();
        let mut member = input.clone();
        self.limits
            .nesting
            .check(sequence.len(), "The number of transformations")?;
        for syntax in sequence {
            let (transformation, output) =
                self.descend(|binder| binder.transformation(&member, syntax))?;
            bound.push(transformation);
            member = output;
        }
        Ok((bound, member))
    }

    fn transformation(
        &mut self,
        input: &ExprType,
        syntax: &ParsedTransformation,
    ) -> Result<(Transformation, ExprType)> {
        // The arms that do not return early yield members of the same type as their input.
        let transformation = match syntax {
            ParsedTransformation::Filter(condition) => {
                let options = Options {
                    filter: Some(condition.clone()),
                    ..Options::default()
                };
                self.filter_transformation(input, &options)?
            }
            ParsedTransformation::Search(search) => {
                let options = Options {
                    search: Some(search.clone()),
                    ..Options::default()
                };
                self.filter_transformation(input, &options)?
            }
            ParsedTransformation::OrderBy(items) => {
                Transformation::OrderBy(self.sort_keys(input, items)?)
            }
            ParsedTransformation::Skip(count) => {
                self.check_switch(input, "skip", |switches| switches.no_skip)?;
                Transformation::Skip(*count)
            }
            ParsedTransformation::Top(count) => {
                self.check_switch(input, "top", |switches| switches.no_top)?;
                Transformation::Top(*count)
            }
            ParsedTransformation::Identity => Transformation::Skip(0),
            ParsedTransformation::Rank(rank) => self.rank(input, rank)?,
            ParsedTransformation::Aggregate(items) => return self.aggregate(input, items),
            ParsedTransformation::Compute(items) => return self.compute(input, items),
            ParsedTransformation::GroupBy(elements, inner) => {
                return self.group_by(input, elements, inner);
            }
            ParsedTransformation::Join(join) => return self.join(input, join),
            ParsedTransformation::Concat(sequences) => return self.concat(input, sequences),
            ParsedTransformation::Unsupported(name) => {
                return Err(ODataError::not_implemented(format!(
                    "The transformation {name}"
                )));
            }
        };
        Ok((transformation, input.clone()))
    }

    /// Binds the transformation `filter` or `search`, whose argument is in `options`.
    fn filter_transformation(
        &mut self,
        input: &ExprType,
        options: &Options,
    ) -> Result<Transformation> {
        let condition = self.for_each_member(input, ExprPurpose::Filter, |binder| {
            binder.predicate(input, options)
        })?;
        Ok(Transformation::Filter(condition.unwrap_or(BoundExpr::NULL)))
    }

    fn concat(
        &mut self,
        input: &ExprType,
        sequences: &[Vec<ParsedTransformation>],
    ) -> Result<(Transformation, ExprType)> {
        let mut bound = Vec::new();
        let mut output = ExprType::Null;
        for sequence in sequences {
            let (transformations, ty) = self.transformations(input, sequence)?;
            bound.push(transformations);
            output = output.union(&ty);
        }
        Ok((Transformation::Concat(bound), output))
    }

    /// Binds a top or bottom transformation, such as `topcount`.
    fn rank(&mut self, input: &ExprType, rank: &ParsedRank) -> Result<Transformation> {
        self.check_switch(input, "sorting", |switches| switches.no_sort)?;
        let ((amount, amount_type), varies_by_member) =
            self.for_each_member(input, ExprPurpose::Read, |binder| {
                binder.track_correlation(|binder| binder.expression(&rank.amount, None))
            })?;
        let (by, by_type) = self.for_each_member(input, ExprPurpose::Sort, |binder| {
            binder.expression(&rank.by, None)
        })?;
        let may_be_number = |ty: &ExprType| is_number(ty) || matches!(ty, ExprType::Untyped);
        if varies_by_member || !may_be_number(&amount_type) {
            return Err(Code::TypeMismatch.error(
                "The first argument of the top and bottom transformations is one number for \
                 the whole input",
            ));
        }
        let needs_number = rank.limit != RankLimit::Count;
        if !by_type.is_ordered() || (needs_number && !may_be_number(&by_type)) {
            let expected = if needs_number {
                "a number"
            } else {
                "an ordered type"
            };
            return Err(self.type_mismatch("The second argument", expected, &by_type));
        }
        let order = SortKey {
            by,
            descending: rank.top,
        };
        Ok(Transformation::Rank {
            limit: rank.limit,
            amount,
            order,
        })
    }

    /// Binds `$compute`, or the transformation `compute`. Also returns the type of the output.
    pub(super) fn compute(
        &mut self,
        input: &ExprType,
        items: &[Aliased<ParsedExpr>],
    ) -> Result<(Transformation, ExprType)> {
        let mut bound = Vec::new();
        let mut output = input.clone();
        for item in items {
            let (expr, ty) = self.for_each_member(input, ExprPurpose::Read, |binder| {
                binder.expression(&item.expr, None)
            })?;
            let property = AttachedProperty::new(&item.alias, ty);
            let alias = self.attach_alias(&mut output, property, AliasShadowing::Forbidden)?;
            bound.push((alias, expr));
        }
        Ok((Transformation::Compute(bound), output))
    }

    fn join(&mut self, input: &ExprType, join: &ParsedJoin) -> Result<(Transformation, ExprType)> {
        let (source, ty) = self.for_each_member(input, ExprPurpose::Read, |binder| {
            let segments = join.path.iter().cloned().map(Segment::Name).collect();
            binder.expression(&ParsedExpr::Path(segments), None)
        })?;
        if !ty.is_list() || ty.structured().is_none() {
            return Err(self.type_mismatch(
                "join",
                "a collection of entities or complex values",
                &ty,
            ));
        }
        let (inner, joined) = self.transformations(ty.member(), &join.inner)?;
        let mut output = input.clone();
        let mut property = AttachedProperty::new(&join.alias, joined);
        property.shown_by_default = !ty.has_entities(self.model);
        let alias = self.attach_alias(&mut output, property, AliasShadowing::Forbidden)?;
        Ok((
            Transformation::Join {
                outer: join.outer,
                source,
                alias,
                inner,
            },
            output,
        ))
    }

    /// Adds a property to the type `output` and returns its name. Fails if the name is taken.
    fn attach_alias(
        &mut self,
        output: &mut ExprType,
        property: AttachedProperty,
        shadowing: AliasShadowing,
    ) -> Result<Arc<str>> {
        let Some(structured) = output.structured() else {
            return Err(self.type_mismatch("An alias", "structured values to be added to", output));
        };
        // Attaching a property copies all that were attached before it.
        self.add_size(structured.attached.len() / 64)?;
        let name = property.name.clone();
        let is_declared = structured.ty.is_some_and(|ty| {
            self.model
                .type_and_derived_types(ty)
                .any(|ty| self.declares(ty, &name))
        });
        let may_shadow = shadowing == AliasShadowing::SameKind
            && structured
                .ty
                .is_some_and(|ty| self.declares_same_kind(ty, &property));
        if (is_declared && !may_shadow) || structured.attached_property(&name).is_some() {
            return Err(Code::BadRequest.error(format!(
                "The alias {name} is already the name of a property"
            )));
        }
        *output = output.map_structured(|structured| structured.attach(property));
        Ok(name)
    }

    /// Whether `ty` declares a property that has the name of `attached` and the same kind of value.
    /// All numeric types count as one kind.
    fn declares_same_kind(&self, ty: StructId, attached: &AttachedProperty) -> bool {
        let Some(property) = self.model[ty].property(&attached.name) else {
            return false;
        };
        let declared = ExprType::of(&property.ty);
        (is_number(&declared) && is_number(&attached.ty))
            || (declared.is_ordered() && declared.kind() == attached.ty.kind())
    }

    /// Starts a path at the current instance.
    fn start_at_this(&self) -> PartialPath {
        PartialPath::new(
            PathStart::Variable(self.this_slot),
            self.this_type().clone(),
        )
    }
}
