//! Callers who share a set, each with the rows of its own tenant.

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;

use super::*;
use crate::support::Reply;

#[derive(Clone, Hash)]
pub struct Tenant(pub String);

#[derive(Clone, Default, ComplexType)]
pub struct Address {
    city: String,
    door_code: Option<String>,
}

#[derive(Clone, EntityType)]
pub struct Position {
    #[odata(key)]
    id: i32,
    #[odata(hidden)]
    cost: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Invoice {
    #[odata(key)]
    pub id: i32,
    #[odata(hidden)]
    pub tenant: String,
    #[odata(default = 0)]
    pub amount: i32,
    address: Option<Address>,
    #[odata(default)]
    depot: Address,
    #[odata(hidden, references = Invoice, navigation = "Original")]
    original_id: Option<i32>,
    #[odata(contained)]
    positions: Vec<Position>,
    #[odata(dynamic)]
    more: std::collections::BTreeMap<String, odata_runtime::Value<'static>>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Account {
    #[odata(key)]
    tenant: String,
    #[odata(key)]
    number: i32,
}

#[operations]
impl Invoice {
    #[hook(before_create)]
    fn claim(&mut self, caller: Caller<Tenant>) {
        self.tenant = caller.0.clone();
    }
}

#[operations]
impl Account {
    #[hook(before_create)]
    fn claim(&mut self, caller: Caller<Tenant>) {
        self.tenant = caller.0.clone();
    }
}

/// Deletes an invoice, after a check that trusts the parameter.
#[action]
async fn void(
    context: &Context,
    caller: Caller<Tenant>,
    invoice: Invoice,
) -> Result<(), ODataError> {
    if invoice.tenant != caller.0 {
        return Err(ODataError::forbidden("It is another tenant's"));
    }
    context.set::<Invoice>().delete(invoice.id).await
}

#[function]
fn tenant_of(invoice: Invoice) -> String {
    invoice.tenant
}

/// A copy of any invoice, which passes for the caller's own and is not stored.
#[function]
async fn copy_of(
    context: &Context,
    caller: Caller<Tenant>,
    id: i32,
    key: i32,
) -> Result<Option<Invoice>, ODataError> {
    let found = context.set::<Invoice>().get(id).await?;
    Ok(found.map(|invoice| Invoice {
        id: key,
        tenant: caller.0.clone(),
        ..invoice
    }))
}

/// Ann has invoice 3 and account 1. Bob has invoice 102, which is the original of hers, and account
/// 2.
pub fn tenanted(builder: ServiceBuilder) -> ServiceBuilder {
    let address = || Address {
        city: "Oslo".into(),
        door_code: Some("1234".into()),
    };
    let invoice = |id, tenant: &str| Invoice {
        id,
        tenant: tenant.into(),
        amount: id * 10,
        address: Some(address()),
        depot: address(),
        original_id: (id == 3).then_some(102),
        positions: vec![Position { id: 1, cost: 5 }],
        more: Default::default(),
    };
    let sets = ["Invoices", "Accounts"];
    builder
        .seed([invoice(3, "ann"), invoice(102, "bob")])
        .seed([
            Account {
                tenant: "ann".into(),
                number: 1,
            },
            Account {
                tenant: "bob".into(),
                number: 2,
            },
        ])
        .sign_in("Bearer", |credentials| async move {
            Ok(credentials.bearer().map(|name| Tenant(name.to_owned())))
        })
        .rules([
            Rule::when(|tenant: &Tenant| tenant.0 == "admin").everything(),
            Rule::when(|tenant: &Tenant| tenant.0 != "admin").hide::<Address>(["DoorCode"]),
            Rule::anyone()
                .read(sets)
                .write(sets)
                .rows("Tenant eq @me")
                .bind("me", |tenant: &Tenant| tenant.0.clone()),
            Rule::anyone().call(["Void", "TenantOf", "CopyOf"]),
        ])
}

pub fn billing() -> ServiceBuilder {
    tenanted(service!("Billing", self))
}

pub fn client() -> Client {
    Client::new(billing())
}

pub fn send_as(client: &Client, tenant: &str, request: Request) -> Reply {
    client.send(request.caller(Tenant(tenant.into())))
}

#[test]
fn a_duplicate_key_is_a_conflict_although_a_hook_sets_the_tenant() {
    let s = client();
    for id in [3, 102] {
        send_as(&s, "ann", Request::post("Invoices").json(json!({"Id": id})))
            .refused(409, "already has");
    }
    send_as(&s, "ann", Request::post("Invoices").json(json!({"Id": 4}))).is(201);
}

#[test]
fn a_key_that_names_another_tenant_is_forbidden_whether_or_not_it_is_taken() {
    let s = client();
    let create = |tenant: &str, number: i32| {
        send_as(
            &s,
            "ann",
            Request::post("Accounts").json(json!({"Tenant": tenant, "Number": number})),
        )
    };
    assert_eq!(
        create("bob", 2).is(403).text(),
        create("bob", 9).is(403).text()
    );
    send_as(
        &s,
        "ann",
        Request::put("Accounts(Tenant='bob',Number=9)").json(json!({})),
    )
    .is(403);
    create("ann", 1).is(409);
    create("ann", 9).is(201);
}

#[test]
fn put_keeps_an_omitted_complex_value_that_has_a_protected_member() {
    let s = client();
    let spare = json!({"Spare": {"City": "Rome", "DoorCode": "5678"}, "Spare@odata.type": "#Billing.Address"});
    send_as(&s, "admin", Request::patch("Invoices(3)").json(spare)).is(200);
    send_as(
        &s,
        "ann",
        Request::put("Invoices(3)").json(json!({"Amount": 7})),
    )
    .is(200);
    let moved = json!({"Spare": {"City": "Bern"}, "Spare@odata.type": "#Billing.Address"});
    send_as(&s, "ann", Request::patch("Invoices(3)").json(moved)).is(200);
    for name in ["Address", "Spare"] {
        send_as(
            &s,
            "ann",
            Request::patch("Invoices(3)").json(json!({name: null})),
        )
        .refused(403, name);
    }
    let stored = send_as(&s, "admin", Request::get("Invoices(3)")).json();
    let codes = ["Address", "Depot", "Spare"].map(|name| stored[name]["DoorCode"].clone());
    assert_eq!(json!(codes), json!(["1234", "1234", "5678"]));
    assert_eq!(
        json!([stored["Amount"], stored["Spare"]["City"]]),
        json!([7, "Bern"])
    );
}

#[test]
fn null_for_an_entity_that_the_caller_cannot_see_keeps_the_relationship() {
    let s = client();
    let read = |tenant| {
        send_as(&s, tenant, Request::get("Invoices(3)?$expand=Original"))
            .is(200)
            .json()
    };
    assert_eq!(read("ann")["Original"], Json::Null);
    let cleared = || Request::patch("Invoices(3)").json(json!({"Original": null}));
    send_as(&s, "ann", cleared()).is(200);
    assert_eq!(read("admin")["Original"]["Id"], 102);
    send_as(&s, "admin", cleared()).is(200);
    assert_eq!(read("admin")["Original"], Json::Null);
}

#[test]
fn a_dynamic_collection_with_a_hidden_member_is_read_only_whatever_that_holds() {
    let s = client();
    for door_code in [Json::Null, json!("5678")] {
        let body = |name: &str, members| json!({name: members, format!("{name}@odata.type"): "#Collection(Billing.Address)"});
        let stored = body("Stops", json!([{"City": "Rome", "DoorCode": door_code}]));
        send_as(&s, "admin", Request::patch("Invoices(3)").json(stored)).is(200);
        let seen = || json!([{"City": "Rome"}]);
        send_as(
            &s,
            "ann",
            Request::patch("Invoices(3)").json(body("Stops", seen())),
        )
        .is(200);
        send_as(
            &s,
            "ann",
            Request::patch("Invoices(3)").json(body("Stops", json!([]))),
        )
        .is(403);
        send_as(
            &s,
            "ann",
            Request::put("Invoices(3)/Stops").json(body("value", seen())),
        )
        .is(403);
        assert_eq!(
            send_as(&s, "admin", Request::get("Invoices(3)")).json()["Stops"][0]["DoorCode"],
            door_code
        );
    }
}
