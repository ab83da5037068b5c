//! Describes what one caller may see and do, in the form that plans carry.

use std::sync::Arc;

use super::BoundExpr;
use crate::error::{Code, ODataError};
use crate::model::{Mask, Model, SetId};

/// Something that a caller can be allowed to do with the entities of a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Permission {
    Read,
    Insert,
    Update,
    Delete,
}

impl Permission {
    pub(crate) const ALL: [Self; 4] = [Self::Read, Self::Insert, Self::Update, Self::Delete];

    /// Makes the error for a caller who lacks this permission on `set`.
    pub(crate) fn refusal(self, model: &Model, set: SetId) -> ODataError {
        let verb = match self {
            Self::Read => "read",
            Self::Insert => "insert into",
            Self::Update => "update",
            Self::Delete => "delete from",
        };
        Code::Forbidden.error(format!("The caller may not {verb} {}", model[set].name))
    }
}

/// A condition that an entity must satisfy. The entity is its only variable, so the condition means
/// the same wherever it stands in a plan.
pub(crate) type RowRule = Arc<BoundExpr>;

/// The entities of a set on which a caller has a permission.
#[derive(Clone)]
pub(crate) enum RowAccess {
    Nothing,
    Rows(RowRule),
    All,
}

impl RowAccess {
    /// Adds the entities that `more` allows.
    pub(crate) fn widen(&mut self, more: &Self) {
        match (&*self, more) {
            (Self::All, _) | (_, Self::Nothing) => {}
            (Self::Rows(current), Self::Rows(added)) => {
                let alternatives = vec![BoundExpr::clone(current), BoundExpr::clone(added)];
                *self = Self::Rows(Arc::new(BoundExpr::Or(alternatives)));
            }
            _ => *self = more.clone(),
        }
    }
}

/// An entity set or singleton, with the rule that limits what one caller reads of it.
#[derive(Clone)]
pub(crate) struct GuardedSet {
    pub(crate) set: SetId,
    /// The condition that an entity must satisfy, or `None` if the caller may read all entities.
    pub(crate) rule: Option<RowRule>,
}

/// Everything that one caller may see and do. The default restricts nothing.
#[derive(Clone, Default)]
pub(crate) struct Grants {
    /// The parts of the model that the caller cannot see.
    pub(crate) mask: Arc<Mask>,
    /// The access by set and then by [`Permission`], or `None` if the service has no rules.
    sets: Option<Arc<[[RowAccess; 4]]>>,
}

impl Grants {
    /// Makes grants that allow everything on every set.
    pub(crate) fn unrestricted(mask: Arc<Mask>) -> Self {
        Self { mask, sets: None }
    }

    /// Makes grants from the access to each set, which is in the order of [`Permission::ALL`].
    pub(crate) fn restricted(mask: Arc<Mask>, sets: Vec<[RowAccess; 4]>) -> Self {
        Self {
            mask,
            sets: Some(sets.into()),
        }
    }

    pub(crate) fn is_unrestricted(&self) -> bool {
        self.sets.is_none()
    }

    pub(crate) fn row_access(&self, set: SetId, permission: Permission) -> &RowAccess {
        let Some(sets) = &self.sets else {
            return &RowAccess::All;
        };
        sets.get(set.position())
            .and_then(|by_permission| by_permission.get(permission as usize))
            .unwrap_or(&RowAccess::Nothing)
    }

    /// Whether the caller has the permission on the set at all, if only for some entities.
    pub(crate) fn allows(&self, set: SetId, permission: Permission) -> bool {
        !matches!(self.row_access(set, permission), RowAccess::Nothing)
    }

    /// The condition that an entity must satisfy for the permission, or `None` if the caller has
    /// the permission on all entities.
    pub(crate) fn rule(&self, set: SetId, permission: Permission) -> Option<RowRule> {
        match self.row_access(set, permission) {
            RowAccess::Nothing => Some(Arc::new(BoundExpr::FALSE)),
            RowAccess::Rows(rule) => Some(rule.clone()),
            RowAccess::All => None,
        }
    }
}
