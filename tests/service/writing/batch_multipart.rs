//! Batches in the multipart format (Protocol 11.7.7).

use super::*;

pub fn part(id: &str, line: &str, body: &str) -> String {
    format!(
        "Content-Type:application/http\r\nContent-ID:{id}\r\n\r\n{line} HTTP/1.1\r\nContent-Type:application/json\r\n\r\n{body}"
    )
}

fn joined(boundary: &str, parts: &[String]) -> String {
    parts
        .iter()
        .map(|part| format!("--{boundary}\r\n{part}\r\n"))
        .chain([format!("--{boundary}--\r\n")])
        .collect()
}

pub fn change_set(parts: &[String]) -> String {
    format!(
        "Content-Type: multipart/mixed; boundary=set\r\n\r\n{}",
        joined("set", parts)
    )
}

fn of_bytes(body: impl Into<Vec<u8>>) -> Request {
    Request::post("$batch")
        .header("Content-Type", "multipart/mixed; boundary=\"all\"")
        .body(body)
}

pub fn batch(parts: &[String]) -> Request {
    of_bytes(joined("all", parts))
}

#[track_caller]
pub fn statuses(reply: Reply) -> Vec<u16> {
    reply
        .is(200)
        .text()
        .lines()
        .filter_map(|line| line.strip_prefix("HTTP/1.1 ")?.get(..3)?.parse().ok())
        .collect()
}

fn new_team(id: &str) -> String {
    part(
        id,
        "POST Teams",
        &json!({"Code": id, "Name": "New"}).to_string(),
    )
}

#[test]
fn all_three_url_forms_work_with_either_line_end() {
    let parts = [&format!("{ROOT}Teams"), "/odata/Teams", "Teams"]
        .map(|url| part(url, &format!("GET {url}"), ""));
    let body = joined("all", &parts);
    for body in [
        body.replace("\r\n", "\n"),
        format!("\u{feff}{body}"),
        format!("preamble\r\n{body}epilogue"),
    ] {
        let reply = staff().send(of_bytes(body));
        assert!(reply.header("Content-Type").starts_with("multipart/mixed"));
        assert!(!reply.text().replace("\r\n", "").contains('\n'));
        assert_eq!(statuses(reply), [200; 3]);
    }
}

#[test]
fn a_batch_saved_as_utf_16_is_read() {
    let text = format!(
        "\u{feff}{}",
        joined(
            "all",
            &[part("1", "PATCH Teams('HR')", r#"{"Name":"Café"}"#)]
        )
    );
    let client = staff();
    assert_eq!(
        statuses(
            client.send(of_bytes(
                text.encode_utf16()
                    .flat_map(u16::to_le_bytes)
                    .collect::<Vec<_>>()
            ))
        ),
        [200]
    );
    assert_eq!(client.value("Teams('HR')/Name"), "Café");
}

#[test]
fn content_ids_are_echoed_and_stand_for_entities_in_urls_and_bodies() {
    let client = staff();
    let changes = [
        new_team("0.0"),
        part("1", "POST $0.0/Employees", r#"{"Name":"Fay"}"#),
        part("2", "PATCH Employees(5)", r#"{"Manager@odata.bind":"$1"}"#),
        part("3", "PUT Lockers(2)/Owner/$ref", r#"{"@odata.id":"$1"}"#),
    ];
    let reply = client.send(batch(&[
        change_set(&changes),
        part("4", "GET Employees(5)/Manager/Team", ""),
    ]));
    assert!(
        reply.text().contains("Content-ID: 0.0\r\n")
            && reply
                .text()
                .contains(&format!("Location: {ROOT}Employees(6)"))
    );
    assert_eq!(statuses(reply), [201, 201, 200, 204, 200]);
    assert_eq!(client.value("Lockers(2)/Owner/TeamCode"), "0.0");
}

#[test]
fn a_failed_change_set_has_one_response_and_ends_the_batch_unless_asked_to_go_on() {
    let request = batch(&[
        new_team("A"),
        change_set(&[new_team("B"), new_team("HR")]),
        new_team("C"),
    ]);
    let client = staff();
    assert_eq!(statuses(client.send(request.clone())), [201, 409]);
    assert_eq!(
        client.column("Teams?$filter=Name eq 'New'", "Code"),
        json!(["A"])
    );
    let client = staff();
    let reply = client.send(request.header("Prefer", "odata.continue-on-error"));
    assert_eq!(
        reply.header("Preference-Applied"),
        "odata.continue-on-error"
    );
    assert_eq!(statuses(reply), [201, 409, 201]);
    assert_eq!(
        client.column("Teams?$filter=Name eq 'New'", "Code"),
        json!(["A", "C"])
    );
}

#[test]
fn binary_parts_pass_unchanged_in_both_directions() {
    let media = b"\xff\x00\r\n--allx\r\n\r\n\xfe\r\n";
    let head = "--all\r\nContent-Type: application/http\r\n\r\nPUT Photos(1)/$value HTTP/1.1\r\nContent-Type: image/jpeg\r\n\r\n";
    let tail = format!(
        "\r\n{}",
        joined("all", &[part("1", "GET Photos(1)/$value", "")])
    );
    let client = crate::models::trippin();
    let reply = client
        .send(of_bytes([head.as_bytes(), media, tail.as_bytes()].concat()))
        .is(200);
    assert!(
        reply
            .bytes
            .windows(media.len())
            .any(|window| window == media)
    );
    assert_eq!(client.get("Photos(1)/$value").bytes, media);
}

#[test]
fn a_malformed_batch_runs_nothing() {
    refusal(batch(&[new_team("A"), new_team("A")]), 400, "twice");
    refusal(
        batch(&[new_team("A"), change_set(&[part("1", "GET Teams", "")])]),
        400,
        "change set",
    );
    refusal(
        of_bytes(format!("--all\r\n{}\r\n", new_team("A"))),
        400,
        "--all--",
    );
    refusal(
        batch(
            &(0..1001)
                .map(|id| new_team(&id.to_string()))
                .collect::<Vec<_>>(),
        ),
        400,
        "limit",
    );
}

#[test]
fn a_part_cannot_be_a_batch_or_refer_to_an_unknown_id() {
    for (line, body) in [("POST $batch", r#"{"requests":[]}"#), ("DELETE $9", "")] {
        assert_eq!(
            statuses(staff().send(batch(&[part("1", line, body)]))),
            [400]
        );
    }
}
