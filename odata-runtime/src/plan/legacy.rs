//! Fits the operands of a client that sees enumerations as strings, dates as instants, and times of day as durations.

use super::expression::Typed;
use super::{Binder, BoundExpr, ExprType};
use crate::model::ValueKind;
use crate::url::Comparison;
use crate::value::{Primitive, Value};

impl Binder<'_> {
    /// An operand as the primitive type that the client takes it for, if that is among those that are wanted and its
    /// own is not.
    pub(super) fn as_seen(&self, (expr, ty): Typed, wanted: &[Primitive]) -> Typed {
        let steps: &[Primitive] = match &ty {
            _ if !self.mask.has_legacy_types
                || ty.primitive().is_some_and(|own| wanted.contains(&own)) =>
            {
                &[]
            }
            ExprType::Enum(_) if wanted.contains(&Primitive::String) => &[Primitive::String],
            ExprType::Primitive(Primitive::Date) if wanted.contains(&Primitive::DateTimeOffset) => {
                &[Primitive::String, Primitive::DateTimeOffset]
            }
            _ => &[],
        };
        steps.iter().fold((expr, ty), |(mut expr, from), to| {
            if *to == Primitive::DateTimeOffset {
                let midnight = BoundExpr::Constant(Value::String("T00:00:00Z".into()));
                expr = BoundExpr::Call(crate::url::Function::Concat, vec![expr, midnight]);
            }
            (
                BoundExpr::Cast(Box::new((expr, from, ExprType::Primitive(*to)))),
                ExprType::Primitive(*to),
            )
        })
    }

    /// The operands of a comparison. A date against a constant time in the middle of a day becomes a comparison of
    /// dates, which a store can answer from an index.
    pub(super) fn aligned(
        &self,
        comparison: Comparison,
        left: Typed,
        right: Typed,
    ) -> (Comparison, Typed, Typed) {
        use Comparison::*;
        if let (
            true,
            Some(Primitive::Date),
            BoundExpr::Constant(Value::DateTimeOffset(instant)),
            Lt | Le | Gt | Ge,
        ) = (
            self.mask.has_legacy_types,
            left.1.primitive(),
            &right.0,
            comparison,
        ) && instant.to_utc().time() != chrono::NaiveTime::MIN
        {
            let day = (
                BoundExpr::Constant(Value::Date(instant.to_utc().date_naive())),
                left.1.clone(),
            );
            return (
                if matches!(comparison, Lt | Le) {
                    Le
                } else {
                    Gt
                },
                left,
                day,
            );
        }
        let (own, other) = (left.1.primitive(), right.1.primitive());
        (
            comparison,
            self.as_seen(left, other.as_slice()),
            self.as_seen(right, own.as_slice()),
        )
    }

    /// The type that `cast` or `isof` means by a name that stands for several.
    pub(super) fn coarse_type(&self, name: &str, operand: &ExprType) -> Option<ValueKind> {
        let own = operand.primitive();
        let primitive = match name
            .strip_prefix("Edm.")
            .filter(|_| self.mask.has_legacy_types)?
        {
            "DateTime" => own
                .filter(|own| *own == Primitive::Date)
                .unwrap_or(Primitive::DateTimeOffset),
            "Time" => own
                .filter(|own| *own == Primitive::TimeOfDay)
                .unwrap_or(Primitive::Duration),
            _ => return None,
        };
        Some(ValueKind::Primitive(primitive))
    }

    /// Whether a name is the container's, where operations are its members.
    pub(super) fn is_container(&self, name: &str) -> bool {
        let simple = name
            .strip_prefix(&self.model.namespace)
            .and_then(|rest| rest.strip_prefix('.'));
        self.mask.has_legacy_types
            && (name == self.model.container || simple == Some(&self.model.container))
    }
}
