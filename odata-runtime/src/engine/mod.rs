//! Runs plans against a store. Its evaluator defines what a query means.

mod aggregate;
mod arithmetic;
mod assemble;
mod budget;
mod call;
mod content;
mod content_id;
mod context;
mod convert;
mod delegate;
mod delete;
mod entities;
mod entity;
mod evaluate;
mod functions;
#[cfg(feature = "geo")]
mod geo;
mod guard;
mod integrity;
mod invoke;
mod locate;
mod nested;
mod place;
mod precondition;
mod present;
mod query;
mod relate;
mod save;
mod seed;
mod session;
mod steps;
mod transform;
mod view;
mod write;

pub use call::{Call, Receiver, Returned, argument, is_available, receiver, result};
pub(crate) use content::{Content, Given, Member, Object, inline_expansion};
pub use context::{Context, Previous, State};
pub use entities::Entities;
pub(crate) use locate::{ALL_SET, Found, Held};
pub(crate) use place::{Part, Place};
pub(crate) use precondition::Preconditions;
pub(crate) use present::{Branch, Node};
pub(crate) use seed::Seed;
pub(crate) use session::{Core, Origin, Session, Work};
pub(crate) use write::{Change, Verb, Written};
