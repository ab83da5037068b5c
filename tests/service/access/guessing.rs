//! A restricted caller gets the same answer to a write, in every format, whatever the values are
//! that it may not see.

use odata_runtime::{Request, Rule};

use super::firm::{Order, rules};
use super::interference::{Worlds, seed};
use super::queries::Dice;
use crate::database::Scratch;
use crate::support::{Json, json};

/// The values that hidden strings have in some world.
const SECRETS: &str = "red green blue classified";

/// A version, and the media type of a body in it.
const FORMATS: [(u8, &str); 7] = [
    (4, "application/json"),
    (4, "application/atom+xml"),
    (3, "application/json"),
    (3, "application/json;odata=verbose"),
    (3, "application/atom+xml"),
    (2, "application/json"),
    (2, "application/atom+xml"),
];

#[test]
fn in_memory() {
    holds(|| None);
}

#[test]
fn on_sqlite() {
    holds(|| Some(Scratch::sqlite()));
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn on_postgres() {
    holds(|| Some(Scratch::postgres()));
}

#[test]
fn a_weaker_rule_is_noticed() {
    let nothing_hidden = || rules().into_iter().take(5).collect();
    assert!(compare(&Worlds::new(nothing_hidden, || None), 100).is_err());
}

fn holds(scratch: fn() -> Option<Scratch>) {
    let fixed_payer = || {
        rules()
            .into_iter()
            .chain([Rule::anyone().read_only::<Order>(["Payer"])])
            .collect()
    };
    for writer in [rules, fixed_payer] {
        let accepted = compare(&Worlds::new(writer, scratch), 400)
            .unwrap_or_else(|difference| panic!("{difference}"));
        assert!(accepted > 80, "only {accepted} writes were accepted");
    }
    let accepted = compare(&Worlds::new(only_reading, scratch), 400);
    assert_eq!(
        accepted.unwrap_or_else(|difference| panic!("{difference}")),
        0
    );
}

/// The rules of the firm, but Ann may not write her customers and orders.
fn only_reading() -> Vec<Rule> {
    let mut all = rules();
    let own_customers = Rule::anyone().read(["Customers"]).rows("Owner eq 'ann'");
    let own_orders = Rule::anyone()
        .read(["Orders"])
        .rows("Customer/Owner eq 'ann'");
    all.splice(1..3, [own_customers, own_orders]);
    all
}

/// Sends generated writes to every world, and says how many have succeeded.
fn compare(worlds: &Worlds, writes: usize) -> Result<usize, String> {
    let dice = Dice::new(seed());
    let mut accepted = 0;
    for _ in 0..writes {
        let (version, media_type) = dice.pick(&FORMATS);
        let (url, value) = guess(worlds, &dice)?;
        let body = if media_type.contains("xml") {
            xml(version, &url, &value)
        } else {
            value.to_string()
        };
        let method = dice.pick(&["PUT", if version == 4 { "PATCH" } else { "MERGE" }]);
        let request = Request::new(method, &url)
            .header("If-Match", "*")
            .header("Content-Type", media_type);
        let reply = worlds.ask(version, &request.body(body))?;
        assert!(reply.response.status() < 500, "{url}: {}", reply.text());
        accepted += usize::from(reply.response.status() < 300);
    }
    Ok(accepted)
}

/// The URL and the body of a write that repeats what Ann sees, often with a guess at what she does
/// not see.
fn guess(worlds: &Worlds, dice: &Dice) -> Result<(String, Json), String> {
    let id = dice.pick(&[1, 3, 5]);
    let customer = format!("Customers({id})");
    let seen = worlds.ask(4, &Request::get(&customer))?.json();
    let with_guess = |address: &Json| {
        let mut address = address.clone();
        match dice.below(4) {
            0 => address["DoorCode"] = dice.word(SECRETS).into(),
            1 => address["DoorCode"] = Json::Null,
            _ => {}
        }
        address
    };
    let former: Vec<_> = seen["Former"]
        .as_array()
        .unwrap()
        .iter()
        .map(with_guess)
        .collect();
    let number = dice.pick(&[0, 1, 7, i32::MAX]);
    Ok(match dice.below(9) {
        0 | 1 => (
            customer,
            json!({"Owner": "ann", "Address": with_guess(&seen["Address"])}),
        ),
        2 => (format!("{customer}/Address"), with_guess(&seen["Address"])),
        3 => (customer, json!({"Owner": "ann", "Former": former})),
        4 => (
            customer,
            json!({"Owner": "ann", "Name": dice.word(SECRETS)}),
        ),
        5 => (
            customer,
            json!({"Owner": "ann", "TaxNumber": format!("{}{id}", dice.word(SECRETS))}),
        ),
        6 => (
            format!("Orders({id})"),
            json!({dice.word("Margin FlagId Amount"): number}),
        ),
        7 => (
            format!("Orders({id})/Lines(1)"),
            json!({"Quantity": 1, dice.word("Cost Id"): number}),
        ),
        _ => (format!("Orders({})", id + 2), json!({"Payer": null})),
    })
}

/// The same body as an Atom entry, or as the XML of one property if the URL addresses that.
fn xml(version: u8, url: &str, body: &Json) -> String {
    let namespaces = if version == 4 {
        r#"xmlns:d="http://docs.oasis-open.org/odata/ns/data" xmlns:m="http://docs.oasis-open.org/odata/ns/metadata""#
    } else {
        concat!(
            r#"xmlns:d="http://schemas.microsoft.com/ado/2007/08/dataservices" "#,
            r#"xmlns:m="http://schemas.microsoft.com/ado/2007/08/dataservices/metadata""#,
        )
    };
    let content = xml_content(version, body);
    if url.ends_with("Address") {
        let name = if version == 4 { "m:value" } else { "d:Address" };
        return format!("<{name} {namespaces}>{content}</{name}>");
    }
    let content = format!(
        r#"<content type="application/xml"><m:properties>{content}</m:properties></content>"#
    );
    format!(r#"<entry xmlns="http://www.w3.org/2005/Atom" {namespaces}>{content}</entry>"#)
}

fn xml_content(version: u8, value: &Json) -> String {
    let element = |name: &str, value: &Json| match value {
        Json::Null => format!(r#"<{name} m:null="true"/>"#),
        _ => format!("<{name}>{}</{name}>", xml_content(version, value)),
    };
    let item = if version == 4 {
        "m:element"
    } else {
        "d:element"
    };
    match value {
        Json::Object(members) => members
            .iter()
            .map(|(name, value)| element(&format!("d:{name}"), value))
            .collect(),
        Json::Array(items) => items.iter().map(|value| element(item, value)).collect(),
        Json::String(text) => text.clone(),
        other => other.to_string(),
    }
}
