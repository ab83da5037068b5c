//! What one caller may see and do, in the form that plans carry.

use std::sync::Arc;

use super::Expr;
use crate::error::{Code, ODataError};
use crate::model::{Mask, Model, SetId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Deed {
    Read,
    Insert,
    Update,
    Delete,
}

impl Deed {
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
pub(crate) type RowRule = Arc<Expr>;

/// The entities of a set that a deed is allowed on.
#[derive(Clone)]
pub(crate) enum Reach {
    Nothing,
    Rows(RowRule),
    All,
}

impl Reach {
    pub(crate) fn widen(&mut self, more: &Self) {
        match (&*self, more) {
            (Self::All, _) | (_, Self::Nothing) => {}
            (Self::Rows(own), Self::Rows(more)) => {
                *self = Self::Rows(Arc::new(Expr::Or(vec![
                    Expr::clone(own),
                    Expr::clone(more),
                ])))
            }
            _ => *self = more.clone(),
        }
    }
}

/// A set, as one caller enters it.
#[derive(Clone)]
pub(crate) struct Gate {
    pub(crate) set: SetId,
    pub(crate) rule: Option<RowRule>,
}

#[derive(Clone, Default)]
pub(crate) struct Permit {
    pub(crate) mask: Arc<Mask>,
    /// By set and deed, unless the service has no rules.
    sets: Option<Arc<[[Reach; 4]]>>,
}

impl Permit {
    pub(crate) fn open(mask: Arc<Mask>) -> Self {
        Self { mask, sets: None }
    }

    pub(crate) fn limited(mask: Arc<Mask>, sets: Vec<[Reach; 4]>) -> Self {
        Self {
            mask,
            sets: Some(sets.into()),
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.sets.is_none()
    }

    pub(crate) fn reach(&self, set: SetId, deed: Deed) -> &Reach {
        let Some(sets) = &self.sets else {
            return &Reach::All;
        };
        sets.get(set.position())
            .and_then(|own| own.get(deed as usize))
            .unwrap_or(&Reach::Nothing)
    }

    /// Whether it is allowed on any entity.
    pub(crate) fn allows(&self, set: SetId, deed: Deed) -> bool {
        !matches!(self.reach(set, deed), Reach::Nothing)
    }

    /// What an entity must satisfy, unless all do.
    pub(crate) fn rule(&self, set: SetId, deed: Deed) -> Option<RowRule> {
        match self.reach(set, deed) {
            Reach::Nothing => Some(Arc::new(Expr::FALSE)),
            Reach::Rows(rule) => Some(rule.clone()),
            Reach::All => None,
        }
    }
}
