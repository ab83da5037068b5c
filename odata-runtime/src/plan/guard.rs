//! Checks that a request may use an entity set, and pairs the set with the caller's row rule.

use super::path::PartialPath;
use super::{Binder, ExprType, GuardedSet, PathStart, Permission, StructuredType};
use crate::error::{Code, ODataError, Result};
use crate::model::SetId;
use crate::registry::Switches;

/// Makes the error for a part of the model that the request's version of OData cannot express.
pub(super) fn not_in_version(name: &str) -> ODataError {
    Code::UnknownName.error(format!(
        "{name} has no form in this version of OData, so $metadata leaves it out"
    ))
}

impl Binder<'_> {
    /// Refuses a set that the caller may not read or cannot see. Otherwise returns the set with the
    /// rule that its entities must satisfy.
    pub(super) fn guard_set(&self, set: SetId) -> Result<GuardedSet> {
        if !self.grants.allows(set, Permission::Read) {
            return Err(Permission::Read.refusal(self.model, set));
        }
        if self.mask.sets.contains(&set) {
            return Err(not_in_version(&self.model[set].name));
        }
        Ok(GuardedSet {
            set,
            rule: self.grants.rule(set, Permission::Read),
        })
    }

    /// Finds the set of this name, if the request is an insert and the caller may insert into the
    /// set but not read it. The rule that comes with the set admits no entity.
    pub(super) fn insert_only_set(&self, name: &str) -> Option<GuardedSet> {
        if !self.may_insert {
            return None;
        }
        let set = self.model.set_named(name)?;
        let is_insert_only = !self.grants.allows(set, Permission::Read)
            && self.grants.allows(set, Permission::Insert);
        is_insert_only.then(|| GuardedSet {
            set,
            rule: self.grants.rule(set, Permission::Read),
        })
    }

    /// Starts a path at an entity set or a singleton.
    pub(super) fn start_at_set(&self, guarded: GuardedSet) -> PartialPath {
        let set = &self.model[guarded.set];
        let entity = ExprType::from(StructuredType::of(set.ty, Some(guarded.set)));
        if set.singleton {
            PartialPath::new(PathStart::Singleton(guarded), entity)
        } else {
            PartialPath::new(PathStart::Set(guarded), entity.into_collection())
        }
    }

    /// Refuses `feature` if the entity set of `member` has switched it off. The service's own code
    /// is exempt.
    pub(super) fn check_switch(
        &self,
        member: &ExprType,
        feature: &str,
        is_off: fn(&Switches) -> bool,
    ) -> Result<()> {
        let Some(set) = member.entity_set(self.model) else {
            return Ok(());
        };
        let set = &self.model[set];
        if is_off(&set.switches) && !self.trusted {
            return Err(Code::Restricted.error(format!("{} does not allow {feature}", set.name)));
        }
        Ok(())
    }
}
