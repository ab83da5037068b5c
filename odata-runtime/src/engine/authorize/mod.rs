//! Decides at run time what a caller may do to sets, rows and properties.
//!
//! A plan already carries the row rules of the sets that its URL names. The [`Authorizer`] decides
//! all that only shows later: what a body writes, what an operation returns, and where a written
//! row ends up. It is the only part of the engine that looks at the caller's grants.

mod properties;
mod rows;
mod writes;

pub(super) use rows::RuleVerdict;

use super::request::Session;
use crate::error::{Code, Result};
use crate::model::{Model, SetId};
use crate::plan::{Grants, GuardedSet, Permission, RowRule};

#[derive(Clone, Copy)]
pub(super) struct Authorizer<'a> {
    session: &'a Session,
    model: &'a Model,
}

impl<'a> Authorizer<'a> {
    pub(super) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    /// Whether any rule applies to the session. If none does, every check of a rule passes.
    pub(super) fn is_restricted(self) -> bool {
        !self.session.is_trusted && !self.grants().is_unrestricted()
    }

    /// A set, with the rule that says which of its rows the caller may read.
    pub(super) fn readable_set(self, set: SetId) -> GuardedSet {
        GuardedSet {
            set,
            rule: self.row_rule(set, Permission::Read),
        }
    }

    /// Refuses a client's write of a kind that the set has switched off, as by `no_delete`. Any
    /// write inside an entity is an update of that entity.
    pub(super) fn check_switch(self, set: SetId, permission: Permission) -> Result<()> {
        let set = &self.model[set];
        let refused = match permission {
            Permission::Insert if set.switches.no_insert => "inserts",
            Permission::Update if set.switches.no_update => "updates",
            Permission::Delete if set.switches.no_delete => "deletes",
            _ => return Ok(()),
        };
        Err(Code::Restricted.error(format!("{} does not allow {refused}", set.name)))
    }

    /// Whether a set lets an update of its entities carry related entities.
    pub(super) fn allows_deep_updates(self, set: SetId) -> bool {
        !self.model[set].switches.no_deep_update
    }

    /// Refuses a caller who has this permission on no row of the set.
    pub(super) fn check_set(self, set: SetId, permission: Permission) -> Result<()> {
        if self.grants().allows(set, permission) {
            Ok(())
        } else {
            Err(permission.refusal(self.model, set))
        }
    }

    /// The condition that a row must meet for the caller to have a permission on it. `None` means
    /// that every row does.
    fn row_rule(self, set: SetId, permission: Permission) -> Option<RowRule> {
        if self.session.is_trusted {
            None
        } else {
            self.grants().rule(set, permission)
        }
    }

    fn grants(self) -> &'a Grants {
        &self.session.request.grants
    }
}
