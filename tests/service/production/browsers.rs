//! Pages of other sites, and users' text that a browser might take for more than text.

use super::*;

const APP: (&str, &str) = ("Origin", "https://app.example");
const STRANGER: (&str, &str) = ("Origin", "https://stranger.example");
const ALLOWED: &str = "Access-Control-Allow-Origin";

#[test]
fn only_the_named_origins_may_read_and_they_see_the_odata_headers() {
    let s = plain();
    let open = s.service.allow_origins(["https://app.example/"]);
    for line in ["GET Tags", "GET Nothing"] {
        let answer = mounted(&open, line, &[APP], "");
        assert_eq!(
            [
                answer.header(ALLOWED),
                answer.header("Access-Control-Allow-Credentials")
            ],
            [APP.1, "true"]
        );
        let exposed = answer.header("Access-Control-Expose-Headers");
        assert!(
            ["odata-version", "etag", "location", "preference-applied"]
                .iter()
                .all(|name| exposed.contains(name))
        );
    }
    assert_eq!(
        mounted(&open, "GET Tags", &[STRANGER], "").header(ALLOWED),
        ""
    );
    assert_eq!(
        mounted(&s.service, "GET Tags", &[APP], "").header(ALLOWED),
        ""
    );
    let any = mounted(&s.service.allow_origins(["*"]), "GET Tags", &[STRANGER], "");
    assert_eq!(
        [
            any.header(ALLOWED),
            any.header("Access-Control-Allow-Credentials")
        ],
        ["*", ""]
    );
}

#[test]
fn a_preflight_needs_no_credentials() {
    let builder = yard(&Gate::default()).sign_in("Bearer", async |_| Ok(None::<String>));
    let s = Client::new(builder);
    let service = s.service.allow_origins([APP.1]);
    let ask = |origin| {
        let wanted = [
            ("Access-Control-Request-Method", "MERGE"),
            ("Access-Control-Request-Headers", "if-match"),
        ];
        mounted(
            &service,
            "OPTIONS Tags('a')",
            &[origin, wanted[0], wanted[1]],
            "",
        )
    };
    assert_eq!(
        (
            ask(APP).status,
            &*ask(APP).header("Access-Control-Allow-Headers")
        ),
        (200, "if-match")
    );
    assert_eq!(ask(STRANGER).header(ALLOWED), "");
    let refused = mounted(&service, "GET Tags", &[APP], "");
    assert_eq!((refused.status, &*refused.header(ALLOWED)), (401, APP.1));
}

#[test]
fn vary_names_all_that_a_response_depends_on() {
    let s = plain();
    let service = s.service.allow_origins([APP.1]);
    let vary = mounted(
        &service,
        "GET $metadata",
        &[APP, ("Accept-Encoding", "gzip")],
        "",
    )
    .header("Vary");
    assert!(
        ["origin", "accept-encoding", "odata-maxversion"]
            .iter()
            .all(|name| vary.contains(name)),
        "{vary}"
    );
}

#[test]
fn a_form_of_another_site_cannot_write() {
    let s = plain();
    let text = ("Content-Type", "text/plain");
    let post = |service: &Service, headers: &[(&str, &str)]| {
        mounted(service, "POST Uploads", headers, "x").status
    };
    for service in [
        s.service.clone(),
        s.service.v2(),
        s.service.allow_origins(["*"]),
        s.service.allow_origins([APP.1]),
    ] {
        for site in [
            STRANGER,
            ("Origin", "null"),
            ("Sec-Fetch-Site", "cross-site"),
            ("Sec-Fetch-Site", "same-site"),
        ] {
            for form in [
                "Text/Plain;a=b",
                "multipart/form-data; boundary=b",
                "application/x-www-form-urlencoded",
                "",
            ] {
                assert_eq!(
                    post(&service, &[site, ("Content-Type", form)]),
                    403,
                    "{site:?} {form}"
                );
            }
            assert_eq!(
                mounted(&service, "POST TagAndWait", &[site], "").status,
                403
            );
        }
    }
    assert_eq!(s.count("Uploads"), 0);
    for own in [
        ("Origin", "http://example.org"),
        ("Sec-Fetch-Site", "same-origin"),
        ("User-Agent", "a program"),
    ] {
        assert_eq!(post(&s.service, &[own, text]), 201, "{own:?}");
    }
    assert_eq!(post(&s.service.allow_origins([APP.1]), &[APP, text]), 201);
    assert_eq!(
        post(&s.service, &[STRANGER, text, ("OData-Version", "4.0")]),
        201
    );
}

#[test]
fn a_link_cannot_call_an_action() {
    let s = plain();
    for service in [s.service.clone(), s.service.v2(), s.service.v3()] {
        assert_eq!(
            mounted(
                &service,
                "GET Fail?Cause='x'",
                &[("X-HTTP-Method", "POST")],
                ""
            )
            .status,
            405
        );
    }
}

#[test]
fn an_upload_cannot_run_as_a_page() {
    let s = plain();
    for (id, media_type) in [(1, "text/html"), (2, "image/svg+xml")] {
        s.send(
            Request::post("Uploads")
                .header("Content-Type", media_type)
                .body("<script>1</script>"),
        )
        .is(201);
        for service in [s.service.clone(), s.service.v2(), s.service.v3()] {
            let page = mounted(&service, &format!("GET Uploads({id})/$value"), &[], "");
            let headers = [
                "Content-Type",
                "Content-Security-Policy",
                "X-Content-Type-Options",
            ];
            assert_eq!(
                headers.map(|name| page.header(name)),
                [media_type, "sandbox", "nosniff"]
            );
        }
    }
}

#[test]
fn users_text_stays_text_in_headers_and_errors() {
    let (s, text) = (plain(), "é\r\nSet-Cookie: <b>");
    let created = mounted(
        &s.service,
        "POST Tags",
        &[JSON],
        json!({"Text": text}).to_string(),
    );
    assert!(
        created
            .header("Location")
            .contains("%c3%a9%0d%0aset-cookie"),
        "{created:?}"
    );
    for accept in ["application/json", "application/xml", "text/html"] {
        let refused = mounted(
            &s.service,
            "GET Tags?%3Cb%3E&$%3Cb%3E%00=1",
            &[("Accept", accept)],
            "",
        );
        assert_eq!(
            (refused.status, &*refused.header("X-Content-Type-Options")),
            (400, "nosniff")
        );
        match refused.header("Content-Type").contains("xml") {
            true => assert!(
                roxmltree::Document::parse(&refused.text()).is_ok(),
                "{refused:?}"
            ),
            false => assert!(
                refused
                    .header("Content-Type")
                    .starts_with("application/json")
            ),
        }
    }
    // A JSON batch can give a header a value that HTTP cannot carry.
    let headers = json!({"content-type": "text/plain;a=\r\nSet-Cookie: b", "prefer": "odata.include-annotations=\"*\r\nSet-Cookie: b\""});
    let requests = json!([
        {"id": "1", "method": "POST", "url": "Uploads", "headers": headers, "body": "x"},
        {"id": "2", "method": "GET", "url": "Uploads(1)/$value"},
        {"id": "3", "method": "GET", "url": "Tags('a')", "headers": {"prefer": headers["prefer"]}},
    ]);
    let reply = s.send(
        Request::post("$batch")
            .header("Accept", "multipart/mixed")
            .json(json!({"requests": requests})),
    );
    assert!(!reply.text().contains("\nSet-Cookie"), "{}", reply.text());
}
