//! The caller of a request, and how the application identifies that caller.

use std::any::{Any, TypeId, type_name};
use std::fmt;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use futures_util::future::BoxFuture;
use siphasher::sip128::{Hasher128, SipHasher13};

use crate::error::{ODataError, Result};

/// The caller of a request, as an argument of an operation or a hook.
///
/// `T` is the type that the function given to [`sign_in`](crate::ServiceBuilder::sign_in) returns.
/// A service whose code asks for a caller of another type fails to build.
#[derive(Debug)]
pub struct Caller<T>(Arc<T>);

tokio::task_local! {
    static CURRENT_CALLER: Option<Identity>;
}

impl<T: Send + Sync + 'static> Caller<T> {
    /// Wraps a value, so that a test can call an operation directly.
    pub fn new(value: T) -> Self {
        Self(Arc::new(value))
    }

    /// Returns the caller of the request that the current task is answering, for use in the code of
    /// lists, collections and stores.
    ///
    /// There is no caller while the service is being built, or while the chunks of a stream are
    /// being sent.
    pub fn current() -> Option<Self> {
        CURRENT_CALLER
            .try_with(|identity| identity.as_ref()?.caller())
            .ok()?
    }
}

impl<T> Clone for Caller<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for Caller<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// A caller whose Rust type has been erased.
#[derive(Clone)]
pub(crate) struct Identity {
    pub(super) value: Arc<dyn Any + Send + Sync>,
    /// Hashes `value` with the `Hash` implementation of its original type.
    hash: fn(&dyn Any, &mut SipHasher13),
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a caller")
    }
}

impl Identity {
    pub(crate) fn new<T: Hash + Send + Sync + 'static>(value: T) -> Self {
        Self {
            value: Arc::new(value),
            hash: |value, hasher| value.downcast_ref::<T>().hash(hasher),
        }
    }

    /// Returns a digest that is the same for callers that hash alike, in every process of one
    /// program.
    pub(crate) fn digest(&self) -> uuid::Uuid {
        let mut hasher = SipHasher13::new();
        (self.hash)(&*self.value, &mut hasher);
        uuid::Uuid::from_u128(hasher.finish128().as_u128())
    }

    /// Returns the caller as a `T`, or `None` if the caller has another type.
    pub(crate) fn caller<T: Send + Sync + 'static>(&self) -> Option<Caller<T>> {
        self.value.clone().downcast().ok().map(Caller)
    }

    /// Runs `future` so that [`Caller::current`] returns `identity` inside it.
    pub(crate) fn scope<F: Future>(
        identity: Option<Self>,
        future: F,
    ) -> impl Future<Output = F::Output> {
        CURRENT_CALLER.scope(identity, future)
    }
}

/// The headers of a request, from which the function given to
/// [`sign_in`](crate::ServiceBuilder::sign_in) identifies the caller.
pub struct Credentials(Vec<(String, String)>);

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

impl Credentials {
    /// Returns the value of a header, whose name is matched without regard to case. Returns `None`
    /// if the header is missing or is given more than once.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut matches = self
            .0
            .iter()
            .filter(|(header, _)| header.eq_ignore_ascii_case(name));
        let (_, value) = matches.next()?;
        if matches.next().is_some() {
            return None;
        }
        Some(value.trim())
    }

    /// Returns the credentials in the `Authorization` header, if the header uses `scheme`.
    fn authorization(&self, scheme: &str) -> Option<&str> {
        let (given_scheme, credentials) = self.header("Authorization")?.split_once(' ')?;
        given_scheme
            .eq_ignore_ascii_case(scheme)
            .then(|| credentials.trim())
    }

    /// Returns the user name and the password of an `Authorization: Basic` header.
    pub fn basic(&self) -> Option<(String, String)> {
        let bytes = STANDARD_PAD_INDIFFERENT
            .decode(self.authorization("Basic")?)
            .ok()?;
        // Windows clients send ISO-8859-1 instead of UTF-8.
        let text = String::from_utf8(bytes)
            .unwrap_or_else(|error| encoding_rs::mem::decode_latin1(error.as_bytes()).into_owned());
        text.split_once(':')
            .map(|(name, password)| (name.to_owned(), password.to_owned()))
    }

    /// Returns the token of an `Authorization: Bearer` header.
    pub fn bearer(&self) -> Option<&str> {
        self.authorization("Bearer")
    }
}

/// The application's sign-in function, with its types erased. It gives `None` if the credentials
/// identify nobody.
type CredentialsCheck =
    dyn Fn(Credentials) -> BoxFuture<'static, Result<Option<Identity>>> + Send + Sync;

/// How a service identifies its callers.
pub(crate) struct SignIn {
    /// The value of the `WWW-Authenticate` header.
    pub(crate) challenge: String,
    /// The id and the name of the Rust type of callers.
    pub(crate) caller_type: (TypeId, &'static str),
    /// Identifies the caller from a request's headers. It is `None` if only the host identifies
    /// callers.
    check: Option<Box<CredentialsCheck>>,
    /// Identifies the caller from the host's own representation of a request.
    pub(crate) from_host: Option<fn(&dyn Any) -> Option<Identity>>,
}

impl SignIn {
    /// Makes a sign-in that leaves it to the host to identify callers of type `T`.
    pub(crate) fn new<T: 'static>(challenge: String) -> Self {
        Self {
            challenge,
            caller_type: (TypeId::of::<T>(), type_name::<T>()),
            check: None,
            from_host: None,
        }
    }

    /// Makes a sign-in that identifies callers by passing their credentials to `check`.
    pub(crate) fn with_check<T: Hash + Send + Sync + 'static, R>(
        challenge: String,
        check: impl Fn(Credentials) -> R + Send + Sync + 'static,
    ) -> Self
    where
        R: Future<Output = Result<Option<T>>> + Send + 'static,
    {
        let erased = move |credentials| -> BoxFuture<'static, _> {
            let caller = check(credentials);
            Box::pin(async move { Ok(caller.await?.map(Identity::new)) })
        };
        Self {
            check: Some(Box::new(erased)),
            ..Self::new::<T>(challenge)
        }
    }

    /// Identifies the caller of a request, or fails with 401 if there is none. If the host has
    /// already identified the caller, as `from_host`, the headers are not checked.
    pub(crate) async fn identify(
        &self,
        from_host: Option<&Identity>,
        headers: &[(String, String)],
    ) -> Result<Identity> {
        let identity = match (from_host, &self.check) {
            (None, Some(check)) => check(Credentials(headers.to_vec())).await?,
            _ => from_host.cloned(),
        };
        let Some(identity) = identity else {
            return Err(ODataError::unauthorized("Sign in to use this service"));
        };
        let (expected_type, type_name) = self.caller_type;
        if (*identity.value).type_id() != expected_type {
            return Err(ODataError::internal(format!(
                "the caller of a request is not a {type_name}"
            )));
        }
        Ok(identity)
    }
}
