//! A failure or a limit is an error that leaks nothing, and never a short answer.

use odata_runtime::{Limits, ODataError};

use super::bank::{Branch, Ledger, builder, change_set, model};
use super::tables::{Fault, Tables};
use crate::support::{Client, Reply, json};

#[track_caller]
fn fails_cleanly(reply: Reply, status: u16) {
    let reply = reply.is(status);
    assert!(reply.json()["error"]["code"].is_string());
    assert!(
        !format!(
            "{}{:?}",
            reply.text(),
            reply.response.headers().collect::<Vec<_>>()
        )
        .contains("secret")
    );
}

#[test]
fn a_list_fails_cleanly() {
    let s = Client::new(
        model().list(|| async { Err::<Vec<Branch>, _>(ODataError::internal("secret")) }),
    );
    for url in ["Branches", "Branches(1)", "Branches/$count"] {
        fails_cleanly(s.get(url), 500);
    }
}

#[test]
fn a_list_that_repeats_a_key_is_a_failure() {
    let s = Client::new(model().list(|| async {
        Ok(vec![
            Branch {
                id: 1,
                city: "secret".into()
            };
            2
        ])
    }));
    fails_cleanly(s.get("Branches"), 500);
}

#[test]
fn a_failed_write_is_not_acknowledged() {
    let s = Client::new(builder(&Ledger::new(Some("update")), Tables::default()));
    fails_cleanly(s.patch("Accounts(1)", json!({"Balance": 1})), 503);
    assert_eq!(s.value("Accounts(1)/Balance"), 10);
    s.delete("Accounts(2)").is(204);
}

#[test]
fn a_store_fails_cleanly_wherever_it_is_needed() {
    let s = Client::new(builder(
        &Ledger::new(None),
        Tables::with(Fault::FailsToRead),
    ));
    for url in [
        "Cards",
        "Accounts?$expand=Cards",
        "Accounts?$filter=Cards/any()",
    ] {
        fails_cleanly(s.get(url), 500);
    }
    assert_eq!(s.count("Accounts"), 3);
}

#[test]
fn more_rows_than_the_service_may_hold_are_an_error() {
    let client = |rows| {
        Client::new(
            builder(&Ledger::new(None), Tables::default())
                .limits(Limits::default().held_rows(rows)),
        )
    };
    let (enough, short) = (client(3), client(2));
    for url in ["Branches", "Accounts?$filter=Balance gt 0", "Cards"] {
        assert_eq!(enough.ids(url), [1, 2, 3]);
        short.get(url).refused(400, "held_rows");
    }
    assert_eq!(short.value("Accounts(3)/Balance"), 30);
}

#[test]
fn a_commit_that_is_not_confirmed_has_an_unknown_outcome() {
    let s = Client::new(builder(
        &Ledger::new(None),
        Tables::with(Fault::LosesReplyToCommit),
    ));
    let responses = change_set(
        &s,
        &[
            ("Cards(1)", json!({"AccountId": 2})),
            ("Cards(2)", json!({"AccountId": 2})),
        ],
    );
    let codes = responses
        .iter()
        .map(|response| &response["body"]["error"]["code"]);
    assert_eq!(Vec::from_iter(codes), ["OutcomeUnknown"; 2]);
    assert_eq!(s.ids("Accounts(2)/Cards"), [1, 2]);
    // A store that a request has only read does not decide its outcome.
    s.patch("Accounts(1)?$expand=Cards", json!({"Balance": 1}))
        .is(200);
    assert_eq!(s.value("Accounts(1)/Balance"), 1);
}
