use odata_runtime::Request;

use crate::models::staff::staff;
use crate::models::{library::library, shop, trippin};
use crate::support::*;

const FLIGHT: &str = "Microsoft.OData.SampleService.Models.TripPin.Flight";

#[test]
fn the_service_document_lists_sets_singletons_and_listed_functions() {
    let s = trippin();
    assert_eq!(
        s.column("", "name"),
        json!([
            "Airlines",
            "Airports",
            "Me",
            "People",
            "Photos",
            "GetNearestAirport"
        ])
    );
    assert_eq!(
        s.value("")[2],
        json!({"name": "Me", "kind": "Singleton", "url": "Me"})
    );
    assert_eq!(
        s.get("/odata").is(200).json()["@odata.context"],
        format!("{ROOT}$metadata")
    );
}

#[test]
fn an_entity_has_its_properties_and_nothing_hidden() {
    let expected = json!({
        "Id": 2, "Name": "Bo", "Badge": "B2", "Salary": 5000, "Rating": 3, "Hired": "2020-07-15", "Level": "Senior",
        "Access": "Read,Write", "Skills": ["rust"], "Office": {"City": "Oslo", "Position": null}, "FormerOffices": [],
        "TeamCode": "ENG", "ManagerId": 1,
    });
    let s = staff();
    assert_eq!(s.read("Employees(2)"), expected);
    s.get("Employees(2)/Pin").refused(404, "no property 'Pin'");
    s.get("Employees?$filter=Pin eq 'pin2'")
        .refused(400, "no property 'Pin'");
    assert!(s.ids("Employees?$search=pin2").is_empty());
}

#[test]
fn every_form_of_key_finds_the_entity() {
    let s = staff();
    for url in [
        "Employees(2)",
        "Employees(Id=2)",
        "Employees/2",
        "Employees(@k)?@k=2",
        "Employees(Badge='B2')",
        "Employees(2L)",
        "Employees%282%29",
        "Teams/ENG/Employees/2",
        "$entity?$id=Employees(2)",
        "$entity?$id=http://localhost/odata/Employees(2)",
    ] {
        assert_eq!(s.read(url)["Name"], "Bo", "{url}");
    }
    for url in [
        "Shifts(Day=2025-01-03,EmployeeId=2)",
        "Shifts/2/2025-01-03",
        "Employees(2)/Shifts(2025-01-03)",
        "Employees(2)/Shifts(EmployeeId=2,Day=2025-01-03)",
        "Employees/2/Shifts/2025-01-03",
    ] {
        assert_eq!(s.read(url)["Hours"], 8, "{url}");
    }
    assert_eq!(
        s.read("$entity/Staff.Employee?$id=Employees(2)&$select=Id"),
        json!({"Id": 2})
    );
    s.get("Shifts(1)")
        .refused(400, "The key of Shift is (EmployeeId=…,Day=…)");
    s.get("Employees('2')").refused(400, "Id is Edm.Int32");
    s.get("Employees(null)").refused(400, "Id");
    s.get("Employees(2.5)").refused(400, "Id");
    s.get("Teams(ENG)").refused(400, "key value");
    s.get("Employees(9)").refused(404, "Employees(9)");
}

#[test]
fn awkward_keys_survive_every_link() {
    let s = staff();
    for code in [
        "A/B", "O'N", "A(1)", "Ä %2F", "a+b&c=d", "?#", "..", "", "$count",
    ] {
        let created = s.post("Teams", json!({"Code": code, "Name": "x"})).is(201);
        assert_eq!(s.read(&created.header("Location"))["Code"], code);
        assert_eq!(
            s.count(&format!("{}/Employees", created.header("Location"))),
            0
        );
    }
    assert_eq!(s.read("Teams/A%2FB")["Code"], "A/B");
    assert_eq!(s.read("Teams/O'N")["Code"], "O'N");
    s.get("Teams('O'N')").refused(400, "doubled");
    s.get("Teams('%zz')").refused(400, "percent");
    s.get("Teams('%ff')").refused(400, "UTF-8");
}

#[test]
fn properties_raw_values_and_counts() {
    let s = staff();
    assert_eq!(s.value("Employees(1)/Office/Position/Floor"), 3);
    assert_eq!(
        s.read("Employees(2)/Office"),
        json!({"City": "Oslo", "Position": null})
    );
    assert_eq!(s.value("Employees(3)/Skills/-1"), "css");
    assert_eq!(s.value("Employees(1)/FormerOffices/1/City"), "Aarhus");
    assert_eq!(s.get("Employees(3)/Name/$value").is(200).text(), "Çağla");
    assert_eq!(s.get("Employees(1)/Level/$value").is(200).text(), "Lead");
    assert_eq!(
        (
            s.count("Employees"),
            s.count("Employees(3)/Skills"),
            s.count("Employees/$filter(Salary gt 4000)")
        ),
        (5, 3, 3)
    );
    assert_eq!(
        s.get("Employees/$count?$filter=Salary eq null&$top=0")
            .is(200)
            .text(),
        "1"
    );
    for null in [
        "Employees(4)/Salary",
        "Employees(4)/Salary/$value",
        "Employees(4)/Office",
        "Employees(4)/Office/City",
        "Employees(1)/Manager",
        "Employees(1)/Manager/$ref",
    ] {
        s.get(null).is(204);
    }
    for missing in [
        "Employees(1)/Manager/Name",
        "Employees(3)/Skills/3",
        "Employees(9)/Name",
        "Teams('OPS')/Employees(1)",
        "Employees(1)/Nmae",
        "Employees//1",
    ] {
        s.get(missing).is(404);
    }
    for wrong in [
        "Employees(1)/$count",
        "Employees(1)/$value",
        "Employees(1)/Office/$value",
        "Employees(1)/Name/$ref",
        "Employees/$count/1",
        "Employees(1)(1)",
    ] {
        s.get(wrong).is(400);
    }
    s.get("Employes").refused(404, "did you mean 'Employees'");
}

#[test]
fn navigation_follows_every_kind_of_relationship() {
    let s = staff();
    assert_eq!(s.read("Employees(5)/Manager/Manager/Team")["Code"], "ENG");
    assert_eq!(s.ids("Employees(1)/Reports"), [2, 3]);
    assert_eq!(s.ids("Employees(1)/Projects"), [1, 2]);
    assert_eq!(s.ids("Projects(1)/Members"), [1, 2]);
    assert_eq!(s.read("Employees(1)/Locker")["Id"], 1);
    assert_eq!(
        s.read("Notes(00000000-0000-0000-0000-000000000001)/Shift/Employee")["Id"],
        4
    );
    assert_eq!(s.count("Shifts(EmployeeId=4,Day=2025-01-02)/Notes"), 1);
    assert_eq!(
        s.read("Employees(2)/Manager/$ref"),
        json!({"@odata.id": format!("{ROOT}Employees(1)")})
    );
    assert_eq!(
        s.column(
            "Projects(1)/Members/$ref?$orderby=Id desc&$top=1",
            "@odata.id"
        ),
        json!([format!("{ROOT}Employees(2)")])
    );
}

#[test]
fn filter_segments_all_crossjoin_and_query_bodies() {
    let s = staff();
    assert_eq!(
        s.ids("Employees/$filter(Team/Code eq 'ENG')/$filter(@p)?@p=Id gt 1&$filter=Id lt 3"),
        [2]
    );
    assert_eq!(s.value("Employees/$filter(Id gt 1)(2)/Name"), "Bo");
    s.get("Employees/$filter(Id gt 1)(1)").is(404);
    assert_eq!(s.count("$all"), 19);
    assert_eq!(
        s.column("$all?$search=apollo OR people", "@odata.id"),
        json!([format!("{ROOT}Projects(1)"), format!("{ROOT}Teams('HR')")])
    );
    assert_eq!(s.ids("$all/Staff.Employee?$filter=Id lt 2"), [1]);
    let pairs = s.value("$crossjoin(Projects,Lockers)?$filter=Projects/Id eq Lockers/Id&$orderby=Lockers/Id desc&$expand=Lockers($select=Id)");
    assert_eq!(
        pairs[0],
        json!({"Projects@odata.navigationLink": format!("{ROOT}Projects(2)"), "Lockers": {"Id": 2}})
    );
    let long = Request::post("Employees/$query?$top=1")
        .header("Content-Type", "text/plain")
        .body("$filter=Id%20gt%202");
    assert_eq!(s.send(long).is(200).json()["value"][0]["Id"], 3);
    s.get("Employees/$query").is(405);
    s.get("$entity").refused(400, "$id");
    s.get("$entity?$id=http://elsewhere/odata/Employees(1)")
        .refused(404, "outside this service");
}

#[test]
fn functions_compose_and_overload() {
    let s = staff();
    assert_eq!(s.ids("AtLevel(Level='Senior')?$orderby=Id desc"), [3, 2]);
    assert_eq!(s.ids("AtLevel?Level=Staff.Level'Lead'"), [1]);
    assert_eq!(
        s.value("AtLevel(Level=@l)(2)/Manager/Name?@l='Senior'"),
        "Ada"
    );
    assert_eq!(s.value("AtLevel(Level='Senior')/Staff.Payroll()"), 10000);
    assert_eq!(
        s.value("Teams('ENG')/Employees/$filter(Id ne 2)/Payroll"),
        14000
    );
    assert_eq!(
        s.ids(
            r#"InCities(Offices=@o)?@o=[{"City":"Oslo"},{"City":"Rome","Position":{"Floor":1}}]"#
        ),
        [5, 2, 1]
    );
    assert_eq!(s.value("Employees(2)/Greeting"), "Hello Bo");
    assert_eq!(s.value("Employees(2)/Staff.Greeting(Word='Hi')"), "Hi Bo");
    assert_eq!(
        s.value("Employees(2)/Greeting?Times=2&@Word='Hi'"),
        "Hi Hi Bo"
    );
    assert_eq!(
        s.value("Employees/$filter(Id lt 3)/$each/Hours()"),
        json!([{"value": 14}, {"value": 13}])
    );
    s.get("Employees(2)/Greeting(Times=2)")
        .refused(400, "no single overload");
    s.get("Employees(2)/Greeting(Word='a',Times=256)")
        .refused(400, "Times");
    s.get("AtLevel()").refused(400, "needs the parameter Level");
    s.get("AtLevel(Levle='Lead')")
        .refused(400, "did you mean 'Level'");
    s.get("AtLevel(Level=null)").refused(400, "Level");
    s.get("AtLevel(Level='Boss')")
        .refused(400, "no member 'Boss'");
    s.get("Answer()/Staff.Greeting()")
        .refused(400, "not composable");
}

#[test]
fn casts_containment_and_singletons() {
    let s = trippin();
    assert_eq!(
        s.column(
            &format!("People('hiker')/Trips(1)/PlanItems/{FLIGHT}"),
            "PlanItemId"
        ),
        json!([1, 3])
    );
    assert_eq!(
        s.value("People('hiker')/Trips(1)/PlanItems(1)/Flight/To/IataCode"),
        "KEF"
    );
    assert_eq!(
        s.value("People/hiker/Trips/1/PlanItems/Flight/3/FlightNumber"),
        "NW103"
    );
    s.get("People('hiker')/Trips(1)/PlanItems(2)/Flight")
        .is(404);
    s.get("People('hiker')/Trips(1)/PlanItems(1)/FlightNumber")
        .refused(404, &format!("write {FLIGHT}/FlightNumber"));
    s.get(&format!("People/{FLIGHT}"))
        .refused(400, "does not derive");
    assert_eq!(s.value("Me/Trips(1)/Name"), "Weekend");
    assert_eq!(
        s.read("Me/Trips(1)/PlanItems(1)/$ref")["@odata.id"],
        format!("{ROOT}Me/Trips(1)/PlanItems(1)")
    );
}

#[test]
fn context_urls_have_every_form_of_the_protocol() {
    let (staff, trippin, shop, library) = (staff(), trippin(), shop(), library());
    let cases = [
        (&staff, "Employees", "Employees"),
        (&staff, "Teams('ENG')/Employees(1)", "Employees/$entity"),
        (
            &staff,
            "Employees?$select=Name,Office/City",
            "Employees(Name,Office/City)",
        ),
        (
            &staff,
            "Employees(1)?$select=Office($select=City),Staff.Raise",
            "Employees(Staff.Raise,Office/City)/$entity",
        ),
        (&staff, "Employees?$expand=Team", "Employees"),
        (
            &staff,
            "Employees?$select=Id&$expand=Team($select=Name)",
            "Employees(Id,Team(Name))",
        ),
        (
            &staff,
            "Employees?$expand=Reports($levels=2;$select=Name)",
            "Employees(Reports+(Name))",
        ),
        (
            &staff,
            "Employees(2)/Manager/Office/City",
            "Employees(1)/Office/City",
        ),
        (
            &staff,
            "Employees(1)/FormerOffices?$select=City",
            "Employees(1)/FormerOffices(City)",
        ),
        (&staff, "Employees(1)/Skills/0", "Edm.String"),
        (&staff, "Employees(1)/Reports/$ref", "Collection($ref)"),
        (&staff, "Employees(1)/Team/$ref", "$ref"),
        (&staff, "Employees(1)/Hours()", "Edm.Int32"),
        (&staff, "AtLevel(Level='Lead')", "Employees"),
        (&staff, "$all", "Collection(Edm.EntityType)"),
        (
            &staff,
            "$crossjoin(Teams,Lockers)",
            "Collection(Edm.ComplexType)",
        ),
        (
            &staff,
            "Employees?$compute=Id add 1 as Next",
            "Employees(*,Next)",
        ),
        (
            &staff,
            "Employees?$apply=groupby((Team/Name,Office/City),aggregate($count as N))",
            "Employees(N,Team(Name),Office/City)",
        ),
        (&shop, "Orders(1)/Lines", "Orders(1)/Lines"),
        (
            &shop,
            "Orders(1)/Lines(4)?$select=Quantity",
            "Orders(1)/Lines(Quantity)/$entity",
        ),
        (
            &shop,
            "Orders(1)/Lines(4)/Quantity",
            "Orders(1)/Lines(4)/Quantity",
        ),
        (&trippin, "Me?$select=UserName", "Me(UserName)"),
        (
            &trippin,
            "Me/Trips(1)/PlanItems/Flight",
            &format!("Me/Trips(1)/PlanItems/{FLIGHT}"),
        ),
        (
            &library,
            "Media/Library.Catalog.Book",
            "Media/Library.Catalog.Book",
        ),
        (
            &library,
            "Media?$select=Library.Catalog.Book/PageCount",
            "Media(Library.Catalog.Book/PageCount)",
        ),
        (
            &library,
            "StatsPerBranch()",
            "Collection(Library.Circulation.BranchStats)",
        ),
        (
            &library,
            "LoanStatistics()",
            "Library.Circulation.LoanStats",
        ),
    ];
    for (service, url, context) in cases {
        assert_eq!(service.context(url), context, "{url}");
    }
    let later = staff
        .get_with("Employees?$expand=Team", "OData-MaxVersion", "4.01")
        .json();
    assert_eq!(
        later["@context"],
        format!("{ROOT}$metadata#Employees(Team())")
    );
}
