//! Turns the head of an actix-web request into a [`Request`], with its service root and its caller.

use std::any::Any;
use std::hash::Hash;

use actix_web::http::header::HOST;
use actix_web::http::uri::{Authority, PathAndQuery};
use actix_web::{HttpMessage, HttpRequest, web};

use crate::access::{Identity, SignIn};
use crate::protocol::{Body, Request};
use crate::service::RootSettings;
use crate::{Service, ServiceBuilder};

impl ServiceBuilder {
    /// Like [`Self::sign_in`], but the caller is the `C` that the application's middleware has put
    /// into the extensions of the request. A host other than actix-web names the caller with
    /// [`Request::caller`](crate::Request::caller).
    pub fn sign_in_by_middleware<C: Clone + Hash + Send + Sync + 'static>(
        self,
        challenge: impl Into<String>,
    ) -> Self {
        let find_caller = |request: &dyn Any| {
            let request = request.downcast_ref::<HttpRequest>()?;
            let caller = request.extensions().get::<C>().cloned();
            caller.map(Identity::new)
        };
        let mut sign_in = SignIn::new::<C>(challenge.into());
        sign_in.from_host = Some(find_caller);
        self.with_sign_in(sign_in)
    }
}

/// The request, as yet with an empty body. The path is taken as it was sent, because the router's
/// copy of the path is partly percent-decoded.
pub(super) fn from_head(service: &Service, request: &HttpRequest) -> Request {
    let uri = request.uri();
    let path = uri.path();
    let prefix_length = mount_prefix_length(request);
    let prefix = path.get(..prefix_length).unwrap_or("");
    let root = service_root(&service.settings, request, prefix);
    let path_and_query = uri.path_and_query().map_or(path, PathAndQuery::as_str);
    let below_root = path_and_query.get(prefix_length..).unwrap_or("");
    let url = [root.trim_end_matches('/'), below_root].concat();

    let sign_in = service.endpoint.sign_in.as_ref();
    let find_caller = sign_in.and_then(|sign_in| sign_in.from_host);
    let headers = request.headers().iter().map(|(name, value)| {
        let value = String::from_utf8_lossy(value.as_bytes()).into_owned();
        (name.as_str().to_owned(), value)
    });
    Request {
        headers: headers.collect(),
        dialect: service.dialect,
        caller: find_caller.and_then(|find_caller| find_caller(request)),
        method: request.method().as_str().to_owned(),
        url,
        root,
        body: Body::Bytes(web::Bytes::new()),
    }
}

/// How many bytes of the path, as it was sent, are the prefix at which the service is mounted. The
/// router's decoding changes lengths but keeps slashes, so the slashes after the prefix are
/// counted.
fn mount_prefix_length(request: &HttpRequest) -> usize {
    let path = request.uri().path();
    let slashes_after_prefix = request.match_info().unprocessed().matches('/').count();
    let first_slash_after_prefix = slashes_after_prefix
        .checked_sub(1)
        .and_then(|from_end| path.rmatch_indices('/').nth(from_end));
    first_slash_after_prefix.map_or(path.len(), |(offset, _)| offset)
}

/// The service root for a request to a service that is mounted at `prefix`.
fn service_root(settings: &RootSettings, request: &HttpRequest, prefix: &str) -> String {
    if let Some(root) = &settings.public_root {
        return root.clone();
    }
    let config = request.app_config();
    let forwarded = settings
        .trusts_forwarding
        .then(|| request.connection_info().clone());
    let claimed_host = match &forwarded {
        Some(forwarded) => Some(forwarded.host()),
        None => requested_host(request),
    };
    let host = claimed_host
        .filter(|host| !host.contains('@') && host.parse::<Authority>().is_ok())
        .unwrap_or(config.host());
    let is_https = match &forwarded {
        Some(forwarded) => forwarded.scheme().eq_ignore_ascii_case("https"),
        None => config.secure(),
    };
    let scheme = if is_https { "https://" } else { "http://" };
    let proxy_prefix = match header(request, "X-Forwarded-Prefix") {
        Some(path) if settings.trusts_forwarding && is_absolute_path(path) => path,
        _ => "",
    };
    [
        scheme,
        host,
        proxy_prefix.trim_end_matches('/'),
        prefix,
        "/",
    ]
    .concat()
}

/// Whether a text is a path that starts with a slash, and has neither a query nor a fragment.
fn is_absolute_path(text: &str) -> bool {
    text.starts_with('/')
        && text
            .parse::<PathAndQuery>()
            .is_ok_and(|parsed| parsed.path() == text)
}

/// The host that the request was sent to, whatever a proxy may say in other headers.
pub(super) fn requested_host(request: &HttpRequest) -> Option<&str> {
    match request.uri().authority() {
        Some(authority) => Some(authority.as_str()),
        None => header(request, HOST.as_str()),
    }
}

/// The first value of a header, or `None` if the header is missing or is not visible ASCII.
pub(super) fn header<'r>(request: &'r HttpRequest, name: &str) -> Option<&'r str> {
    request.headers().get(name)?.to_str().ok()
}
