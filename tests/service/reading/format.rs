use odata_runtime::Request;

use crate::models::primitives::primitives;
use crate::models::staff::staff;
use crate::models::{shop, trippin};
use crate::support::*;

#[test]
fn full_metadata_has_types_links_and_operations_in_streaming_order() {
    let text = staff()
        .get("Lockers(1)?$format=application/json;odata.metadata=full&$expand=Owner($select=Salary,Staff.Raise)")
        .is(200)
        .text();
    let expected = concat!(
        r##"{"@odata.context":"~$metadata#Lockers(Owner(Salary,Staff.Raise))/$entity","@odata.type":"#Staff.Locker","@odata.id":"~Lockers(1)","##,
        r##""@odata.editLink":"~Lockers(1)","Id":1,"Holder":1,"Owner@odata.associationLink":"~Lockers(1)/Owner/$ref","##,
        r##""Owner@odata.navigationLink":"~Lockers(1)/Owner","Owner":{"@odata.type":"#Staff.Employee","@odata.id":"~Employees(1)","##,
        r##""@odata.editLink":"~Employees(1)","Salary@odata.type":"#Decimal","Salary":9000,"##,
        r##""#Staff.Raise":{"title":"Raise","target":"~Employees(1)/Staff.Raise"}}}"##,
    );
    assert_eq!(text, expected.replace('~', ROOT));
    let page = staff().read("Employees?$top=0&$format=json;metadata=full");
    assert_eq!(
        page["#Staff.Payroll"]["target"],
        format!("{ROOT}Employees/Staff.Payroll()")
    );
}

#[test]
fn no_metadata_keeps_only_counts_and_next_links() {
    let request = Request::get("Projects?$count=true&$select=Title")
        .header("Accept", "application/json;odata.metadata=none");
    let page = staff()
        .send(request.header("Prefer", "odata.maxpagesize=1"))
        .is(200)
        .json();
    assert_eq!(
        page.as_object().unwrap().keys().collect::<Vec<_>>(),
        ["@odata.count", "@odata.nextLink", "value"]
    );
    assert_eq!(page["value"], json!([{"Title": "Apollo"}]));
}

#[test]
fn ieee754_compatible_quotes_wide_numbers() {
    let reply = staff().get_with(
        "Projects?$count=true&$top=1&$expand=Members($select=Id,Salary;$top=1)",
        "Accept",
        "application/json;IEEE754Compatible=true",
    );
    assert!(
        reply
            .header("Content-Type")
            .ends_with(";IEEE754Compatible=true")
    );
    let page = reply.json();
    assert_eq!(
        (
            &page["@odata.count"],
            &page["value"][0]["Id"],
            &page["value"][0]["Members"]
        ),
        (
            &json!("2"),
            &json!("1"),
            &json!([{"Id": 1, "Salary": "9000"}])
        )
    );
}

#[test]
fn derived_instances_say_their_type_and_availability_is_advertised() {
    assert_eq!(
        trippin().read("Me/Trips(1)/PlanItems(1)")["@odata.type"],
        "#Microsoft.OData.SampleService.Models.TripPin.Flight"
    );
    let s = shop();
    assert_eq!(
        (
            s.read("Orders(1)").get("#Shop.Ship"),
            &s.read("Orders(2)")["#Shop.Ship"]
        ),
        (None, &json!({}))
    );
    assert_eq!(
        s.get_with("Orders(1)", "OData-MaxVersion", "4.01")
            .json()
            .get("#Shop.Ship"),
        Some(&Json::Null)
    );
}

#[test]
fn the_version_is_negotiated_and_sent_on_errors_too() {
    let s = staff();
    for (name, value, version) in [
        ("MaxDataServiceVersion", "3.0", "4.0"),
        ("OData-MaxVersion", "4.0", "4.0"),
        ("OData-MaxVersion", "5.0", "4.01"),
        ("OData-Version", "4.01", "4.01"),
    ] {
        assert_eq!(
            s.get_with("Teams", name, value)
                .is(200)
                .header("OData-Version"),
            version
        );
        assert_eq!(
            s.get_with("Nothing", name, value)
                .is(404)
                .header("OData-Version"),
            version
        );
    }
    assert_eq!(
        s.get_with("Teams?$count=true", "OData-Version", "4.01")
            .json()["@count"],
        3
    );
    s.get_with("Teams", "OData-MaxVersion", "3.0")
        .refused(400, "OData-MaxVersion");
    s.get_with("Teams", "OData-Version", "four")
        .refused(400, "OData-Version");
    s.get_with("Teams", "OData-Isolation", "snapshot").is(412);
}

#[test]
fn accept_is_matched_by_weight() {
    let atom = "application/atom+xml;type=feed;charset=utf-8";
    let s = staff();
    let minimal = "application/json;odata.metadata=minimal;odata.streaming=true";
    let cases = [
        (
            "Teams",
            "application/json;odata=verbose,text/plain, */*; q=0.01",
            minimal,
        ),
        (
            "Teams",
            "application/atom+xml;q=0.1, application/json",
            minimal,
        ),
        (
            "Teams",
            "application/atom+xml, application/json;q=0.1",
            atom,
        ),
        ("Teams", "application/json;q=0,*/*", atom),
        ("Teams?$format=atom", "image/png", atom),
        (
            "Teams",
            "text/html,application/xml;q=0.9,*/*;q=0.8",
            minimal,
        ),
        (
            "Teams",
            "application/json;odata.metadata=full;q=0.5,application/json;odata.metadata=none",
            "application/json;odata.metadata=none;odata.streaming=true",
        ),
        ("Teams?$format=JSON", "image/png", minimal),
        ("Teams/$count", "image/png", "text/plain"),
        ("$metadata", "*/*", "application/xml"),
        ("$metadata", "application/json", "application/json"),
        (
            "$metadata",
            "application/json;odata.metadata=minimal,application/xml;q=0.7",
            "application/xml",
        ),
    ];
    for (url, accept, content_type) in cases {
        assert_eq!(
            s.get_with(url, "Accept", accept)
                .is(200)
                .header("Content-Type"),
            content_type,
            "{accept}"
        );
    }
    for accept in [
        "image/png",
        "application/json;odata=verbose",
        "application/json;q=0",
        "application/json;charset=utf-16",
    ] {
        s.get_with("Teams", "Accept", accept).is(406);
    }
    s.get_with("Teams", "Accept-Charset", "iso-8859-1,*;q=0.1")
        .is(200);
    s.get_with("Teams", "Accept-Charset", "utf-16")
        .refused(406, "UTF-8");

    assert!(
        s.send(Request::new("HEAD", "Teams"))
            .is(200)
            .bytes
            .is_empty()
    );
}

#[test]
fn a_raw_value_has_its_declared_media_type() {
    let s = primitives();
    s.post("Samples", json!({"Id": 1, "Notes": "# Hi", "Binary": "AP8", "Span": "PT90M", "Flat": {"type": "Point", "coordinates": [1, 2]}})).is(201);
    let raw = |property: &str| s.get(&format!("Samples(1)/{property}/$value")).is(200);
    assert_eq!(
        raw("Notes").header("Content-Type"),
        "text/markdown;charset=utf-8"
    );
    assert_eq!(
        (
            raw("Binary").header("Content-Type").as_str(),
            raw("Binary").bytes
        ),
        ("application/octet-stream", vec![0, 255])
    );
    assert_eq!(raw("Span").text(), "PT1H30M");
    assert_eq!(raw("Flat").text(), "SRID=3857;Point(1 2)");
}

#[test]
fn a_method_that_is_not_allowed_says_which_are() {
    let s = staff();
    for (method, url, allow) in [
        ("DELETE", "$metadata", "GET, HEAD"),
        ("GET", "Employees(1)/Staff.Raise", "POST"),
        ("DELETE", "Employees", "GET, POST, PATCH, PUT, HEAD"),
        ("POST", "Answer()", "GET, HEAD"),
        ("GET", "$batch", "POST"),
        ("TRACE", "Teams('HR')", "GET, PATCH, PUT, DELETE, HEAD"),
    ] {
        assert_eq!(
            s.send(Request::new(method, url)).is(405).header("Allow"),
            allow
        );
    }
}
