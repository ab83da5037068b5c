//! Atom in version 4.

use super::*;
use crate::models::primitives::primitives;

#[test]
fn a_feed_has_a_context_a_count_and_a_next_link() {
    let roots = market();
    let feed = roots.text(
        Atom4,
        "Wares?$count=true&$select=Name&$expand=Stall($select=Name)",
    );
    assert!(attributes(&feed, "feed", "context")[0].starts_with(&url("$metadata#Wares(")));
    assert_eq!(texts(&feed, "count"), ["5"]);
    assert_eq!(
        texts(&roots.text(Atom4, &hrefs(&feed, "next")[0]), "Name"),
        ["Fruit", "Fig", "Cheese", "Brie"]
    );
    let service = roots
        .at(
            4,
            Request::get("").header("Accept", "application/atomsvc+xml"),
        )
        .is(200)
        .text();
    assert_eq!(attributes(&service, "collection", "href").len(), 5);
    assert_eq!(texts(&roots.text(Atom4, "Wares(1)/Stars"), "value"), ["1"]);
}

#[test]
fn aggregated_and_computed_values_are_properties() {
    let roots = market();
    let groups = roots.text(
        Atom4,
        "Wares?$apply=groupby((Stall/Name),aggregate(Stars with sum as Sum))&$orderby=Sum",
    );
    assert_eq!(
        [texts(&groups, "Name"), texts(&groups, "Sum")],
        [["Cheese", "Fruit"], ["5", "10"]]
    );
    let computed = roots.text(
        Atom4,
        "Wares(2)?$compute=Stars mul 2 as Twice&$select=Twice",
    );
    assert_eq!(
        [
            texts(&computed, "Twice"),
            attributes(&computed, "Twice", "type")
        ],
        [["4"], ["Int32"]]
    );
}

#[test]
fn references_are_read_and_written() {
    let roots = market();
    let reference = roots.text(Atom4, "Wares(1)/$ref");
    roots
        .write(Atom4, "POST", "Stalls(2)/Wares/$ref", reference)
        .is(204);
    for path in ["Stalls(2)/Wares/$ref", "Stalls(2)?$expand=Wares/$ref"] {
        assert_eq!(
            attributes(&roots.text(Atom4, path), "ref", "id"),
            ["Wares(1)", "Wares(5)"].map(url)
        );
    }
    let wares = format!(
        "<feed><m:ref id='Wares(2)'/>{}</feed>",
        Atom4.entry("", "<d:Id>6</d:Id><d:Name>Cod</d:Name>")
    );
    roots
        .write(
            Atom4,
            "POST",
            "Stalls",
            Atom4.entry(
                &Atom4.inline("Wares", &wares),
                "<d:Id>3</d:Id><d:Name>Fish</d:Name>",
            ),
        )
        .is(201);
    roots
        .write(
            Atom4,
            "PATCH",
            "Wares(3)",
            Atom4.entry(&Atom4.link("Stall", "Stalls(3)"), ""),
        )
        .is(200);
    assert_eq!(roots.ids(Json4, "Stalls(3)/Wares"), json!([2, 3, 6]));
}

#[test]
fn annotations_are_elements() {
    let roots = market();
    let entry = roots
        .send(
            Atom4,
            Request::get("Permits(1)").header("Prefer", "odata.include-annotations=\"*\""),
        )
        .text();
    assert_eq!(
        attributes(&entry, "annotation", "term"),
        ["Org.OData.Core.V1.Description"]
    );
    let put = Request::put("Permits(1)")
        .header("Content-Type", "application/atom+xml")
        .header("If-Match", "*");
    assert_eq!(
        texts(
            &roots
                .send(Atom4, put.body(entry.replace("Yearly", "Daily")))
                .is(200)
                .text(),
            "annotation"
        ),
        ["Daily"]
    );
    assert!(!roots.text(Atom3, "Permits(1)").contains("Daily"));
}

#[test]
fn untyped_values_keep_their_structure_and_names() {
    let roots = Roots::of(primitives());
    let names = json!({"": 1, "a b": 2, "1": 3, "<": 4, "_x0041_": 5, "_x ": 6, "_x0041 ": 7, "😀": 8, "a:b": 9, "pos_x": 0});
    let values = [
        names,
        json!([]),
        json!({}),
        json!(""),
        json!([[1], [], {}, "", null, 1.5, true]),
        json!({"element": 1}),
        json!([{"element": "a"}]),
    ];
    for (id, value) in values.into_iter().enumerate() {
        let url = roots
            .write(
                Json4,
                "POST",
                "Samples",
                json!({"Id": id, "Untyped": value}),
            )
            .is(201)
            .header("Location");
        let entry = roots.text(Atom4, &url);
        assert_eq!(texts(&entry, "Untyped").len(), 1);
        roots.at(4, Request::delete(&url)).is(204);
        roots.write(Atom4, "POST", "Samples", &entry).is(201);
        assert_eq!(roots.stored(&url)["Untyped"], value, "{entry}");
    }
}

#[test]
fn an_error_is_xml_with_its_details() {
    let roots = market();
    let error = roots
        .write(
            Atom4,
            "POST",
            "Wares",
            Atom4.entry("", "<d:Id>x</d:Id><d:Name m:null='true'/>"),
        )
        .is(400);
    assert!(error.header("Content-Type").starts_with("application/xml"));
    assert_eq!(
        each(&error.text(), "error", |node| node
            .tag_name()
            .namespace()
            .map(str::to_owned)),
        [format!("{OASIS}/metadata")]
    );
    assert_eq!(texts(&error.text(), "detail").len(), 2);
    refused(roots.get(Atom4, "Wares?$filter=%01<"), 400, "$filter");
}
