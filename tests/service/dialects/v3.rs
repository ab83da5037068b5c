//! What V3 adds to V2.

use super::*;
use crate::models::{library::library, primitives::primitives};

#[test]
fn json_light_has_three_levels() {
    let roots = market();
    assert_eq!(
        roots.json(LightBare, "Stalls(1)"),
        json!({"Id": 1, "Name": "Fruit"})
    );
    assert_eq!(
        roots.json(Light, "Stalls(1)"),
        json!({"odata.metadata": url("$metadata#Stalls/@Element"), "Id": 1, "Name": "Fruit"})
    );
    let full = roots.json(LightFull, "Stalls(1)");
    assert_eq!(
        [&full["odata.type"], &full["odata.id"]],
        ["Market.Stall", &url("Stalls(1)")]
    );
    assert_eq!(
        full["Wares@odata.associationLinkUrl"],
        url("Stalls(1)/$links/Wares")
    );
    let page = roots.json(Light, "Wares?$inlinecount=allpages");
    assert_eq!(page["odata.count"], "5");
    assert_eq!(
        roots.ids(Light, page["odata.nextLink"].as_str().unwrap()),
        json!([4, 5])
    );
    let stall = roots.json(Light, "Stalls(1)?$expand=Wares");
    assert_eq!(
        roots.ids(Light, stall["Wares@odata.nextLink"].as_str().unwrap()),
        json!([4])
    );
    assert_eq!(
        roots.json(Light, "Wares(1)/$links/Stall")["url"],
        url("Stalls(1)")
    );
    assert_eq!(
        column(&roots.json(Light, "")["value"], "name")
            .as_array()
            .unwrap()
            .len(),
        5
    );
    assert_eq!(
        roots.get(Light, "Wares(9)").is(404).json()["odata.error"]["message"]["lang"],
        "en"
    );
}

#[test]
fn prefer_chooses_whether_a_write_answers_with_content() {
    let roots = market();
    let patch = || {
        Request::patch("Wares(1)")
            .json(json!({"Stars": 4, "Unknown": 1, "Stall@odata.bind": "Stalls(2)"}))
    };
    roots.send(Light, patch()).is(204);
    let reply = roots
        .send(Light, patch().header("Prefer", "return-content"))
        .is(200);
    assert_eq!(
        (reply.header("Preference-Applied"), &reply.json()["StallId"]),
        ("return-content".to_owned(), &json!(2))
    );
    let post = Request::post("Stalls")
        .json(json!({"Id": 3, "Name": "Fish"}))
        .header("Prefer", "return-no-content");
    assert_eq!(
        roots.send(Light, post).is(204).header("DataServiceId"),
        url("Stalls(3)")
    );
}

#[test]
fn collections_are_properties_and_take_any_and_all() {
    let roots = Roots::of(staff());
    assert_eq!(
        roots.ids(Light, "Employees?$filter=Skills/any(s: s eq 'css')"),
        json!([3, 5])
    );
    assert_eq!(
        roots.ids(
            Light,
            "Employees?$filter=Shifts/any() and Shifts/all(s: s/Hours ge 6)"
        ),
        json!([1, 4])
    );
    let skills =
        json!({"__metadata": {"type": "Collection(Edm.String)"}, "results": ["rust", "sql"]});
    assert_eq!(roots.json(Verbose3, "Employees(1)")["Skills"], skills);
    assert_eq!(
        texts(&roots.text(Atom3, "Employees(1)/Skills"), "element"),
        ["rust", "sql"]
    );
    for wire in [Verbose3, Light, Atom3, Atom4] {
        for (name, from) in [
            ("Skills", 1),
            ("Skills", 4),
            ("FormerOffices", 1),
            ("FormerOffices", 4),
        ] {
            let (from, to) = (
                format!("Employees({from})/{name}"),
                format!("Employees(2)/{name}"),
            );
            let reply = roots.write(wire, "PUT", &to, roots.text(wire, &from));
            assert_eq!(
                roots.stored(&to),
                roots.stored(&from),
                "{wire:?} {}",
                reply.text()
            );
        }
    }
}

#[test]
fn derived_types_are_written_and_cast_to() {
    let roots = Roots::of(library());
    let id = |number: u8| format!("00000000-0000-0000-0000-00000000000{number}");
    let book =
        json!({"odata.type": "Library.Catalog.Book", "Id": id(1), "Title": "A", "PageCount": 9});
    roots.write(Light, "POST", "Media", book).is(201);
    let dvd = json!({"__metadata": {"type": "Library.Catalog.DVD"}, "Id": id(2), "Title": "B"});
    assert_eq!(
        roots
            .write(Verbose2, "POST", "Media", dvd)
            .is(201)
            .header("Location"),
        url(&format!("Media(guid'{}')", id(2)))
    );
    for url in [
        "Media/Library.Catalog.Book",
        "Media?$filter=Library.Catalog.Book/PageCount eq 9",
        "Media?$filter=isof('Library.Catalog.PrintMedium')",
    ] {
        assert_eq!(roots.ids(Light, url), json!([id(1)]), "{url}");
    }
    assert_eq!(
        column(&roots.json(Light, "Media")["value"], "odata.type"),
        json!(["Library.Catalog.Book", "Library.Catalog.DVD"])
    );
    let selected = roots.json(Light, "Media?$select=Library.Catalog.Book/PageCount");
    assert_eq!(column(&selected["value"], "PageCount"), json!([9, null]));
}

#[test]
fn a_named_stream_has_links() {
    let roots = market();
    roots
        .at(
            3,
            Request::post("Posters")
                .header("Content-Type", "image/png")
                .body("big"),
        )
        .is(201);
    let link = hrefs(
        &roots.text(Atom3, "Posters(1)"),
        &format!("{LEGACY}/edit-media/Thumbnail"),
    )
    .remove(0);
    roots
        .at(
            3,
            Request::put(&link)
                .header("Content-Type", "image/gif")
                .body("small"),
        )
        .is(204);
    assert_eq!(
        roots.json(Verbose3, "Posters(1)")["Thumbnail"]["__mediaresource"]["media_src"],
        link
    );
    assert_eq!(
        roots.json(LightFull, "Posters(1)")["Thumbnail@odata.mediaContentType"],
        "image/gif"
    );
    for wire in WIRES {
        assert!(
            roots
                .write(wire, "PUT", "Posters(1)", roots.text(wire, "Posters(1)"))
                .response
                .status()
                < 300,
            "{wire:?}"
        );
        assert_eq!(roots.at(3, Request::get(&link)).is(200).text(), "small");
    }
}

fn shapes() -> Json {
    let (line, ring) = (
        json!([[1.0, 2.0], [3.0, 4.0]]),
        json!([[0.0, 0.0], [9.0, 0.0], [9.0, 8.0], [0.0, 0.0]]),
    );
    let shape = |ty: &str, coordinates: Json| json!({"type": ty, "coordinates": coordinates});
    json!({
        "Id": 1, "Point": shape("Point", json!([170.5, -33.25])), "Flat": shape("Point", json!([5.0, 6.0])),
        "Line": shape("LineString", line.clone()), "Area": shape("Polygon", json!([ring, ring])),
        "Points": shape("MultiPoint", line.clone()), "Lines": shape("MultiLineString", json!([line])),
        "Areas": shape("MultiPolygon", json!([[ring]])),
        "Figure": {"type": "GeometryCollection", "geometries": [shape("LineString", line), shape("MultiPoint", json!([]))]},
    })
}

#[test]
fn spatial_values_keep_their_shape_and_gml_has_the_latitude_first() {
    let roots = Roots::of(primitives());
    roots.write(Json4, "POST", "Samples", shapes()).is(201);
    let before = roots.stored("Samples(1)");
    assert_eq!(
        texts(&roots.text(Atom3, "Samples(1)/Point"), "pos"),
        ["-33.25 170.5"]
    );
    assert_eq!(
        texts(&roots.text(Atom3, "Samples(1)/Flat"), "pos")[0].replace(".0", ""),
        "5 6"
    );
    assert_eq!(
        roots.json(Light, "Samples(1)")["Point"]["coordinates"],
        json!([170.5, -33.25])
    );
    assert!(
        attributes(
            &roots.text(Atom3, "Samples(1)/Figure"),
            "MultiGeometry",
            "srsName"
        )[0]
        .ends_with("/0")
    );
    assert_eq!(
        roots.json(Light, "Samples(1)")["Figure"]["crs"]["properties"]["name"],
        "EPSG:0"
    );
    for wire in [Verbose3, Light, LightFull, Atom3, Atom4] {
        let body = roots.text(wire, "Samples(1)");
        roots.at(4, Request::delete("Samples(1)")).is(204);
        roots.write(wire, "POST", "Samples", body).is(201);
        assert_eq!(roots.stored("Samples(1)"), before, "{wire:?}");
    }
}

#[test]
fn gml_is_read_whole_or_refused() {
    let roots = Roots::of(primitives());
    roots.write(Json4, "POST", "Samples", shapes()).is(201);
    let put = |gml: &str| {
        let body = format!(
            "<d:Figure {} xmlns:g='http://www.opengis.net/gml'>{gml}</d:Figure>",
            Atom3.namespaces()
        );
        roots.write(Atom3, "PUT", "Samples(1)/Figure", body)
    };
    put("<g:LineString><g:posList>1 2 3 4 5 6</g:posList></g:LineString>").is(204);
    assert_eq!(
        roots.stored("Samples(1)")["Figure"]["coordinates"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
    put("<g:LineString srsDimension='3'><g:posList>1 2 3 4 5 6</g:posList></g:LineString>").is(400);
    let ring = "<g:LinearRing><g:posList>0 0 1 0 1 1 0 0</g:posList></g:LinearRing>";
    for wrong in [
        "<g:LineString>1 2 3 4</g:LineString>",
        "<g:Polygon><g:posList>0 0 1 0 1 1 0 0</g:posList></g:Polygon>",
        "<g:MultiPoint><g:pos>1 2</g:pos></g:MultiPoint>",
        "<g:Point><g:pos>NaN 2</g:pos></g:Point>",
        &format!(
            "<g:Polygon><g:interior>{ring}</g:interior><g:exterior>{ring}</g:exterior></g:Polygon>"
        ),
    ] {
        put(wrong).is(400);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn gml_of_another_service_is_written_back_with_the_same_elements_and_numbers() {
    let roots = Roots::of(primitives());
    roots
        .write(Json4, "POST", "Samples", json!({"Id": 1}))
        .is(201);
    for (file, property) in [
        ("-10_GeogPoint", "Point"),
        ("-10_GeogLine", "Line"),
        ("-5_GeogPolygon", "Area"),
        ("-10_Geom", "Figure"),
        ("-3_GeomMultiPolygon", "Figure"),
        ("-6_GeomMultiLine", "Figure"),
        ("-7_GeomMultiPoint", "Figure"),
        ("-8_GeomCollection", "Figure"),
    ] {
        let sample =
            std::fs::read_to_string(reference(&format!("payloads/v3/AllGeoTypesSet_{file}.xml")))
                .unwrap();
        let sample = sample.replace(
            &format!("d:{}", file.split_once('_').unwrap().1),
            &format!("d:{property}"),
        );
        let url = format!("Samples(1)/{property}");
        roots.write(Atom3, "PUT", &url, &sample).is(204);
        let outline = |xml: &str| -> Vec<(String, Vec<f64>)> {
            let numbers = |node: Node<'_, '_>| {
                node.text()
                    .unwrap_or("")
                    .split_whitespace()
                    .map(|text| text.parse().unwrap())
                    .collect()
            };
            let document = Document::parse(xml).unwrap();
            document
                .descendants()
                .filter(Node::is_element)
                .map(|node| (node.tag_name().name().to_owned(), numbers(node)))
                .collect()
        };
        assert_eq!(
            outline(&roots.text(Atom3, &url)),
            outline(&sample),
            "{file}"
        );
    }
}

#[test]
fn operations_are_advertised_where_they_are_available() {
    let roots = market();
    let actions = &roots.json(Verbose3, "Wares(1)")["__metadata"]["actions"];
    let target = actions["#Square.Polish"][0]["target"].as_str().unwrap();
    assert_eq!(
        roots.json(LightFull, "Wares(1)")["#Square.Polish"]["target"],
        target
    );
    assert_eq!(
        attributes(&roots.text(Atom3, "Wares(5)"), "action", "metadata"),
        ["#Square.Rate"]
    );
    assert_eq!(
        attributes(&roots.text(Atom3, "Wares(5)"), "function", "target"),
        [url("Wares(5)/Label")]
    );
    assert_eq!(
        roots.json(LightFull, "Wares")["#Square.Tally"]["target"],
        url("Wares/Tally")
    );
    assert!(!roots.text(Atom2, "Wares").contains("Rate"));
    roots.write(Light, "POST", target, "").is(204);
    assert_eq!(
        roots
            .write(Light, "POST", "Wares(1)/Square.Rate", json!({"Stars": 3}))
            .is(200)
            .json()["value"],
        2
    );
    assert_eq!(
        roots
            .write(Light, "POST", "Wares/Tally?$filter=Id ge 4", "")
            .is(200)
            .json()["value"],
        9
    );
    let target = roots.json(LightFull, "Wares?$filter=Id ge 4")["#Square.Tally"]["target"].take();
    assert_eq!(
        roots
            .write(Light, "POST", target.as_str().unwrap(), "")
            .is(200)
            .json()["value"],
        9,
        "{target}"
    );
}

#[test]
fn parameters_are_inline_aliased_or_in_the_query() {
    let roots = market();
    for call in [
        "Label(Prefix='a ')",
        "Label(Prefix=@p)?@p='a '",
        "Label?Prefix='a '",
        "Label()?Prefix='a '",
    ] {
        assert_eq!(
            roots.json(Light, &format!("Wares(1)/{call}"))["value"],
            "a Apple",
            "{call}"
        );
    }
    for call in [
        "Rated(Least=4)",
        "Rated(Least=@l)?@l=4",
        "Rated?Least=4",
        "Wares?$filter=Label(Prefix='') eq 'Fig' or Id eq 5",
    ] {
        assert_eq!(roots.ids(Light, call), json!([4, 5]), "{call}");
    }
    let visits = r#"[{"__metadata":{"type":"Market.Visit"},"By":"Al","At":"2020-01-01T00:00:00"}]"#;
    assert_eq!(
        roots.json(Light, &format!("Guests(Visits=@v)?@v={visits}"))["value"],
        json!(["Al"])
    );
}
