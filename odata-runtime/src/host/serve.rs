//! A whole server, for programs that have no actix-web application of their own.

use std::any::Any;
use std::fmt;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;

use actix_web::rt::signal;
use actix_web::{App, HttpServer, web};
use futures_util::future::{pending, select};

use crate::Service;
use crate::protocol::Dialect;

/// Each dialect that is served, with the suffix of the last segment of its service root.
const ROOT_SUFFIXES: [(Dialect, &str); 3] = [
    (Dialect::V4, ""),
    (Dialect::V3, "-v3"),
    (Dialect::V2, "-v2"),
];

impl Service {
    /// Serves version 4 at `/odata/`, V3 at `/odata-v3/` and V2 at `/odata-v2/`. The path `/` leads
    /// to the explorer.
    ///
    /// On Ctrl-C or `SIGTERM`, the server lets the running requests finish, and this method
    /// returns. An application that has other routes too uses [`Self::mount`] instead.
    ///
    /// # Errors
    ///
    /// When the address cannot be listened on.
    pub async fn serve(&self, address: impl ToSocketAddrs) -> io::Result<()> {
        let serves_explorer = self.settings.serves_explorer.unwrap_or(true);
        let roots = ROOT_SUFFIXES.map(|(dialect, suffix)| {
            let mut service = self.with_settings(|settings| {
                settings.serves_explorer = Some(serves_explorer);
                if let Some(root) = &mut settings.public_root {
                    *root = add_suffix(root, suffix);
                }
            });
            service.dialect = dialect;
            (format!("/odata{suffix}"), service)
        });
        let start_page = if serves_explorer {
            "/odata/$explorer"
        } else {
            "/odata/"
        };
        let server = HttpServer::new(move || {
            let mut app = App::new();
            for (prefix, service) in &roots {
                app = app.service(service.mount(prefix));
            }
            let redirect = move || async move { web::Redirect::to(start_page).temporary() };
            app.route("/", web::to(redirect))
        });

        let addresses: Vec<_> = address
            .to_socket_addrs()
            .map_err(explain_invalid_address)?
            .collect();
        let request_seconds = self.endpoint.engine.limits.time.as_secs();
        let stall_time = self.endpoint.engine.limits.stall_time;
        server
            .on_connect(move |connection, _| close_when_stalled(connection, stall_time))
            // A client that hangs up cancels its request.
            .h1_allow_half_closed(false)
            .shutdown_signal(stop_signal())
            .shutdown_timeout(request_seconds.saturating_add(5))
            .bind(addresses.as_slice())
            .map_err(|error| explain_bind_error(&error, &addresses))?
            .run()
            .await
    }
}

/// Has the system close a connection whose client takes none of the bytes that wait for it.
#[cfg(target_os = "linux")]
fn close_when_stalled(connection: &dyn Any, stall_time: Duration) {
    /// The system counts the time in milliseconds, in a signed number of 32 bits.
    const LONGEST: Duration = Duration::from_millis(i32::MAX as u64);
    if let Some(stream) = connection.downcast_ref::<actix_web::rt::net::TcpStream>() {
        // Without the option, a stalled response still gives up all but its connection.
        let _ = socket2::SockRef::from(stream).set_tcp_user_timeout(Some(stall_time.min(LONGEST)));
    }
}

/// Other systems keep such a connection until its client reads again or closes it.
#[cfg(not(target_os = "linux"))]
fn close_when_stalled(_: &dyn Any, _: Duration) {}

/// The public root of a dialect, given the public root of version 4 and the dialect's suffix.
fn add_suffix(public_root: &str, suffix: &str) -> String {
    let root = public_root.trim_end_matches('/');
    let has_no_path = root.matches('/').count() == 2;
    if has_no_path && !suffix.is_empty() {
        // The suffix would become a part of the host name.
        format!("{root}/odata{suffix}/")
    } else {
        format!("{root}{suffix}/")
    }
}

/// Waits for Ctrl-C or `SIGTERM`. The signal handling of actix-web is not used, because it ends
/// running requests on Ctrl-C.
async fn stop_signal() {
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

fn explain_invalid_address(error: io::Error) -> io::Error {
    let reason = "it must be a host and a port, such as 127.0.0.1:8080";
    cannot_listen(error.kind(), "the address", reason)
}

fn explain_bind_error(error: &io::Error, addresses: &[SocketAddr]) -> io::Error {
    let reason = match error.kind() {
        ErrorKind::AddrInUse => {
            "another program is using this port; stop it, or choose another port"
        }
        ErrorKind::PermissionDenied => "this user may not use the port; choose one from 1024 up",
        ErrorKind::AddrNotAvailable => "this machine has no such address",
        _ => &error.to_string(),
    };
    let addresses: Vec<_> = addresses.iter().map(ToString::to_string).collect();
    cannot_listen(error.kind(), &addresses.join(" or "), reason)
}

fn cannot_listen(kind: ErrorKind, address: &str, reason: &str) -> io::Error {
    let message = format!("cannot listen on {address}: {reason}");
    io::Error::new(kind, ListenError(message))
}

/// Why the server cannot listen. People read this error when `main` returns it, and `main` prints
/// errors with `Debug`. So `Debug` gives the plain message too.
struct ListenError(String);

impl fmt::Display for ListenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for ListenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ListenError {}
