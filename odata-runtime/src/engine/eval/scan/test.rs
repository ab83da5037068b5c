//! A condition on the fields of an entity, compiled to run on a batch of entities at a time.

use memchr::memmem::Finder;

use super::Batch;
use crate::backend::{Bitmap, BlockColumn};
use crate::engine::eval::evaluate::Evaluator;
use crate::engine::eval::passes::Eval;
use crate::model::StructId;
use crate::plan::{BoundExpr, PathStart, PathStep};
use crate::url::{Comparison, Function};
use crate::value::{Primitive, Value};

/// It cannot fail, so the order of its parts does not show.
pub(super) enum Test<'a> {
    Compare(usize, Comparison, &'a Value<'a>),
    /// Whether the field is a string for which `contains`, `startswith` or `endswith` has this result.
    Text(usize, Function, Box<Finder<'a>>, bool),
    Is(StructId),
    /// The entities that fail a test, for whatever reason.
    Others(Box<Test<'a>>),
    All(Vec<Test<'a>>),
    Any(Vec<Test<'a>>),
}

/// The field that an expression reads of the variable with this number, if that is all that it does.
pub(super) fn field_in(expr: &BoundExpr, slot: usize) -> Option<usize> {
    match expr {
        BoundExpr::Path(PathStart::Variable(own), steps) if *own == slot => {
            if let [PathStep::Field(field)] = steps.as_slice() {
                Some(*field)
            } else {
                None
            }
        }
        _ => None,
    }
}

fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Lt => Comparison::Gt,
        Comparison::Le => Comparison::Ge,
        Comparison::Gt => Comparison::Lt,
        Comparison::Ge => Comparison::Le,
        symmetric => symmetric,
    }
}

impl<'a> Test<'a> {
    /// Passes the entities for which a condition is `wanted`. Where it is null, it is neither true nor false.
    pub(super) fn of(condition: &'a BoundExpr, slot: usize, wanted: bool) -> Option<Self> {
        let oriented = |test| {
            if wanted {
                test
            } else {
                Self::Others(Box::new(test))
            }
        };
        let each = |terms: &'a [BoundExpr]| {
            terms
                .iter()
                .map(|term| Self::of(term, slot, wanted))
                .collect::<Option<_>>()
        };
        match condition {
            BoundExpr::Not(operand) => Self::of(operand, slot, !wanted),
            BoundExpr::And(terms) => each(terms).map(if wanted { Self::All } else { Self::Any }),
            BoundExpr::Or(terms) => each(terms).map(if wanted { Self::Any } else { Self::All }),
            BoundExpr::Compare(comparison, operands) => match &**operands {
                [field, BoundExpr::Constant(value)] => Some(oriented(Self::Compare(
                    field_in(field, slot)?,
                    *comparison,
                    value,
                ))),
                [BoundExpr::Constant(value), field] => Some(oriented(Self::Compare(
                    field_in(field, slot)?,
                    mirrored(*comparison),
                    value,
                ))),
                _ => None,
            },
            BoundExpr::In(operands) => {
                let [field, BoundExpr::Constant(Value::Collection(values))] = &**operands else {
                    return None;
                };
                let field = field_in(field, slot)?;
                Some(oriented(Self::Any(
                    values
                        .iter()
                        .map(|value| Self::Compare(field, Comparison::Eq, value))
                        .collect(),
                )))
            }
            BoundExpr::Call(
                function @ (Function::Contains | Function::StartsWith | Function::EndsWith),
                arguments,
            ) => {
                let [field, BoundExpr::Constant(Value::String(part))] = arguments.as_slice() else {
                    return None;
                };
                Some(Self::Text(
                    field_in(field, slot)?,
                    *function,
                    Box::new(Finder::new(part.as_bytes())),
                    wanted,
                ))
            }
            field => {
                let truth = if wanted {
                    const { &Value::Boolean(true) }
                } else {
                    const { &Value::Boolean(false) }
                };
                Some(Self::Compare(field_in(field, slot)?, Comparison::Eq, truth))
            }
        }
    }

    /// Those of some entities that pass.
    pub(super) fn run(
        &self,
        evaluator: Evaluator<'_>,
        batch: Batch<'_>,
        among: Bitmap,
    ) -> Eval<Bitmap> {
        if among == 0 {
            return Ok(0);
        }
        evaluator.spend(32)?;
        let mut weight = 0;
        let passed = match self {
            Self::Compare(field, comparison, value) => {
                // A column of strings would be made for nothing.
                let column = value
                    .primitive_type()
                    .filter(|ty| *ty != Primitive::String)
                    .and_then(|_| batch.column(*field));
                match column.and_then(|column| {
                    if let BlockColumn::Numbers(own) = column {
                        own.compare(*comparison, value)
                    } else {
                        None
                    }
                }) {
                    Some(passed) => passed & among,
                    None => {
                        weight = crate::engine::eval::budget::weight(value)
                            * among.count_ones() as usize;
                        batch.keep(among, |entity| {
                            evaluator.compare(*comparison, &entity.get(*field), value)
                        })
                    }
                }
            }
            Self::Text(field, function, part, wanted) => {
                match (*function == Function::Contains)
                    .then(|| batch.column(*field))
                    .flatten()
                {
                    Some(BlockColumn::Texts(texts)) => {
                        weight = 32 * among.count_ones() as usize;
                        among & (texts.containing(part) ^ if *wanted { 0 } else { texts.present })
                    }
                    _ => batch.keep(among, |entity| {
                        let value = entity.get(*field);
                        let Value::String(text) = &value else {
                            return false;
                        };
                        weight += 32 + text.len();
                        *wanted
                            == match function {
                                Function::StartsWith => text.as_bytes().starts_with(part.needle()),
                                Function::EndsWith => text.as_bytes().ends_with(part.needle()),
                                _ => part.find(text.as_bytes()).is_some(),
                            }
                    }),
                }
            }
            Self::Is(ty) => batch.keep(among, |entity| evaluator.model.is_instance_of(entity, *ty)),
            Self::Others(test) => among & !test.run(evaluator, batch, among)?,
            Self::All(tests) => tests
                .iter()
                .try_fold(among, |left, test| test.run(evaluator, batch, left))?,
            Self::Any(tests) => {
                among
                    & !tests.iter().try_fold(among, |left, test| {
                        Eval::Ok(left & !test.run(evaluator, batch, left)?)
                    })?
            }
        };
        evaluator.spend(weight / 32).map(|()| passed)
    }
}
