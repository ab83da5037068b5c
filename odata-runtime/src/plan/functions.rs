//! Binds and type-checks calls of the canonical functions (URL Conventions 5.1.1.4 to 5.1.1.12).

use std::sync::Arc;

use super::expression::TypedExpr;
use super::{Binder, BoundExpr, ExprType, PathStep};
use crate::error::{Code, ODataError, Result};
use crate::support::pattern::Pattern;
use crate::url::{self, CanonicalFunction};
use crate::value::spatial::{ShapeKind, SpatialFamily};
use crate::value::{Primitive, Value};

/// The types that an argument may have.
type AllowedTypes = &'static [Primitive];

const STRING: AllowedTypes = &[Primitive::String];
const INTEGER: AllowedTypes = &[
    Primitive::Int32,
    Primitive::Byte,
    Primitive::SByte,
    Primitive::Int16,
    Primitive::Int64,
];
const NUMBER: AllowedTypes = &[Primitive::Decimal, Primitive::Double, Primitive::Single];
const INSTANT: AllowedTypes = &[Primitive::DateTimeOffset];
const WITH_DATE: AllowedTypes = &[Primitive::DateTimeOffset, Primitive::Date];
const WITH_TIME: AllowedTypes = &[Primitive::DateTimeOffset, Primitive::TimeOfDay];
const POINT: AllowedTypes = &[
    Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Point),
    Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Point),
];
const LINE: AllowedTypes = &[
    Primitive::Spatial(SpatialFamily::Geography, ShapeKind::LineString),
    Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::LineString),
];
const POLYGON: AllowedTypes = &[
    Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Polygon),
    Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Polygon),
];

/// The types that each parameter allows, and the usual type of the result. In a call on
/// collections, `STRING` stands for a collection.
fn signature(function: CanonicalFunction) -> (&'static [AllowedTypes], Primitive) {
    use CanonicalFunction::*;
    match function {
        Concat => (&[STRING, STRING], Primitive::String),
        Contains | EndsWith | StartsWith | HasSubset | HasSubsequence => {
            (&[STRING, STRING], Primitive::Boolean)
        }
        IndexOf => (&[STRING, STRING], Primitive::Int32),
        Length => (&[STRING], Primitive::Int32),
        Substring => (&[STRING, INTEGER, INTEGER], Primitive::String),
        MatchesPattern => (&[STRING, STRING, STRING], Primitive::Boolean),
        Replace => (&[STRING, STRING, STRING], Primitive::String),
        ToLower | ToUpper | Trim => (&[STRING], Primitive::String),
        Date => (&[WITH_DATE], Primitive::Date),
        Day | Month | Year => (&[WITH_DATE], Primitive::Int32),
        FractionalSeconds => (&[WITH_TIME], Primitive::Decimal),
        Hour | Minute | Second => (&[WITH_TIME], Primitive::Int32),
        MaxDateTime | MinDateTime | Now => (&[], Primitive::DateTimeOffset),
        Time => (&[INSTANT], Primitive::TimeOfDay),
        TotalOffsetMinutes => (&[INSTANT], Primitive::Int32),
        TotalSeconds => (&[&[Primitive::Duration]], Primitive::Decimal),
        Ceiling | Floor | Round => (&[NUMBER], Primitive::Decimal),
        GeoDistance => (&[POINT, POINT], Primitive::Double),
        GeoIntersects => (&[POINT, POLYGON], Primitive::Boolean),
        GeoLength => (&[LINE], Primitive::Double),
        IsDefined => (&[], Primitive::Boolean),
    }
}

/// Whether an argument of the type `ty` is allowed.
fn is_allowed(ty: &ExprType, allowed: AllowedTypes) -> bool {
    match ty.primitive() {
        Some(Primitive::Spatial(family, ShapeKind::Any)) => allowed
            .iter()
            .any(|allowed| spatial_family(*allowed) == Some(family)),
        Some(primitive) => {
            allowed.contains(&primitive) || (allowed == NUMBER && primitive.is_integer())
        }
        None => ty.is_unknown(),
    }
}

/// Says whether a spatial type is a geography or a geometry. Returns `None` for other types.
fn spatial_family(primitive: Primitive) -> Option<SpatialFamily> {
    match primitive {
        Primitive::Spatial(family, _) => Some(family),
        _ => None,
    }
}

fn is_spatial(function: CanonicalFunction) -> bool {
    use CanonicalFunction::*;
    matches!(function, GeoDistance | GeoIntersects | GeoLength)
}

/// Whether a call whose first argument has the type `first` works on collections.
fn works_on_collections(function: CanonicalFunction, first: &ExprType) -> bool {
    use CanonicalFunction::*;
    match function {
        HasSubset | HasSubsequence => true,
        Concat | Contains | EndsWith | IndexOf | Length | StartsWith | Substring => first.is_list(),
        _ => false,
    }
}

fn first_type(arguments: &[TypedExpr]) -> &ExprType {
    arguments.first().map_or(&ExprType::Null, |(_, ty)| ty)
}

/// The type of the result of a call, which for some functions depends on the arguments.
fn result_type(function: CanonicalFunction, arguments: &[TypedExpr]) -> ExprType {
    use CanonicalFunction::*;
    let first = first_type(arguments);
    match function {
        Concat if first.is_list() => arguments
            .iter()
            .fold(ExprType::Null, |all, (_, ty)| all.union(ty)),
        Substring if first.is_list() => first.clone(),
        Concat | Substring | Ceiling | Floor | Round if matches!(first, ExprType::Untyped) => {
            ExprType::Untyped
        }
        Ceiling | Floor | Round if first.primitive().is_some_and(Primitive::is_float) => {
            ExprType::Primitive(Primitive::Double)
        }
        _ => {
            let (_, result) = signature(function);
            ExprType::Primitive(result)
        }
    }
}

impl Binder<'_> {
    pub(super) fn canonical_call(
        &mut self,
        function: CanonicalFunction,
        syntax: &[url::ParsedExpr],
    ) -> Result<TypedExpr> {
        if is_spatial(function) && !cfg!(feature = "geo") {
            return Err(ODataError::not_implemented(function.name()));
        }
        let arguments: Vec<TypedExpr> = match syntax {
            [path] if function == CanonicalFunction::IsDefined => return self.is_defined(path),
            [left, right] => {
                let (left, right) =
                    self.operand_pair(left, right, |ty| ty.is_list().then(|| ty.clone()))?;
                vec![left, right]
            }
            [duration] if function == CanonicalFunction::TotalSeconds => {
                vec![self.expression(duration, Some(&ExprType::Primitive(Primitive::Duration)))?]
            }
            _ => syntax
                .iter()
                .map(|argument| self.expression(argument, None))
                .collect::<Result<_>>()?,
        };
        self.typed_call(function, arguments)
    }

    /// Checks the bound arguments of a call, and finds the type of its result.
    fn typed_call(
        &mut self,
        function: CanonicalFunction,
        arguments: Vec<TypedExpr>,
    ) -> Result<TypedExpr> {
        let (parameters, _) = signature(function);
        let arguments: Vec<_> = arguments
            .into_iter()
            .zip(parameters)
            .map(|(argument, allowed)| self.as_legacy_type(argument, allowed))
            .collect();
        self.check_argument_types(function, &arguments)?;
        let ty = result_type(function, &arguments);

        let has_family = |family: SpatialFamily| {
            arguments
                .iter()
                .any(|(_, ty)| ty.primitive().and_then(spatial_family) == Some(family))
        };
        let is_geometry = has_family(SpatialFamily::Geometry);
        if is_geometry && has_family(SpatialFamily::Geography) {
            return Err(Code::TypeMismatch.error(format!(
                "{} cannot mix geography and geometry",
                function.name()
            )));
        }
        let mut arguments: Vec<_> = arguments.into_iter().map(|(expr, _)| expr).collect();
        if is_spatial(function) {
            // A spatial value does not record whether it is a geometry or a geography, so an added
            // last argument says whether the call is on geometries.
            arguments.push(BoundExpr::Constant(Value::Boolean(is_geometry)));
        }
        if function == CanonicalFunction::MatchesPattern
            && let Some(matches) = self.compile_pattern(&arguments)?
        {
            return Ok((matches, ty));
        }
        Ok((BoundExpr::Call(function, arguments), ty))
    }

    fn check_argument_types(
        &self,
        function: CanonicalFunction,
        arguments: &[TypedExpr],
    ) -> Result<()> {
        let (parameters, _) = signature(function);
        let first = first_type(arguments);
        let on_collections = works_on_collections(function, first);
        for (position, ((_, ty), allowed)) in arguments.iter().zip(parameters).enumerate() {
            let mismatch = |expected: &str| {
                let subject = format!("Argument {} of {}", position + 1, function.name());
                self.type_mismatch(&subject, expected, ty)
            };
            if on_collections && *allowed == STRING {
                let may_be_collection = ty.is_list() || ty.is_unknown();
                if !may_be_collection || !ty.is_comparable(first, self.model) {
                    return Err(mismatch("a collection, of the same type on both sides"));
                }
            } else if !is_allowed(ty, allowed) {
                let names: Vec<_> = allowed.iter().map(|primitive| primitive.name()).collect();
                return Err(mismatch(&names.join(" or ")));
            }
        }
        Ok(())
    }

    /// Compiles the pattern of `matchesPattern`. Returns `None` if the pattern or its flags are not
    /// constant.
    fn compile_pattern(&mut self, arguments: &[BoundExpr]) -> Result<Option<BoundExpr>> {
        let [text, BoundExpr::Constant(Value::String(source)), rest @ ..] = arguments else {
            return Ok(None);
        };
        let pattern = match rest {
            [] => Pattern::new(source, ""),
            [BoundExpr::Constant(Value::String(flags))] => Pattern::new(source, flags),
            _ => return Ok(None),
        };
        let pattern = pattern.map_err(|error| Code::InvalidValue.error(error.to_string()))?;
        self.add_size(pattern.state_count())?;
        Ok(Some(BoundExpr::Matches(
            Box::new(text.clone()),
            Arc::new(pattern),
        )))
    }

    /// Binds `isdefined`. Only a property that is read by name can be undefined.
    fn is_defined(&mut self, path: &url::ParsedExpr) -> Result<TypedExpr> {
        let (BoundExpr::Path(start, mut steps), _) = self.expression(path, None)? else {
            return Err(Code::TypeMismatch.error("isdefined needs a property"));
        };
        match steps.pop() {
            Some(PathStep::MaybeAggregated(name, _)) => steps.push(PathStep::Defined {
                name,
                is_declared: true,
            }),
            Some(PathStep::Named(name)) => steps.push(PathStep::Defined {
                name,
                is_declared: false,
            }),
            _ => return Ok((BoundExpr::Constant(Value::Boolean(true)), ExprType::BOOLEAN)),
        }
        Ok((BoundExpr::Path(start, steps), ExprType::BOOLEAN))
    }
}
