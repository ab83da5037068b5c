//! Tells a client that it has something to fetch, by a `GET` of a URL that the client has named
//! (Protocol 8.2.8.2).

use http::Uri;

/// The origins that a callback may go to.
#[derive(Default)]
pub(crate) struct CallbackOrigins(Vec<UrlOrigin>);

#[derive(PartialEq)]
struct UrlOrigin {
    scheme: String,
    /// The host, in lower case.
    host: String,
    port: u16,
}

impl UrlOrigin {
    /// Returns `None` unless the URL is an absolute HTTP or HTTPS URL with a plain host and port.
    fn of(url: &str) -> Option<Self> {
        let url: Uri = url.parse().ok()?;
        let authority = url.authority()?;
        if authority.as_str().contains(['@', '\\', '%']) {
            return None;
        }
        let scheme = url.scheme_str()?;
        let default_port = match scheme {
            "http" => 80,
            "https" => 443,
            _ => return None,
        };
        let port = if authority.as_str() == authority.host() {
            default_port
        } else {
            authority.port_u16()?
        };
        Some(Self {
            scheme: scheme.to_owned(),
            host: authority.host().to_ascii_lowercase(),
            port,
        })
    }
}

impl CallbackOrigins {
    /// Parses the origins that the application lists. The error describes the first malformed one.
    pub(crate) fn new(origins: &[String]) -> Result<Self, String> {
        let parse = |text: &String| {
            let is_only_origin = text.trim_end_matches('/').matches('/').count() == 2
                && !text.contains(['?', '#', '*']);
            match UrlOrigin::of(text) {
                Some(origin) if is_only_origin => Ok(origin),
                _ => Err(format!(
                    "callbacks: '{text}' must be a scheme, a host and perhaps a port, such as \
                     https://hooks.example.com"
                )),
            }
        };
        origins
            .iter()
            .map(parse)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// The schemes that at least one of the origins has.
    pub(in crate::protocol) fn schemes(&self) -> impl Iterator<Item = &'static str> {
        ["http", "https"]
            .into_iter()
            .filter(|scheme| self.0.iter().any(|origin| origin.scheme == *scheme))
    }

    pub(super) fn allows(&self, url: &str) -> bool {
        UrlOrigin::of(url).is_some_and(|origin| self.0.contains(&origin))
    }
}

/// Calls a URL once. The call follows no redirect and uses no proxy, so it reaches only an origin
/// that is listed.
#[cfg(feature = "callback")]
pub(super) async fn call(url: String) {
    use std::sync::Arc;
    use std::time::Duration;

    use ureq::tls::TlsConfig;

    let succeeded = tokio::task::spawn_blocking(move || {
        // The provider is ring, as in odata-sql, because it needs no more of a C toolchain than
        // SQLite does.
        #[allow(deprecated)]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider)
            .build();
        let config = ureq::Agent::config_builder()
            .max_redirects(0)
            .proxy(None)
            .tls_config(tls);
        config
            .timeout_global(Some(Duration::from_secs(10)))
            .build()
            .new_agent()
            .get(&url)
            .call()
            .is_ok()
    });
    // Neither the URL nor the error is logged, because both may hold a secret of the client's.
    if !succeeded.await.unwrap_or(false) {
        tracing::warn!("a callback has failed");
    }
}

/// Without the feature `callback` no origin can be listed, so there is never a URL to call.
#[cfg(not(feature = "callback"))]
pub(super) async fn call(_: String) {}

#[cfg(test)]
mod tests {
    use super::CallbackOrigins;

    #[test]
    fn only_the_listed_origin_is_allowed() {
        let origins = CallbackOrigins::new(&["https://hooks.example".to_owned()]).unwrap();
        for url in ["https://hooks.example/a?b", "https://HOOKS.example:443"] {
            assert!(origins.allows(url), "{url}");
        }
        let others = [
            "http://hooks.example/",
            "https://hooks.example:8443/",
            "https://hooks.example:99999/",
            "https://hooks.example.other.example/",
            "https://hooks.example@other.example/",
            "https://other.example@hooks.example/",
            "https://other.example/https://hooks.example",
            "/hooks.example",
        ];
        for url in others {
            assert!(!origins.allows(url), "{url}");
        }
        for origin in [
            "hooks.example",
            "https://hooks.example/path",
            "https://*.example",
            "ftp://hooks.example",
        ] {
            assert!(
                CallbackOrigins::new(&[origin.to_owned()]).is_err(),
                "{origin}"
            );
        }
    }
}
