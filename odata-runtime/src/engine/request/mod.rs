//! What the engine knows while it works on a request.
//!
//! An [`Engine`] lives as long as the service. A [`UnitOfWork`] is one transaction, for a request
//! or for a whole change set. A [`RequestContext`] describes one request. A [`Session`] joins the
//! three, and is what the `Reader`, the `Writer` and the other parts are made from.

mod bulk;
mod context;
mod row_cache;
mod session;
mod snapshot;
mod unit_of_work;
mod user_code;

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use context::{RequestContext, WriteRules};
pub(super) use context::{RowId, WrittenRows};
pub(crate) use session::Session;
pub(crate) use snapshot::Snapshot;
pub(crate) use unit_of_work::UnitOfWork;
pub(super) use user_code::{ArgumentValues, HookCall, UserCode};

use crate::backend::Storage;
use crate::model::Model;
use crate::support::limits::Limits;

/// The values that operations take as `State<T>`, by their types.
pub(crate) type ApplicationState = HashMap<TypeId, Arc<dyn Any + Send + Sync>>;

/// What all the requests of one service share.
pub(crate) struct Engine {
    pub(crate) model: Arc<Model>,
    pub(crate) storage: Arc<Storage>,
    pub(crate) limits: Limits,
    pub(super) state: ApplicationState,
    pub(super) user_code: &'static dyn UserCode,
}
