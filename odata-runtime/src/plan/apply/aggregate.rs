//! Binds aggregate expressions and the transformation `aggregate` (Data Aggregation 3.2.1).

use super::{AliasShadowing, Grouping, Transformation, aggregated_type};
use crate::error::{Code, Result};
use crate::plan::binder::ExprPurpose;
use crate::plan::{AttachedProperty, Binder, BoundExpr, ExprType, PathStep};
use crate::url::{Aliased, ParsedAggregate, ParsedExpr, ParsedFromClause, Segment};
use crate::value::Primitive;

/// A bound aggregate expression, which reduces a collection to one value.
#[derive(Clone)]
pub(crate) struct Aggregation {
    /// The path from a member to the last entities on the way to the values. Each of those entities
    /// counts once, however often it is reached.
    pub(crate) entities: Vec<PathStep>,
    /// The path from those entities to the values.
    pub(crate) values: Vec<PathStep>,
    /// The expression to evaluate for each member, if the operand is not a path of properties. Both
    /// paths are then empty.
    pub(crate) expression: Option<BoundExpr>,
    pub(crate) method: AggregationMethod,
    /// The grouping properties and the method of each `from` clause, innermost first.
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

/// The type of a count.
const COUNT_TYPE: ExprType = ExprType::Primitive(Primitive::Decimal);

/// The type of a sum or an average, or `None` if values of the type `operand` cannot be added.
fn sum_type(operand: &ExprType) -> Option<ExprType> {
    match operand.primitive() {
        Some(primitive) if primitive.is_float() => Some(ExprType::Primitive(Primitive::Double)),
        Some(primitive) if primitive.is_numeric() => Some(ExprType::Primitive(Primitive::Decimal)),
        None if operand.is_unknown() => Some(ExprType::Untyped),
        _ => None,
    }
}

impl Binder<'_> {
    /// Binds the transformation `aggregate`. Also returns the type of the output.
    pub(super) fn aggregate(
        &mut self,
        input: &ExprType,
        items: &[Aliased<ParsedAggregate>],
    ) -> Result<(Transformation, ExprType)> {
        let mut bound = Vec::new();
        let mut output = aggregated_type(input);
        for item in items {
            let (aggregation, ty) = self.for_each_member(input, ExprPurpose::Read, |binder| {
                binder.aggregation(&item.expr)
            })?;
            let property = AttachedProperty::new(&item.alias, ty);
            let alias = self.attach_alias(&mut output, property, AliasShadowing::SameKind)?;
            bound.push((alias, aggregation));
        }
        Ok((Transformation::Aggregate(bound), output))
    }

    /// Binds an aggregate expression over the current collection. Also returns the type of its
    /// result.
    pub(in crate::plan) fn aggregation(
        &mut self,
        syntax: &ParsedAggregate,
    ) -> Result<(Aggregation, ExprType)> {
        let mut aggregation = Aggregation {
            entities: Vec::new(),
            values: Vec::new(),
            expression: None,
            method: AggregationMethod::Count,
            from: Vec::new(),
        };
        let operand_type = if let Some(segments) = self.property_path(syntax) {
            self.aggregate_path(&mut aggregation, segments)?
        } else if is_plain_count(syntax) {
            return Err(
                Code::BadRequest.error("Only a path of properties can be counted in an aggregate")
            );
        } else {
            let (expr, ty) = self.expression(&syntax.operand, None)?;
            aggregation.expression = Some(expr);
            ty
        };
        let mut ty = COUNT_TYPE;
        if is_plain_count(syntax) {
            self.check_switch(&operand_type, "counting", |switches| switches.no_count)?;
        } else {
            (aggregation.method, ty) =
                self.aggregation_method(syntax.method.as_deref(), &operand_type)?;
        }
        for clause in &syntax.from {
            ty = self.add_from_clause(&mut aggregation, clause, &ty)?;
        }
        Ok((aggregation, ty))
    }

    /// The segments of the operand, if it is a path of properties and type casts from the current
    /// instance. The `$count` that ends a plain count is left out.
    fn property_path<'s>(&self, syntax: &'s ParsedAggregate) -> Option<&'s [Segment]> {
        let ParsedExpr::Path(segments) = &syntax.operand else {
            return None;
        };
        let segments = segments.get(..segments.len() - usize::from(is_plain_count(syntax)))?;
        let is_variable = |name: &String| {
            self.variables
                .iter()
                .any(|variable| variable.name.as_ref() == Some(name))
        };
        let is_property = |segment: &Segment| match segment {
            Segment::Name(name) => !name.starts_with(['$', '@']) && !is_variable(name),
            _ => false,
        };
        segments.iter().all(is_property).then_some(segments)
    }

    /// Binds a path that may lead through collections into the two paths of `aggregation`, and
    /// returns the type of the values.
    fn aggregate_path(
        &mut self,
        aggregation: &mut Aggregation,
        segments: &[Segment],
    ) -> Result<ExprType> {
        let mut path = self.start_at_this();
        for segment in segments {
            self.follow(&mut path, std::slice::from_ref(segment))?;
            path.ty = path.ty.member().clone();
            aggregation.values.append(&mut path.steps);
            if path.ty.has_entities(self.model) {
                aggregation.entities.append(&mut aggregation.values);
            }
        }
        Ok(path.ty)
    }

    /// Binds a `from` clause that aggregates values of the type `operand`, and returns the type of
    /// its result.
    fn add_from_clause(
        &mut self,
        aggregation: &mut Aggregation,
        clause: &ParsedFromClause,
        operand: &ExprType,
    ) -> Result<ExprType> {
        let mut groupings = Vec::new();
        for path in &clause.paths {
            let (grouping, _) = self.grouping(path)?;
            groupings.push(grouping);
        }
        let (method, result) = self.aggregation_method(clause.method.as_deref(), operand)?;
        aggregation.from.push((groupings, method));
        Ok(result)
    }

    /// Resolves an aggregation method for values of the type `operand`. Also returns the type of
    /// its result.
    fn aggregation_method(
        &self,
        name: Option<&str>,
        operand: &ExprType,
    ) -> Result<(AggregationMethod, ExprType)> {
        let Some(name) = name else {
            return Err(Code::BadRequest
                .error("The service has no custom aggregates; write Property with sum as Alias"));
        };
        let extremum_type = || operand.is_ordered().then(|| operand.clone());
        let (method, result) = match name {
            "sum" => (AggregationMethod::Sum, sum_type(operand)),
            "average" => (AggregationMethod::Average, sum_type(operand)),
            "min" => (AggregationMethod::Min, extremum_type()),
            "max" => (AggregationMethod::Max, extremum_type()),
            "countdistinct" => (AggregationMethod::CountDistinct, Some(COUNT_TYPE)),
            _ => {
                return Err(Code::UnknownName
                    .error(format!("The service has no aggregation method {name}")));
            }
        };
        let Some(result) = result else {
            let operand = operand.name(self.model);
            return Err(Code::TypeMismatch.error(format!("{name} is not defined for {operand}")));
        };
        Ok((method, result))
    }
}

/// Whether the aggregate is itself a count, as opposed to a method that is applied to counts.
fn is_plain_count(syntax: &ParsedAggregate) -> bool {
    syntax.is_count() && syntax.method.is_none()
}
