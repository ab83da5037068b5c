//! The caller of a request, and how the application tells who that is.

use std::any::{Any, TypeId, type_name};
use std::fmt;
use std::hash::Hash;
use std::ops::Deref;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use futures_util::future::BoxFuture;
use siphasher::sip128::{Hasher128, SipHasher13};

use crate::error::Result;

/// Who is calling, as an argument of an operation or a hook. `T` is the type that
/// [`sign_in`](crate::ServiceBuilder::sign_in) gives; a service whose code asks for another does not build.
#[derive(Debug)]
pub struct Caller<T>(Arc<T>);

tokio::task_local! {
    static CURRENT: Option<Identity>;
}

impl<T: Send + Sync + 'static> Caller<T> {
    /// Wraps a value, to call an operation from a test.
    pub fn new(value: T) -> Self {
        Self(Arc::new(value))
    }

    /// The caller of the request that this task is answering, for lists, collections and stores. There is none while
    /// the service is built, or while the pieces of a stream are sent.
    pub fn current() -> Option<Self> {
        CURRENT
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

/// A caller, without its type.
#[derive(Clone)]
pub(crate) struct Identity {
    pub(super) value: Arc<dyn Any + Send + Sync>,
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

    /// The same for callers that count as one, in every process of one program.
    pub(crate) fn digest(&self) -> uuid::Uuid {
        let mut hasher = SipHasher13::new();
        (self.hash)(&*self.value, &mut hasher);
        uuid::Uuid::from_u128(hasher.finish128().as_u128())
    }

    pub(crate) fn caller<T: Send + Sync + 'static>(&self) -> Option<Caller<T>> {
        self.value.clone().downcast().ok().map(Caller)
    }

    /// Runs work in which [`Caller::current`] is this one.
    pub(crate) fn scope<F: Future>(
        identity: Option<Self>,
        work: F,
    ) -> impl Future<Output = F::Output> {
        CURRENT.scope(identity, work)
    }
}

/// The headers of a request, from which [`sign_in`](crate::ServiceBuilder::sign_in) tells who is calling.
pub struct Credentials(Vec<(String, String)>);

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}

impl Credentials {
    /// A header by its name in any case, unless it is missing or is given twice.
    pub fn header(&self, name: &str) -> Option<&str> {
        let mut values = self
            .0
            .iter()
            .filter(|(known, _)| known.eq_ignore_ascii_case(name));
        values
            .next()
            .filter(|_| values.next().is_none())
            .map(|(_, value)| value.trim())
    }

    fn authorization(&self, scheme: &str) -> Option<&str> {
        let (own, rest) = self.header("Authorization")?.split_once(' ')?;
        own.eq_ignore_ascii_case(scheme).then(|| rest.trim())
    }

    /// The name and the password of `Authorization: Basic`.
    pub fn basic(&self) -> Option<(String, String)> {
        let bytes = STANDARD_PAD_INDIFFERENT
            .decode(self.authorization("Basic")?)
            .ok()?;
        // Windows sends ISO-8859-1.
        let text = String::from_utf8(bytes)
            .unwrap_or_else(|error| encoding_rs::mem::decode_latin1(error.as_bytes()).into_owned());
        text.split_once(':')
            .map(|(name, password)| (name.to_owned(), password.to_owned()))
    }

    /// The token of `Authorization: Bearer`.
    pub fn bearer(&self) -> Option<&str> {
        self.authorization("Bearer")
    }
}

type Check = dyn Fn(Credentials) -> BoxFuture<'static, Result<Option<Identity>>> + Send + Sync;

/// How a service finds its callers.
pub(crate) struct SignIn {
    /// The value of `WWW-Authenticate`.
    pub(crate) challenge: String,
    pub(crate) ty: (TypeId, &'static str),
    check: Option<Box<Check>>,
    /// Finds the caller in what the host knows of a request.
    pub(crate) from_host: Option<fn(&dyn Any) -> Option<Identity>>,
}

impl SignIn {
    pub(crate) fn new<T: 'static>(challenge: String) -> Self {
        Self {
            challenge,
            ty: (TypeId::of::<T>(), type_name::<T>()),
            check: None,
            from_host: None,
        }
    }

    pub(crate) fn checking<T: Hash + Send + Sync + 'static, R>(
        challenge: String,
        check: impl Fn(Credentials) -> R + Send + Sync + 'static,
    ) -> Self
    where
        R: Future<Output = Result<Option<T>>> + Send + 'static,
    {
        let erased = move |credentials| -> BoxFuture<'static, _> {
            let checked = check(credentials);
            Box::pin(async move { Ok(checked.await?.map(Identity::new)) })
        };
        Self {
            check: Some(Box::new(erased)),
            ..Self::new::<T>(challenge)
        }
    }

    /// `known` is the caller that the host has named, if it has.
    pub(crate) async fn identify(
        &self,
        known: Option<&Identity>,
        headers: &[(String, String)],
    ) -> Result<Identity> {
        let identity = match (known, &self.check) {
            (None, Some(check)) => check(Credentials(headers.to_vec())).await?,
            _ => known.cloned(),
        };
        let identity = identity
            .ok_or_else(|| crate::ODataError::unauthorized("Sign in to use this service"))?;
        if (*identity.value).type_id() != self.ty.0 {
            return Err(crate::ODataError::internal(format!(
                "the caller of a request is not a {}",
                self.ty.1
            )));
        }
        Ok(identity)
    }
}
