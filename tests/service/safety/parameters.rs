//! Entities as the parameters of operations.

use super::tenants::{client, send_as, tenanted};
use super::*;

#[test]
fn a_key_that_contradicts_the_id_of_a_parameter_is_refused() {
    let s = client();
    let void = |invoice| {
        send_as(
            &s,
            "ann",
            Request::post("Void").json(json!({"Invoice": invoice})),
        )
    };
    void(json!({"@odata.id": "Invoices(3)", "Id": 102})).refused(400, "not that of its id");
    let position = json!({"@odata.id": "Invoices(3)/Positions(1)", "Id": 2});
    void(json!({"@odata.id": "Invoices(3)", "Positions": [position]}))
        .refused(400, "not that of its id");
    let function = r#"TenantOf(Invoice=@i)?@i={"@odata.id":"Invoices(3)","Id":102}"#;
    send_as(&s, "ann", Request::get(function)).refused(400, "not that of its id");
    void(json!({"@odata.id": "Invoices(102)"})).refused(400, "does not exist");
    send_as(&s, "bob", Request::get("Invoices(102)")).is(200);

    void(json!({"@odata.id": "Invoices(3)", "Id": 3})).is(204);
    send_as(&s, "ann", Request::get("Invoices(3)")).is(404);
}

/// Operations whose parameters must be stored entities.
mod checked {
    use odata_runtime::prelude::*;

    use crate::safety::tenants::Invoice;

    #[action]
    fn describe(#[odata(stored)] invoice: Invoice) -> String {
        format!(
            "{} of {} over {}",
            invoice.id, invoice.tenant, invoice.amount
        )
    }

    #[function]
    fn sum(
        #[odata(stored)] invoices: Vec<Invoice>,
        #[odata(stored)] extra: Option<Invoice>,
    ) -> i32 {
        invoices
            .iter()
            .chain(&extra)
            .map(|invoice| invoice.amount)
            .sum()
    }
}

fn checked_client() -> Client {
    let builder = odata_runtime::service!("Billing", super::tenants, checked);
    Client::new(tenanted(builder).rules([odata_runtime::Rule::anyone().call(["Describe", "Sum"])]))
}

#[test]
fn a_stored_parameter_is_named_by_its_id_or_its_key() {
    let s = checked_client();
    let whole = send_as(&s, "ann", Request::get("Invoices(3)")).json();
    for invoice in [json!({"@odata.id": "Invoices(3)"}), json!({"Id": 3}), whole] {
        let reply = send_as(
            &s,
            "ann",
            Request::post("Describe").json(json!({"Invoice": invoice})),
        );
        assert_eq!(reply.is(200).json()["value"], "3 of ann over 30");
    }
    let sum = |url: &str| send_as(&s, "ann", Request::get(url)).is(200).json()["value"].take();
    assert_eq!(
        sum(r#"Sum(Invoices=@i)?@i=[{"Id":3},{"@id":"Invoices(3)"}]"#),
        60
    );
    assert_eq!(sum(r#"Sum(Invoices=@i,Extra=null)?@i=[]"#), 0);
    assert_eq!(
        sum(r#"Sum(Invoices=@i,Extra=@e)?@i=[]&@e=$root/Invoices(3)"#),
        30
    );
}

#[test]
fn a_stored_parameter_cannot_be_made_up() {
    let s = checked_client();
    let describe = |invoice| {
        send_as(
            &s,
            "ann",
            Request::post("Describe").json(json!({"Invoice": invoice})),
        )
    };
    let hidden = describe(json!({"Id": 102})).refused(400, "no Invoice with the key 102");
    let missing = describe(json!({"Id": 987}))
        .is(400)
        .text()
        .replace("987", "102");
    assert_eq!(
        json!({"error": hidden}),
        serde_json::from_str::<Json>(&missing).unwrap()
    );
    describe(json!({"@odata.id": "Invoices(102)"})).refused(400, "does not exist");
    describe(json!({"@odata.id": "Invoices(3)", "Id": 102})).refused(400, "Invoice/Id");
    describe(json!({"Id": 3, "Amount": 1}))
        .refused(400, "Invoice/Amount: it differs from the stored value");
    describe(json!({"Id": 3, "Original": null})).refused(400, "related entities");
    describe(json!({"Id": 3, "Address": {"DoorCode": "1234"}})).is(403);
    describe(json!({"Amount": 30})).refused(400, "the @odata.id or the key");
    describe(Json::Null).is(400);

    // A function can return an entity that is not the stored one with its key.
    describe(json!({"@odata.id": "CopyOf(Id=102,Key=555)"})).is(400);
    assert_eq!(
        describe(json!({"@odata.id": "CopyOf(Id=102,Key=3)"}))
            .is(200)
            .json()["value"],
        "3 of ann over 30"
    );
    let copied = "Sum(Invoices=@i,Extra=@e)?@i=[]&@e=$root/CopyOf(Id=102,Key=3)";
    assert_eq!(
        send_as(&s, "ann", Request::get(copied)).is(200).json()["value"],
        30
    );
    let with_null = r#"Sum(Invoices=@i)?@i=[{"Id":3},null]"#;
    send_as(&s, "ann", Request::get(with_null)).refused(400, "Invoices/1");
}
