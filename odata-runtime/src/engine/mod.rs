//! Runs plans against the storage. It knows nothing of protocol versions or formats.
//!
//! Each folder may use only those above it in this list:
//!
//! | Folder | Job |
//! |---|---|
//! | `data` | The values that the parts hand to each other: locations, bodies and results |
//! | `request` | The request's context, and the unit of work with the rows that it has read |
//! | `eval` | The `Evaluator`, which defines what a query means |
//! | `flow` | A `Flow` has the evaluator work on members that arrive in batches |
//! | `pushdown` | `Pushdown` gives a store the parts of a query that it accepts |
//! | `authorize` | The `Authorizer` makes every decision on access at run time |
//! | `read` | The [`Reader`] resolves a path, runs a query and expands the result |
//! | `write` | The [`Writer`] applies a body; its `persist` alone changes the storage |
//! | `operations` | The [`Invoker`] calls the application's actions, functions and hooks |
//! | `delta` | The [`DeltaReader`] compares the results of a query in two states |
//!
//! Reads call functions and writes call hooks, and that code reads and writes in turn. The lower
//! folders therefore reach it through the trait `request::UserCode`.

mod authorize;
mod data;
mod delta;
mod eval;
mod flow;
mod operations;
mod pushdown;
mod read;
mod request;
mod write;

use std::sync::Arc;

use authorize::Authorizer;
pub(crate) use data::{
    ALL_SET, BodyMember, BodyObject, BodyValue, Contents, DeltaState, Location, LocationStep,
    MemberKind, NavigationSource, Preconditions, Removal, ResolvedPath, ResultNode, ResultSet,
    WriteMethod, WriteOutcome, WriteRequest, inline_expansion,
};
pub(crate) use delta::{DeltaReader, TrackedQuery};
pub(crate) use flow::Sink;
pub(crate) use operations::Invoker;
pub use operations::{
    Call, Context, Entities, Previous, Receiver, Returned, State, argument, is_available, receiver,
    result,
};
pub(crate) use read::Reader;
pub(crate) use request::{
    ApplicationState, Engine, RequestContext, Session, Snapshot, UnitOfWork, WriteRules,
};
use write::Writer;
pub(crate) use write::{Seed, SeedLinks, Seeder};

use crate::backend::Storage;
use crate::error::Result;
use crate::model::Model;
use crate::plan::{PathSuffix, Resource};
use crate::support::limits::Limits;

impl Engine {
    pub(crate) fn new(
        model: Arc<Model>,
        storage: Storage,
        limits: Limits,
        state: ApplicationState,
    ) -> Self {
        Self {
            model,
            storage: Arc::new(storage),
            limits,
            state,
            user_code: &operations::Operations,
        }
    }
}

/// Carries out a request that may change data: an action, or a write to what the URL addresses.
/// The caller's rules are checked once more at the end, when all relationships are made.
pub(crate) async fn carry_out(
    session: &Session,
    resource: &Resource,
    request: &WriteRequest<'_>,
) -> Result<WriteOutcome> {
    let invoker = Invoker::new(session);
    let outcome = match &resource.suffix {
        PathSuffix::Action(id, result) => {
            Box::pin(invoker.invoke_action(resource, *id, result, request)).await
        }
        PathSuffix::EachAction(id, result) => {
            Box::pin(invoker.invoke_action_on_each(resource, *id, result, request)).await
        }
        _ => Writer::new(session).write(resource, request).await,
    };
    let authorizer = Authorizer::new(session);
    if !authorizer.is_restricted() {
        return outcome;
    }
    Box::pin(authorizer.finish_write(outcome)).await
}
