//! Tells a client that it has something to fetch, by a `GET` of a URL that it has named (Protocol 8.2.8.2).

use http::Uri;

/// The origins that may be called, each as its scheme, host and port.
#[derive(Default)]
pub(crate) struct Origins(Vec<(String, String, u16)>);

fn origin(url: &str) -> Option<(String, String, u16)> {
    let url: Uri = url.parse().ok()?;
    let authority = url
        .authority()
        .filter(|authority| !authority.as_str().contains(['@', '\\', '%']))?;
    let usual = match url.scheme_str()? {
        "http" => 80,
        "https" => 443,
        _ => return None,
    };
    let port = if authority.as_str() == authority.host() {
        usual
    } else {
        authority.port_u16()?
    };
    Some((
        url.scheme_str()?.to_owned(),
        authority.host().to_ascii_lowercase(),
        port,
    ))
}

impl Origins {
    pub(crate) fn new(origins: &[String]) -> Result<Self, String> {
        let parsed = |text: &String| {
            let is_bare = text.trim_end_matches('/').matches('/').count() == 2
                && !text.contains(['?', '#', '*']);
            origin(text).filter(|_| is_bare).ok_or_else(|| {
                format!(
                    "callbacks: '{text}' must be a scheme, a host and perhaps a port, such as https://hooks.example.com"
                )
            })
        };
        origins
            .iter()
            .map(parsed)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub(crate) fn schemes(&self) -> impl Iterator<Item = &'static str> {
        ["http", "https"]
            .into_iter()
            .filter(|scheme| self.0.iter().any(|(own, ..)| own == scheme))
    }

    pub(crate) fn allows(&self, url: &str) -> bool {
        origin(url).is_some_and(|origin| self.0.contains(&origin))
    }
}

/// Calls once. It follows no redirect and takes no proxy, so the request goes only to an origin that is listed.
#[cfg(feature = "callback")]
pub(crate) async fn call(url: String) {
    use std::sync::Arc;
    use std::time::Duration;

    use ureq::tls::TlsConfig;

    let called = tokio::task::spawn_blocking(move || {
        // As in odata-sql: ring needs no C toolchain beyond the one that SQLite does.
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
    // The URL may hold a secret of the client's, and so may the error.
    if !called.await.unwrap_or(false) {
        tracing::warn!("a callback has failed");
    }
}

/// Without the feature no origin can be listed, so nothing is ever to be called.
#[cfg(not(feature = "callback"))]
pub(crate) async fn call(_: String) {}

#[cfg(test)]
mod tests {
    use super::Origins;

    #[test]
    fn only_the_listed_origin_is_allowed() {
        let origins = Origins::new(&["https://hooks.example".to_owned()]).unwrap();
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
            assert!(Origins::new(&[origin.to_owned()]).is_err(), "{origin}");
        }
    }
}
