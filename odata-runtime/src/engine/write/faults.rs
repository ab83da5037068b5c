//! Gathers all that is wrong with a body, so that one response can report it.

use std::fmt::Display;
use std::ops::ControlFlow;

use crate::engine::request::Session;
use crate::error::{Code, ODataError, Result};
use crate::support::wording::excerpt;
use crate::value::ValueError;

/// Once a body has this many faults, no more of its related entities are tried.
const ENOUGH_FAULTS: usize = 100;

#[derive(Default)]
pub(super) struct Faults(Vec<Fault>);

struct Fault {
    /// The path to the property that has the fault. It is empty for the value as a whole.
    path: String,
    cause: FaultCause,
}

enum FaultCause {
    Own {
        code: Code,
        reason: String,
    },
    /// A related entity in the body was refused with this error.
    Nested(ODataError),
}

/// Whether a request can look for more faults after this error. A store that has refused one
/// statement may refuse all that follow.
pub(super) fn can_go_on_after(session: &Session, error: &ODataError) -> bool {
    error.status() == 400 && !session.has_failed()
}

impl Faults {
    /// Adds a fault of the value that is being looked at.
    pub(super) fn add(&mut self, code: Code, reason: impl Display) {
        self.add_at("", code, reason);
    }

    /// Adds a fault of one property of that value.
    pub(super) fn add_at(&mut self, name: &str, code: Code, reason: impl Display) {
        let cause = FaultCause::Own {
            code,
            reason: reason.to_string(),
        };
        self.0.push(Fault {
            path: excerpt(name).into_owned(),
            cause,
        });
    }

    /// Adds the error of a related entity, and says whether to look for more faults.
    pub(super) fn add_nested(
        &mut self,
        session: &Session,
        path: &str,
        error: ODataError,
    ) -> ControlFlow<()> {
        let can_go_on = can_go_on_after(session, &error);
        self.0.push(Fault {
            path: path.to_owned(),
            cause: FaultCause::Nested(error),
        });
        if can_go_on && self.count() < ENOUGH_FAULTS {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }

    /// The value of a result. Its error is added as a fault.
    pub(super) fn accept<T>(&mut self, result: Result<T, ValueError>) -> Option<T> {
        result
            .map_err(|error| self.add(Code::InvalidValue, error))
            .ok()
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    /// Says that all faults but the first `earlier` are inside a property or a member.
    pub(super) fn nest_under(&mut self, earlier: usize, name: &str) {
        if name.is_empty() {
            return;
        }
        for Fault { path, .. } in self.0.iter_mut().skip(earlier) {
            *path = if path.is_empty() {
                excerpt(name).into_owned()
            } else {
                format!("{}/{path}", excerpt(name))
            };
        }
    }

    /// One error for all the faults, if there are any.
    pub(super) fn into_result(self) -> Result<()> {
        ODataError::gather(self.0.into_iter().map(Fault::into_error))
    }
}

impl Fault {
    fn into_error(self) -> ODataError {
        let Self { path, cause } = self;
        match cause {
            FaultCause::Own { code, reason } if path.is_empty() => {
                code.error(format!("The value is wrong: {reason}"))
            }
            FaultCause::Own { code, reason } => {
                code.error(format!("{path}: {reason}")).with_target(path)
            }
            FaultCause::Nested(error) if path.is_empty() || error.status() >= 500 => error,
            FaultCause::Nested(error) => error.with_path_prefix(&path),
        }
    }
}
