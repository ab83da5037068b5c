//! The signatures of the canonical functions (URL Conventions 5.1.1.4 to 5.1.1.12).

use std::sync::Arc;

use super::expression::Typed;
use super::{Binder, BoundExpr, ExprType, PathStep};
use crate::error::{Code, ODataError, Result};
use crate::support::pattern::Pattern;
use crate::url::{self, Function};
use crate::value::spatial::{Earth, Form};
use crate::value::{Primitive, Value};

/// The types that an argument may have.
type Allowed = &'static [Primitive];

const STRING: Allowed = &[Primitive::String];
const INTEGER: Allowed = &[
    Primitive::Int32,
    Primitive::Byte,
    Primitive::SByte,
    Primitive::Int16,
    Primitive::Int64,
];
const NUMBER: Allowed = &[Primitive::Decimal, Primitive::Double, Primitive::Single];
const INSTANT: Allowed = &[Primitive::DateTimeOffset];
const DATED: Allowed = &[Primitive::DateTimeOffset, Primitive::Date];
const TIMED: Allowed = &[Primitive::DateTimeOffset, Primitive::TimeOfDay];
const POINT: Allowed = &[
    Primitive::Spatial(Earth::Round, Form::Point),
    Primitive::Spatial(Earth::Flat, Form::Point),
];
const LINE: Allowed = &[
    Primitive::Spatial(Earth::Round, Form::LineString),
    Primitive::Spatial(Earth::Flat, Form::LineString),
];
const POLYGON: Allowed = &[
    Primitive::Spatial(Earth::Round, Form::Polygon),
    Primitive::Spatial(Earth::Flat, Form::Polygon),
];

fn signature(function: Function) -> (&'static [Allowed], Primitive) {
    use Function::*;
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
        Date => (&[DATED], Primitive::Date),
        Day | Month | Year => (&[DATED], Primitive::Int32),
        FractionalSeconds => (&[TIMED], Primitive::Decimal),
        Hour | Minute | Second => (&[TIMED], Primitive::Int32),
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

fn fits(ty: &ExprType, allowed: Allowed) -> bool {
    match ty.primitive() {
        Some(Primitive::Spatial(earth, Form::Any)) => allowed
            .iter()
            .any(|known| matches!(known, Primitive::Spatial(known, _) if *known == earth)),
        Some(primitive) => {
            allowed.contains(&primitive) || (allowed == NUMBER && primitive.is_integer())
        }
        None => ty.is_open(),
    }
}

impl Binder<'_> {
    pub(super) fn canonical(
        &mut self,
        function: Function,
        syntax: &[url::ParsedExpr],
    ) -> Result<Typed> {
        use Function::*;
        let is_spatial = matches!(function, GeoDistance | GeoIntersects | GeoLength);
        if is_spatial && !cfg!(feature = "geo") {
            return Err(ODataError::not_implemented(function.name()));
        }
        let (parameters, result) = signature(function);
        let arguments: Vec<Typed> = match syntax {
            [path] if function == IsDefined => return self.is_defined(path),
            [left, right] => self
                .pair(left, right, |ty| ty.is_list().then(|| ty.clone()))
                .map(|pair| <[_; 2]>::from(pair).into())?,
            [duration] if function == TotalSeconds => {
                vec![self.expression(duration, Some(&ExprType::Primitive(Primitive::Duration)))?]
            }
            _ => syntax
                .iter()
                .map(|argument| self.expression(argument, None))
                .collect::<Result<_>>()?,
        };
        let arguments: Vec<_> = arguments
            .into_iter()
            .zip(parameters)
            .map(|(argument, allowed)| self.as_seen(argument, allowed))
            .collect();
        let takes_lists = matches!(
            function,
            Concat | Contains | EndsWith | IndexOf | Length | StartsWith | Substring
        );
        let first = arguments
            .first()
            .map_or(ExprType::Null, |(_, ty)| ty.clone());
        let on_lists =
            matches!(function, HasSubset | HasSubsequence) || (takes_lists && first.is_list());
        for (position, ((_, ty), allowed)) in arguments.iter().zip(parameters).enumerate() {
            let what = || format!("Argument {} of {}", position + 1, function.name());
            if on_lists && *allowed == STRING {
                if !(ty.is_list() || ty.is_open()) || !ty.is_comparable(&first, self.model) {
                    return Err(self.mismatch(
                        &what(),
                        "a collection, of the same type on both sides",
                        ty,
                    ));
                }
            } else if !fits(ty, allowed) {
                let names: Vec<_> = allowed.iter().map(|primitive| primitive.name()).collect();
                return Err(self.mismatch(&what(), &names.join(" or "), ty));
            }
        }
        let ty = match function {
            Concat if on_lists => arguments
                .iter()
                .fold(ExprType::Null, |all, (_, ty)| all.union(ty)),
            Substring if on_lists => first,
            Concat | Substring | Ceiling | Floor | Round if matches!(first, ExprType::Untyped) => {
                first
            }
            Ceiling | Floor | Round if first.primitive().is_some_and(Primitive::is_float) => {
                ExprType::Primitive(Primitive::Double)
            }
            _ => ExprType::Primitive(result),
        };
        let earths: Vec<_> = arguments
            .iter()
            .filter_map(|(_, ty)| {
                if let Some(Primitive::Spatial(earth, _)) = ty.primitive() {
                    Some(earth)
                } else {
                    None
                }
            })
            .collect();
        if earths.contains(&Earth::Flat) && earths.contains(&Earth::Round) {
            return Err(Code::TypeMismatch.error(format!(
                "{} cannot mix geography and geometry",
                function.name()
            )));
        }
        let mut arguments: Vec<_> = arguments.into_iter().map(|(expr, _)| expr).collect();
        if is_spatial {
            // A value does not know which earth it is on, so a last argument says whether it is flat.
            arguments.push(BoundExpr::Constant(Value::Boolean(
                earths.contains(&Earth::Flat),
            )));
        }
        let pattern = match (function, arguments.as_slice()) {
            (MatchesPattern, [text, BoundExpr::Constant(Value::String(source))]) => {
                Some((text, Pattern::new(source, "")))
            }
            (
                MatchesPattern,
                [
                    text,
                    BoundExpr::Constant(Value::String(source)),
                    BoundExpr::Constant(Value::String(flags)),
                ],
            ) => Some((text, Pattern::new(source, flags))),
            _ => None,
        };
        if let Some((text, pattern)) = pattern {
            let pattern = pattern.map_err(|error| Code::InvalidValue.error(error.to_string()))?;
            self.grow(pattern.states())?;
            return Ok((
                BoundExpr::Matches(Box::new(text.clone()), Arc::new(pattern)),
                ty,
            ));
        }
        Ok((BoundExpr::Call(function, arguments), ty))
    }

    fn is_defined(&mut self, path: &url::ParsedExpr) -> Result<Typed> {
        let (BoundExpr::Path(start, mut steps), _) = self.expression(path, None)? else {
            return Err(Code::TypeMismatch.error("isdefined needs a property"));
        };
        match steps.pop() {
            Some(PathStep::Either(name, _)) => steps.push(PathStep::Defined(name, true)),
            Some(PathStep::Named(name)) => steps.push(PathStep::Defined(name, false)),
            _ => return Ok((BoundExpr::Constant(Value::Boolean(true)), ExprType::BOOLEAN)),
        }
        Ok((BoundExpr::Path(start, steps), ExprType::BOOLEAN))
    }
}
