//! How the engine's lower parts call the application's functions and hooks.
//!
//! That code can read and write through its `Context`, so the part that calls it, `operations`,
//! must use `read` and `write`. This trait lets those call back without importing it.

use futures_util::future::BoxFuture;

use super::Session;
use crate::engine::data::{Contents, LocatedValue, ResolvedPath};
use crate::error::Result;
use crate::model::OperationId;
use crate::registry::{Event, HookDescriptor};
use crate::value::{Instance, Value};

/// One value for each parameter of a function. A parameter that is left out has `None`.
pub(in crate::engine) type ArgumentValues = Vec<Option<Value<'static>>>;

/// One call of a hook.
pub(in crate::engine) struct HookCall {
    pub(in crate::engine) hook: &'static HookDescriptor,
    pub(in crate::engine) event: Event,
    pub(in crate::engine) entity: LocatedValue,
    /// The entity before the change. It is null for a new entity.
    pub(in crate::engine) previous: Value<'static>,
}

impl HookCall {
    /// Has the hook see a row as the store has it, if the hook is the row's own.
    pub(in crate::engine) fn show_stored_row(&mut self, stored: &dyn Instance) {
        if self.entity.location.is_root() {
            self.entity.value = Value::from_shared(stored.duplicate_with_stand_ins().into());
        }
    }
}

pub(in crate::engine) trait UserCode: Send + Sync {
    /// Calls a function that is a segment of a resource path.
    fn call_function<'a>(
        &self,
        session: &'a Session,
        function: OperationId,
        binding: &'a ResolvedPath,
        arguments: &'a ArgumentValues,
    ) -> BoxFuture<'a, Result<Contents>>;

    /// Calls a function that is inside an expression. Where the function is not available, the
    /// result is null.
    fn evaluate_function<'a>(
        &self,
        session: &'a Session,
        function: OperationId,
        binding: Value<'static>,
        arguments: ArgumentValues,
    ) -> BoxFuture<'a, Result<Value<'static>>>;

    /// Calls a hook. If the hook takes `&mut self`, the result is the entity as it has left it.
    fn call_hook<'a>(
        &self,
        session: &'a Session,
        call: HookCall,
    ) -> BoxFuture<'a, Result<Option<Value<'static>>>>;
}
