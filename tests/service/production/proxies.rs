//! The root that links start with, and compression.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::{GzEncoder, ZlibEncoder};

use super::*;

fn root(service: &Service, headers: &[(&str, &str)]) -> String {
    let document: Json =
        serde_json::from_slice(&mounted(service, "GET ", headers, "").body).unwrap();
    document["@odata.context"]
        .as_str()
        .unwrap()
        .strip_suffix("$metadata")
        .unwrap()
        .to_owned()
}

const FORWARDED: [(&str, &str); 3] = [
    ("X-Forwarded-Proto", "https"),
    ("X-Forwarded-Host", "outer.example"),
    ("X-Forwarded-Prefix", "/app/"),
];

#[test]
fn forwarding_headers_count_only_when_they_are_trusted() {
    let s = plain();
    let (trusting, standard) = (
        s.service.trust_forwarding(),
        [("Forwarded", "proto=https;host=\"outer.example:8443\"")],
    );
    assert_eq!(
        [root(&s.service, &FORWARDED), root(&s.service, &standard)],
        ["http://example.org/odata/"; 2]
    );
    assert_eq!(
        root(&trusting, &FORWARDED),
        "https://outer.example/app/odata/"
    );
    assert_eq!(
        root(&trusting, &standard),
        "https://outer.example:8443/odata/"
    );
    assert_eq!(root(&trusting, &[]), "http://example.org/odata/");
}

#[test]
fn a_header_that_is_no_host_or_path_stays_out_of_links() {
    let s = plain();
    for header in [
        ("Host", "user@odd.example"),
        ("Host", "odd.example/<b>"),
        ("X-Forwarded-Host", "odd example"),
        ("X-Forwarded-Proto", "odd"),
        ("X-Forwarded-Prefix", ".odd.example"),
        ("X-Forwarded-Prefix", "/odd?"),
        ("X-Forwarded-Prefix", "/odd#"),
    ] {
        assert!(
            !root(&s.service.trust_forwarding(), &[header]).contains("odd"),
            "{header:?}"
        );
    }
}

#[test]
fn a_public_root_starts_every_link_and_is_understood_in_bodies() {
    const PUBLIC: &str = "https://api.example/v1";
    let s = limited(Limits::default().page_size(1));
    let service = &s.service.trust_forwarding().public_root(PUBLIC);
    assert_eq!(root(service, &FORWARDED), format!("{PUBLIC}/"));
    let body = json!({"Parent@odata.bind": format!("{PUBLIC}/Nodes(1)")}).to_string();
    assert_eq!(
        mounted(service, "POST Nodes", &[JSON], body).header("Location"),
        format!("{PUBLIC}/nodes(101)")
    );
    assert!(
        mounted(service, "GET Tags", &[], "")
            .text()
            .contains(&format!(r#"nextLink":"{PUBLIC}/Tags?"#))
    );
    let old = mounted(
        &service.v2().public_root("https://api.example/old/"),
        "GET Tags('a')",
        &[],
        "",
    );
    assert!(
        old.text().contains("https://api.example/old/Tags('a')"),
        "{old:?}"
    );
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_response_is_in_gzip_if_the_client_asks_and_the_service_may() {
    let (s, asking) = (plain(), [("Accept-Encoding", "br, gzip")]);
    let (whole, packed) = (
        mounted(&s.service, "GET Nodes", &[], ""),
        mounted(&s.service, "GET Nodes", &asking, ""),
    );
    assert_eq!(
        [
            whole.header("Content-Encoding"),
            packed.header("Content-Encoding")
        ],
        ["", "gzip"]
    );
    let mut unpacked = String::new();
    GzDecoder::new(&*packed.body)
        .read_to_string(&mut unpacked)
        .unwrap();
    assert_eq!(unpacked, whole.text());
    assert_eq!(
        mounted(&s.service.without_compression(), "GET Nodes", &asking, "").body,
        whole.body
    );
}

#[test]
fn a_compressed_body_is_limited_by_what_it_expands_to() {
    let s = limited(Limits::default().body_size(10_000));
    let padded = |size: usize| format!("{{}}{}", " ".repeat(size - 2)).into_bytes();
    let post = |encoding, body: Vec<u8>| {
        mounted(
            &s.service,
            "POST Nodes",
            &[JSON, ("Content-Encoding", encoding)],
            body,
        )
    };
    let mut deflated = ZlibEncoder::new(Vec::new(), Compression::fast());
    deflated.write_all(b"{}").unwrap();
    assert_eq!(
        [
            post("GZIP", gzip(&padded(10_000))).status,
            post("deflate", deflated.finish().unwrap()).status
        ],
        [201; 2]
    );
    for body in [
        gzip(&padded(10_001)),
        gzip(&padded(500_000)),
        gzip(&padded(6_000)).repeat(2),
    ] {
        let refused = post("gzip", body);
        assert!(
            refused.status == 413
                && refused
                    .text()
                    .contains("decompressed body exceeds the limit"),
            "{refused:?}"
        );
    }
    assert_eq!(
        [
            post("gzip", gzip(b"{}")[..15].to_vec()).status,
            post("br", b"{}".to_vec()).status
        ],
        [400, 415]
    );
    assert_eq!(s.count("Nodes"), yard::NODES + 2);
    mounted(
        &s.service,
        "POST Uploads",
        &[("Content-Type", "text/plain"), ("Content-Encoding", "gzip")],
        gzip(b"hello"),
    );
    assert_eq!(s.get("Uploads(1)/$value").text(), "hello");
}
