//! The URLs, verbose JSON, batches and versions of V2.

use super::*;
use crate::models::primitives::primitives;

#[test]
fn literals_name_their_types() {
    let roots = Roots::of(primitives());
    let sample = json!({
        "Id": 1, "Int64": 5, "Decimal": 1.5, "Double": 2.5, "Single": 0.5, "Binary": "Cv8=", "Day": "1960-02-03",
        "Guid": "00000000-0000-0000-0000-00000000000a", "Utc": "1960-02-03T04:05:00Z", "Clock": "04:05:00",
        "Instant": "2020-01-01T01:00:00+01:00", "Span": "PT90M",
    });
    roots.write(Json4, "POST", "Samples", sample).is(201);
    for filter in [
        "Int64 eq 5L",
        "Decimal eq 1.5M",
        "Double eq 25E-1d",
        "Single eq 0.5f",
        "Binary eq X'0aFF'",
        "Binary eq binary'0AFF'",
        "Guid eq guid'00000000-0000-0000-0000-00000000000A'",
        "Day eq datetime'1960-02-03T00:00'",
        "Day lt datetime'1960-02-03T00:01'",
        "datetime'1960-02-03T00:01' gt Day",
        "Day ne datetime'1960-02-03T00:01'",
        "Day lt Utc",
        "hour(Day) eq 0",
        "year(Day) eq 1960",
        "Utc eq datetime'1960-02-03T04:05'",
        "Instant eq datetimeoffset'2020-01-01T02:00:00+02:00'",
        "Clock eq time'PT4H5M'",
        "hour(Clock) eq 4",
        "Span eq time'PT1H30M'",
        "isof(Utc,'Edm.DateTime')",
        "isof('Types.Sample')",
        "cast(Id,'Edm.Int64') eq 1L",
    ] {
        assert_eq!(
            roots.ids(Verbose2, &format!("Samples?$filter={filter}")),
            json!([1]),
            "{filter}"
        );
        assert_eq!(
            roots.ids(Verbose2, &format!("Samples?$filter=not ({filter})")),
            json!([]),
            "{filter}"
        );
    }
    for filter in [
        "Utc eq datetime'1960-13-01T00:00'",
        "Binary eq X'0'",
        "Guid eq guid'1'",
        "Span eq time'x'",
    ] {
        roots
            .get(Verbose2, &format!("Samples?$filter={filter}"))
            .is(400);
    }
}

#[test]
fn functions_and_enumerations_work_on_strings() {
    let roots = Roots::of(staff());
    for (filter, ids) in [
        ("substringof('da',Name)", json!([1])),
        ("substringof('''',Name) eq true", json!([4])),
        ("replace(Name,'o','0') eq 'B0'", json!([2])),
        ("Level eq 'Senior'", json!([2, 3])),
        ("startswith(Level,'Le')", json!([1])),
        ("Hired ge datetime'2020-01-02T12:00'", json!([2, 4])),
        ("Office/City eq 'Rome'", json!([5])),
    ] {
        assert_eq!(
            roots.ids(Verbose2, &format!("Employees?$filter={filter}")),
            ids,
            "{filter}"
        );
    }
    refused(
        roots.get(Verbose2, "Employees?$count=true"),
        400,
        "$inlinecount",
    );
}

#[test]
fn expand_and_select_take_paths() {
    let roots = Roots::of(staff());
    let bo = roots
        .json(Verbose2, "Employees(2)?$expand=Manager/Team,Manager/Reports,Team&$select=Name,Manager/Team/Name,Shifts");
    assert_eq!(bo["Manager"]["Team"]["Name"], "Engineering");
    assert_eq!(
        bo["Shifts"],
        json!({"__deferred": {"uri": url("Employees(2)/Shifts")}})
    );
    assert!(
        [
            &bo["Team"],
            &bo["Id"],
            &bo["Manager"]["Name"],
            &bo["Manager"]["Reports"]
        ]
        .iter()
        .all(|json| json.is_null()),
        "{bo}"
    );
    assert_eq!(
        column(
            &roots.json(Verbose1, "Employees(1)?$expand=Reports")["Reports"],
            "Id"
        ),
        json!([2, 3])
    );
    for query in [
        "$expand=Nothing&$select=Id",
        "$select=Team/Name",
        "$expand=*",
        "$expand=Team($top=1)",
    ] {
        roots.get(Verbose2, &format!("Employees?{query}")).is(400);
    }
    refused(
        roots.get(
            Verbose2,
            &format!("Employees?$expand={}Team", "M/".repeat(15_000)),
        ),
        400,
        "limit",
    );
}

#[test]
fn counts_and_next_links_are_at_every_level() {
    let roots = market();
    let first = roots.json(
        Verbose2,
        "Wares?$inlinecount=allpages&$orderby=Name desc&sap-client=1",
    );
    let next = first["__next"].as_str().unwrap();
    assert!(
        first["__count"] == "5" && next.contains("sap-client=1"),
        "{first}"
    );
    assert_eq!(roots.ids(Verbose2, next), json!([5, 1]));
    assert_eq!(
        texts(
            &roots.text(Atom2, "Wares?$inlinecount=allpages&$top=1"),
            "count"
        ),
        ["5"]
    );
    assert!(
        roots
            .json(Verbose2, "Wares?$inlinecount=none")
            .get("__count")
            .is_none()
    );
    let stall = roots.json(
        Verbose2,
        "Stalls(1)?$expand=Wares/Stall&$select=Wares/Id,Wares/Stall/Name",
    );
    let rest = &roots.json(Verbose2, stall["Wares"]["__next"].as_str().unwrap())["results"][0];
    assert_eq!(
        (&rest["Id"], &rest["Stall"]["Name"], rest.get("Name")),
        (&json!(4), &json!("Fruit"), None)
    );
    let next = hrefs(&roots.text(Atom2, "Stalls(1)?$expand=Wares"), "next");
    assert_eq!(roots.ids(Verbose2, &next[0]), json!([4]));
    let links = roots.json(Verbose2, "Stalls(1)/$links/Wares?$inlinecount=allpages");
    assert_eq!(links["__count"], "4");
    assert_eq!(
        roots.json(Verbose2, links["__next"].as_str().unwrap())["results"],
        json!([{"uri": url("Wares(4)")}])
    );
    assert_eq!(
        [
            roots.text(Verbose2, "Wares/$count"),
            roots.text(Verbose2, "Stalls(1)/$links/Wares/$count")
        ],
        ["5", "4"]
    );
}

#[test]
fn verbose_json_links_and_inserts_deeply() {
    let roots = market();
    let link = |path: &str| json!({"__metadata": {"uri": url(path)}});
    let stall = json!({"Id": 3, "Name": "Mixed", "Wares": {"results": [link("Wares(1)"), {"Id": 6, "Name": "Egg"}]}});
    roots.write(Verbose2, "POST", "Stalls", stall).is(201);
    roots
        .write(
            Verbose2,
            "MERGE",
            "Stalls(3)",
            json!({"Wares": [link("Wares(2)")]}),
        )
        .is(204);
    assert_eq!(roots.ids(Json4, "Stalls(3)/Wares"), json!([1, 2, 6]));
    roots
        .write(
            Verbose2,
            "MERGE",
            "Wares(1)",
            json!({"Stall": {"__deferred": {"uri": "Stalls(2)"}}}),
        )
        .is(204);
    roots
        .write(
            Verbose2,
            "PUT",
            "Wares(2)/$links/Stall",
            json!({"uri": "Stalls(2)"}),
        )
        .is(204);
    assert_eq!(roots.ids(Json4, "Stalls(2)/Wares"), json!([1, 2, 5]));
    assert_eq!(
        roots.json(Verbose2, "Wares(2)/$links/Stall"),
        json!({"uri": url("Stalls(2)")})
    );
    roots
        .write(
            Verbose2,
            "MERGE",
            "Stalls(3)",
            json!({"Wares": [{"Id": 7, "Name": "Ham"}]}),
        )
        .is(400);
    refused(
        roots.write(
            Verbose2,
            "MERGE",
            "Wares(1)",
            json!({"Stall": link("Stalls(9)")}),
        ),
        400,
        "Stalls(9)",
    );
    roots
        .write(Verbose2, "PUT", "Wares(9)", json!({"Name": "Ham"}))
        .is(404);
}

#[test]
fn only_an_entity_s_own_navigation_link_is_passed_over() {
    let roots = Roots::of(staff());
    let body = Atom2.entry(
        &format!(
            "<id>{}</id>{}",
            url("Employees(4)"),
            Atom2.link("Manager", "Employees(4)/Manager/Manager")
        ),
        "",
    );
    roots.write(Atom2, "MERGE", "Employees(4)", body).is(204);
    assert_eq!(roots.stored("Employees(4)/ManagerId"), 1);
}

#[test]
fn a_name_with_a_dot_is_an_annotation_only_in_v3() {
    let roots = Roots::of(staff());
    refused(
        roots.write(
            Verbose2,
            "MERGE",
            "Employees(1)",
            json!({"Office.City": "Bern"}),
        ),
        400,
        "Office.City",
    );
    roots
        .write(
            Light,
            "PUT",
            "Employees(1)/Name",
            json!({"my.note": 1, "value": "Eda"}),
        )
        .is(204);
    assert_eq!(roots.stored("Employees(1)/Name"), "Eda");
}

#[test]
fn properties_are_read_and_put_in_verbose_json() {
    let roots = Roots::of(staff());
    assert_eq!(
        roots.json(Verbose2, "Employees(1)/Name"),
        json!({"Name": "Ada"})
    );
    for wire in [
        Verbose1, Verbose2, Atom2, Verbose3, Light, LightFull, Atom3, Atom4,
    ] {
        for path in [
            "Employees(1)/Name",
            "Employees(1)/Office",
            "Employees(1)/Hired",
            "Employees(1)/Access",
        ] {
            let changed = roots.write(wire, "PUT", &path.replace('1', "2"), roots.text(wire, path));
            assert!(
                changed.response.status() < 300,
                "{wire:?} {path} {}",
                changed.text()
            );
            assert_eq!(roots.stored(&path.replace('1', "2")), roots.stored(path));
        }
    }
}

#[test]
fn service_operations_compose_and_stand_in_for_bound_ones() {
    let roots = market();
    assert_eq!(
        roots.ids(
            Verbose2,
            "Rated?Least=2&$filter=Id lt 5&$orderby=Id desc&$top=2"
        ),
        json!([4, 3])
    );
    assert_eq!(
        roots.ids(
            Verbose2,
            roots.json(Verbose2, "Rated?Least=2")["__next"]
                .as_str()
                .unwrap()
        ),
        json!([5])
    );
    assert_eq!(
        roots.json(Verbose2, "Rated(5)/Stall?Least=2")["Name"],
        "Cheese"
    );
    assert_eq!(roots.text(Verbose2, "Rated/$count?Least=2"), "4");
    assert_eq!(
        roots.json(Verbose2, "Ware_Label?Id=1&Prefix='a/''%2541),'"),
        json!({"Ware_Label": "a/'%41),Apple"})
    );
    assert_eq!(
        roots
            .write(Verbose2, "POST", "Ware_Rate?Id=2&Stars=5", "")
            .is(200)
            .json(),
        json!({"d": {"Ware_Rate": 2}})
    );
    assert_eq!(roots.stored("Wares(2)/Stars"), 5);
    roots.get(Verbose2, "Ware_Rate?Id=2&Stars=5").is(405);
    refused(roots.get(Verbose2, "Ware_Label?Prefix='a'"), 400, "Id");
    refused(
        roots.get(Verbose2, "Ware_Label?Id=1&Prefix=a"),
        400,
        "quotes",
    );
    roots.get(Verbose2, "Ware_Label?Id=9&Prefix='a'").is(404);
}

#[test]
fn a_batch_goes_on_after_a_change_set_has_failed() {
    let part = |id: u8, line: &str, body: &str| {
        format!(
            "Content-Type: application/http\nContent-Transfer-Encoding: binary\n\n{line} HTTP/1.1\nContent-ID: {id}\nContent-Type: application/json\n\n{body}\n"
        )
    };
    let set = |parts: [String; 2]| {
        format!(
            "Content-Type: multipart/mixed; boundary=c\n\n--c\n{}--c--\n",
            parts.join("--c\n")
        )
    };
    let parts = [
        set([
            part(1, "MERGE Wares(1)", r#"{"Stars":5}"#),
            part(2, "DELETE Wares(9)", ""),
        ]),
        set([
            part(1, "POST Stalls", r#"{"Id":3,"Name":"Fish"}"#),
            part(2, "POST $1/Wares", r#"{"Id":6,"Name":"Cod"}"#),
        ]),
        part(3, "GET Stalls(3)/$links/Wares", ""),
    ];
    let body = format!("--b\n{}--b--\n", parts.join("--b\n")).replace('\n', "\r\n");
    for version in [2, 3] {
        let roots = market();
        let batch = Request::post("$batch")
            .header("Content-Type", "multipart/mixed; boundary=b")
            .header("Accept", "application/json");
        let text = roots.at(version, batch.body(&*body)).is(202).text();
        let statuses: Vec<_> = text
            .lines()
            .filter_map(|line| line.strip_prefix("HTTP/1.1 ")?.get(..3))
            .collect();
        assert_eq!(statuses, ["404", "201", "201", "200"], "{text}");
        assert!(
            text.contains(&format!("<uri>{}</uri>", url("Wares(6)"))),
            "{text}"
        );
        assert_eq!(roots.stored("Wares(1)/Stars"), 1);
    }
}

#[test]
fn a_version_is_negotiated_or_refused() {
    let roots = market();
    let ask = |root, url: &str, name, value| {
        roots.at(
            root,
            Request::get(url)
                .header(name, value)
                .header("Accept", "application/json"),
        )
    };
    for (root, most, given) in [
        (2, "1.0", "1.0"),
        (2, "2.0;NetFx", "2.0"),
        (2, "3.0", "2.0"),
        (3, "2.0", "2.0"),
        (3, "4.0", "3.0"),
    ] {
        let reply = ask(root, "Stalls", "MaxDataServiceVersion", most).is(200);
        assert!(
            reply.header("DataServiceVersion").starts_with(given)
                && reply.response.header("OData-Version").is_none()
        );
        assert_eq!(
            (
                reply.json()["d"].is_array(),
                reply.json()["value"].is_array()
            ),
            (given == "1.0", given == "3.0")
        );
    }
    for (name, value) in [
        ("DataServiceVersion", "3.0"),
        ("MinDataServiceVersion", "3.0"),
        ("MaxDataServiceVersion", "x"),
        ("OData-Version", "4.0"),
    ] {
        refused(ask(2, "Stalls", name, value), 400, name);
    }
    for url in [
        "Wares",
        "Stalls?$select=Id",
        "Stalls?$inlinecount=allpages",
        "Stalls/$count",
        "Stalls?$expand=Wares",
    ] {
        refused(roots.get(Verbose1, url), 400, "2.0");
    }
    assert_eq!(
        roots.ids(Verbose1, "Wares?$skip=1&$top=3"),
        json!([2, 3, 4])
    );
    assert_eq!(
        ask(2, "Stalls(1)/Name", "MinDataServiceVersion", "2.0").json(),
        json!({"d": {"results": {"Name": "Fruit"}}})
    );
}
