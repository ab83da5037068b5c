//! What stands between a service and its clients: proxies and browsers.

use std::any::Any;
use std::hash::Hash;
use std::sync::Arc;

use actix_cors::Cors;
use actix_web::http::header::{CONTENT_TYPE, HOST, ORIGIN};
use actix_web::http::uri::{Authority, PathAndQuery};
use actix_web::{HttpMessage, HttpRequest};

use crate::access::{Identity, SignIn};
use crate::error::{Code, Result};
use crate::{Service, ServiceBuilder};

#[derive(Clone, Default)]
pub(crate) struct Hosting {
    pub(crate) public_root: Option<String>,
    trusts_forwarding: bool,
    pub(super) origins: Vec<String>,
    pub(super) uncompressed: bool,
    /// `None` leaves it to how the service is hosted.
    pub(super) explorer: Option<bool>,
}

impl Service {
    pub(super) fn hosted(&self, change: impl FnOnce(&mut Hosting)) -> Self {
        let mut service = self.clone();
        change(Arc::make_mut(&mut service.hosting));
        service
    }

    /// The same service, with the URL that clients reach this root at, such as `https://example.com/odata/`. Links
    /// start with it. [`Self::serve`] adds `-v3` and `-v2` to its last segment for the other dialects.
    #[must_use]
    pub fn public_root(&self, url: &str) -> Self {
        self.hosted(|hosting| hosting.public_root = Some(format!("{}/", url.trim_end_matches('/'))))
    }

    /// The same service, whose links follow `Forwarded`, `X-Forwarded-Proto`, `X-Forwarded-Host` and
    /// `X-Forwarded-Prefix`. Use it only behind a proxy that sets or removes all four.
    #[must_use]
    pub fn trust_forwarding(&self) -> Self {
        self.hosted(|hosting| hosting.trusts_forwarding = true)
    }

    /// The same service, which pages of these origins may call, such as `https://app.example.com`. `*` stands for all,
    /// and then browsers send no cookies or stored passwords.
    #[must_use]
    pub fn allow_origins(&self, origins: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let origins = origins
            .into_iter()
            .map(|origin| origin.into().trim_end_matches('/').to_owned());
        self.hosted(|hosting| hosting.origins.extend(origins))
    }

    /// The same service, which does not answer in gzip.
    #[must_use]
    pub fn without_compression(&self) -> Self {
        self.hosted(|hosting| hosting.uncompressed = true)
    }
}

impl ServiceBuilder {
    /// Like [`Self::sign_in`], but the caller is the `C` that the application's middleware has put into the extensions
    /// of the request. Another host names it with [`Request::caller`](crate::Request::caller).
    pub fn sign_in_by_middleware<C: Clone + Hash + Send + Sync + 'static>(
        self,
        challenge: impl Into<String>,
    ) -> Self {
        let find = |request: &dyn Any| {
            let caller = request
                .downcast_ref::<HttpRequest>()?
                .extensions()
                .get::<C>()
                .cloned();
            caller.map(Identity::new)
        };
        let mut sign_in = SignIn::new::<C>(challenge.into());
        sign_in.from_host = Some(find);
        self.signing_in(sign_in)
    }
}

fn header<'r>(request: &'r HttpRequest, name: &str) -> Option<&'r str> {
    request.headers().get(name)?.to_str().ok()
}

/// The host that the request was sent to.
fn own_host(request: &HttpRequest) -> Option<&str> {
    request
        .uri()
        .authority()
        .map(Authority::as_str)
        .or_else(|| header(request, HOST.as_str()))
}

impl Hosting {
    /// The service root for a request whose path has this prefix.
    pub(super) fn root(&self, request: &HttpRequest, prefix: &str) -> String {
        if let Some(root) = &self.public_root {
            return root.clone();
        }
        let (config, forwarded) = (
            request.app_config(),
            self.trusts_forwarding
                .then(|| request.connection_info().clone()),
        );
        let host = forwarded
            .as_ref()
            .map(|info| info.host())
            .or_else(|| own_host(request));
        let host = host
            .filter(|host| !host.contains('@') && host.parse::<Authority>().is_ok())
            .unwrap_or(config.host());
        let secure = forwarded.as_ref().map_or(config.secure(), |info| {
            info.scheme().eq_ignore_ascii_case("https")
        });
        let is_path = |path: &&str| {
            path.starts_with('/')
                && path
                    .parse::<PathAndQuery>()
                    .is_ok_and(|own| own.path() == *path)
        };
        let outer = header(request, "X-Forwarded-Prefix")
            .filter(|_| self.trusts_forwarding)
            .filter(is_path)
            .unwrap_or("");
        [
            if secure { "https://" } else { "http://" },
            host,
            outer.trim_end_matches('/'),
            prefix,
            "/",
        ]
        .concat()
    }

    pub(super) fn cors(&self) -> Cors {
        const EXPOSED: [&str; 13] = [
            "Allow",
            "AsyncResult",
            "Content-Language",
            "DataServiceId",
            "DataServiceVersion",
            "ETag",
            "Location",
            "OData-EntityId",
            "OData-Version",
            "Preference-Applied",
            "Retry-After",
            "WWW-Authenticate",
            "X-CSRF-Token",
        ];
        let cors = Cors::default()
            .allowed_methods(["GET", "HEAD", "POST", "PUT", "PATCH", "MERGE", "DELETE"])
            .allow_any_header()
            .expose_headers(EXPOSED)
            .max_age(3600);
        let origins = self.origins.clone();
        match origins.iter().any(|origin| origin == "*") {
            true => cors.allow_any_origin().send_wildcard(),
            false => cors
                .supports_credentials()
                .allowed_origin_fn(move |origin, _| {
                    origins
                        .iter()
                        .any(|known| known.as_bytes().eq_ignore_ascii_case(origin.as_bytes()))
                }),
        }
    }

    /// Refuses a POST that a page of another site has made a browser send, with the user's cookies and without asking
    /// the service first, as a form does. A browser asks before it sends any other media type, or a header of OData's.
    pub(super) fn check_site(&self, request: &HttpRequest, root: &str) -> Result<()> {
        const ASKED_FOR: [&str; 7] = [
            "OData-Version",
            "OData-MaxVersion",
            "DataServiceVersion",
            "MaxDataServiceVersion",
            "If-Match",
            "X-CSRF-Token",
            "X-Requested-With",
        ];
        if request.method() != "POST" {
            return Ok(());
        }
        let media_type = header(request, CONTENT_TYPE.as_str())
            .unwrap_or("")
            .to_ascii_lowercase();
        let is_form = media_type.trim().is_empty()
            || [
                "text/plain",
                "application/x-www-form-urlencoded",
                "multipart/form-data",
            ]
            .iter()
            .any(|own| media_type.contains(own));
        let origin = header(request, ORIGIN.as_str());
        let host_of = |url: &str| url.split('/').nth(2).map(str::to_ascii_lowercase);
        let is_foreign = match header(request, "Sec-Fetch-Site") {
            Some(site) => !matches!(site, "same-origin" | "none"),
            None => origin.map(host_of).is_some_and(|host| {
                host.is_none_or(|host| {
                    Some(&host) != host_of(root).as_ref()
                        && !own_host(request).is_some_and(|own| own.eq_ignore_ascii_case(&host))
                })
            }),
        };
        let is_allowed = origin.is_some_and(|origin| {
            self.origins
                .iter()
                .any(|known| known.eq_ignore_ascii_case(origin))
        });
        if is_form
            && is_foreign
            && !is_allowed
            && ASKED_FOR
                .iter()
                .all(|name| !request.headers().contains_key(*name))
        {
            return Err(Code::Forbidden
                .error("A page of another site cannot post a form here; send JSON, or the header OData-Version"));
        }
        Ok(())
    }
}
