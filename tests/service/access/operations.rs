//! An operation needs a rule, and its results are held to the rules of their set.

use super::*;

#[test]
fn an_operation_needs_a_rule() {
    let s = firm();
    for url in ["Orders(1)/Firm.Purge", "Orders/$each/Firm.Purge"] {
        ann(&s)
            .write(&format!("POST {url}"), json!({}))
            .refused(403, "may not call Purge");
    }
    let offers = ann(&s)
        .get("Orders(1)?$format=application/json;odata.metadata=full")
        .is(200)
        .text();
    assert!(
        offers.contains("#Firm.Approve") && !offers.contains("Purge"),
        "{offers}"
    );
}

#[test]
fn an_action_changes_what_its_caller_cannot_but_only_in_rows_that_it_sees() {
    let s = firm();
    ann(&s)
        .write("POST Orders/$each/Firm.Approve", json!({}))
        .is(204);
    assert_eq!(
        admin(&s).ids("Orders?$filter=Status eq 'approved'"),
        ann(&s).ids("Orders")
    );
    assert_eq!(ann(&s).value("Orders/Firm.Total()"), 12);
    assert_eq!(
        ann(&s)
            .write("POST AmountOf", json!({"Order": {"@id": "Orders(3)"}}))
            .is(200)
            .json()["value"],
        3
    );
}

#[test]
fn results_are_screened() {
    let s = firm();
    assert_eq!(ann(&s).ids("AllOrders()"), ann(&s).ids("Orders"));
    assert_eq!(
        ann(&s).send(Request::post("Review")).is(200).json()["value"],
        ann(&s).value("Orders")
    );
    assert!(ann(&s).read("OrderNumber(Id=1)").get("Margin").is_none());
    ann(&s).get("OrderNumber(Id=2)").is(204);
    ann(&s).get("Draft(Id=1)").is(200);
    ann(&s).get("Draft(Id=2)").is(204);
    ann(&s).get("AllSecrets()").is(403);
}

#[test]
fn contained_results_need_all_of_their_containers() {
    let s = firm();
    ann(&s)
        .get("AllLines()")
        .refused(403, "may not read all of Orders");
    admin(&s).get("AllLines()").is(200);
    assert_eq!(ann(&s).ids("Orders(1)/Firm.OwnLines()"), [1, 2]);
}
