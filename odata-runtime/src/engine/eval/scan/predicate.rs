//! Compiles a condition on the fields of an entity, so that it runs on a whole batch at a time.

use memchr::memmem::Finder;

use super::batch::EntityBatch;
use crate::backend::{Bitmap, BlockColumn};
use crate::engine::eval::budget::approximate_size;
use crate::engine::eval::evaluate::Evaluator;
use crate::engine::eval::passes::Eval;
use crate::engine::eval::steps::plain_field;
use crate::model::StructId;
use crate::plan::BoundExpr;
use crate::url::{CanonicalFunction, Comparison};
use crate::value::{Primitive, Value};

/// A test that each entity either passes or fails. It cannot raise an error, so the order in which
/// its parts run has no visible effect.
pub(super) enum BatchPredicate<'a> {
    /// Compares a field, as the left operand, with a constant.
    Compare {
        field: usize,
        comparison: Comparison,
        value: &'a Value<'a>,
    },
    Substring(SubstringPredicate<'a>),
    InstanceOf(StructId),
    /// Passes exactly the entities that fail the inner predicate.
    Complement(Box<BatchPredicate<'a>>),
    All(Vec<BatchPredicate<'a>>),
    Any(Vec<BatchPredicate<'a>>),
}

/// Passes an entity if a field is a string for which a function has the expected result.
pub(super) struct SubstringPredicate<'a> {
    field: usize,
    /// One of `contains`, `startswith` and `endswith`.
    function: CanonicalFunction,
    /// The searcher for the function's second argument.
    finder: Box<Finder<'a>>,
    expected: bool,
}

impl<'a> BatchPredicate<'a> {
    /// The predicate that passes the entities for which a condition is true, or `None` if the
    /// condition is too complex. `variable` is the number of the variable for the entity.
    pub(super) fn where_true(condition: &'a BoundExpr, variable: usize) -> Option<Self> {
        Self::compile(condition, variable, true)
    }

    /// The predicate that passes the entities for which a condition has the `expected` truth value.
    /// A condition that is null is neither true nor false, so `not` is no simple complement.
    fn compile(condition: &'a BoundExpr, variable: usize, expected: bool) -> Option<Self> {
        let compile_each = |terms: &'a [BoundExpr]| {
            let predicates = terms
                .iter()
                .map(|term| Self::compile(term, variable, expected));
            predicates.collect::<Option<_>>()
        };
        let compare = |field, comparison, value| Self::Compare {
            field,
            comparison,
            value,
        };
        // A comparison is never null, so it is false wherever it is not true.
        let complement_unless_expected = |predicate| {
            if expected {
                predicate
            } else {
                Self::Complement(Box::new(predicate))
            }
        };
        match condition {
            BoundExpr::Not(operand) => Self::compile(operand, variable, !expected),
            BoundExpr::And(terms) if expected => compile_each(terms).map(Self::All),
            BoundExpr::And(terms) => compile_each(terms).map(Self::Any),
            BoundExpr::Or(terms) if expected => compile_each(terms).map(Self::Any),
            BoundExpr::Or(terms) => compile_each(terms).map(Self::All),
            BoundExpr::Compare(comparison, operands) => {
                let (operand, comparison, value) = match &**operands {
                    [operand, BoundExpr::Constant(value)] => (operand, *comparison, value),
                    [BoundExpr::Constant(value), operand] => (operand, mirror(*comparison), value),
                    _ => return None,
                };
                let predicate = compare(plain_field(operand, variable)?, comparison, value);
                Some(complement_unless_expected(predicate))
            }
            BoundExpr::In(operands) => {
                let [operand, BoundExpr::Constant(Value::Collection(values))] = &**operands else {
                    return None;
                };
                let field = plain_field(operand, variable)?;
                let equals = |value| compare(field, Comparison::Eq, value);
                let predicate = Self::Any(values.iter().map(equals).collect());
                Some(complement_unless_expected(predicate))
            }
            BoundExpr::Call(
                function @ (CanonicalFunction::Contains
                | CanonicalFunction::StartsWith
                | CanonicalFunction::EndsWith),
                arguments,
            ) => {
                let [text, BoundExpr::Constant(Value::String(part))] = arguments.as_slice() else {
                    return None;
                };
                Some(Self::Substring(SubstringPredicate {
                    field: plain_field(text, variable)?,
                    function: *function,
                    finder: Box::new(Finder::new(part.as_bytes())),
                    expected,
                }))
            }
            boolean_field => {
                let value = if expected {
                    const { &Value::Boolean(true) }
                } else {
                    const { &Value::Boolean(false) }
                };
                let field = plain_field(boolean_field, variable)?;
                Some(compare(field, Comparison::Eq, value))
            }
        }
    }

    /// The entities in a subset of a batch that pass the predicate.
    pub(super) fn filter(
        &self,
        evaluator: Evaluator<'_>,
        batch: EntityBatch<'_>,
        subset: Bitmap,
    ) -> Eval<Bitmap> {
        if subset == 0 {
            return Ok(0);
        }
        evaluator.spend(32)?;
        let mut bytes_read = 0;
        let passed = match self {
            Self::Compare {
                field,
                comparison,
                value,
            } => match compare_column(batch, *field, *comparison, value) {
                Some(passed) => passed & subset,
                None => {
                    bytes_read = approximate_size(value) * subset.count_ones() as usize;
                    batch.filter(subset, |entity| {
                        evaluator.compare(*comparison, &entity.get(*field), value)
                    })
                }
            },
            Self::Substring(predicate) => predicate.filter(batch, subset, &mut bytes_read),
            Self::InstanceOf(ty) => {
                batch.filter(subset, |entity| evaluator.model.is_instance_of(entity, *ty))
            }
            Self::Complement(predicate) => subset & !predicate.filter(evaluator, batch, subset)?,
            Self::All(predicates) => {
                let mut passed_all = subset;
                for predicate in predicates {
                    passed_all = predicate.filter(evaluator, batch, passed_all)?;
                }
                passed_all
            }
            Self::Any(predicates) => {
                let mut failed_all = subset;
                for predicate in predicates {
                    failed_all &= !predicate.filter(evaluator, batch, failed_all)?;
                }
                subset & !failed_all
            }
        };
        evaluator.spend(bytes_read / 32)?;
        Ok(passed)
    }
}

impl SubstringPredicate<'_> {
    /// The entities in a subset of a batch that pass. An estimate of the work is added to
    /// `bytes_read`.
    #[inline]
    fn filter(&self, batch: EntityBatch<'_>, subset: Bitmap, bytes_read: &mut usize) -> Bitmap {
        if self.function == CanonicalFunction::Contains
            && let Some(BlockColumn::Texts(texts)) = batch.column(self.field)
        {
            *bytes_read += 32 * subset.count_ones() as usize;
            let containing = texts.containing(&self.finder);
            return if self.expected {
                subset & containing
            } else {
                subset & (containing ^ texts.non_null)
            };
        }
        batch.filter(subset, |entity| {
            let value = entity.get(self.field);
            let Value::String(text) = &value else {
                return false;
            };
            *bytes_read += 32 + text.len();
            let result = match self.function {
                CanonicalFunction::StartsWith => text.as_bytes().starts_with(self.finder.needle()),
                CanonicalFunction::EndsWith => text.as_bytes().ends_with(self.finder.needle()),
                _ => self.finder.find(text.as_bytes()).is_some(),
            };
            result == self.expected
        })
    }
}

/// Compares a field with a constant for a whole block, or gives `None` if the field has no column
/// of numbers that can be compared with the constant.
#[inline]
fn compare_column(
    batch: EntityBatch<'_>,
    field: usize,
    comparison: Comparison,
    value: &Value<'_>,
) -> Option<Bitmap> {
    // Asking for a column builds it, and a column of strings would be built for nothing.
    if value.primitive_type()? == Primitive::String {
        return None;
    }
    let BlockColumn::Numbers(numbers) = batch.column(field)? else {
        return None;
    };
    numbers.compare(comparison, value)
}

/// The comparison that has the same result when the operands are swapped.
fn mirror(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Lt => Comparison::Gt,
        Comparison::Le => Comparison::Ge,
        Comparison::Gt => Comparison::Lt,
        Comparison::Ge => Comparison::Le,
        symmetric => symmetric,
    }
}
