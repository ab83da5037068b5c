//! `serve` in a process of its own: signals, and clients that go away.

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, ChildStdout, Stdio};

use super::*;

struct Server {
    process: Child,
    output: Lines<BufReader<ChildStdout>>,
    address: SocketAddr,
}

/// Says when a request is at the gate, opens that when its input ends, and counts the tags after
/// serving.
fn serve(address: &str, limits: Limits) {
    let gate = Gate::default();
    let s = Client::as_built(yard(&gate).limits(limits));
    std::thread::spawn(move || {
        runtime().block_on(gate.arrivals(1));
        println!("arrived");
        std::io::stdin().read_to_end(&mut Vec::new()).unwrap();
        gate.open();
    });
    actix_web::rt::System::new()
        .block_on(s.service.serve(address))
        .unwrap();
    println!("ended with {} tags", s.count("Tags"));
}

impl Server {
    /// In the server's own process it is `None`, once that has served.
    fn start(seconds: u64) -> Option<Self> {
        if let Ok(address) = std::env::var(CHILD) {
            serve(
                &address,
                Limits::default().time(Duration::from_secs(seconds)),
            );
            return None;
        }
        let address = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let mut process = again(&address.to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(process.stdout.take().unwrap()).lines();
        let server = Self {
            process,
            output,
            address,
        };
        server.wait_until_listening(true);
        Some(server)
    }

    fn wait_until_listening(&self, listens: bool) {
        let has_happened = (0..6000).any(|_| {
            std::thread::sleep(Duration::from_millis(10));
            TcpStream::connect(self.address).is_ok() == listens
        });
        assert!(has_happened);
    }

    fn wait_for(&mut self, words: &str) {
        assert!(
            self.output.any(|line| line.unwrap().contains(words)),
            "the server never said {words:?}"
        );
    }

    /// Announces a body of this length.
    fn post(&self, url: &str, length: usize, body: &str) -> TcpStream {
        let mut socket = TcpStream::connect(self.address).unwrap();
        let head = format!(
            "Host: a\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: {length}"
        );
        socket
            .write_all(format!("POST /odata/{url} HTTP/1.1\r\n{head}\r\n\r\n{body}").as_bytes())
            .unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        socket
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.process.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // It has ended already unless the test has failed.
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

fn response(mut socket: TcpStream) -> String {
    let mut text = String::new();
    socket.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn a_signal_closes_the_port_and_lets_a_running_write_finish() {
    for signal in ["INT", "TERM"] {
        let Some(mut server) = Server::start(3600) else {
            return;
        };
        let writing = server.post("TagAndWait", 0, "");
        server.wait_for("arrived");
        server.signal(signal);
        server.wait_until_listening(false);
        drop(server.process.stdin.take());
        assert!(response(writing).starts_with("HTTP/1.1 204"), "{signal}");
        server.wait_for("ended with 4 tags");
        assert!(server.process.wait().unwrap().success());
    }
}

#[test]
fn a_client_that_hangs_up_has_its_write_undone_and_frees_the_store() {
    let Some(mut server) = Server::start(3600) else {
        return;
    };
    let writing = server.post("TagAndWait", 0, "");
    server.wait_for("arrived");
    drop((writing, server.post("Tags", 99, r#"{"Text":"half"}"#)));
    assert!(response(server.post("Tags", 17, r#"{"Text":"waited"}"#)).starts_with("HTTP/1.1 201"));
    server.signal("TERM");
    server.wait_for("ended with 4 tags");
}

#[test]
fn a_client_that_stalls_in_its_body_is_refused() {
    let Some(server) = Server::start(1) else {
        return;
    };
    let refused = response(server.post("Tags", 99, "{"));
    assert!(
        refused.starts_with("HTTP/1.1 400") && refused.contains("a pause exceeds the limit time"),
        "{refused}"
    );
}
