//! A whole server, for programs that have no actix-web application of their own.

use std::io::{self, ErrorKind};
use std::net::ToSocketAddrs;

use actix_web::rt::signal;
use actix_web::{App, HttpServer, web};
use futures_util::future::{pending, select};

use crate::Service;
use crate::protocol::Dialect;

impl Service {
    /// Serves version 4 at `/odata/`, V3 at `/odata-v3/` and V2 at `/odata-v2/`, and `/` leads to the explorer. On Ctrl-C or
    /// `SIGTERM` it lets the running requests finish, and returns. An application with routes of its own uses [`Self::mount`].
    ///
    /// # Errors
    ///
    /// When the address cannot be listened on.
    pub async fn serve(&self, address: impl ToSocketAddrs) -> io::Result<()> {
        let explores = self.hosting.explorer.unwrap_or(true);
        let roots = [
            (Dialect::V4, ""),
            (Dialect::V3, "-v3"),
            (Dialect::V2, "-v2"),
        ]
        .map(|(dialect, suffix)| {
            let public = self.hosting.public_root.as_ref().map(|root| {
                match root.trim_end_matches('/') {
                    // The last segment of a bare origin is its host.
                    bare if bare.matches('/').count() == 2 && !suffix.is_empty() => {
                        format!("{bare}/odata{suffix}/")
                    }
                    path => format!("{path}{suffix}/"),
                }
            });
            (
                format!("/odata{suffix}"),
                Self {
                    dialect,
                    ..self.hosted(|hosting| {
                        (hosting.public_root, hosting.explorer) = (public, Some(explores))
                    })
                },
            )
        });
        let server = HttpServer::new(move || {
            let start = if explores {
                "/odata/$explorer"
            } else {
                "/odata/"
            };
            let to_root = move || async move { web::Redirect::to(start).temporary() };
            roots
                .iter()
                .map(|(prefix, service)| service.mount(prefix))
                .fold(App::new(), App::service)
                .route("/", web::to(to_root))
        });
        let addresses: Vec<_> = address
            .to_socket_addrs()
            .map_err(|error| {
                Unusable::wrap(
                    error,
                    "the address",
                    "it must be a host and a port, such as 127.0.0.1:8080",
                )
            })?
            .collect();
        let explained = |error: io::Error| {
            let why = match error.kind() {
                ErrorKind::AddrInUse => {
                    "another program is using this port; stop it, or choose another port".to_owned()
                }
                ErrorKind::PermissionDenied => {
                    "this user may not use the port; choose one from 1024 up".to_owned()
                }
                ErrorKind::AddrNotAvailable => "this machine has no such address".to_owned(),
                _ => error.to_string(),
            };
            Unusable::wrap(
                error,
                &addresses
                    .iter()
                    .map(ToString::to_string)
                    .collect::<Vec<_>>()
                    .join(" or "),
                &why,
            )
        };
        server
            // A client that hangs up cancels its request.
            .h1_allow_half_closed(false)
            .shutdown_signal(told_to_stop())
            .shutdown_timeout(self.endpoint.engine.limits.time.as_secs().saturating_add(5))
            .bind(addresses.as_slice())
            .map_err(explained)?
            .run()
            .await
    }
}

/// Left to itself, actix-web ends running requests on Ctrl-C.
async fn told_to_stop() {
    let interrupted = async {
        if signal::ctrl_c().await.is_err() {
            pending::<()>().await;
        }
    };
    let terminated = async {
        #[cfg(unix)]
        if let Ok(mut signals) = signal::unix::signal(signal::unix::SignalKind::terminate()) {
            signals.recv().await;
            return;
        }
        pending::<()>().await;
    };
    select(Box::pin(interrupted), Box::pin(terminated)).await;
}

/// `main` prints an error with `Debug`, and that is where people read this one.
struct Unusable(String);

impl Unusable {
    fn wrap(error: io::Error, address: &str, why: &str) -> io::Error {
        io::Error::new(
            error.kind(),
            Self(format!("cannot listen on {address}: {why}")),
        )
    }
}

impl std::fmt::Display for Unusable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::fmt::Debug for Unusable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unusable {}
