//! Whole results as CSV.

use odata_runtime::prelude::*;
use odata_runtime::{Rule, ServiceBuilder};

use super::*;

#[derive(Clone, Copy, EnumType)]
enum Size {
    Small,
    Large,
}

#[derive(Clone, ComplexType)]
struct Place {
    city: String,
    floor: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Owner {
    #[odata(key)]
    id: i32,
    name: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Crate {
    #[odata(key)]
    id: i32,
    label: Option<String>,
    weight: Decimal,
    size: Size,
    place: Option<Place>,
    tags: Vec<String>,
    #[odata(references = Owner, partner = "Crates")]
    owner_id: Option<i32>,
}

fn store(labels: &[&str]) -> ServiceBuilder {
    let crates = labels.iter().zip(1..).map(|(label, id)| Crate {
        id,
        label: (*label != "null").then(|| (*label).to_owned()),
        weight: Decimal::new(i64::from(id) * 150 - 200, 2),
        size: [Size::Small, Size::Large][id as usize % 2],
        place: (id == 1).then(|| Place {
            city: "Tromsø".to_owned(),
            floor: None,
        }),
        tags: Vec::from_iter((id == 1).then(|| "a".to_owned())),
        owner_id: (id != 2).then_some(1),
    });
    let owner = Owner {
        id: 1,
        name: "North".to_owned(),
    };
    service!("Store", self)
        .seed([owner])
        .seed(crates.collect::<Vec<_>>())
}

/// The lines of an export.
#[track_caller]
fn lines(client: &Client, url: &str) -> Vec<String> {
    let text = client.get_with(url, "Accept", "text/csv").is(200).text();
    let text = text.strip_prefix('\u{feff}').expect("a byte-order mark");
    text.split_terminator("\r\n").map(str::to_owned).collect()
}

#[test]
fn a_file_has_a_column_for_each_property_and_no_pages() {
    let s = Client::new(
        store(&["one", "null", ""]).limits(Limits::default().page_size(1).batch_rows(2)),
    );
    assert_eq!(
        lines(&s, "Crates"),
        [
            "Id,Label,Weight,Size,Place/City,Place/Floor,Tags,OwnerId",
            r#"1,one,-0.50,Large,Tromsø,,"[""a""]",1"#,
            "2,,1.00,Small,,,[],",
            r#"3,"",2.50,Large,,,[],1"#,
        ]
    );
    let reply = s.get("Owners(1)/Crates?$format=csv").is(200);
    assert_eq!(
        reply.header("Content-Type"),
        "text/csv;charset=utf-8;header=present"
    );
    assert_eq!(
        reply.header("Content-Disposition"),
        "attachment; filename*=UTF-8''Crates.csv"
    );
}

#[test]
fn every_query_option_shapes_the_table() {
    let s = Client::new(store(&["one", "two", "three"]).limits(Limits::default().batch_rows(2)));
    let table: [(&str, &[&str]); 12] = [
        (
            "Crates?$select=Label&$orderby=Label&$skip=1&$top=1",
            &["Label", "three"],
        ),
        (
            "Crates?$select=Id&$filter=hassubset([1,2],[Id])&$orderby=Id desc",
            &["Id", "2", "1"],
        ),
        ("Crates?$select=Id&$filter=false", &["Id"]),
        (
            "Crates?$select=Place/City&$top=2",
            &["Place/City", "Tromsø", r#""""#],
        ),
        (
            "Crates?$select=Id&$expand=Owner($select=Name)",
            &["Id,Owner/Name", "1,North", "2,", "3,North"],
        ),
        (
            "Crates?$compute=Id mul 2 as Twice&$select=Twice&$top=1",
            &["Twice", "2"],
        ),
        (
            "Owners?$expand=Crates/$count",
            &["Id,Name,Crates/$count", "1,North,2"],
        ),
        (
            "Crates?$apply=concat(top(1),aggregate($count as N))&$select=N&$expand=Owner",
            &["N,Owner/Id,Owner/Name", ",1,North", "3,,"],
        ),
        (
            "Owners?$apply=join(Crates as C)/search(three)/aggregate($count as N)",
            &["N", "1"],
        ),
        ("Crates(1)/Tags", &["value", "a"]),
        (
            "Crates?$apply=groupby((Size),aggregate($count as Count))",
            &["Size,Count", "Small,1", "Large,2"],
        ),
        (
            "Crates?$apply=concat(groupby((Owner/Name),aggregate(Id with sum as Sum)),aggregate(Id with sum as Sum))",
            &["Owner/Name,Sum", ",2", "North,4", ",6"],
        ),
    ];
    for (url, expected) in table {
        assert_eq!(lines(&s, url), expected, "{url}");
    }
}

#[test]
fn text_stays_text_in_a_spreadsheet() {
    let labels = [
        "=1+1",
        "+1",
        "-1",
        "@A1",
        " =1",
        "\tx",
        "＝1",
        "a;=1",
        "a,\"b\"\nc",
        "a-b",
    ];
    let s = Client::new(store(&labels));
    let cells = [
        "Label",
        "\"'=1+1\"",
        "\"'+1\"",
        "\"'-1\"",
        "\"'@A1\"",
        "\"' =1\"",
        "\"'\tx\"",
        "\"'＝1\"",
        "\"a;=1\"",
        "\"a,\"\"b\"\"\nc\"",
        "a-b",
    ];
    assert_eq!(lines(&s, "Crates?$select=Label"), cells);
}

#[test]
fn the_access_rules_hold() {
    let rules = [
        Rule::anyone().read(["Crates"]).rows("Id ne 2"),
        Rule::anyone().hide::<Crate>(["Weight", "Place", "Tags"]),
    ];
    let s = Client::new(store(&["one", "two", "three"]).rules(rules));
    assert_eq!(
        lines(&s, "Crates"),
        ["Id,Label,Size,OwnerId", "1,one,Large,1", "3,three,Large,1"]
    );
    s.get("Owners?$format=csv").is(403);
    s.get("Crates?$format=csv&$select=Weight").is(403);
}

#[test]
fn what_a_table_cannot_hold_is_refused() {
    let s = Client::new(store(&["one", "two", "three"]).limits(Limits::default().export_rows(2)));
    s.get("Crates?$format=csv")
        .refused(400, "limit export_rows of 2");
    s.get("Crates?$format=csv&$count=true")
        .refused(400, "$count does not apply to CSV");
    s.get("Owners?$format=csv&$expand=Crates")
        .refused(406, "the collection Crates");
    s.get("Crates(1)?$format=csv")
        .refused(406, "application/json");
    s.get("$all?$format=csv").refused(406, "no properties");
    let both = s
        .get_with("Owners", "Accept", "text/csv, application/json")
        .is(200);
    assert!(both.header("Content-Type").starts_with("application/json"));

    let without = Client::new(store(&[]).limits(Limits::default().export_rows(0)));
    without.get("Crates?$format=csv").is(406);
}
