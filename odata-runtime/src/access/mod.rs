//! Finds out who is calling, and what the application's rules allow that caller to do.
//!
//! The application writes [`Rule`]s. When the service is built, they are checked against the model
//! and become its [`Policy`]. For each request, [`SignIn`] finds the caller's [`Identity`], from
//! which the policy works out the caller's grants.

mod caller;
mod checked_rule;
mod policy;
mod properties;
mod rule;

pub use caller::{Caller, Credentials};
pub(crate) use caller::{Identity, SignIn};
pub(crate) use policy::Policy;
pub use rule::Rule;
