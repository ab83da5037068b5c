//! Binds grouping properties and the transformation `groupby` (Data Aggregation 3.2.3).

use std::sync::Arc;

use super::{Transformation, aggregated_type};
use crate::error::{Code, Result};
use crate::plan::binder::ExprPurpose;
use crate::plan::{
    AttachedProperty, Binder, BoundExpr, ExprType, PathStart, PathStep, StructuredType,
};
use crate::url::{GroupingElement, GroupingPath, ParsedTransformation, Segment};
use crate::value::Primitive;

/// A bound grouping property.
#[derive(Clone)]
pub(crate) struct Grouping {
    /// The names of the properties under which the value is nested in the output.
    pub(crate) names: Vec<Arc<str>>,
    /// The path that reads the value from an instance of the input.
    pub(crate) value: BoundExpr,
    /// Whether the value is known to have a type that can be sorted.
    pub(super) is_sortable: bool,
}

/// One property on the path of a grouping property.
pub(super) struct GroupedProperty {
    name: Arc<str>,
    ty: ExprType,
}

impl Grouping {
    /// The expressions that tell the groups apart in the output: whether each property after the
    /// first is defined, and then the value itself.
    pub(super) fn tie_break_values(&self) -> Vec<BoundExpr> {
        let start = match &self.value {
            BoundExpr::Path(start, _) => start,
            _ => &PathStart::Nothing,
        };
        let first_steps =
            |length: usize| self.names.iter().take(length).cloned().map(PathStep::Named);
        let mut values = Vec::new();
        for (depth, name) in self.names.iter().enumerate().skip(1) {
            let is_defined = PathStep::Defined {
                name: name.clone(),
                is_declared: false,
            };
            let steps = first_steps(depth).chain([is_defined]).collect();
            values.push(BoundExpr::Path(start.clone(), steps));
        }
        let steps = first_steps(self.names.len()).collect();
        values.push(BoundExpr::Path(start.clone(), steps));
        values
    }
}

/// Whether an aggregate anywhere in `transformations` has the alias `name`.
fn has_aggregate_alias(transformations: &[ParsedTransformation], name: &str) -> bool {
    transformations
        .iter()
        .any(|transformation| match transformation {
            ParsedTransformation::Aggregate(items) => items.iter().any(|item| item.alias == name),
            ParsedTransformation::GroupBy(_, inner) => has_aggregate_alias(inner, name),
            ParsedTransformation::Concat(sequences) => sequences
                .iter()
                .any(|inner| has_aggregate_alias(inner, name)),
            _ => false,
        })
}

/// Refuses an aggregate in `inner` whose alias is the first name of a grouping path.
fn check_alias_conflicts(
    elements: &[GroupingElement],
    inner: &[ParsedTransformation],
) -> Result<()> {
    let mut first_names = elements.iter().flatten().filter_map(|path| path.first());
    match first_names.find(|name| has_aggregate_alias(inner, name)) {
        Some(name) => Err(Code::BadRequest.error(format!(
            "The alias {name} is already the name of a grouping property"
        ))),
        None => Ok(()),
    }
}

/// Attaches the properties of a grouping path to a type, each nested in the property before it.
fn attach_path(structured: &mut StructuredType, path: &[GroupedProperty]) {
    let Some((first, rest)) = path.split_first() else {
        return;
    };
    let ty = if rest.is_empty() {
        first.ty.clone()
    } else {
        let parent = match structured.attached_property(&first.name) {
            Some(attached) => attached.ty.clone(),
            None => aggregated_type(&first.ty),
        };
        parent.map_structured(|parent| attach_path(parent, rest))
    };
    structured.attach(AttachedProperty::new(&first.name, ty));
}

impl Binder<'_> {
    /// Binds the transformation `groupby`. Also returns the type of the output.
    pub(super) fn group_by(
        &mut self,
        input: &ExprType,
        elements: &[GroupingElement],
        inner: &[ParsedTransformation],
    ) -> Result<(Transformation, ExprType)> {
        let (transformations, mut inner_output) = self.transformations(input, inner)?;
        check_alias_conflicts(elements, inner)?;
        let transformations: Arc<[_]> = transformations.into();
        if inner.is_empty() {
            inner_output = aggregated_type(input);
        }
        let mut group_bys = Vec::new();
        let mut output = ExprType::Null;
        for paths in self.grouping_sets(elements)? {
            let (groupings, grouped) = self.groupings(input, &paths, &inner_output)?;
            output = output.union(&grouped);
            group_bys.push(Transformation::GroupBy(groupings, transformations.clone()));
        }
        let transformation = match <[_; 1]>::try_from(group_bys) {
            Ok([only]) => only,
            Err(several) => {
                Transformation::Concat(several.into_iter().map(|group_by| vec![group_by]).collect())
            }
        };
        Ok((transformation, output))
    }

    /// Lists each combination of paths to group by. A `rollup` stands for one grouping for each of
    /// its depths, the finest first, so without a `rollup` there is one combination.
    fn grouping_sets<'s>(
        &mut self,
        elements: &'s [GroupingElement],
    ) -> Result<Vec<Vec<&'s GroupingPath>>> {
        let mut sets: Vec<Vec<&GroupingPath>> = vec![Vec::new()];
        for levels in elements {
            let combinations = sets.len().saturating_mul(levels.len());
            self.size = self.size.saturating_add(combinations);
            self.limits.query_size.check(self.size, "The query")?;
            let mut extended = Vec::new();
            for set in &sets {
                for depth in (1..=levels.len()).rev() {
                    let paths = set.iter().copied().chain(levels.iter().take(depth));
                    extended.push(paths.collect());
                }
            }
            sets = extended;
        }
        Ok(sets)
    }

    /// Binds one combination of grouping paths. Also returns the type of the output, which is
    /// `inner_output` with the grouping properties attached.
    fn groupings(
        &mut self,
        input: &ExprType,
        paths: &[&GroupingPath],
        inner_output: &ExprType,
    ) -> Result<(Vec<Grouping>, ExprType)> {
        let mut groupings = Vec::new();
        let mut output = inner_output.clone();
        for path in paths {
            let (grouping, properties) =
                self.for_each_member(input, ExprPurpose::Read, |binder| binder.grouping(path))?;
            // Grouping by `Customer` already groups by `Customer/Name`.
            let is_redundant = paths
                .iter()
                .any(|prefix| prefix.len() < path.len() && path.starts_with(prefix));
            if !is_redundant {
                output = output.map_structured(|structured| attach_path(structured, &properties));
                groupings.push(grouping);
            }
        }
        Ok((groupings, output))
    }

    /// Binds a grouping property of the current instance. Also returns the properties on its path.
    pub(super) fn grouping(
        &mut self,
        segments: &[String],
    ) -> Result<(Grouping, Vec<GroupedProperty>)> {
        let mut path = self.start_at_this();
        let mut properties = Vec::new();
        for name in segments {
            self.descend(|binder| binder.follow(&mut path, &[Segment::Name(name.clone())]))?;
            if path.ty.is_list() || path.ty.primitive() == Some(Primitive::Stream) {
                let subject = format!("Grouping by {name}");
                return Err(self.type_mismatch(&subject, "a single value", &path.ty));
            }
            if !path.ends_in_cast() {
                properties.push(GroupedProperty {
                    name: Arc::from(name.as_str()),
                    ty: path.ty.clone(),
                });
            }
        }
        if path.ends_in_cast() {
            return Err(Code::BadRequest.error("A grouping property cannot end in a type cast"));
        }
        let grouping = Grouping {
            names: properties
                .iter()
                .map(|property| property.name.clone())
                .collect(),
            is_sortable: path.ty.is_ordered() && !path.ty.is_unknown(),
            value: BoundExpr::Path(path.start, path.steps),
        };
        Ok((grouping, properties))
    }
}
