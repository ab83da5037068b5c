//! Tables that other programs use too: their defaults, their JSON, their schemas and their
//! enumerations.

use odata_runtime::prelude::*;

use crate::database::Scratch;
use crate::support::{Client, Json, json, problems};

on_both!(
    a_default_fills_what_nothing_has_set,
    each_row_takes_defaults_for_itself_and_hooks_see_them,
    json_is_stored_as_it_is
);

mod desk {
    use super::*;
    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Ticket {
        #[odata(key)]
        id: i32,
        #[odata(computed)]
        queue: i32,
        meta: Json,
    }

    #[operations]
    impl Ticket {
        #[hook(before_create)]
        fn route(&mut self) {
            self.queue = if self.id == 2 { 5 } else { self.queue };
        }
    }
}

mod billing {
    use super::*;

    #[derive(Clone, Copy, EnumType)]
    enum State {
        Open,
        InProgress,
    }

    #[derive(Clone, EntityType)]
    #[entity_set(table = "billing.invoices")]
    #[odata(to_many(Invoice, navigation = "Corrects"))]
    struct Invoice {
        #[odata(key, computed)]
        id: i32,
        state: State,
    }
}

mod vault {
    use std::sync::Mutex;

    use super::*;

    pub type Seen = std::sync::Arc<Mutex<Vec<(Vec<u8>, i32)>>>;

    #[derive(Clone, Default, EntityType)]
    #[entity_set]
    pub struct Login {
        #[odata(key)]
        pub id: i32,
        #[odata(hidden)]
        pub hash: Vec<u8>,
        #[odata(computed)]
        pub tries: i32,
        #[odata(computed)]
        pub roles: Vec<String>,
        #[odata(computed)]
        pub meta: Json,
    }

    #[operations]
    impl Login {
        #[hook(before_create)]
        fn salt(&mut self) {
            self.hash = vec![1, 2];
        }

        #[hook(after_create)]
        fn tell(&self, seen: State<Seen>) {
            seen.lock().unwrap().push((self.hash.clone(), self.tries));
        }
    }
}

fn each_row_takes_defaults_for_itself_and_hooks_see_them(scratch: &Scratch) {
    let (json, bytes) = if scratch.is_postgres() {
        ("jsonb", "bytea DEFAULT ''")
    } else {
        ("TEXT", "BLOB DEFAULT x''")
    };
    scratch.execute(&format!(
        r#"CREATE TABLE logins (id integer PRIMARY KEY, hash {bytes} NOT NULL, tries integer NOT NULL DEFAULT 3,
           roles {json} NOT NULL DEFAULT '["guest"]', meta {json} NOT NULL DEFAULT '{{}}')"#
    ));
    let (seen, seeds) = (vault::Seen::default(), [(1, 0), (2, 9), (3, 0)]);
    let seeds = seeds.map(|(id, tries)| vault::Login {
        id,
        tries,
        ..Default::default()
    });
    let s = Client::as_built(
        service!("Vault", vault)
            .state(seen.clone())
            .seed(seeds)
            .store(scratch.database()),
    );
    assert_eq!(s.column("Logins", "Tries"), json!([3, 9, 3]));
    let created = s.post("Logins", json!({"Id": 4})).is(201).json();
    assert_eq!(
        (&created["Roles"], &created["Meta"]),
        (&json!(["guest"]), &json!({}))
    );
    assert_eq!(*seen.lock().unwrap(), [(vec![1, 2], 3)]);
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_schema_does_not_count_towards_the_length_of_a_name() {
    let scratch = Scratch::postgres();
    scratch.execute("DROP SCHEMA IF EXISTS the_schema_of_the_accounts_department CASCADE; CREATE SCHEMA the_schema_of_the_accounts_department");
    let s = Client::as_built(service!("Long", long).store(scratch.database().create_missing()));
    s.post("Letters", json!({"Id": 1})).is(201);
}

mod long {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set(
        table = "the_schema_of_the_accounts_department.letters_that_were_sent_to_customers"
    )]
    struct Letter {
        #[odata(key)]
        id: i32,
    }
}

fn tickets(scratch: &Scratch) -> Client {
    let json = if scratch.is_postgres() {
        "jsonb"
    } else {
        "TEXT"
    };
    scratch.execute(&format!(
        "CREATE TABLE tickets (id integer PRIMARY KEY, queue integer NOT NULL DEFAULT 7, meta {json})"
    ));
    Client::as_built(service!("Desk", desk).store(scratch.database()))
}

fn a_default_fills_what_nothing_has_set(scratch: &Scratch) {
    let s = tickets(scratch);
    assert_eq!(
        [1, 2].map(|id| s.post("Tickets", json!({"Id": id})).is(201).json()["Queue"].take()),
        [7, 5]
    );
}

fn json_is_stored_as_it_is(scratch: &Scratch) {
    let (s, meta) = (
        tickets(scratch),
        json!({"@type": "Edm.Date", "@value": "zz", "big": 1e300, "most": u64::MAX}),
    );
    scratch.execute(&format!("INSERT INTO tickets VALUES (1, 0, '{meta}')"));
    assert_eq!(s.read("Tickets(1)")["Meta"], meta);
    assert_eq!(
        s.post("Tickets", json!({"Id": 3, "Meta": meta}))
            .is(201)
            .json()["Meta"],
        meta
    );
    scratch.execute("DELETE FROM tickets WHERE meta ->> '@value' = 'zz'");
    assert_eq!(s.count("Tickets"), 0);
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_table_can_be_in_another_schema_and_labels_in_another_case() {
    let scratch = Scratch::postgres();
    scratch.execute(
        "DROP SCHEMA IF EXISTS billing CASCADE; CREATE SCHEMA billing; CREATE TYPE state AS ENUM ('open', 'in-progress');
         CREATE TABLE billing.invoices (id serial PRIMARY KEY, state state NOT NULL);
         INSERT INTO billing.invoices (state) VALUES ('in-progress')",
    );
    let builder = || service!("Billing", billing).store(scratch.database().create_missing());
    let s = Client::as_built(builder());
    s.post(
        "Invoices",
        json!({"State": "Open", "Corrects@odata.bind": ["Invoices(1)"]}),
    )
    .is(201);
    assert_eq!(
        s.column("Invoices(2)/Corrects?$filter=State gt 'Open'", "State"),
        json!(["InProgress"])
    );
    scratch.execute("SELECT FROM billing.invoices_corrects; ALTER TYPE state ADD VALUE 'void'");
    assert!(problems(builder())[0].contains("billing.invoices.state can be 'void'"));
}
