//! Deltas, snapshots and jobs on the kinds of model that the shop lacks.

use odata_runtime::geo_types::Point;
use odata_runtime::prelude::*;

use super::convergence::converges_through;
use super::*;
use crate::database::Scratch;
use crate::models::{primitives, staff, trippin};

#[derive(Clone, EntityType)]
#[odata(abstract)]
struct Animal {
    #[odata(key)]
    id: i32,
    place: Option<Point>,
}

#[derive(Clone, EntityType)]
struct Bird {
    #[odata(base)]
    animal: Animal,
    #[odata(references = Keeper, partner = "Birds")]
    keeper_id: Option<i32>,
    #[odata(contained)]
    eggs: Vec<Egg>,
    #[odata(contained)]
    first: Option<Egg>,
}

#[derive(Clone, EntityType)]
struct Egg {
    #[odata(key)]
    id: i32,
    grams: i32,
}

#[derive(Clone, EntityType)]
struct Fish {
    #[odata(base)]
    animal: Animal,
    depth: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set]
enum AnyAnimal {
    Bird(Bird),
    Fish(Fish),
}

#[derive(Clone, EntityType)]
#[entity_set(etag)]
struct Keeper {
    #[odata(key)]
    id: i32,
    name: String,
}

#[derive(Clone, EntityType)]
#[singleton("Park")]
#[odata(to_many(Keeper, navigation = "Staff"))]
struct Park {
    #[odata(key)]
    id: i32,
    chief: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Photo {
    #[odata(key, computed)]
    id: i32,
    title: Option<String>,
    #[odata(media)]
    image: Stream,
}

fn zoo() -> odata_runtime::ServiceBuilder {
    let bird = |id, keeper_id| {
        let (eggs, first) = (vec![Egg { id: 1, grams: 5 }], Some(Egg { id: 1, grams: 4 }));
        AnyAnimal::Bird(Bird {
            animal: Animal { id, place: None },
            keeper_id,
            eggs,
            first,
        })
    };
    let fish = AnyAnimal::Fish(Fish {
        animal: Animal { id: 3, place: None },
        depth: None,
    });
    service!("Zoo", self)
        .track_changes()
        .seed([1, 2].map(|id| Keeper {
            id,
            name: format!("K{id}"),
        }))
        .seed([bird(1, Some(1)), bird(2, None), fish])
        .seed([Photo {
            id: 1,
            title: None,
            image: Stream::new("image/png", "one"),
        }])
        .seed_set("Park", [Park { id: 1, chief: 1 }])
}

fn post(url: &str, body: Json) -> Request {
    Request::post(url).json(body)
}

fn patch(url: &str, body: Json) -> Request {
    Request::patch(url).header("If-Match", "*").json(body)
}

fn delete(url: &str) -> Request {
    Request::delete(url).header("If-Match", "*")
}

fn upload(request: Request, content: &str) -> Request {
    request
        .header("Content-Type", "image/png")
        .body(content.to_owned())
}

#[test]
fn derived_types_containment_singletons_and_figures_converge() {
    let queries = [
        "Animals?$expand=Zoo.Bird/Eggs,Zoo.Bird/First,Zoo.Bird/Keeper",
        "Animals/Zoo.Bird?$expand=Keeper,Eggs($filter=Grams lt 7)",
        "Animals?$filter=Zoo.Fish/Depth gt 5 or Zoo.Bird/Keeper/Name eq 'K1'",
        "Animals?$filter=geo.distance(Place,geography'SRID=4326;Point(1 2)') lt 1",
        "Keepers?$expand=Birds($expand=First)",
        "Keepers?$filter=Id eq $root/Park/Chief",
        "Park/Staff?$expand=Birds/$count",
    ];
    let writes = vec![
        patch(
            "Animals(3)",
            json!({"Depth": 9, "Place": {"type": "Point", "coordinates": [1, 2]}}),
        ),
        patch("Animals(2)", json!({"KeeperId": 2})),
        post("Park/Staff/$ref", json!({"@odata.id": "Keepers(2)"})),
        patch("Keepers(1)", json!({"Name": "Kim"})),
        post("Animals(1)/Zoo.Bird/Eggs", json!({"Id": 2, "Grams": 6})),
        patch("Animals(1)/Zoo.Bird/Eggs(1)", json!({"Grams": 8})),
        patch("Park", json!({"Chief": 2})),
        delete("Animals(1)/Zoo.Bird/First"),
        Request::put("Animals(1)/Zoo.Bird/First").json(json!({"Id": 2, "Grams": 3})),
        patch("Animals(1)", json!({"KeeperId": 2})),
        delete("Animals(2)"),
        post(
            "Animals",
            json!({"@odata.type": "#Zoo.Bird", "Id": 4, "KeeperId": 1, "Eggs": [{"Id": 1, "Grams": 1}]}),
        ),
        delete("Keepers(2)"),
    ];
    converges_through(&Client::new(zoo()), &queries, writes);
}

#[test]
fn the_links_of_contained_entities_and_the_writes_of_an_action_converge() {
    let queries = [
        "People?$select=FirstName&$expand=Trips($expand=Photos,PlanItems($expand=Flight/Airline))",
        "Me/Friends?$expand=Photo",
        "Airports?$select=Location",
    ];
    let writes = vec![
        Request::post("People('hiker')/Trips(1)/Photos")
            .header("Content-Type", "image/jpeg")
            .body("x"),
        post(
            "People('hiker')/Trips(2)/Photos/$ref",
            json!({"@odata.id": "Photos(1)"}),
        ),
        patch("Photos(1)", json!({"Name": "Coast"})),
        patch("Airlines('NW')", json!({"Name": "North"})),
        delete("People('hiker')/Trips(1)/PlanItems(1)"),
        delete("Photos(1)"),
        delete("People('sailor')"),
        delete("People('hiker')/Trips(1)"),
        Request::post("ResetDataSource"),
    ];
    let builder = trippin::data::seeded(service!(trippin::data::NAMESPACE, crate::models::trippin));
    converges_through(&Client::new(builder.track_changes()), &queries, writes);
}

#[test]
fn media_entities_converge() {
    let writes = vec![
        upload(Request::put("Photos(1)/$value"), "two"),
        upload(Request::post("Photos"), "three"),
        patch("Photos(2)", json!({"Title": "T"})),
        delete("Photos(1)"),
    ];
    converges_through(
        &Client::new(zoo()),
        &["Photos", "Photos?$filter=Title eq null"],
        writes,
    );
}

#[test]
fn composite_keys_cascades_levels_searches_and_aliases_converge() {
    let queries = [
        "Shifts?$expand=Notes,Employee($select=Name)",
        "Notes?$expand=Shift",
        "Employees(2)/Shifts",
        "Employees?$search=oslo&$expand=Locker,Projects",
        "Employees?filter=Salary ge @least&@least=5000&expand=Team",
        "Employees/$filter(Level eq 'Junior')?$select=Office/City,Skills($top=1)",
        "Employees?$filter=Id eq 1&$select=Name&$expand=Reports($levels=max;$select=Name)",
        "Teams?$expand=Employees($search=rust;$expand=Shifts/$ref)",
        "Projects?$expand=Members($select=Rating)",
    ];
    let shift = |day: &str| post("Shifts", json!({"EmployeeId": 2, "Day": day, "Hours": 2}));
    let writes = vec![
        shift("2024-12-30"),
        shift("2025-02-01"),
        shift("2025-02-02"),
        post(
            "Notes",
            json!({"EmployeeId": 2, "Day": "2025-02-01", "Text": "Early"}),
        ),
        patch(
            "Employees(3)",
            json!({"Office": {"City": "Oslo"}, "Salary": 10.5, "Skills": ["rust"]}),
        ),
        patch(
            "Employees(5)",
            json!({"ManagerId": 3, "TeamCode": "HR", "Salary": 7000}),
        ),
        patch("Lockers(1)", json!({"Holder": 2})),
        patch("Projects(1)", json!({"Title": "Artemis"})),
        patch("Teams('ENG')", json!({"Budget": 1.5})),
        delete("Notes(00000000-0000-0000-0000-000000000001)"),
        delete("Employees(4)"),
        delete("Teams('HR')"),
        patch("Employees(1)", json!({"ManagerId": 3})),
        patch("Employees(1)", json!({"Name": "Ida"})),
        patch("Employees(1)", json!({"ManagerId": null})),
    ];
    converges_through(
        &Client::new(staff::builder().track_changes()),
        &queries,
        writes,
    );
}

#[test]
fn keys_of_every_type_and_length_converge() {
    let slot = |(text, decimal, level): (String, f64, &str)| {
        json!({
            "Text": text, "Boolean": true, "Number": -1, "Decimal": decimal, "Guid": Uuid::from_u128(7).to_string(),
            "Day": "2024-02-29", "Clock": "12:00:00.5", "Instant": "2024-01-01T00:00:00+05:30", "Span": "P1DT1S", "Level": level,
        })
    };
    let keys = ["a/'~t(".to_owned(), "é".repeat(150)].into_iter();
    let keys = keys.flat_map(|text| {
        [(1.5, "Lead"), (10.0, "Junior"), (10.0, "Lead")].map(|(a, b)| (text.clone(), a, b))
    });
    let mut writes: Vec<_> = keys.map(|key| post("Slots", slot(key))).collect();
    writes.push(Request::delete("Slots/$filter(Level eq 'Lead')/$each"));
    converges_through(
        &Client::new(primitives::builder().track_changes()),
        &["Slots"],
        writes,
    );
}

#[test]
fn a_member_of_a_derived_type_is_reached_through_a_cast() {
    let client = Client::new(zoo());
    let start = delta_link(
        &client,
        "Animals?$expand=Zoo.Bird/Eggs,Zoo.Bird/Keeper/$ref",
    );
    client.patch("Animals(2)", json!({"KeeperId": 2})).is(200);
    client.delete("Animals(1)/Zoo.Bird/Eggs(1)").is(204);
    let flat = members(client.get(&start));
    assert_eq!(
        flat[0]["@odata.context"],
        "$metadata#Animals(1)/Zoo.Bird/Eggs/$deletedEntity"
    );
    assert_eq!(flat[2]["relationship"], "Zoo.Bird/Keeper");
}

#[test]
fn a_single_contained_entity_that_is_replaced_keeps_its_id() {
    let client = Client::new(zoo());
    let start = delta_link(&client, "Animals/Zoo.Bird?$expand=First");
    client.delete("Animals(1)/Zoo.Bird/First").is(204);
    client
        .put("Animals(1)/Zoo.Bird/First", json!({"Id": 2, "Grams": 3}))
        .is(201);
    assert_eq!(
        column(&members(client.get(&start)), "Grams"),
        json!([null, 3, null])
    );
}

#[test]
fn with_full_metadata_a_removed_entity_names_its_collection() {
    let client = Client::new(zoo());
    let start = delta_link(&client, "Animals/Zoo.Bird?$expand=Eggs");
    client.delete("Animals(1)/Zoo.Bird/Eggs(1)").is(204);
    client.delete("Animals(2)").is(204);
    let request = Request::get(start)
        .header("OData-MaxVersion", "4.01")
        .header("Accept", "application/json;metadata=full");
    let delta = members(client.send(request));
    assert_eq!(
        delta[0]["Eggs@delta"][0]["@context"],
        "$metadata#Animals(1)/Zoo.Bird/Eggs/$deletedEntity"
    );
    assert_eq!(delta[1]["@context"], "$metadata#Animals/$deletedEntity");
}

#[test]
fn a_link_whose_source_is_deleted_is_gone() {
    let client = Client::new(zoo());
    let start = delta_link(&client, "Keepers(2)/Birds");
    client.send(delete("Keepers(2)")).is(204);
    assert_eq!(
        client.get(&start).is(410).header("Location"),
        format!("{ROOT}Keepers(2)/Birds")
    );
}

#[test]
fn the_history_in_memory_does_not_hoard_replaced_streams() {
    let client = Client::as_built(zoo().limits(Limits::default().held_bytes(25_000)));
    let replace = |letter: &str| {
        client
            .send(upload(
                Request::put("Photos(1)/$value"),
                &letter.repeat(10_000),
            ))
            .is(204)
    };
    replace("a");
    let start = delta_link(&client, "Photos");
    for title in ["a", "stream", "that", "stays", "is", "free"] {
        client.patch("Photos(1)", json!({"Title": title})).is(200);
    }
    for (letter, status) in [("b", 200), ("c", 200), ("d", 410)] {
        replace(letter);
        client.get(&start).is(status);
    }
    let again = delta_link(&client, "Photos");
    replace("e");
    assert_eq!(client.ids(&again), [1]);
}

#[test]
fn a_job_takes_and_gives_a_stream() {
    let client = Client::new(zoo().asynchronous());
    let created = result(
        &client,
        &start(&client, upload(Request::post("Photos"), "new")),
    );
    assert_eq!(created.header("AsyncResult"), "201");
    let read = result(&client, &start(&client, Request::get("Photos(2)/$value")));
    assert_eq!(
        [read.header("Content-Type"), read.text()],
        ["image/png", "new"]
    );
}

#[test]
fn a_batch_reads_the_stream_that_it_has_written_in_its_snapshot() {
    let client = Client::new(zoo().snapshots());
    let requests = json!([
        {"id": "1", "method": "get", "url": "Photos(1)/$value"},
        {"id": "2", "method": "put", "url": "Photos(1)/$value", "headers": {"content-type": "image/png"}, "body": "dHdv"},
        {"id": "3", "method": "get", "url": "Photos(1)/$value"},
    ]);
    let reply = client
        .send(post("$batch", json!({"requests": requests})).header("Isolation", "snapshot"))
        .is(200);
    assert_eq!(
        column(&reply.json()["responses"], "body"),
        json!(["b25l", null, "dHdv"])
    );
}

#[test]
fn older_dialects_are_answered_at_once_and_without_a_delta_link() {
    let mut client = Client::new(shop().asynchronous());
    let service = client.service.clone();
    for root in [service.v2(), service.v3()] {
        client.service = root;
        let reply = client
            .send(tracking("Tags").header("Prefer", "respond-async"))
            .is(200);
        assert_eq!(reply.response.header("Preference-Applied"), None);
        assert!(!reply.text().contains("deltatoken"), "{}", reply.text());
    }
}

#[test]
fn a_link_with_more_changes_than_can_be_read_is_gone() {
    let scratch = Scratch::sqlite();
    let builder = shop()
        .limits(Limits::default().held_rows(8))
        .store(scratch.database().create_missing());
    let client = Client::as_built(builder);
    let start = delta_link(&client, "Orders");
    for total in 0..12 {
        client.patch("Orders(1)", json!({"Total": total})).is(200);
    }
    client.get(&start).refused(410, "held_rows");
}
