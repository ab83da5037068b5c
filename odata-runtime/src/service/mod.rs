//! The [`Service`] that an application builds and then gives to a host. Nothing here knows a host.

pub(crate) mod builder;
mod settings;

use std::fmt;
use std::sync::Arc;

pub(crate) use settings::RootSettings;

use crate::protocol::{Body, Dialect, Endpoint, Request, Response};

/// A running OData service. Its clones share the same data, so every worker can be given a clone.
#[derive(Clone)]
pub struct Service {
    /// What all clones share, whatever their dialect and their settings.
    pub(crate) endpoint: Arc<Endpoint>,
    pub(crate) dialect: Dialect,
    pub(crate) settings: Arc<RootSettings>,
}

impl Service {
    /// Answers one request without a socket, for tests and for other hosts.
    ///
    /// ```
    /// use odata_runtime::{Request, prelude::*};
    ///
    /// #[derive(Clone, EntityType)]
    /// #[entity_set]
    /// struct Note {
    ///     #[odata(key, computed)]
    ///     id: i32,
    ///     text: String,
    /// }
    ///
    /// #[odata_runtime::main]
    /// async fn main() {
    ///     let service = service!("Notes", self).build().await.unwrap();
    ///     let request = Request::post("Notes").json(r#"{"Text": "Hello"}"#);
    ///     let response = service.handle(request).await;
    ///     assert_eq!(response.header("Location"), Some("http://localhost/odata/Notes(1)"));
    /// }
    /// ```
    pub async fn handle(&self, request: Request) -> Response {
        let root = self.settings.public_root.clone().unwrap_or(request.root);
        let is_head = request.method == "HEAD";
        let request = Request {
            dialect: self.dialect,
            root,
            ..request
        };
        let mut response = self.endpoint.respond(request).await;
        if is_head {
            response.body = Body::Bytes(bytes::Bytes::new());
        }
        response
    }

    /// The same service as OData V2, which also serves clients of version 1.0. It shares the data,
    /// the operations, the hooks and the rules of `self`.
    ///
    /// ```no_run
    /// # fn app(service: odata_runtime::Service) {
    /// actix_web::App::new()
    ///     .service(service.mount("/odata"))
    ///     .service(service.v2().mount("/odata-v2"));
    /// # }
    /// ```
    #[must_use]
    pub fn v2(&self) -> Self {
        Self {
            dialect: Dialect::V2,
            ..self.clone()
        }
    }

    /// The same service as OData V3. A client whose highest version is 2.0 is answered as by
    /// [`Self::v2`].
    #[must_use]
    pub fn v3(&self) -> Self {
        Self {
            dialect: Dialect::V3,
            ..self.clone()
        }
    }

    /// The parts of the model that this dialect leaves out because it cannot express them, each
    /// with the reason.
    pub fn omissions(&self) -> impl Iterator<Item = &str> {
        self.endpoint
            .legacy_model(self.dialect.default_version())
            .into_iter()
            .flat_map(|legacy_model| &legacy_model.omissions)
            .map(String::as_str)
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service")
            .field("namespace", &self.endpoint.engine.model.namespace)
            .finish_non_exhaustive()
    }
}
