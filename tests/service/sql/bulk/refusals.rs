//! A write of many entities that is refused has cost others little, and batches evade no check.

use odata_runtime::Request;
use odata_runtime::prelude::*;

use super::depot::depot;
use super::{MANY, Twins, counting, delta, list, patch};
use crate::database::Scratch;
use crate::support::{Json, json};

on_both!(a_body_is_not_multiplied_without_bound);

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn keys_are_drawn_in_proportion_to_what_is_accepted() {
    let scratch = Scratch::postgres();
    let rules = [
        Rule::when(|name: &&str| *name == "keeper").everything(),
        Rule::anyone().read(["Shipments", "Sites"]),
    ];
    let model = depot().sign_in("Bearer", |_| async { Ok(Some("guest")) });
    let (service, _) = counting(scratch.database().create_missing(), model.rules(rules));
    let next_key = || {
        let create = Request::post("Shipments").json(json!({"SiteId": 1}));
        service.send(create.caller("keeper")).is(201).json()["Id"]
            .as_i64()
            .unwrap()
    };
    let one = json!(1);
    let shipments = |site: &Json| {
        delta(
            "Shipments",
            list(
                1..=1_000,
                |id| json!({"SiteId": if id > 2 { site } else { &one }}),
            ),
        )
    };

    service.send(shipments(&one)).is(403);
    assert_eq!(next_key(), 1);
    service
        .send(shipments(&json!("none")).caller("keeper"))
        .is(400);
    assert!(next_key() < 100);
}

fn a_body_is_not_multiplied_without_bound(scratch: &Scratch) {
    let (service, statements) = counting(scratch.database().create_missing(), depot());
    service
        .send(delta("Shelves", list(1..=2_000, |id| json!({"Id": id}))))
        .is(204);
    statements.take();
    // Twenty million entities are foreseen, of which the first has no key.
    let nested = json!({"Above@delta": list(1..=10_000, |_| json!({}))});
    service.send(patch("Shelves/$each", nested)).is(400);
    assert!(statements.take() < 10);
}

mod jars {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Jar {
        #[odata(key)]
        id: i32,
        shelf: i32,
    }
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn the_check_of_a_domain_sees_each_row_in_turn() {
    let scratch = Scratch::postgres();
    let tables = "CREATE FUNCTION has_room(integer) RETURNS boolean STABLE LANGUAGE plpgsql
            AS $$ BEGIN RETURN (SELECT count(*) FROM jars WHERE shelf = $1) < 5; END $$;
        CREATE DOMAIN roomy AS integer CHECK (has_room(VALUE));
        CREATE DOMAIN shelf_number AS roomy;
        CREATE TABLE jars (id integer PRIMARY KEY, shelf shelf_number NOT NULL)";
    let twins = Twins::new(&scratch, tables, || service!("Jars", jars), &["Jars"]);
    let crowded = delta("Jars", list(1..=MANY, |id| json!({"Id": id, "Shelf": 1})));
    assert_eq!(twins.refusal(crowded)[0], 400);
}
