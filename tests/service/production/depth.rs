//! The deepest nesting that the default limits allow fits the stack of a worker, even without
//! optimization.

use super::*;

/// A thread has 2 MiB, and the host needs some of that.
const STACK: usize = (2 << 20) - (128 << 10);

/// Searches for the deepest request that succeeds. Only a limit may refuse a deeper one.
fn deepen(dialect: fn(&Service) -> Service, request: impl Fn(usize) -> Request + Send) {
    let mut s = plain();
    s.service = dialect(&s.service);
    let sending = move || {
        let is_allowed = |depth: &usize| {
            let reply = s.send(request(*depth));
            let succeeds = reply.response.status() < 300
                && !reply.text().contains(r#""error""#)
                && !reply.text().contains("HTTP/1.1 4");
            assert!(
                succeeds || reply.text().contains("exceeds the limit"),
                "{:?}\n{}",
                request(*depth),
                reply.text()
            );
            succeeds
        };
        let deepest = Vec::from_iter(1..=280).partition_point(is_allowed);
        assert!(
            (3..280).contains(&deepest),
            "{deepest} levels of {:?}",
            request(2)
        );
    };
    let thread = std::thread::Builder::new()
        .name(std::thread::current().name().unwrap().to_owned())
        .stack_size(STACK);
    std::thread::scope(|scope| thread.spawn_scoped(scope, sending).unwrap().join().unwrap());
}

/// In a URL, `~` stands for the nested text.
fn deepen_urls(shapes: &[(&str, &str, &str, &str)]) {
    for (url, open, core, close) in shapes {
        for accept in ["application/json", "application/atom+xml,application/xml"] {
            deepen(Service::clone, |depth| {
                Request::get(url.replace('~', &nested(open, core, close, depth)))
                    .header("Accept", accept)
            });
        }
    }
}

#[test]
fn expressions() {
    deepen_urls(&[
        ("Tags?$filter=~", "(", "true", ")"),
        ("Tags?$filter=~", "not ", "true", ""),
        ("Tags?$filter=~", "true and (false or ", "true", ")"),
        ("Tags?$filter=~", "case(true:", "true", ")"),
        ("Tags?$filter=~", "$root/Tags/any(t:", "true", ")"),
        ("Tags?$filter=~", "", "true", " in (true)"),
        ("Tags?$filter=~ eq 1", "", "1", " add 1"),
        ("Tags?$filter=~ eq 1", "-(", "1", ")"),
        ("Tags?$filter=~ eq 'a'", "trim(", "Text", ")"),
        ("Tags?$filter=~ eq 'a'", "cast(", "Text", ",Edm.String)"),
        ("Tags?$compute=~ as A", r#"{"a":"#, "Text", "}"),
        ("Tags?$search=~", "NOT (a OR ", "b", ")"),
        (
            "Nodes?$top=1&$filter=~",
            "$root/Nodes/$filter(Id eq 1 and ",
            "true",
            ")/any()",
        ),
        (
            "Nodes?$top=1&$filter=~",
            "$root/Nodes/$count($filter=Id eq 1 and ",
            "true",
            ") gt 0",
        ),
    ]);
    deepen(Service::clone, |depth| {
        let aliases: String = (0..depth).map(|n| format!("&@a{n}=@a{}", n + 1)).collect();
        Request::get(format!("Tags?$filter=@a0{aliases}"))
    });
}

#[test]
fn paths_and_options() {
    let inside = format!(
        "Nodes(1)?$expand={}",
        nested(
            "Children($top=1;$expand=Parent($expand=",
            "Children($top=1;$filter=~)",
            "))",
            3
        )
    );
    deepen_urls(&[
        ("Nodes(1)~", "/Children(2)/Parent", "", ""),
        ("Nodes(2)?$expand=~", "Parent($expand=", "Parent", ")"),
        (
            "Nodes(2)?$select=Part($select=~)",
            "Parts($select=",
            "Parts",
            ")",
        ),
        (&inside, "$root/Tags/any(t:", "true", ")"),
    ]);
}

#[test]
fn a_deep_value_at_the_end_of_a_long_path() {
    let s = plain();
    let value = nested(r#"{"Inner":"#, "{}", "}", 63);
    s.send(Request::put("Nodes(2)/Part").json(&value)).is(200);
    let deeper = s.send(Request::put(format!("Nodes(2)/Part{}", "/Inner".repeat(62))).json(&value));
    assert_eq!(deeper.is(200).text().matches("Parts").count(), 64);
    for accept in ["application/json", "application/atom+xml"] {
        s.get_with("Nodes?$search=ab&$filter=Part eq Part", "Accept", accept)
            .is(200);
    }
}

#[test]
fn long_paths_are_not_nesting() {
    let s = plain();
    for query in [
        format!("$filter={}Id eq 1", "Parent/".repeat(4000)),
        format!("$apply=groupby(({}Id))", "Parent/".repeat(4000)),
        format!(
            "$apply=aggregate({}Id with sum as Sum)",
            "Parent/".repeat(4000)
        ),
        format!("$select=Part{}", "/Parts".repeat(5000)),
        format!("$filter=More{} eq 1", "/a".repeat(15_000)),
    ] {
        let reply = s.get(&format!("Nodes?$top=1&{query}"));
        assert!(
            reply.response.status() == 200 || reply.text().contains("exceeds the limit"),
            "{:.300}",
            reply.text()
        );
    }
    for query in [
        format!("$expand={}Parent", "Parent/".repeat(4000)),
        format!("$select={}Id", "Parent/".repeat(4000)),
    ] {
        let reply = runtime().block_on(
            s.service
                .v2()
                .handle(Request::get(format!("Nodes?{query}"))),
        );
        assert_eq!(reply.status(), 400);
    }
}

#[test]
fn transformations() {
    deepen_urls(&[
        ("Tags?$apply=~", "concat(top(1),", "identity", ")"),
        ("Tags?$apply=~", "groupby((Text),", "identity", ")"),
        ("Tags?$apply=~", "filter(true)/", "identity", ""),
    ]);
}

#[test]
fn values_that_one_transformation_hands_to_the_next() {
    deepen(Service::clone, |depth| {
        let step = |n: usize| {
            format!(
                "/compute({} as A{})",
                nested(r#"{"a":"#, &format!("A{n}"), "}", 15),
                n + 1
            )
        };
        let steps: String = (0..depth).map(step).collect();
        Request::get(format!(
            "Tags?$apply=compute(1 as A0){steps}&$select=A{depth}"
        ))
    });
}

#[test]
fn json_bodies() {
    let bodies: [fn(usize) -> String; 6] = [
        |depth| format!(r#"{{"Part":{}}}"#, nested(r#"{"Inner":"#, "{}", "}", depth)),
        |depth| nested(r#"{"Parent":"#, "{}", "}", depth),
        |depth| nested(r#"{"Children":["#, "{}", "]}", depth),
        |depth| {
            format!(
                r#"{{"Part":{}}}"#,
                nested(r#"{"Parts":["#, "{}", "]}", depth)
            )
        },
        |depth| nested(r#"{"More":"#, "1", "}", depth),
        |depth| format!(r#"{{"More":{}}}"#, nested("[", "1", "]", depth)),
    ];
    for body in bodies {
        deepen(Service::clone, |depth| {
            Request::post("Nodes").json(body(depth))
        });
        deepen(Service::clone, |depth| {
            Request::patch("Nodes(2)")
                .header("OData-Version", "4.01")
                .json(body(depth))
        });
        deepen(Service::clone, |depth| {
            let head = "Content-Type: application/http\r\n\r\nPOST Nodes HTTP/1.1\r\nContent-Type: application/json";
            let part = format!(
                "{head}\r\nAccept: application/atom+xml\r\n\r\n{}",
                body(depth)
            );
            let set =
                format!("Content-Type: multipart/mixed; boundary=c\r\n\r\n--c\r\n{part}\r\n--c--");
            let request =
                Request::post("$batch").header("Content-Type", "multipart/mixed; boundary=b");
            request.body(format!("--b\r\n{set}\r\n--b--"))
        });
    }
    for dialect in [Service::v2, Service::v3] {
        for body in &bodies[1..3] {
            deepen(dialect, |depth| {
                Request::post("Nodes")
                    .header("Accept", "application/json")
                    .json(body(depth))
            });
        }
    }
}

#[test]
fn xml_bodies() {
    const LEGACY: &str = "http://schemas.microsoft.com/ado/2007/08/dataservices";
    const OASIS: &str = "http://docs.oasis-open.org/odata/ns";
    for (dialect, base, data) in [
        (Service::clone as fn(&Service) -> Service, OASIS, "/data"),
        (Service::v3, LEGACY, ""),
    ] {
        let entry = |content: String| {
            let names = format!(
                r#"xmlns="http://www.w3.org/2005/Atom" xmlns:d="{base}{data}" xmlns:m="{base}/metadata""#
            );
            let request = Request::post("Nodes").header("Content-Type", "application/atom+xml");
            request
                .header("Accept", "application/atom+xml")
                .body(format!("<entry {names}>{content}</entry>"))
        };
        let properties = |all: String| {
            entry(format!(
                "<content><m:properties>{all}</m:properties></content>"
            ))
        };
        let link = format!(r#"<link rel="{base}/related/Parent"><m:inline><entry>"#);
        deepen(dialect, |depth| {
            entry(nested(&link, "", "</entry></m:inline></link>", depth))
        });
        if base == OASIS {
            let parts = |depth| {
                nested(
                    "<d:Parts><m:element>",
                    "<d:Parts/>",
                    "</m:element></d:Parts>",
                    depth,
                )
            };
            deepen(dialect, |depth| {
                properties(format!("<d:Part>{}</d:Part>", parts(depth)))
            });
            deepen(dialect, |depth| {
                properties(format!(
                    "<d:Part>{}</d:Part>",
                    nested("<d:Inner>", "<d:Parts/>", "</d:Inner>", depth)
                ))
            });
            deepen(dialect, |depth| {
                properties(nested("<d:More>", "1", "</d:More>", depth))
            });
        }
    }
}

#[test]
fn a_long_chain_of_entities_is_deleted_without_recursion() {
    let s = plain();
    for id in 100..3100 {
        s.post("Nodes", json!({"ParentId": id})).is(201);
    }
    s.delete("Nodes(1)").is(204);
    assert_eq!(s.count("Nodes"), 0);
}

#[test]
fn a_geometry_is_stored_only_if_it_can_be_read_back() {
    let scratch = crate::database::Scratch::sqlite();
    let s = Client::as_built(yard(&Gate::default()).store(scratch.database().create_missing()));
    let post = |depth| {
        let point = r#"{"type":"Point","coordinates":[1,2]}"#;
        let shape = nested(
            r#"{"type":"GeometryCollection","geometries":["#,
            point,
            "]}",
            depth,
        );
        s.send(Request::post("Nodes").json(format!(r#"{{"Shape":{shape}}}"#)))
    };
    post(16).is(201);
    post(17).is(400);
    assert_eq!(s.ids("Nodes?$filter=Shape ne null"), [101]);
}

#[test]
fn lambdas_that_are_too_deep_for_sqlite_are_refused() {
    let scratch = crate::database::Scratch::sqlite();
    let s = Client::as_built(yard(&Gate::default()).store(scratch.database().create_missing()));
    let url = |depth| {
        format!(
            "Tags?$filter={}",
            nested("$root/Tags/any(t:", "true", ")", depth)
        )
    };
    s.get(&url(10)).is(200);
    s.get(&url(60)).refused(400, "limit of the database");
}
