//! Look-ups and pages use the indexes that a table has, whatever their collation.

use std::sync::{Arc, Mutex};

use odata_runtime::prelude::*;
use odata_sql::Database;

use super::open;
use crate::database::Scratch;
use crate::support::{Client, Json, json};

on_both!(
    a_text_key_is_found_and_paged_by_its_index,
    strings_can_follow_their_collation
);

mod words {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Word {
        #[odata(key)]
        code: String,
        name: Option<String>,
        #[odata(references = Word, partner = "Children")]
        parent_id: Option<String>,
    }
}

mod amounts {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Entry {
        #[odata(key, computed)]
        id: u64,
        #[odata(index)]
        amount: Decimal,
    }
}

/// A service that shows how the database plans its statements.
struct Explained<'a> {
    scratch: &'a Scratch,
    client: Client,
    statements: Arc<Mutex<Vec<String>>>,
}

impl<'a> Explained<'a> {
    fn new(scratch: &'a Scratch, model: odata_runtime::ServiceBuilder, database: Database) -> Self {
        let statements = Arc::new(Mutex::new(Vec::new()));
        let seen = statements.clone();
        let database =
            database.on_statement(move |text| seen.lock().unwrap().push(text.to_owned()));
        Self {
            scratch,
            client: Client::as_built(model.store(database)),
            statements,
        }
    }

    /// Checks that no statement of some requests reads a whole table, or sorts one.
    #[track_caller]
    fn assert_indexed(&self, requests: impl FnOnce(&Client)) {
        self.statements.lock().unwrap().clear();
        requests(&self.client);
        let statements = self.statements.lock().unwrap().clone();
        assert!(!statements.is_empty());
        for statement in statements {
            let plan = self.scratch.plan(&statement);
            let has_filter = statement.contains("WHERE");
            let is_indexed = if self.scratch.is_postgres() {
                !plan.contains("Seq Scan") && (!has_filter || plan.contains("Index Cond"))
            } else if has_filter {
                !plan.contains("SCAN t0")
            } else {
                !plan.contains("B-TREE FOR ORDER BY")
            };
            assert!(is_indexed, "{statement}\n{plan}");
        }
    }
}

fn next_link(s: &Client, url: &str) -> String {
    let page = s
        .get_with(url, "Prefer", "odata.maxpagesize=2")
        .is(200)
        .json();
    page["@odata.nextLink"].as_str().unwrap().to_owned()
}

fn a_text_key_is_found_and_paged_by_its_index(scratch: &Scratch) {
    let types: &[&str] = if scratch.is_postgres() {
        &["text", "varchar(9)", "char(9)", "text COLLATE \"de-x-icu\""]
    } else {
        &["TEXT", "CHAR(9) COLLATE NOCASE", "STRING"]
    };
    for ty in types {
        scratch.execute(&format!(
            "DROP TABLE IF EXISTS words; CREATE TABLE words (code {ty} PRIMARY KEY, name text, parent_id {ty});
             CREATE INDEX by_parent ON words (parent_id);
             WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
             INSERT INTO words SELECT 'k' || i, 'name', 'k' || (i / 2 + 1) FROM n; ANALYZE words"
        ));
        let explained = Explained::new(scratch, service!("Words", words), scratch.database());
        explained.assert_indexed(|s| {
            s.get("Words('k5')").is(200);
            s.get("Words('K5')").is(404);
            s.get("Words('k5 ')").is(404);
            s.get_with(&next_link(s, "Words"), "Prefer", "odata.maxpagesize=2")
                .is(200);
            s.get("Words?$top=3&$expand=Parent,Children").is(200);
            s.patch("Words('k5')", json!({"Name": "other"})).is(200);
            s.delete("Words('k5')").is(204);
        });
    }
}

mod pairs {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    #[odata(to_one(Pair, foreign_key(other, other_number), navigation = "Next"))]
    struct Pair {
        #[odata(key)]
        name: String,
        #[odata(key)]
        number: u64,
        other: Option<String>,
        other_number: Option<u64>,
    }
}

#[test]
fn many_composite_keys_are_found_by_their_index_in_sqlite() {
    let scratch = Scratch::sqlite();
    let explained = Explained::new(
        &scratch,
        service!("Pairs", pairs),
        scratch.database().create_missing(),
    );
    explained.assert_indexed(|s| {
        for number in 1..4 {
            s.post(
                "Pairs",
                json!({"Name": "a", "Number": number, "Other": "a", "OtherNumber": number}),
            )
            .is(201);
        }
        assert_eq!(
            s.value("Pairs?$filter=Name eq 'a'&$expand=Next")[2]["Next"]["Number"],
            3
        );
    });
}

#[test]
fn decimals_in_a_new_sqlite_file_are_indexed() {
    let scratch = Scratch::sqlite();
    let explained = Explained::new(
        &scratch,
        service!("Amounts", amounts),
        scratch.database().create_missing(),
    );
    explained.assert_indexed(|s| {
        for amount in 1..4 {
            s.post("Entries", json!({"Amount": amount})).is(201);
        }
        s.patch("Entries(1)", json!({"Amount": 2.5})).is(200);
        s.get(&next_link(s, "Entries")).is(200);
        s.get("Entries?$filter=Amount eq 2.5").is(200);
        s.get("Entries?$orderby=Amount desc&$top=1").is(200);
    });
}

fn codes(s: &Client, url: &str) -> Json {
    crate::support::column(&s.pages(url, 1).concat().into(), "Code")
}

fn strings_can_follow_their_collation(scratch: &Scratch) {
    let ty = if scratch.is_postgres() {
        "text"
    } else {
        "TEXT COLLATE NOCASE"
    };
    scratch.execute(&format!(
        "CREATE TABLE words (code {ty} PRIMARY KEY, name {ty}, parent_id {ty});
         INSERT INTO words VALUES ('a', 'Zebra', 'a'), ('B', 'apple', 'a'), ('c', NULL, 'a'), ('D', 'apple', 'a')"
    ));
    let s = open(scratch, service!("Words", words));
    assert_eq!(
        codes(&s, "Words"),
        json!(["a", "B", "c", "D"]),
        "the order of the index"
    );
    assert_eq!(
        codes(&s, "Words?$orderby=Code"),
        json!(["B", "D", "a", "c"])
    );
    assert_eq!(
        codes(&s, "Words?$orderby=Name"),
        json!(["c", "a", "B", "D"])
    );
    assert_eq!(codes(&s, "Words?$filter=Code lt 'a'"), json!(["B", "D"]));
    assert_eq!(
        codes(&s, "Words?$filter=hassubset([Code],[Code])"),
        json!(["B", "D", "a", "c"])
    );

    // A page goes on in the order in which it began, or not at all.
    let token_of = |url: &str| {
        next_link(&s, url)
            .rsplit_once("skiptoken=")
            .unwrap()
            .1
            .to_owned()
    };
    let evaluated = "Words?$filter=hassubset([Code],[Code])";
    assert_eq!(
        s.column(&format!("Words?$skiptoken={}", token_of(evaluated)), "Code"),
        json!(["a", "c"])
    );
    s.get(&format!("{evaluated}&$skiptoken={}", token_of("Words")))
        .refused(410, "start again");

    let collated =
        Client::as_built(service!("Words", words).store(scratch.database().order_by_collation()));
    assert_eq!(
        codes(&collated, "Words?$orderby=Name"),
        json!(["c", "B", "D", "a"])
    );
    assert_eq!(
        codes(&collated, "Words?$orderby=Name desc,Code desc"),
        json!(["a", "D", "B", "c"])
    );
    assert_eq!(codes(&collated, "Words?$filter=Name lt 'a'"), json!(["a"]));
    assert_eq!(
        codes(&collated, "Words?$apply=orderby(Name)/top(2)"),
        json!(["c", "a"])
    );
}
