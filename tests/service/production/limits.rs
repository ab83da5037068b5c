//! Each limit lets through what is just within it, and names itself to what is just past it.

use super::*;

/// The least value of a setting under which a request succeeds is `needed`.
#[track_caller]
fn needs(
    name: &str,
    set: fn(Limits, usize) -> Limits,
    needed: usize,
    status: u16,
    request: Request,
) {
    let within = limited(set(Limits::default(), needed)).send(request.clone());
    assert!(within.response.status() < 300, "{name}: {}", within.text());
    let s = limited(set(Limits::default(), needed - 1));
    s.send(request)
        .refused(status, &format!("limit {name} of {}", needed - 1));
}

fn upload(size: usize) -> Request {
    Request::post("Uploads")
        .header("Content-Type", "image/png")
        .body(vec![0; size])
}

#[test]
fn each_setting_is_exact() {
    needs(
        "url_length",
        Limits::url_length,
        11,
        414,
        Request::get("Tags?$top=1"),
    );
    needs(
        "body_size",
        Limits::body_size,
        12,
        413,
        Request::post("Tags").json(r#"{"Text":"d"}"#),
    );
    needs("stream_size", Limits::stream_size, 50, 413, upload(50));
    needs(
        "nesting",
        Limits::nesting,
        3,
        400,
        Request::get("Tags?$filter=(((true)))"),
    );
    needs(
        "nesting",
        Limits::nesting,
        3,
        400,
        Request::post("Nodes").json(json!({"Part": {"Parts": [{}]}})),
    );
    needs(
        "expand_depth",
        Limits::expand_depth,
        2,
        400,
        Request::get("Nodes(2)?$expand=Parent($expand=Parent)"),
    );
    needs(
        "expand_depth",
        Limits::expand_depth,
        3,
        400,
        Request::get("Nodes(2)?$expand=Parent($levels=3)"),
    );
    needs(
        "query_size",
        Limits::query_size,
        3,
        400,
        Request::get("Tags?$filter=true or false"),
    );
    needs(
        "response_entities",
        Limits::response_entities,
        100,
        400,
        Request::get("Nodes(1)?$expand=Children"),
    );
    needs(
        "held_rows",
        Limits::held_rows,
        300,
        400,
        Request::get("$crossjoin(Nodes,Tags)"),
    );
    needs(
        "held_bytes",
        Limits::held_bytes,
        plain().get("Nodes").bytes.len(),
        400,
        Request::get("Nodes"),
    );
    needs(
        "batch_requests",
        Limits::batch_requests,
        2,
        400,
        batch(None, &vec![("GET", "Tags", Json::Null); 2]),
    );
}

#[test]
fn the_defaults_are_those_of_the_manual() {
    let s = plain();
    let url = |length: usize| format!("Tags?a={}", "a".repeat(length - 7));
    s.get(&url(32 << 10)).is(200);
    s.get(&url((32 << 10) + 1))
        .refused(414, "limit url_length of 32768");
    let body =
        |size: usize| Request::patch("Nodes(1)").json(format!("{{}}{}", " ".repeat(size - 2)));
    s.send(body(16 << 20)).is(200);
    s.send(body((16 << 20) + 1))
        .refused(413, "limit body_size of 16777216");
    s.get("Nodes(2)?$expand=Parent($levels=8)").is(200);
    s.get("Nodes(2)?$expand=Parent($levels=9)")
        .refused(400, "limit expand_depth of 8");
    let inserts = |count| batch(Some("g"), &vec![("POST", "Nodes", json!({})); count]);
    s.send(inserts(1001))
        .refused(400, "limit batch_requests of 1000");
    assert_eq!(s.count("Nodes"), yard::NODES);
    assert_eq!(statuses(s.send(inserts(1000))), json!(vec![201; 1000]));
    for (top, has_next) in [(1000, false), (1001, true)] {
        let page = s.read(&format!("Nodes?$top={top}"));
        assert_eq!(
            (
                page["value"].as_array().unwrap().len(),
                page["@odata.nextLink"].is_string()
            ),
            (1000, has_next)
        );
    }
    let announced = [
        ("Content-Type", "image/png"),
        ("Content-Length", "1073741825"),
    ];
    let refused = mounted(&s.service, "POST Uploads", &announced, "");
    assert!(
        refused.status == 413 && refused.text().contains("limit stream_size of 1073741824"),
        "{refused:?}"
    );
}

#[test]
fn a_page_ends_at_every_level() {
    for (size, has_next) in [(99, false), (98, true)] {
        let node = limited(Limits::default().page_size(size)).read("Nodes(1)?$expand=Children");
        assert_eq!(node["Children"].as_array().unwrap().len(), size);
        assert_eq!(node["Children@odata.nextLink"].is_string(), has_next);
    }
}

#[test]
fn the_host_counts_what_arrives_and_gives_a_stream_its_own_limit() {
    let s = limited(Limits::default().body_size(12).stream_size(200_000));
    for (set, media_type, body, status) in [
        (
            "Tags",
            "application/json",
            r#"{"Text":"d"}"#.to_owned(),
            201,
        ),
        (
            "Tags",
            "application/json",
            r#"{"Text":"de"}"#.to_owned(),
            413,
        ),
        ("Uploads", "image/png", "x".repeat(200_000), 201),
        ("Uploads", "image/png", "x".repeat(200_001), 413),
    ] {
        let headers = [("Content-Type", media_type), ("Content-Length", "1")];
        assert_eq!(
            mounted(&s.service, &format!("POST {set}"), &headers, body).status,
            status,
            "{set}"
        );
    }
    assert_eq!([s.count("Tags"), s.count("Uploads")], [4, 1]);
}
