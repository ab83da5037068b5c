//! A row that the caller may not write cannot open the way to others for the length of one request.

use odata_runtime::prelude::*;

use super::firm::signed_in;
use super::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Club {
    #[odata(key)]
    id: i32,
    open: bool,
    #[odata(alternate_key)]
    code: Option<String>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Seat {
    #[odata(key)]
    id: i32,
    holder: String,
    #[odata(references = Club, partner = "Seats", on_delete = cascade)]
    club_id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Paper {
    #[odata(key)]
    id: i32,
    #[odata(references = Club, partner = "Papers")]
    club_id: Option<i32>,
}

#[operations]
impl Club {
    #[hook(before_create)]
    fn encode(&mut self) {
        self.code = Some("xyzzy".into());
    }
}

/// Anyone can take a seat in club 1. Club 2 is closed, and has a paper.
fn clubs() -> Client {
    let mine = |rule: Rule, rows: &str| rule.rows(rows).bind("me", |user: &User| user.0.clone());
    let rules = [
        Rule::anyone()
            .read(["Clubs", "Seats"])
            .hide::<Club>(["Code"]),
        mine(
            Rule::anyone().insert(["Seats"]).update(["Seats"]),
            "Holder eq @me and (Club/Open or Club/Id gt 2)",
        ),
        mine(Rule::anyone().delete(["Seats"]), "Holder eq @me"),
        mine(
            Rule::anyone().write(["Clubs"]),
            "Seats/any(s:s/Holder eq @me)",
        ),
        mine(
            Rule::anyone().read(["Papers"]).write(["Papers"]),
            "Club/Seats/any(s:s/Holder eq @me)",
        ),
    ];
    let builder = signed_in(service!("Clubs", self))
        .seed([1, 2].map(|id| Club {
            id,
            open: id == 1,
            code: None,
        }))
        .seed([Seat {
            id: 1,
            holder: "ann".into(),
            club_id: 1,
        }])
        .seed([1, 2].map(|id| Paper {
            id,
            club_id: Some(id),
        }));
    Client::new(builder.rules(rules))
}

#[test]
fn a_forbidden_row_counts_although_it_is_gone_by_the_end() {
    let seat = |id: i32, club: i32| json!({"Id": id, "Holder": "ann", "ClubId": club});
    let gone = |set: &str, id: i32| json!({"@context": format!("#{set}/$deletedEntity"), "Id": id, "@removed": {}});
    let steal = json!({"@context": "#Papers/$entity", "Id": 2, "ClubId": 1});
    let probe = |club: i32| json!({"@context": "#Clubs/$entity", "@id": format!("Papers/$filter(ClubId eq {club})(2)/Club")});
    let deltas = [
        json!([seat(9, 2), gone("Clubs", 2)]),
        json!([seat(9, 2), gone("Papers", 2), gone("Seats", 9)]),
        json!([seat(9, 2), steal, gone("Seats", 9)]),
        json!([seat(9, 2), steal, seat(9, 1)]),
        json!([seat(1, 2), steal, seat(1, 1)]),
        // Nor may the status tell what is in a paper.
        json!([seat(9, 2), probe(1), seat(9, 1)]),
        json!([seat(9, 2), probe(2), seat(9, 1)]),
        json!([seat(9, 2), gone("Papers", 3)]),
    ];
    each(deltas, |delta| {
        let s = clubs();
        ann(&s)
            .write("PATCH Seats", json!({"value": delta}))
            .refused(403, "outside the caller's rules");
        assert_eq!(
            (ann(&s).ids("Clubs"), ann(&s).ids("Papers")),
            (vec![1, 2], vec![1])
        );
    });
}

#[test]
fn a_new_row_is_judged_with_all_its_relationships() {
    let s = clubs();
    let club = |id: i32| json!({"Id": id, "Open": false, "Papers": [{"Id": id}], "Seats": [{"Id": id, "Holder": "ann"}]});
    ann(&s)
        .write("POST Clubs", json!({"Id": 3, "Open": false}))
        .is(403);
    ann(&s).write("POST Clubs", club(3)).is(201);
    assert_eq!(ann(&s).ids("Papers"), [1, 3]);
}

#[test]
fn a_duplicate_does_not_spell_a_hidden_value() {
    let open = [Rule::anyone().insert(["Clubs"]).hide::<Club>(["Code"])];
    let s = Client::new(signed_in(service!("Clubs", self)).rules(open));
    ann(&s)
        .write("POST Clubs", json!({"Id": 1, "Open": true}))
        .is(204);
    let text = ann(&s)
        .write("POST Clubs", json!({"Id": 2, "Open": true}))
        .is(409)
        .text();
    assert!(!text.contains("xyzzy"), "{text}");
}
