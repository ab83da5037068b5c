//! Batches in the JSON format (JSON Format 19).

use super::*;

fn batch(requests: Json) -> Request {
    post("$batch", json!({"requests": requests}))
}

#[track_caller]
fn responses(client: &Client, requests: Json) -> Json {
    client.send(batch(requests)).is(200).json()["responses"].take()
}

fn new_team(id: &str, group: Option<&str>) -> Json {
    json!({"id": id, "atomicityGroup": group, "method": "post", "url": "Teams", "body": {"Code": id, "Name": "New"}})
}

#[test]
fn a_request_builds_on_those_that_it_depends_on() {
    let all = responses(
        &staff(),
        json!([
            {"id": "p", "method": "post", "url": "/odata/Projects", "body": {"Title": "A"}},
            {"id": "q", "dependsOn": ["p"], "method": "PATCH", "url": "$p", "headers": {"if-match": "$p"}, "body": {"Title": "B"}},
            {"id": "r", "dependsOn": ["p", "q"], "method": "get", "url": "$p/Title/$value"},
        ]),
    );
    assert_eq!(
        (column(&all, "id"), column(&all, "status")),
        (json!(["p", "q", "r"]), json!([201, 200, 200]))
    );
    assert_eq!(all[0]["headers"]["location"], format!("{ROOT}Projects(3)"));
    assert_eq!([&all[1]["body"]["Title"], &all[2]["body"]], ["B", "B"]);
}

#[test]
fn a_failed_group_fails_its_members_and_dependents_only() {
    let client = staff();
    let dependent =
        json!({"id": "d", "dependsOn": ["g"], "method": "delete", "url": "Teams('HR')"});
    let all = responses(
        &client,
        json!([
            new_team("A", Some("g")),
            new_team("HR", Some("g")),
            dependent,
            new_team("B", None)
        ]),
    );
    assert_eq!(column(&all, "status"), json!([424, 409, 424, 201]));
    assert_eq!(
        column(&all, "atomicityGroup"),
        json!(["g", "g", null, null])
    );
    assert_eq!(
        client.column("Teams", "Code"),
        json!(["B", "ENG", "HR", "OPS"])
    );
}

#[test]
fn a_client_can_ask_to_stop_at_an_error() {
    let request = batch(json!([new_team("HR", None), new_team("A", None)]))
        .header("Prefer", "continue-on-error=false");
    let client = staff();
    assert_eq!(
        column(&client.send(request).is(200).json()["responses"], "status"),
        json!([409])
    );
    assert_eq!(client.count("Teams"), 3);
}

#[test]
fn a_read_in_a_group_sees_its_writes() {
    let read = json!({"id": "r", "atomicityGroup": "g", "method": "get", "url": "Teams('A')"});
    assert_eq!(
        responses(&staff(), json!([new_team("A", Some("g")), read]))[1]["body"]["Name"],
        "New"
    );
}

#[test]
fn binary_bodies_are_base64url() {
    let (client, url) = (crate::models::trippin(), "Photos(1)/$value");
    let upload = json!({"id": "1", "method": "put", "url": url, "headers": {"content-type": "image/jpeg"}, "body": "_9j-"});
    assert_eq!(
        responses(
            &client,
            json!([upload, {"id": "2", "method": "get", "url": url}])
        )[1]["body"],
        "_9j-"
    );
    assert_eq!(client.get(url).bytes, [0xff, 0xd8, 0xfe]);
}

#[test]
fn a_malformed_batch_runs_nothing() {
    let first = new_team("A", Some("g"));
    for rest in [
        json!([{"method": "get", "url": "Teams"}]),
        json!([{"id": "A", "method": "get", "url": "Teams"}]),
        json!([{"id": "g", "method": "get", "url": "Teams"}]),
        json!([{"id": "1", "dependsOn": ["B"], "method": "get", "url": "Teams"}, new_team("B", None)]),
        json!([new_team("B", None), new_team("C", Some("g"))]),
    ] {
        refusal(
            batch(
                [&first]
                    .into_iter()
                    .chain(rest.as_array().unwrap())
                    .cloned()
                    .collect(),
            ),
            400,
            "malformed",
        );
    }
}
