//! The exchanges of the V2 document "Operations", by its section numbers.

use super::*;

fn uri(path: &str) -> String {
    format!("<uri xmlns=\"{LEGACY}\">\n  {ROOT}{path}\n</uri>")
}

/// A request as a client of that time sends it.
fn exchange(roots: &Roots, method: &str, url: &str, content_type: &str, body: &str) -> Reply {
    let request = Request::new(method, url)
        .header("DataServiceVersion", "1.0")
        .header("MaxDataServiceVersion", "2.0");
    roots.at(2, request.header("Content-Type", content_type).body(body))
}

fn category(name: &str) -> String {
    format!(r#"<category term="Market.{name}" scheme="{LEGACY}/scheme"/>"#)
}

#[track_caller]
fn is_empty(reply: Reply) {
    let reply = reply.is(204);
    assert_eq!(reply.text(), "");
    assert!(reply.header("DataServiceVersion").starts_with(['1', '2']));
}

#[test]
fn s1_1_accept_chooses_the_format() {
    let roots = market();
    for (accept, given) in [
        ("application/json", "application/json"),
        ("application/atom+xml", "application/atom+xml"),
    ] {
        let reply = roots
            .at(2, Request::get("Stalls").header("accept", accept))
            .is(200);
        assert!(reply.header("Content-Type").starts_with(given));
    }
    assert!(roots.at(2, Request::get("Stalls?$format=json")).json()["d"].is_object());
    refused(
        roots.at(2, Request::get("Stalls").header("accept", "text/plain")),
        406,
        "text/plain",
    );
}

#[test]
fn s2_1_a_feed_is_atom_unless_json_is_asked_for() {
    let roots = market();
    let feed = roots.at(2, Request::get("Stalls")).is(200).text();
    assert_eq!(
        texts(&feed, "id"),
        ["Stalls", "Stalls(1)", "Stalls(2)"].map(url)
    );
    assert_eq!(attributes(&feed, "category", "term"), ["Market.Stall"; 2]);
    assert_eq!(
        column(&roots.json(Verbose1, "Stalls"), "Name"),
        json!(["Fruit", "Cheese"])
    );
}

#[test]
fn s2_1_a_partial_feed_links_to_the_rest() {
    let roots = market();
    let first = roots.get(Atom2, "Wares").is(200);
    assert!(first.header("DataServiceVersion").starts_with("2.0"));
    let rest = roots.text(Atom2, &hrefs(&first.text(), "next")[0]);
    assert_eq!(texts(&rest, "Name"), ["Fig", "Brie"]);
    assert!(hrefs(&rest, "next").is_empty());
}

#[test]
fn s2_2_a_property_is_xml_and_its_raw_value_is_text() {
    let roots = market();
    let property = roots.at(2, Request::get("Wares(1)/Remark")).is(200);
    assert!(
        property
            .header("Content-Type")
            .starts_with("application/xml")
    );
    assert_eq!(
        each(&property.text(), "Remark", |node| Some(
            node.tag_name().namespace() == Some(LEGACY)
        )),
        [true]
    );
    let raw = roots.at(2, Request::get("Wares(1)/Remark/$value")).is(200);
    assert!(raw.header("Content-Type").starts_with("text/plain"));
    assert_eq!(raw.text(), "Crisp");
    roots.at(2, Request::get("Wares(2)/Remark/$value")).is(404);
}

#[test]
fn s2_4_post_creates_an_entry() {
    let roots = market();
    let body = Atom2.entry(&category("Stall"), "<d:Id>7</d:Id><d:Name>Fish</d:Name>");
    let body = body
        .replace("<entry", "<Entry")
        .replace("</entry", "</Entry");
    let reply = exchange(&roots, "POST", "Stalls", "application/atom+xml", &body).is(201);
    assert_eq!(reply.header("Location"), url("Stalls(7)"));
    assert_eq!(
        hrefs(&reply.text(), &Atom2.rel("Wares")),
        [url("Stalls(7)/Wares")]
    );
    assert_eq!(roots.stored("Stalls(7)/Name"), "Fish");
}

#[test]
fn s2_4_a_new_entry_is_linked_by_any_uri_or_by_where_it_is_posted() {
    let roots = market();
    for (id, href) in [
        (6, "Stalls(2)"),
        (7, &url("Stalls(2)")),
        (8, "/odata/Stalls(2)"),
        (9, "Wares(5)/Stall"),
    ] {
        let body = Atom2.entry(
            &Atom2.link("Stall", href),
            &format!("<d:Id>{id}</d:Id><d:Name>Feta</d:Name>"),
        );
        roots.write(Atom2, "POST", "Wares", body).is(201);
        assert_eq!(
            roots.stored(&format!("Wares({id})"))["StallId"],
            2,
            "{href}"
        );
    }
    roots
        .write(
            Atom2,
            "POST",
            "Stalls(2)/Wares",
            Atom2.entry("", "<d:Id>10</d:Id><d:Name>Edam</d:Name>"),
        )
        .is(201);
    assert_eq!(roots.stored("Wares(10)/StallId"), 2);
}

#[test]
fn s2_4_inline_entries_are_created_and_linked() {
    let roots = market();
    let ware = |id| {
        Atom2.entry(
            &category("Ware"),
            &format!("<d:Id>{id}</d:Id><d:Name>Cod</d:Name><d:Remark m:null='true'/>"),
        )
    };
    let feed = format!("<m:inline><feed>{}{}</feed></m:inline>", ware(6), ware(7));
    let link = format!(
        r#"<Link rel="{}" href="Stalls(1)/Wares">{feed}</Link>"#,
        Atom2.rel("Wares")
    );
    let body = Atom2.entry(&link, "<d:Id>7</d:Id><d:Name>Fish</d:Name>");
    assert_eq!(
        exchange(&roots, "POST", "Stalls", "application/atom+xml", &body)
            .is(201)
            .header("Location"),
        url("Stalls(7)")
    );
    assert_eq!(roots.ids(Json4, "Stalls(7)/Wares"), json!([6, 7]));
}

#[test]
fn s2_5_media_is_posted_first_and_described_afterwards() {
    let roots = market();
    let upload = Request::post("Posters")
        .header("Content-Type", "image/png")
        .header("Slug", "Sale")
        .body("png");
    let entry = roots.at(2, upload).is(201).text();
    assert_eq!(
        attributes(&entry, "content", "src"),
        [url("Posters(1)/$value")]
    );
    assert_eq!(
        each(&entry, "properties", |node| Some(
            node.parent()?.has_tag_name((ATOM, "entry"))
        )),
        [true]
    );
    is_empty(roots.write(Atom2, "PUT", "Posters(1)", entry.replace("Sale", "Fair")));
    assert_eq!(
        [
            roots.text(Atom2, "Posters(1)/$value"),
            roots.text(Atom2, "Posters(1)/Name/$value")
        ],
        ["png", "Fair"]
    );
    is_empty(exchange(
        &roots,
        "PUT",
        &hrefs(&entry, "edit-media")[0],
        "image/gif",
        "gif",
    ));
    let metadata = &roots.json(Verbose2, "Posters(1)")["__metadata"];
    assert_eq!(
        [&metadata["content_type"], &metadata["media_src"]],
        ["image/gif", &url("Posters(1)/$value")]
    );
}

#[test]
fn s2_6_put_resets_what_it_does_not_mention_and_merge_does_not() {
    let roots = market();
    let head = format!(
        "<id>{}</id><link rel='edit' href='Wares(1)'/>{}",
        url("Wares(1)"),
        category("Ware")
    );
    let merge = Atom2
        .entry(&head, r#"<d:Stars m:type="Edm.Int32">4</d:Stars>"#)
        .replace("xmlns:d=\"", "xmlns:d=\"\n ");
    is_empty(exchange(
        &roots,
        "MERGE",
        "Wares(1)",
        "application/atom+xml",
        &merge,
    ));
    assert_eq!(
        roots.stored("Wares(1)"),
        json!({"Id": 1, "Name": "Apple", "Remark": "Crisp", "Stars": 4, "StallId": 1})
    );
    is_empty(exchange(
        &roots,
        "PUT",
        "Wares(1)",
        "application/atom+xml",
        &Atom2.entry(&head, "<d:Name>Quince</d:Name>"),
    ));
    assert_eq!(
        roots.stored("Wares(1)"),
        json!({"Id": 1, "Name": "Quince", "Remark": null, "Stars": 1, "StallId": 1})
    );
}

#[test]
fn s2_7_a_property_is_put_as_xml_or_raw_and_is_never_merged() {
    let roots = market();
    let body = format!(
        "<d:Stars {} m:type='Edm.Int32'>5\n</d:Stars>",
        Atom2.namespaces()
    );
    is_empty(exchange(
        &roots,
        "PUT",
        "Wares(1)/Stars",
        "application/xml",
        &body,
    ));
    assert_eq!(roots.stored("Wares(1)/Stars"), 5);
    is_empty(exchange(
        &roots,
        "PUT",
        "Wares(1)/Stars/$value",
        "text/plain",
        "3",
    ));
    exchange(&roots, "MERGE", "Wares(1)/Stars", "application/xml", &body).is(405);
    assert_eq!(roots.stored("Wares(1)/Stars"), 3);
}

#[test]
fn s2_8_delete_removes_an_entry() {
    let roots = market();
    is_empty(roots.at(2, Request::delete("Wares(1)")));
    roots.get(Atom2, "Wares(1)").is(404);
}

#[test]
fn s2_10_and_2_11_links_are_added_and_removed() {
    let roots = market();
    is_empty(exchange(
        &roots,
        "POST",
        "Stalls(2)/$links/Wares",
        "application/xml",
        &uri("Wares(1)"),
    ));
    assert_eq!(
        texts(&roots.text(Atom2, "Stalls(2)/$links/Wares"), "uri"),
        ["Wares(1)", "Wares(5)"].map(url)
    );
    is_empty(roots.at(2, Request::delete("Stalls(2)/$links/Wares(1)")));
    assert_eq!(roots.stored("Wares(1)")["StallId"], Json::Null);
}

#[test]
fn s2_12_a_link_is_replaced_directly_or_through_its_entry() {
    let roots = market();
    is_empty(exchange(
        &roots,
        "PUT",
        "Wares(1)/$links/Stall",
        "application/xml",
        &uri("Stalls(2)"),
    ));
    assert_eq!(roots.stored("Wares(1)/StallId"), 2);
    let body = format!(
        "<entry xml:base='{ROOT}' {}>{}</entry>",
        Atom2.namespaces(),
        Atom2.link("Stall", "Stalls(1)")
    );
    is_empty(exchange(
        &roots,
        "MERGE",
        "Wares(1)",
        "application/atom+xml",
        &body,
    ));
    assert_eq!(
        roots.stored("Wares(1)?$select=Id,Name,StallId"),
        json!({"Id": 1, "Name": "Apple", "StallId": 1})
    );
}

#[test]
fn s2_13_a_service_operation_takes_its_parameters_from_the_query() {
    assert_eq!(
        texts(
            &market().at(2, Request::get("Rated?Least=4")).is(200).text(),
            "Name"
        ),
        ["Fig", "Brie"]
    );
}

#[test]
fn s3_1_an_etag_guards_against_lost_updates() {
    let roots = market();
    let read = roots.get(Atom2, "Permits(1)").is(200);
    let etag = read.header("ETag");
    assert_eq!(attributes(&read.text(), "entry", "etag"), [&*etag]);
    assert_eq!(
        roots.json(Verbose2, "Permits(1)")["__metadata"]["etag"],
        etag
    );
    roots
        .at(2, Request::get("Permits(1)").header("If-None-Match", &etag))
        .is(304);
    let merge = || Request::new("MERGE", "Permits(1)").json(json!({"Holder": "Jo"}));
    roots.at(2, merge()).is(428);
    assert_ne!(
        roots
            .at(2, merge().header("If-Match", &etag))
            .is(204)
            .header("ETag"),
        etag
    );
    roots.at(2, merge().header("If-Match", &etag)).is(412);
}

#[test]
fn s3_2_post_tunnels_other_methods() {
    let roots = market();
    let tunnel = |method| Request::post("Wares(1)").header("X-HTTP-Method", method);
    is_empty(roots.at(2, tunnel("MERGE").json(json!({"Stars": 5}))));
    assert_eq!(roots.stored("Wares(1)/Stars"), 5);
    is_empty(roots.at(2, tunnel("PUT").json(json!({"Name": "Sloe"}))));
    roots.at(
        2,
        Request::get("Wares(1)").header("X-HTTP-Method", "DELETE"),
    );
    assert_eq!(roots.stored("Wares(1)/Stars"), 1);
    is_empty(roots.at(2, tunnel("DELETE")));
    roots.get(Json4, "Wares(1)").is(404);
}

#[test]
fn s3_3_only_an_open_type_takes_undeclared_properties() {
    let roots = market();
    let properties = "<d:Id>9</d:Id><d:Rain m:type='Edm.Int32'>3</d:Rain><d:Name>7</d:Name>";
    roots
        .write(Atom2, "POST", "Diaries", Atom2.entry("", properties))
        .is(201);
    assert_eq!(
        [
            &roots.stored("Diaries(9)")["Rain"],
            &roots.stored("Diaries(9)")["Name"]
        ],
        [&json!(3), &json!("7")]
    );
    assert_eq!(roots.ids(Verbose2, "Diaries?$filter=Rain eq 3"), json!([9]));
    refused(
        roots.write(Atom2, "POST", "Stalls", Atom2.entry("", properties)),
        400,
        "Rain",
    );
}
