//! What an expression can refer to: its variables, and the current collection.

use std::cell::RefCell;

use crate::backend::EntityTable;
use crate::value::{Key, Value};

/// The members of a collection, borrowed from where they are.
#[derive(Clone, Copy)]
pub(in crate::engine) enum MemberSource<'a> {
    Table(&'a EntityTable),
    Values(&'a [Value<'a>]),
}

impl<'a> MemberSource<'a> {
    /// Iterates over the members. A table starts after the key `after`, if one is given. A list of
    /// values ignores that key, and starts at its first member.
    pub(super) fn iter(self, after: Option<&Key>) -> Box<dyn Iterator<Item = Value<'a>> + 'a> {
        match self {
            Self::Table(table) => Box::new(table.entities_after(after).map(Value::borrow_shared)),
            Self::Values(values) => Box::new(values.iter().map(Value::borrowed)),
        }
    }

    pub(super) fn len(self) -> usize {
        match self {
            Self::Table(table) => table.len(),
            Self::Values(values) => values.len(),
        }
    }
}

/// The collection whose members are being evaluated, which `$these` refers to.
pub(super) struct CurrentCollection<'a> {
    pub(super) members: MemberSource<'a>,
    /// The results of the `BoundExpr::Once` expressions, which are the same for every member.
    pub(super) cached_results: RefCell<Vec<CachedResult>>,
}

/// The value of a `BoundExpr::Once` that has been evaluated.
pub(super) struct CachedResult {
    /// The number that identifies the expression within its plan.
    pub(super) id: usize,
    pub(super) value: Value<'static>,
}

impl<'a> CurrentCollection<'a> {
    pub(super) fn new(members: MemberSource<'a>) -> Self {
        Self {
            members,
            cached_results: RefCell::default(),
        }
    }
}

/// The values of the variables. Variables are numbered from the outermost, which is 0.
///
/// The scopes form a linked list on the stack, so adding a variable allocates nothing.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Scope<'a> {
    /// The first variables, which are the instances of the enclosing levels of `$expand`.
    ancestors: &'a [Value<'static>],
    /// The variable that was added last, or `None` if there are only the ancestors.
    innermost: Option<InnermostVariable<'a>>,
    variable_count: usize,
    pub(super) current_collection: Option<&'a CurrentCollection<'a>>,
}

#[derive(Clone, Copy)]
struct InnermostVariable<'a> {
    value: &'a Value<'a>,
    /// The scope that has all the other variables.
    enclosing: &'a Scope<'a>,
}

impl<'a> Scope<'a> {
    /// A scope whose variables are the instances of the enclosing levels of `$expand`.
    pub(in crate::engine) fn new(ancestors: &'a [Value<'static>]) -> Self {
        Self {
            ancestors,
            innermost: None,
            variable_count: ancestors.len(),
            current_collection: None,
        }
    }

    /// The same variables, with another current collection.
    pub(super) fn with_collection(self, collection: &'a CurrentCollection<'a>) -> Self {
        Self {
            current_collection: Some(collection),
            ..self
        }
    }

    /// The scope with one more variable.
    pub(super) fn with_variable(&'a self, value: &'a Value<'a>) -> Self {
        Self {
            innermost: Some(InnermostVariable {
                value,
                enclosing: self,
            }),
            variable_count: self.variable_count + 1,
            ..*self
        }
    }

    /// The number of the variable that would be added next.
    pub(super) fn next_variable(&self) -> usize {
        self.variable_count
    }

    /// The value of the variable that has this number, or null if there is no such variable.
    pub(super) fn variable(&self, number: usize) -> &'a Value<'a> {
        match self.innermost {
            Some(innermost) if number + 1 == self.variable_count => innermost.value,
            Some(innermost) => innermost.enclosing.variable(number),
            None => self.ancestors.get(number).unwrap_or(const { &Value::Null }),
        }
    }
}
