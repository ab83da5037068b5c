//! Media entities and stream properties (Protocol 11.4.7 and 11.4.8).

use odata_runtime::Limits;
use odata_runtime::prelude::*;

use super::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Scan {
    #[odata(key, computed)]
    id: i32,
    #[odata(slug)]
    name: Option<String>,
    #[odata(media)]
    content: Stream,
    #[odata(accepts("image/*"), max_length = 8)]
    preview: Option<Stream>,
}

fn with(request: Request, media_type: &str, bytes: &[u8]) -> Request {
    request.header("Content-Type", media_type).body(bytes)
}

fn archive() -> Client {
    let scan = Scan {
        id: 1,
        name: None,
        content: Stream::new("text/plain", "first"),
        preview: None,
    };
    Client::new(
        service!("Archive", self)
            .limits(Limits::default().stream_size(400_000))
            .seed([scan]),
    )
}

#[test]
fn media_of_any_size_comes_back_as_it_went_in() {
    let client = archive();
    for size in [0, 1, 65_535, 65_536, 65_537, 300_000] {
        let bytes: Vec<_> = (0..=250).cycle().take(size).collect();
        let created = client
            .send(
                with(Request::post("Scans"), "application/pdf", &bytes).header("Slug", "r%C3%A9 1"),
            )
            .is(201);
        assert_eq!(
            [
                &created.json()["Name"],
                &created.json()["@odata.mediaContentType"]
            ],
            ["ré 1", "application/pdf"]
        );
        let read = client
            .get(&format!("{}/$value", created.header("Location")))
            .is(200);
        assert_eq!(read.header("Content-Type"), "application/pdf");
        assert!(read.bytes == bytes, "{size} bytes have changed");
    }
}

#[test]
fn a_stream_that_arrives_in_chunks_is_stored_whole() {
    let (client, bytes) = (
        archive(),
        (0..=250).cycle().take(300_000).collect::<Vec<u8>>(),
    );
    let chunks = Stream::new("video/mp4", bytes.clone()).chunks();
    let stream = runtime()
        .block_on(Stream::from_chunks("video/mp4", chunks))
        .unwrap();
    client
        .send(Request::put("Scans(1)/$value").stream(stream))
        .is(204);
    assert!(client.get("Scans(1)/$value").is(200).bytes == bytes);
}

#[test]
fn a_json_upload_is_media_and_not_properties() {
    let client = archive();
    assert_eq!(
        client.post("Scans", json!({"Name": "N"})).is(201).json()["Name"],
        Json::Null
    );
    assert_eq!(client.get("Scans(2)/$value").text(), r#"{"Name":"N"}"#);
}

#[test]
fn media_has_an_etag_that_guards_it() {
    let (client, url) = (archive(), "Scans(1)/$value");
    let first = client.get(url).header("ETag");
    assert_eq!(client.read("Scans(1)")["@odata.mediaEtag"], first);
    client.get_with(url, "If-None-Match", &first).is(304);
    let replace = || with(Request::put(url), "text/csv", b"second").header("If-Match", &first);
    let second = client.send(replace()).is(204).header("ETag");
    client.send(replace()).is(412);
    client
        .send(Request::delete(url).header("If-Match", &first))
        .is(412);
    client
        .send(Request::delete(url).header("If-Match", second))
        .is(204);
    assert_eq!(client.count("Scans"), 0);
}

#[test]
fn a_stream_property_is_set_kept_by_put_and_cleared() {
    let (client, url) = (archive(), "Scans(1)/Preview");
    client.get(url).is(204);
    client
        .send(with(Request::put(url), "image/png", b"\x89PNG"))
        .is(204);
    client.put("Scans(1)", json!({"Name": "N"})).is(200);
    assert_eq!(client.get(url).is(200).bytes, b"\x89PNG");
    assert_eq!(client.get("Scans(1)/$value").text(), "first");
    client.delete(url).is(204);
    client.get(url).is(204);
}

#[test]
fn streams_can_be_inline() {
    let client = archive();
    let body = json!({"$value": "YQ", "@mediaContentType": "text/csv", "Preview": "Yg", "Preview@mediaContentType": "image/gif"});
    client
        .send(patch("Scans(1)", body).header("OData-Version", "4.01"))
        .is(200);
    assert_eq!(
        [
            client.get("Scans(1)/$value").text(),
            client.get("Scans(1)/Preview").text()
        ],
        ["a", "b"]
    );
}

#[test]
fn a_stream_that_breaks_a_rule_is_refused() {
    let client = archive();
    client
        .send(with(Request::put("Scans(1)/Preview"), "text/plain", b"x"))
        .refused(415, "image/*");
    client
        .send(with(Request::put("Scans(1)/Preview"), "image/png", &[0; 9]))
        .refused(400, "Preview");
    client
        .send(with(Request::post("Scans"), "image/png", &vec![0; 400_001]))
        .refused(413, "limit");
    client
        .send(Request::post("Scans").body("x"))
        .refused(415, "Content-Type");
    client
        .send(with(Request::put("Scans(9)/$value"), "image/png", b"x"))
        .is(404);
    assert_eq!(client.ids("Scans"), [1]);
}
