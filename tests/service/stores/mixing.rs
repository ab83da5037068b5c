//! The three levels in one service.

use super::bank::{bank, change_set};
use crate::support::{column, json};

#[test]
fn paths_and_filters_cross_the_levels() {
    let (s, _) = bank();
    assert_eq!(s.value("Cards(3)/Account/Branch/City"), "Bern");
    assert_eq!(s.ids("Branches(1)/Accounts(1)/Cards"), [1, 2]);
    assert_eq!(s.ids("Cards?$filter=Account/Branch/City eq 'Oslo'"), [1, 2]);
    assert_eq!(
        s.ids("Branches?$filter=Accounts/any(a:a/Cards/$count eq 1)"),
        [2]
    );
}

#[test]
fn expansions_cross_the_levels() {
    let (s, _) = bank();
    let accounts =
        &s.read("Branches(1)?$expand=Accounts($expand=Cards($orderby=Id desc))")["Accounts"];
    assert_eq!(column(accounts, "Id"), json!([1, 2]));
    assert_eq!(column(&accounts[0]["Cards"], "Id"), json!([2, 1]));
    assert_eq!(
        s.value("Cards?$expand=Account($expand=Branch)")[2]["Account"]["Branch"]["City"],
        "Bern"
    );
}

#[test]
fn foreign_keys_hold_across_the_levels() {
    let (s, ledger) = bank();
    s.post("Cards", json!({"AccountId": 2})).is(201);
    s.post("Cards", json!({"AccountId": 9})).is(400);
    s.post("Accounts", json!({"Balance": 0, "BranchId": 9}))
        .is(400);
    s.delete("Accounts(2)").is(409);
    assert!(ledger.writes().is_empty());
}

#[test]
fn a_write_to_two_places_changes_neither() {
    let (s, ledger) = bank();
    let responses = change_set(
        &s,
        &[
            ("Cards(1)", json!({"AccountId": 2})),
            ("Accounts(1)", json!({"Balance": 0})),
        ],
    );
    assert!(
        responses
            .iter()
            .any(|response| response["body"]["error"]["code"] == "NotAtomic"),
        "{responses:?}"
    );
    assert!(ledger.writes().is_empty());
    assert_eq!(s.value("Cards(1)/AccountId"), 1);
}
