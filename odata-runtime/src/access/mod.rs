//! Who is calling, and what the application's rules let that caller do.

mod caller;
mod policy;
mod rule;

pub use caller::{Caller, Credentials};
pub(crate) use caller::{Identity, SignIn};
pub(crate) use policy::Policy;
pub use rule::Rule;
