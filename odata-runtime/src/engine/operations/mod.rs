//! Calls the application's actions, functions and hooks (Protocol 11.5), and gives that code its
//! way back to the data: the [`Context`].
//!
//! The application's code is trusted. The caller's rules decide whether it may be called and what
//! the caller sees of its result, but not what it reads or writes.

mod action;
mod call;
mod context;
mod entities;
mod entity_query;
mod invoke;

pub use call::{Call, Receiver, Returned, argument, is_available, receiver, result};
pub use context::{Context, Previous, State};
pub use entities::Entities;
use futures_util::future::BoxFuture;
pub(crate) use invoke::Invoker;

use super::data::{Contents, ResolvedPath};
use super::request::{ArgumentValues, HookCall, Session, UserCode};
use crate::error::Result;
use crate::model::OperationId;
use crate::value::Value;

/// Passes the calls of the engine's lower parts on to an [`Invoker`].
pub(super) struct Operations;

impl UserCode for Operations {
    fn call_function<'a>(
        &self,
        session: &'a Session,
        function: OperationId,
        binding: &'a ResolvedPath,
        arguments: &'a ArgumentValues,
    ) -> BoxFuture<'a, Result<Contents>> {
        Box::pin(Invoker::new(session).call_function(function, binding, arguments))
    }

    fn evaluate_function<'a>(
        &self,
        session: &'a Session,
        function: OperationId,
        binding: Value<'static>,
        arguments: ArgumentValues,
    ) -> BoxFuture<'a, Result<Value<'static>>> {
        Box::pin(Invoker::new(session).evaluate_function(function, binding, arguments))
    }

    fn call_hook<'a>(
        &self,
        session: &'a Session,
        call: HookCall,
    ) -> BoxFuture<'a, Result<Option<Value<'static>>>> {
        Box::pin(Invoker::new(session).call_hook(call))
    }
}
