//! Serves the files of the explorer. They have no data, so nobody signs in for them.

mod files;

use percent_encoding::percent_decode_str;

use crate::Service;
use crate::protocol::{Dialect, Request, Response};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

impl Service {
    /// The same service with the explorer at `$explorer`, a page to browse and edit its data. [`Self::serve`] has it anyway.
    #[must_use]
    pub fn explorer(&self) -> Self {
        self.hosted(|hosting| hosting.explorer = Some(true))
    }

    /// The same service, to which [`Self::serve`] adds no explorer.
    #[must_use]
    pub fn without_explorer(&self) -> Self {
        self.hosted(|hosting| hosting.explorer = Some(false))
    }
}

/// The response, if the request is for a file of the explorer.
pub(super) fn file(service: &Service, request: &Request) -> Option<Response> {
    let is_on = service.hosting.explorer == Some(true) && service.dialect == Dialect::V4;
    let url = request
        .url
        .strip_prefix(&request.root)
        .filter(|_| is_on && matches!(&*request.method, "GET" | "HEAD"))?;
    let path = percent_decode_str(url.split('?').next()?)
        .decode_utf8()
        .ok()?;
    let name = match path.strip_prefix("$explorer")? {
        "" => "index.html",
        // The page's links are relative to the service root.
        "/" | "/index.html" => return Some(Response::new(307).with("Location", "../$explorer")),
        rest => rest.strip_prefix('/')?,
    };
    let response = match (
        files::ALL.iter().find(|(known, _)| *known == name),
        name.rsplit('.').next(),
    ) {
        (Some((_, text)), Some("html")) => {
            Response::new(200).content("text/html;charset=utf-8", *text)
        }
        (Some((_, text)), Some("css")) => {
            Response::new(200).content("text/css;charset=utf-8", *text)
        }
        (Some((_, text)), Some("svg")) => Response::new(200).content("image/svg+xml", *text),
        (Some((_, text)), _) => Response::new(200).content("text/javascript;charset=utf-8", *text),
        (None, _) => Response::new(404).content("text/plain", "The explorer has no such file"),
    };
    let response = response
        .with("Content-Security-Policy", POLICY)
        .with("X-Content-Type-Options", "nosniff");
    Some(
        response
            .with("Cache-Control", "no-cache")
            .with("Referrer-Policy", "no-referrer"),
    )
}
