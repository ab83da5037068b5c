//! What the fuzz targets share. An input's first byte chooses the dialect.

mod model;

use std::cell::Cell;
use std::sync::LazyLock;

use odata_runtime::{Request, Response, Service};
use tokio::runtime::{Builder, Runtime};

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

thread_local! {
    /// The service, as long as it has only its seeds, so that one input is enough to repeat a
    /// finding.
    static UNCHANGED: Cell<Option<Service>> = const { Cell::new(None) };
}

/// A body for the route that the letter names, from `a` on.
pub fn write(input: &[u8], media_type: fn(u8) -> &'static str) {
    const ROUTES: [(&str, &str); 14] = [
        ("POST", "Items"),
        ("PATCH", "Items(1)"),
        ("PUT", "Items(2)"),
        ("POST", "Bins"),
        ("PUT", "Items(1)/Part"),
        ("PUT", "Items(1)/Name"),
        ("PUT", "Items(1)/Tags"),
        ("PUT", "Items(1)/Shape"),
        ("POST", "Items(1)/Bins/$ref"),
        ("POST", "Items(1)/$links/Bins"),
        ("POST", "Items(1)/F.Fit"),
        ("POST", "Items(1)/Fit"),
        ("PATCH", "Items"),
        ("POST", "$batch"),
    ];
    let [dialect, route, body @ ..] = input else {
        return;
    };
    let (method, url) = ROUTES[usize::from(route.wrapping_sub(b'a')) % ROUTES.len()];
    send(
        *dialect,
        Request::new(method, url)
            .header("Content-Type", media_type(dialect % 8))
            .body(body),
        true,
    );
}

/// Panics if the service fails, or answers with a document that is not well formed.
pub fn send(dialect: u8, request: Request, may_write: bool) {
    let service = UNCHANGED
        .take()
        .unwrap_or_else(|| RUNTIME.block_on(model::builder().build()).unwrap());
    let (root, name, value) = match dialect % 8 {
        0 => (service.clone(), "OData-Version", "4.0"),
        1 => (service.clone(), "OData-Version", "4.01"),
        2 => (service.v2(), "Accept", "application/json"),
        3 => (service.v3(), "Accept", "application/json;odata=verbose"),
        4 => (
            service.clone(),
            "Accept",
            "application/atom+xml,application/xml,*/*;q=0.1",
        ),
        5 => (service.v2(), "Accept", "*/*"),
        6 => (service.v3(), "Accept", "*/*"),
        _ => (
            service.v3(),
            "Accept",
            "application/json;odata=fullmetadata",
        ),
    };
    let response = RUNTIME.block_on(root.handle(request.header(name, value)));
    check(&response);
    if !may_write || response.status() >= 400 {
        UNCHANGED.set(Some(service));
    }
}

fn check(response: &Response) {
    let text = response.text();
    // The second is a 500 within a batch.
    let has_failed =
        response.status() == 500 || (text.contains("InternalError") && text.contains("(log id "));
    assert!(!has_failed, "{text}");
    assert!(
        response
            .headers()
            .all(|(_, value)| !value.contains(['\r', '\n', '\0'])),
        "{response:?}"
    );
    let media_type = response
        .header("Content-Type")
        .filter(|_| !text.is_empty())
        .unwrap_or("");
    if media_type.starts_with("application/json") {
        serde_json::from_slice::<serde::de::IgnoredAny>(response.body()).expect(&text);
    } else if media_type.contains("xml") {
        roxmltree::Document::parse(&text).expect(&text);
    }
}
