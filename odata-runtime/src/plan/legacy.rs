//! Adapts operands for clients of V2 and V3, which see enumerations as strings, dates as instants,
//! and times of day as durations.

use super::expression::TypedExpr;
use super::{Binder, BoundExpr, Conversion, ExprType};
use crate::model::ValueKind;
use crate::url::{CanonicalFunction, Comparison};
use crate::value::{Primitive, Value};

impl Binder<'_> {
    /// Converts an operand to the primitive type that a V2 or V3 client sees it as, if that type is
    /// in `expected` and the operand's real type is not.
    pub(super) fn as_legacy_type(
        &self,
        (expr, ty): TypedExpr,
        expected: &[Primitive],
    ) -> TypedExpr {
        let already_fits = ty.primitive().is_some_and(|ty| expected.contains(&ty));
        if !self.mask.has_legacy_types || already_fits {
            return (expr, ty);
        }
        match ty {
            ExprType::Enum(_) if expected.contains(&Primitive::String) => {
                cast_to((expr, ty), Primitive::String)
            }
            ExprType::Primitive(Primitive::Date)
                if expected.contains(&Primitive::DateTimeOffset) =>
            {
                let (date, string_type) = cast_to((expr, ty), Primitive::String);
                let midnight = BoundExpr::Constant(Value::String("T00:00:00Z".into()));
                let instant = BoundExpr::Call(CanonicalFunction::Concat, vec![date, midnight]);
                cast_to((instant, string_type), Primitive::DateTimeOffset)
            }
            _ => (expr, ty),
        }
    }

    /// Converts the operands of a comparison to the types that a V2 or V3 client sees.
    ///
    /// Ordering a date against a constant instant in the middle of a day becomes a comparison of
    /// two dates, which a store can answer from an index. That can change the operator.
    pub(super) fn align_legacy_operands(
        &self,
        comparison: Comparison,
        left: TypedExpr,
        right: TypedExpr,
    ) -> (Comparison, TypedExpr, TypedExpr) {
        use Comparison::*;
        let left_type = left.1.primitive();
        let right_type = right.1.primitive();
        if self.mask.has_legacy_types
            && left_type == Some(Primitive::Date)
            && matches!(comparison, Lt | Le | Gt | Ge)
            && let BoundExpr::Constant(Value::DateTimeOffset(instant)) = &right.0
            && instant.to_utc().time() != chrono::NaiveTime::MIN
        {
            let day = BoundExpr::Constant(Value::Date(instant.to_utc().date_naive()));
            let comparison = if matches!(comparison, Lt | Le) {
                Le
            } else {
                Gt
            };
            return (
                comparison,
                left,
                (day, ExprType::Primitive(Primitive::Date)),
            );
        }
        let left = self.as_legacy_type(left, right_type.as_slice());
        let right = self.as_legacy_type(right, left_type.as_slice());
        (comparison, left, right)
    }

    /// Resolves `Edm.DateTime` or `Edm.Time` in `cast` or `isof`. Each of these names stands for
    /// two types of version 4, and the type of the operand decides which is meant.
    pub(super) fn legacy_type_named(&self, name: &str, operand: &ExprType) -> Option<ValueKind> {
        if !self.mask.has_legacy_types {
            return None;
        }
        let primitive = match (name, operand.primitive()) {
            ("Edm.DateTime", Some(Primitive::Date)) => Primitive::Date,
            ("Edm.DateTime", _) => Primitive::DateTimeOffset,
            ("Edm.Time", Some(Primitive::TimeOfDay)) => Primitive::TimeOfDay,
            ("Edm.Time", _) => Primitive::Duration,
            _ => return None,
        };
        Some(ValueKind::Primitive(primitive))
    }

    /// Whether `name` is the name of the entity container, with which V2 and V3 qualify operations.
    /// It is always false in version 4.
    pub(super) fn is_container(&self, name: &str) -> bool {
        let simple = name
            .strip_prefix(&self.model.namespace)
            .and_then(|rest| rest.strip_prefix('.'));
        self.mask.has_legacy_types
            && (name == self.model.container || simple == Some(&self.model.container))
    }
}

fn cast_to((expr, from): TypedExpr, to: Primitive) -> TypedExpr {
    let cast = BoundExpr::Cast(Box::new(Conversion {
        operand: expr,
        from,
        to: ExprType::Primitive(to),
    }));
    (cast, ExprType::Primitive(to))
}
