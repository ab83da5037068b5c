//! What one caller may see and do, in the form that plans carry.

use std::sync::Arc;

use super::BoundExpr;
use crate::error::{Code, ODataError};
use crate::model::{Mask, Model, SetId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Permission {
    Read,
    Insert,
    Update,
    Delete,
}

impl Permission {
    pub(crate) const ALL: [Self; 4] = [Self::Read, Self::Insert, Self::Update, Self::Delete];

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

/// A condition on an entity, which is its only variable. So it means the same wherever in a plan it stands.
pub(crate) type RowRule = Arc<BoundExpr>;

/// The entities of a set that a deed is allowed on.
#[derive(Clone)]
pub(crate) enum RowAccess {
    Nothing,
    Rows(RowRule),
    All,
}

impl RowAccess {
    pub(crate) fn widen(&mut self, more: &Self) {
        match (&*self, more) {
            (Self::All, _) | (_, Self::Nothing) => {}
            (Self::Rows(own), Self::Rows(more)) => {
                *self = Self::Rows(Arc::new(BoundExpr::Or(vec![
                    BoundExpr::clone(own),
                    BoundExpr::clone(more),
                ])))
            }
            _ => *self = more.clone(),
        }
    }
}

/// A set, as one caller enters it.
#[derive(Clone)]
pub(crate) struct GuardedSet {
    pub(crate) set: SetId,
    pub(crate) rule: Option<RowRule>,
}

#[derive(Clone, Default)]
pub(crate) struct Grants {
    pub(crate) mask: Arc<Mask>,
    /// By set and deed, unless the service has no rules.
    sets: Option<Arc<[[RowAccess; 4]]>>,
}

impl Grants {
    pub(crate) fn open(mask: Arc<Mask>) -> Self {
        Self { mask, sets: None }
    }

    pub(crate) fn limited(mask: Arc<Mask>, sets: Vec<[RowAccess; 4]>) -> Self {
        Self {
            mask,
            sets: Some(sets.into()),
        }
    }

    pub(crate) fn is_unrestricted(&self) -> bool {
        self.sets.is_none()
    }

    pub(crate) fn reach(&self, set: SetId, deed: Permission) -> &RowAccess {
        let Some(sets) = &self.sets else {
            return &RowAccess::All;
        };
        sets.get(set.position())
            .and_then(|own| own.get(deed as usize))
            .unwrap_or(&RowAccess::Nothing)
    }

    /// Whether it is allowed on any entity.
    pub(crate) fn allows(&self, set: SetId, deed: Permission) -> bool {
        !matches!(self.reach(set, deed), RowAccess::Nothing)
    }

    /// What an entity must satisfy, unless all do.
    pub(crate) fn rule(&self, set: SetId, deed: Permission) -> Option<RowRule> {
        match self.reach(set, deed) {
            RowAccess::Nothing => Some(Arc::new(BoundExpr::FALSE)),
            RowAccess::Rows(rule) => Some(rule.clone()),
            RowAccess::All => None,
        }
    }
}
