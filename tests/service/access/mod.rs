//! Who is calling, and what the rules let that caller see and do.

pub mod firm;
mod guessing;
mod interference;
mod mistakes;
mod operations;
mod queries;
mod reading;
mod signing_in;
mod stepping_stones;
mod writing;

use odata_runtime::Request;

use crate::support::{Client, Json, Reply, column, json};
use firm::{User, firm};

/// A client that sends every request as one caller.
#[derive(Clone, Copy)]
struct As<'a>(&'a Client, &'static str);

/// The restricted caller.
fn ann(client: &Client) -> As<'_> {
    As(client, "ann")
}

fn admin(client: &Client) -> As<'_> {
    As(client, "admin")
}

impl As<'_> {
    fn send(self, request: Request) -> Reply {
        self.0.send(request.caller(User(self.1.to_owned())))
    }

    fn get(self, url: &str) -> Reply {
        self.send(Request::get(url))
    }

    /// Takes `"METHOD url"`, speaks 4.01 and waives ETags unless it creates. A null body is none.
    fn write(self, line: &str, body: Json) -> Reply {
        let (method, url) = line.split_once(' ').unwrap();
        let request = Request::new(method, url).header("OData-Version", "4.01");
        let request = if method == "POST" && !url.contains(['$', '.']) {
            request
        } else {
            request.header("If-Match", "*")
        };
        self.send(if body.is_null() {
            request
        } else {
            request.json(body)
        })
    }

    #[track_caller]
    fn read(self, url: &str) -> Json {
        self.get(url).is(200).json()
    }

    #[track_caller]
    fn value(self, url: &str) -> Json {
        self.read(url)["value"].take()
    }

    #[track_caller]
    fn ids(self, url: &str) -> Vec<i64> {
        serde_json::from_value(column(&self.value(url), "Id")).unwrap()
    }
}

/// Runs every row of a table, and then reports all that went wrong.
#[track_caller]
fn each<T>(rows: impl IntoIterator<Item = T>, check: impl Fn(T)) {
    let fails =
        |row| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(row))).is_err();
    assert_eq!(
        rows.into_iter().map(fails).filter(|failed| *failed).count(),
        0,
        "rows of the table have failed"
    );
}
