//! `Prefer: callback` (Protocol 8.2.8.2), against listeners of the test's own.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::net::TcpListener;

use super::*;

struct Listener(TcpListener);

impl Listener {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    fn origin(&self) -> String {
        format!("http://{}", self.0.local_addr().unwrap())
    }

    fn preference(&self) -> String {
        format!("odata.callback; url=\"{}/done?key=1\"", self.origin())
    }

    /// Gives the first line of a request, once the caller has taken the response and hung up.
    fn answer(&self, head: &str) -> String {
        let (mut stream, _) = eventually(|| self.0.accept().ok());
        stream.set_nonblocking(false).unwrap();
        let mut lines = BufReader::new(stream.try_clone().unwrap())
            .lines()
            .map_while(Result::ok);
        let request: Vec<_> = lines.by_ref().take_while(|line| !line.is_empty()).collect();
        write!(
            stream,
            "HTTP/1.1 {head}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
        )
        .unwrap();
        assert_eq!(lines.count(), 0);
        request[0].clone()
    }

    fn is_not_called(&self) -> bool {
        std::thread::sleep(Duration::from_millis(300));
        self.0
            .accept()
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }
}

#[test]
fn a_listed_origin_is_called_when_the_result_is_there_and_cannot_redirect() {
    let (listed, other) = (Listener::new(), Listener::new());
    let client = Client::new(shop().callbacks([listed.origin()]));
    let accepted = client
        .get_with(
            "Tags",
            "Prefer",
            &format!("respond-async, {}", listed.preference()),
        )
        .is(202);
    assert_eq!(
        accepted.header("Preference-Applied"),
        "respond-async, odata.callback"
    );
    assert_eq!(
        listed.answer(&format!("302 Found\r\nLocation: {}/", other.origin())),
        "GET /done?key=1 HTTP/1.1"
    );
    client.get(&accepted.header("Location")).is(200);
    assert!(other.is_not_called());
}

#[test]
fn an_origin_that_is_not_listed_is_never_called() {
    let (listed, other) = (Listener::new(), Listener::new());
    for builder in [shop().callbacks([listed.origin()]), shop().asynchronous()] {
        let client = Client::new(builder);
        let accepted = client
            .get_with(
                "Tags",
                "Prefer",
                &format!("respond-async, {}", other.preference()),
            )
            .is(202);
        assert_eq!(accepted.header("Preference-Applied"), "respond-async");
        result(&client, &accepted.header("Location")).is(200);
        assert!(other.is_not_called());
    }
    assert!(
        crate::support::problems(shop().callbacks(["hooks.example"]))[0]
            .contains("must be a scheme, a host")
    );
}

#[test]
fn a_delta_link_calls_back_when_there_are_changes() {
    let listener = Listener::new();
    let client = Client::new(shop().callbacks([listener.origin()]));
    let start = delta_link(&client, "Orders");
    assert_eq!(
        client
            .get_with(&start, "Prefer", &listener.preference())
            .is(202)
            .header("Location"),
        start
    );
    assert!(listener.is_not_called());
    client.delete("Orders(1)").is(204);
    assert_eq!(
        listener.answer("204 No Content"),
        "GET /done?key=1 HTTP/1.1"
    );
    assert_eq!(
        column(
            &members(client.get_with(&start, "Prefer", &listener.preference())),
            "id"
        ),
        json!(["Orders(1)"])
    );
}
