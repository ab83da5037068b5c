//! The settings of one service root: how its clients reach it, and what a host adds to it.
//!
//! The settings are only data. The module `host` acts on them.

use std::sync::Arc;

use super::Service;

#[derive(Clone, Default)]
pub(crate) struct RootSettings {
    /// The URL that links start with. It ends in a slash. With `None`, the service root is worked
    /// out from each request.
    pub(crate) public_root: Option<String>,
    /// Whether the service root follows the headers that a proxy sets.
    pub(crate) trusts_forwarding: bool,
    /// The origins whose pages may call the service. `*` stands for all origins.
    pub(crate) allowed_origins: Vec<String>,
    pub(crate) never_compresses: bool,
    /// Whether the explorer is served. With `None`, [`Service::serve`] serves it and
    /// [`Service::mount`] does not.
    pub(crate) serves_explorer: Option<bool>,
}

impl Service {
    /// The same service, with the URL at which clients reach this root, such as
    /// `https://example.com/odata/`. Links start with that URL. For the other dialects,
    /// [`Self::serve`] adds `-v3` and `-v2` to its last segment.
    #[must_use]
    pub fn public_root(&self, url: &str) -> Self {
        let root = format!("{}/", url.trim_end_matches('/'));
        self.with_settings(|settings| settings.public_root = Some(root))
    }

    /// The same service, whose links follow the headers `Forwarded`, `X-Forwarded-Proto`,
    /// `X-Forwarded-Host` and `X-Forwarded-Prefix`. Use it only behind a proxy that sets or removes
    /// all four.
    #[must_use]
    pub fn trust_forwarding(&self) -> Self {
        self.with_settings(|settings| settings.trusts_forwarding = true)
    }

    /// The same service, which web pages of these origins may call. An origin looks like
    /// `https://app.example.com`. `*` stands for all origins, and browsers then send no cookies or
    /// stored passwords.
    #[must_use]
    pub fn allow_origins(&self, origins: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let origins = origins
            .into_iter()
            .map(|origin| origin.into().trim_end_matches('/').to_owned());
        self.with_settings(|settings| settings.allowed_origins.extend(origins))
    }

    /// The same service, which never compresses a response with gzip.
    #[must_use]
    pub fn without_compression(&self) -> Self {
        self.with_settings(|settings| settings.never_compresses = true)
    }

    /// A clone of the service with changed settings. The settings of `self` stay as they are.
    pub(crate) fn with_settings(&self, change: impl FnOnce(&mut RootSettings)) -> Self {
        let mut service = self.clone();
        change(Arc::make_mut(&mut service.settings));
        service
    }
}

// The explorer.
impl Service {
    /// The same service, with the explorer at `$explorer`. The explorer is a web page for browsing
    /// and editing the data. [`Self::serve`] adds it without being asked.
    #[must_use]
    pub fn explorer(&self) -> Self {
        self.with_settings(|settings| settings.serves_explorer = Some(true))
    }

    /// The same service, to which [`Self::serve`] adds no explorer.
    #[must_use]
    pub fn without_explorer(&self) -> Self {
        self.with_settings(|settings| settings.serves_explorer = Some(false))
    }
}
