//! Many entities in tables that another program has made, whose own rules hold.

use odata_runtime::Request;
use odata_runtime::prelude::*;

use super::{MANY, Twins, delta, list, patch, removed};
use crate::database::Scratch;
use crate::support::json;

on_both!(
    defaults_and_computed_columns_are_filled,
    a_trigger_sees_and_changes_each_row_in_turn,
    a_unique_value_cannot_be_taken_before_it_is_free,
    a_cascade_that_the_model_lacks_is_noticed,
);

mod bins {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Bin {
        #[odata(key)]
        id: i32,
        #[odata(database_default)]
        size: i32,
        #[odata(computed)]
        doubled: Option<i32>,
        place: Option<i32>,
        inside: Option<i32>,
    }
}

fn bins<'a>(scratch: &'a Scratch, constraint: &str) -> Twins<'a> {
    let table = format!(
        "CREATE TABLE bins (id integer PRIMARY KEY, size integer NOT NULL DEFAULT 5 CHECK (size < 1000),
             doubled integer GENERATED ALWAYS AS (size * 2) STORED, place integer UNIQUE,
             inside integer {constraint})"
    );
    Twins::new(scratch, &table, || service!("Bins", bins), &["Bins"])
}

fn defaults_and_computed_columns_are_filled(scratch: &Scratch) {
    let twins = bins(scratch, "");
    let bin = |id| {
        if id <= 20 {
            json!({"Id": id})
        } else {
            json!({"Id": id, "Size": id})
        }
    };
    twins.write_in_batches(delta("Bins", list(1..=MANY, bin)));
    assert_eq!(twins.batched.count("Bins/$filter(Doubled eq 10)"), 20);

    let each = patch("Bins/$each", json!({"Size": 7})).header("Prefer", "return=representation");
    twins.write_in_batches(each);
    let sized = |id| json!({"Id": id, "Size": if id == 20 { 1000 } else { 1 }});
    let expected = json!([400, "InvalidValue", "19/Size"]);
    assert_eq!(
        twins.refusal(delta("Bins", list(1..=MANY, sized))),
        expected
    );
}

fn a_trigger_sees_and_changes_each_row_in_turn(scratch: &Scratch) {
    let twins = bins(scratch, "");
    // The service is running already. An update of one bin gives the next the same size.
    let action = "UPDATE bins SET size = NEW.size WHERE id = NEW.id + 1 AND NEW.id % 2 = 1";
    twins.execute(&match scratch.is_postgres() {
        true => format!(
            "CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {action}; RETURN NEW; END $$;
             CREATE TRIGGER pass AFTER UPDATE ON bins FOR EACH ROW EXECUTE FUNCTION pass()"
        ),
        false => format!("CREATE TRIGGER pass AFTER UPDATE ON bins BEGIN {action}; END"),
    });
    twins.write_in_batches(delta("Bins", list(1..=MANY, |id| json!({"Id": id}))));
    let sized = |id| json!({"Id": id, "Size": if id % 2 == 1 { 9 } else { 5 }});
    twins.write(delta("Bins", list(1..=MANY, sized)));
    assert_eq!(twins.batched.count("Bins/$filter(Size eq 5)"), 20);
}

fn a_unique_value_cannot_be_taken_before_it_is_free(scratch: &Scratch) {
    let twins = bins(scratch, "");
    let placed = |shift| move |id| json!({"Id": id, "Place": id + shift});
    twins.write_in_batches(delta("Bins", list(1..=MANY, placed(0))));
    let too_early = delta("Bins", list((1..=MANY).rev(), placed(-1)));
    assert_eq!(
        twins.refusal(too_early),
        json!([409, "DuplicateKey", "0/Place"])
    );
    twins.write(delta("Bins", list((1..=MANY).rev(), placed(1))));

    let mut members = list(1..=MANY, removed);
    members.insert(10, json!({"Id": 99, "Place": 30}));
    assert_eq!(
        twins.refusal(delta("Bins", members)),
        json!([409, "DuplicateKey", "10/Place"])
    );
}

fn a_cascade_that_the_model_lacks_is_noticed(scratch: &Scratch) {
    let twins = bins(scratch, "REFERENCES bins (id) ON DELETE CASCADE");
    let forward = |id| json!({"Id": id, "Inside": (id == 20).then_some(21)});
    let expected = json!([400, "UnknownReference", "19/Inside"]);
    assert_eq!(
        twins.refusal(delta("Bins", list(1..=MANY, forward))),
        expected
    );

    let backward = |id| json!({"Id": id, "Inside": (id == 21).then_some(20)});
    twins.write(delta("Bins", list(1..=MANY, backward)));
    let deletes = delta("Bins", list(1..=MANY, removed));
    assert_eq!(
        twins.refusal(deletes),
        json!([400, "UnknownReference", "20"])
    );
    twins.write(Request::delete("Bins/$each"));
}

mod things {
    use super::*;

    #[derive(Clone, Copy, EnumType)]
    enum Mood {
        Calm,
        VeryGlad,
    }

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Thing {
        #[odata(key, computed)]
        id: i64,
        address: Option<std::net::IpAddr>,
        price: Option<Decimal>,
        page: Option<String>,
        place: Option<String>,
        ratio: Option<f64>,
        code: Option<String>,
        bits: Option<String>,
        mood: Option<Mood>,
        names: Vec<Option<String>>,
        notes: serde_json::Value,
        seen: Option<DateTime<Utc>>,
        span: Option<TimeDelta>,
        is_new: Option<bool>,
    }

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Token {
        #[odata(key, computed)]
        id: Uuid,
    }
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn the_types_and_keys_of_postgresql_are_written_in_batches() {
    let scratch = Scratch::postgres();
    let tables = "CREATE TYPE mood AS ENUM ('calm', 'very-glad'); CREATE DOMAIN short_code AS char(3);
        CREATE TABLE things (id bigint GENERATED ALWAYS AS IDENTITY (INCREMENT 3) PRIMARY KEY, address inet,
            price money, page xml, place point, ratio real, code short_code, bits bit(3), mood mood,
            names varchar(9)[], notes json, seen timestamp(0), span interval, is_new boolean);
        CREATE TABLE tokens (id uuid PRIMARY KEY DEFAULT gen_random_uuid())";
    let twins = Twins::new(&scratch, tables, || service!("Things", things), &["Things"]);
    let thing = json!({
        "Address": "10.0.0.1", "Price": 1234.56, "Page": "<p>Tea</p>", "Place": "(1,2)", "Ratio": 0.1,
        "Code": "ab", "Bits": "101", "Mood": "VeryGlad", "Names": ["a\"\\,{", null, "NULL"],
        "Notes": {"a": [1]}, "Seen": "2024-01-02T03:04:05.6+02:00", "Span": "P1DT2.5S", "IsNew": true
    });
    let every_other = |number| {
        if number % 2 == 0 {
            thing.clone()
        } else {
            json!({})
        }
    };
    twins.write_in_batches(delta("Things", list(0..MANY, every_other)));
    let changed = |number: i32| {
        let mut changed = if number % 2 == 0 {
            json!({"IsNew": false})
        } else {
            thing.clone()
        };
        changed["Id"] = json!(1 + 3 * number);
        changed
    };
    twins.write_in_batches(delta("Things", list(0..MANY, changed)));
    for (name, value) in [("Bits", "1010"), ("Page", "<p>")] {
        let refused = twins.refusal(patch("Things/$each", json!({name: value})));
        assert_eq!(refused[0], 400);
    }

    twins.write_in_batches(delta("Tokens", list(0..MANY, |_| json!({}))));
    assert_eq!(twins.batched.count("Tokens"), MANY as usize);
}
