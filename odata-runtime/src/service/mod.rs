//! A service that is built, and the settings of one of its roots.

pub(crate) mod builder;

use std::fmt;
use std::sync::Arc;

use crate::protocol::{Body, Dialect, Endpoint, Request, Response};

/// A running OData service. Its clones share one store, so it can be given to every worker.
#[derive(Clone)]
pub struct Service {
    pub(crate) endpoint: Arc<Endpoint>,
    pub(crate) dialect: Dialect,
    pub(crate) hosting: Arc<crate::host::Hosting>,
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
    ///     let response = service.handle(Request::post("Notes").json(r#"{"Text": "Hello"}"#)).await;
    ///     assert_eq!(response.header("Location"), Some("http://localhost/odata/Notes(1)"));
    /// }
    /// ```
    pub async fn handle(&self, request: Request) -> Response {
        let root = self.hosting.public_root.clone().unwrap_or(request.root);
        let is_head = request.method == "HEAD";
        let response = self
            .endpoint
            .respond(Request {
                dialect: self.dialect,
                root,
                ..request
            })
            .await;
        if is_head {
            Response {
                body: Body::Bytes(bytes::Bytes::new()),
                ..response
            }
        } else {
            response
        }
    }

    /// The same service as OData V2, for clients of 1.0 too. Data, operations, hooks and rules are shared.
    ///
    /// ```no_run
    /// # fn app(service: odata_runtime::Service) {
    /// actix_web::App::new().service(service.mount("/odata")).service(service.v2().mount("/odata-v2"));
    /// # }
    /// ```
    #[must_use]
    pub fn v2(&self) -> Self {
        Self {
            dialect: Dialect::V2,
            ..self.clone()
        }
    }

    /// The same service as OData V3. A client whose highest version is 2.0 gets what [`Self::v2`] shows.
    #[must_use]
    pub fn v3(&self) -> Self {
        Self {
            dialect: Dialect::V3,
            ..self.clone()
        }
    }

    /// The parts of the model that this dialect cannot express and so leaves out, each with the reason.
    pub fn omissions(&self) -> impl Iterator<Item = &str> {
        self.endpoint
            .rendition(self.dialect.usual())
            .into_iter()
            .flat_map(|rendition| &rendition.omissions)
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
