//! The statements that each kind of write sends. A unit of work reads a row again only after
//! something has been written.

use std::sync::{Arc, Mutex};

use odata_runtime::Request;

use crate::database::Scratch;
use crate::safety::shop::shop;
use crate::safety::tenants::{Tenant, billing};
use crate::support::{Client, json};

on_both!(
    writes_send_these_statements,
    writes_under_a_row_rule_send_these_statements
);

/// A client whose statements are recorded.
struct Observed {
    client: Client,
    statements: Arc<Mutex<Vec<String>>>,
}

impl Observed {
    fn new(scratch: &Scratch, builder: odata_runtime::ServiceBuilder) -> Self {
        let statements = Arc::new(Mutex::new(Vec::new()));
        let recorded = statements.clone();
        let database = scratch.database().create_missing();
        let database =
            database.on_statement(move |text| recorded.lock().unwrap().push(text.to_owned()));
        Self {
            client: Client::as_built(builder.store(database)),
            statements,
        }
    }

    /// The verb and the table of each statement that a request sends. Drawing a generated key is
    /// `NEXT`.
    fn summary(&self, request: Request) -> String {
        self.statements.lock().unwrap().clear();
        let reply = self.client.send(request);
        assert!(
            reply.response.status() < 300 && !reply.text().contains("error"),
            "{}",
            reply.text()
        );
        let summarize = |text: &String| {
            if text.contains("nextval") || text.contains("odata_counters") {
                return "NEXT".to_owned();
            }
            let after_keyword = text.split_once("FROM ").map_or(&**text, |(_, rest)| rest);
            format!(
                "{} {}",
                text.split(' ').next().unwrap(),
                after_keyword.split('"').nth(1).unwrap()
            )
        };
        self.statements
            .lock()
            .unwrap()
            .iter()
            .map(summarize)
            .collect::<Vec<_>>()
            .join(", ")
    }
}

#[track_caller]
fn assert_statements<const N: usize>(observed: &Observed, table: [(Request, &str); N]) {
    let (requests, expected): (Vec<_>, Vec<_>) = table.into_iter().unzip();
    let actual: Vec<_> = requests
        .into_iter()
        .map(|request| observed.summary(request))
        .collect();
    assert!(actual == expected, "{actual:#?}");
}

fn writes_send_these_statements(scratch: &Scratch) {
    let rename = |id: &str, url: &str| json!({"id": id, "atomicityGroup": "g", "method": "PATCH", "url": url, "body": {"Name": id}});
    let change_set = json!({"requests": [rename("a", "Products(1)"), rename("b", "Products(1)"), rename("c", "Products(2)")]});
    // PostgreSQL numbers a row during its insert, whereas SQLite's number is drawn and checked
    // first.
    let draw_key = |table| {
        if scratch.is_postgres() {
            String::new()
        } else {
            format!("NEXT, SELECT {table}, ")
        }
    };
    let lines = json!([{"ProductId": 1}, {"Product@odata.bind": "Products(2)"}]);
    assert_statements(
        &Observed::new(scratch, shop()),
        [
            (
                Request::post("Years").json(json!({"Id": 2})),
                "SELECT years, INSERT years, SELECT years",
            ),
            (
                Request::post("Products").json(json!({"CategoryId": 1})),
                &(draw_key("products") + "SELECT categories, INSERT products, SELECT products"),
            ),
            (
                Request::patch("Products(1)").json(json!({"Name": "x"})),
                "SELECT products, UPDATE products, SELECT products",
            ),
            (
                Request::put("Products(1)/Name").json(json!({"value": "y"})),
                "SELECT products, UPDATE products, SELECT products",
            ),
            (
                Request::patch("Products(1)").json(json!({"CategoryId": 2})),
                "SELECT products, SELECT categories, UPDATE products, SELECT products",
            ),
            (
                Request::delete("Lines(OrderId=1,ProductId=1)"),
                "SELECT lines, DELETE lines",
            ),
            (
                Request::delete("Orders(1)"),
                "SELECT orders, SELECT lines, SELECT orders_gifts, DELETE lines, DELETE orders",
            ),
            (
                Request::post("$batch").json(change_set),
                "SELECT products, UPDATE products, SELECT products, UPDATE products, \
                 SELECT products, SELECT products, UPDATE products, SELECT products",
            ),
            (
                Request::post("Orders").json(json!({"Lines": lines})),
                &(draw_key("orders")
                    + "INSERT orders, SELECT orders, SELECT lines, \
                 SELECT products, INSERT lines, SELECT products, SELECT lines, INSERT lines, \
                 SELECT orders, SELECT lines"),
            ),
        ],
    );
}

fn writes_under_a_row_rule_send_these_statements(scratch: &Scratch) {
    let as_ann = |request: Request| request.caller(Tenant("ann".into()));
    assert_statements(
        &Observed::new(scratch, billing()),
        [
            (
                as_ann(Request::post("Invoices").json(json!({"Id": 4}))),
                "SELECT invoices, INSERT invoices, SELECT invoices",
            ),
            (
                as_ann(Request::patch("Invoices(4)").json(json!({"Amount": 1}))),
                "SELECT invoices, UPDATE invoices, SELECT invoices",
            ),
            (
                as_ann(Request::delete("Invoices(4)")),
                // The lock for a delete is taken once the rules have allowed it. The third
                // statement looks for dependents.
                "SELECT invoices, SELECT invoices, SELECT invoices, DELETE invoices",
            ),
        ],
    );
}

#[test]
fn the_response_to_a_deep_insert_scans_no_table_with_a_composite_key() {
    let scratch = Scratch::sqlite();
    let observed = Observed::new(&scratch, shop());
    let product = json!({"Lines": [{"OrderId": 1}]});
    let category = json!({"Name": "Pots", "Products": [product, product]});
    observed.client.post("Categories", category).is(201);
    let expansion = observed.statements.lock().unwrap().pop().unwrap();
    let plan = scratch.plan(&expansion);
    assert!(expansion.contains("CROSS JOIN \"lines\""), "{expansion}");
    assert!(!plan.contains("SCAN t0"), "{plan}");
}
