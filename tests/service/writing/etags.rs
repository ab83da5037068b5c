//! ETags from a version and from content, and the preconditions that use them (Protocol 11.4.1.1).

use odata_runtime::prelude::*;

use super::*;

#[derive(Clone, EntityType)]
#[entity_set(etag)]
struct Page {
    #[odata(key)]
    id: i32,
    text: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Draft {
    #[odata(key)]
    id: i32,
    text: String,
    #[odata(etag)]
    version: i64,
}

#[operations]
impl Page {
    #[action]
    fn extend(&mut self) {
        self.text.push('+');
    }
}

#[operations]
impl Draft {
    #[action]
    fn extend(&mut self) {
        self.text.push('+');
    }
}

fn wiki() -> Client {
    let (page, draft) = (
        Page {
            id: 1,
            text: "a".into(),
        },
        Draft {
            id: 1,
            text: "a".into(),
            version: 1,
        },
    );
    Client::new(service!("Wiki", self).seed([page]).seed([draft]))
}

#[test]
fn every_write_needs_the_current_etag_and_renews_it() {
    let client = wiki();
    for url in ["Pages(1)", "Drafts(1)"] {
        for request in [
            patch(url, json!({"Text": "b"})),
            put(url, json!({"Text": "c"})),
            put(&format!("{url}/Text"), json!({"value": "d"})),
            Request::put(format!("{url}/Text/$value")).body("e"),
            Request::post(format!("{url}/Wiki.Extend")),
            Request::delete(url),
        ] {
            let etag = client.get(url).header("ETag");
            assert_eq!(client.read(url)["@odata.etag"], etag);
            client.send(request.clone()).refused(428, "If-Match");
            client
                .send(request.clone().header("If-Match", "W/\"other\""))
                .is(412);
            client.get_with(url, "If-None-Match", &etag).is(304);
            assert!(
                client
                    .send(request.header("If-Match", format!("\"other\", {etag}")))
                    .response
                    .status()
                    < 300
            );
            assert_ne!(
                client
                    .get_with(url, "If-None-Match", &etag)
                    .response
                    .status(),
                304
            );
        }
    }
}

#[test]
fn a_write_answers_with_the_new_etag() {
    let client = wiki();
    for (url, wanted) in [
        ("Pages(1)", "minimal"),
        ("Drafts(1)", "minimal"),
        ("Drafts(1)", "representation"),
    ] {
        let request =
            patch(url, json!({"Text": wanted})).header("Prefer", format!("return={wanted}"));
        assert_eq!(
            client.send(forced(request)).header("ETag"),
            client.get(url).header("ETag")
        );
    }
}

#[test]
fn a_client_cannot_set_the_version() {
    assert_eq!(
        wiki()
            .send(forced(patch("Drafts(1)", json!({"Version": 50}))))
            .is(200)
            .json()["Version"],
        2
    );
}

#[test]
fn an_etag_in_the_body_counts_only_in_4_01() {
    let client = wiki();
    let stale = || {
        forced(patch(
            "Drafts(1)",
            json!({"@odata.etag": "W/\"other\"", "Text": "b"}),
        ))
    };
    client.send(stale().header("OData-Version", "4.01")).is(412);
    client.send(stale().header("OData-Version", "4.0")).is(200);
    client
        .send(stale().header("OData-MaxVersion", "4.0"))
        .is(200);
}

#[test]
fn a_nested_entity_is_guarded_by_its_own_etag() {
    let change = |project| {
        patch(
            "Employees(1)",
            json!({"Name": "A", "Projects@delta": [project]}),
        )
    };
    refusal(change(json!({"Id": 1, "Title": "T"})), 428, "ETag");
    refusal(
        change(json!({"Id": 1, "Title": "T", "@etag": "W/\"other\""})),
        412,
        "ETag",
    );
    let client = staff();
    client
        .send(change(
            json!({"Id": 1, "Title": "T", "@etag": client.get("Projects(1)").header("ETag")}),
        ))
        .is(200);
    assert_eq!(client.value("Projects(1)/Title"), "T");
}

#[test]
fn a_304_never_hides_a_change_in_expanded_data() {
    let (client, url) = (staff(), "Projects(1)?$expand=Members");
    let etag = client.get(url).header("ETag");
    client.patch("Employees(1)", json!({"Name": "Ava"})).is(200);
    assert_eq!(
        client.get_with(url, "If-None-Match", &etag).is(200).json()["Members"][0]["Name"],
        "Ava"
    );
}

#[test]
fn an_entity_without_an_etag_matches_only_the_star() {
    refusal(
        patch("Teams('HR')", json!({"Name": "N"})).header("If-Match", "W/\"1\""),
        412,
        "",
    );
    staff()
        .send(forced(patch("Teams('HR')", json!({"Name": "N"}))))
        .is(200);
}

#[test]
fn of_writers_with_one_etag_exactly_one_wins() {
    let client = wiki();
    let etag = client.get("Drafts(1)").header("ETag");
    let write = || {
        client
            .send(Request::post("Drafts(1)/Wiki.Extend").header("If-Match", &etag))
            .response
            .status()
    };
    let mut statuses = std::thread::scope(|scope| {
        [(); 6]
            .map(|()| scope.spawn(write))
            .map(|one| one.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [204, 412, 412, 412, 412, 412]);
    assert_eq!(client.value("Drafts(1)/Text"), "a+");
}
