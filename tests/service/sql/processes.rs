//! Several processes on one database, and processes that are killed. Each test starts itself again
//! as those.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use odata_runtime::Request;
use odata_runtime::prelude::*;
use odata_sql::Database;

use crate::database::Scratch;
use crate::support::{Client, json};

on_both!(
    a_kill_loses_no_acknowledged_write_and_keeps_no_half,
    processes_share_links_and_etags_and_lose_no_update
);

#[derive(Clone, EntityType)]
#[entity_set(etag)]
struct Account {
    #[odata(key)]
    id: i32,
    balance: i32,
}

#[operations]
impl Account {
    #[action]
    async fn add(&mut self, amount: i32) -> i32 {
        tokio::task::yield_now().await;
        self.balance += amount;
        self.balance
    }
}

fn client(url: &str) -> Client {
    let builder = service!("Bank", self).seed((1..=3).map(|id| Account { id, balance: 0 }));
    Client::as_built(builder.store(Database::from_url(url).unwrap().create_missing()))
}

/// Starts a process that makes this many change sets, each moving 1 between two accounts, and
/// prints each new balance.
fn worker(scratch: &Scratch, transfers: usize) -> (Child, impl Iterator<Item = i64> + use<>) {
    let test = std::thread::current().name().unwrap().to_owned();
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args([&test, "--exact", "--include-ignored", "--nocapture"])
        .stdout(Stdio::piped());
    let mut child = command
        .env("ODATA_TEST_WORKER", format!("{transfers} {}", scratch.url))
        .spawn()
        .unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines();
    (
        child,
        lines.filter_map(|line| line.unwrap().split_once("acknowledged ")?.1.parse().ok()),
    )
}

/// In a worker, does the work and says so.
fn has_worked() -> bool {
    let Ok(task) = std::env::var("ODATA_TEST_WORKER") else {
        return false;
    };
    let (transfers, url) = task.split_once(' ').unwrap();
    let add = |id: i32, amount: i32| {
        let (url, headers) = (format!("Accounts({id})/Bank.Add"), json!({"If-Match": "*"}));
        json!({"id": id.to_string(), "atomicityGroup": "g", "method": "POST", "url": url, "headers": headers, "body": {"Amount": amount}})
    };
    let s = client(url);
    for _ in 0..transfers.parse().unwrap() {
        let reply = s
            .post("$batch", json!({"requests": [add(1, 1), add(2, -1)]}))
            .json();
        println!(
            "acknowledged {}",
            reply["responses"][0]["body"]["value"]
                .as_i64()
                .unwrap_or_else(|| panic!("{reply}"))
        );
    }
    true
}

fn a_kill_loses_no_acknowledged_write_and_keeps_no_half(scratch: &Scratch) {
    if has_worked() {
        return;
    }
    for round in 1..=5 {
        let (mut child, mut acknowledged) = worker(scratch, 1_000_000);
        let early = acknowledged.nth(round).unwrap();
        std::thread::sleep(std::time::Duration::from_micros(round as u64 * 700));
        child.kill().unwrap();
        child.wait().unwrap();
        let (last, balances) = (
            acknowledged.last().unwrap_or(early),
            client(&scratch.url).column("Accounts", "Balance"),
        );
        assert!(
            [json!([last, -last, 0]), json!([last + 1, -last - 1, 0])].contains(&balances),
            "{last}: {balances}"
        );
    }
}

fn processes_share_links_and_etags_and_lose_no_update(scratch: &Scratch) {
    if has_worked() {
        return;
    }
    let (one, other) = (client(&scratch.url), client(&scratch.url));
    let page = one
        .get_with("Accounts?$orderby=Id desc", "Prefer", "odata.maxpagesize=1")
        .json();
    assert_eq!(other.ids(page["@odata.nextLink"].as_str().unwrap()), [2, 1]);
    let etag = one.get("Accounts(3)").header("ETag");
    let change = || {
        Request::patch("Accounts(3)")
            .header("If-Match", &etag)
            .json(json!({"Balance": 9}))
    };
    other.send(change()).is(200);
    one.send(change()).is(412);

    let mut seen = Vec::new();
    for (mut child, acknowledged) in [worker(scratch, 40), worker(scratch, 40)] {
        seen.extend(acknowledged);
        assert!(child.wait().unwrap().success());
    }
    seen.sort_unstable();
    assert_eq!(seen, Vec::from_iter(1..=80));
    assert_eq!(one.column("Accounts", "Balance"), json!([80, -80, 9]));
}
