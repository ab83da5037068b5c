use crate::models::staff::staff;
use crate::models::trippin;
use crate::support::*;

#[test]
fn orderby_puts_null_first_and_breaks_ties_by_key() {
    let s = staff();
    assert_eq!(s.ids("Employees?$orderby=Salary"), [4, 5, 2, 3, 1]);
    assert_eq!(s.ids("Employees?$orderby=Salary desc"), [1, 2, 3, 5, 4]);
    assert_eq!(s.ids("Employees?$orderby=Rating"), [3, 2, 4, 1, 5]);
    assert_eq!(
        s.ids("Employees?$orderby=Team/Name desc,length(Name) DESC"),
        [4, 3, 1, 2, 5]
    );
    assert_eq!(
        s.ids("Employees?$orderby=Shifts/$count desc&$skip=1&$top=2"),
        [1, 4]
    );
    s.get("Employees?$orderby=Office")
        .refused(400, "has no order");
}

#[test]
fn top_skip_and_count() {
    let s = staff();
    assert_eq!(
        s.read("Employees?$top=0&$count=true&$filter=Id gt 1"),
        json!({"@odata.count": 4, "value": []})
    );
    assert_eq!(
        s.read("Employees?TOP=1&$Skip=4&count=true&select=Id"),
        json!({"@odata.count": 5, "value": [{"Id": 5}]})
    );
    assert_eq!(
        s.ids("Employees?$top=99999999999999999999999&$skip=3&sap-client=100"),
        [4, 5]
    );
    assert!(
        s.ids("Employees?$skip=99999999999999999999999&$orderby=Name")
            .is_empty()
    );
    for (query, words) in [
        ("$top=-1", "$top"),
        ("$top=1&top=2", "more than once"),
        ("$count=yes", "true or false"),
        ("$fliter=true", "did you mean '$filter'"),
        ("$select=", "$select"),
        ("$levels=2", "does not apply"),
        ("$inlinecount=allpages", "$count=true"),
    ] {
        s.get(&format!("Employees?{query}")).refused(400, words);
    }
    s.get("Employees(1)?$top=1")
        .refused(400, "$top does not apply to a single instance");
    s.get("Employees(1)/Name?$select=Id")
        .refused(400, "$select does not apply");
    s.get("Employees?$deltatoken=1").refused(410, "not tracked");
}

#[test]
fn select_takes_paths_stars_operations_and_options() {
    let s = staff();
    assert_eq!(
        s.read("Employees(1)?$select=Name"),
        json!({"@odata.id": format!("{ROOT}Employees(1)"), "Name": "Ada"})
    );
    assert_eq!(
        s.read("Employees(1)?$select=Id,Office/Position/Floor,Office/City"),
        json!({"Id": 1, "Office": {"City": "Oslo", "Position": {"Floor": 3}}})
    );
    assert_eq!(
        s.read("Employees(4)?$select=Id,Office/City"),
        json!({"Id": 4, "Office": null})
    );
    assert_eq!(
        s.read("Employees(1)?$select=Id,Office/City,Office")["Office"],
        s.read("Employees(1)/Office")
    );
    assert_eq!(
        s.read("Employees(1)?$select=*,Team"),
        s.read("Employees(1)")
    );
    assert_eq!(
        s.read("Employees(1)?$select=Id,Staff.Raise,Greeting(Word,Times)"),
        json!({"Id": 1, "#Staff.Raise": {}, "#Staff.Greeting(Word,Times)": {}})
    );
    assert_eq!(
        s.read("Employees(1)?$select=Id,Staff.*")
            .as_object()
            .unwrap()
            .len(),
        7
    );
    assert_eq!(
        s.read("Employees(1)?$select=Id,Skills($filter=$this ne 'rust';$count=true),FormerOffices($orderby=City;$top=1;$select=City)"),
        json!({"Id": 1, "Skills@odata.count": 1, "Skills": ["sql"], "FormerOffices": [{"City": "Aarhus"}]})
    );
    s.get("Employees?$select=Team/Name")
        .refused(400, "$expand=Team($select=…)");
    s.get("Employees?$select=Name/Length")
        .refused(400, "Nothing can follow Name");
    s.get("Employees?$select=Office/Town")
        .refused(400, "Office has no property 'Town'");
}

#[test]
fn expand_applies_its_options_to_each_parent() {
    let s = staff();
    let teams = s.value("Teams?$select=Code&$expand=Employees($filter=Id gt 1;$orderby=Name desc;$top=1;$count=true;$select=Id;$expand=Manager($select=Id))");
    assert_eq!(
        teams[0],
        json!({"Code": "ENG", "Employees@odata.count": 2, "Employees": [{"Id": 3, "Manager": {"Id": 1}}]})
    );
    assert_eq!(
        teams[1],
        json!({"Code": "HR", "Employees@odata.count": 0, "Employees": []})
    );
    assert_eq!(
        column(
            &s.read("Employees(1)?$expand=Reports($filter=Office/City eq $it/Office/City)")["Reports"],
            "Id"
        ),
        json!([2])
    );
    assert_eq!(
        column(
            &s.read("Employees(1)?$expand=Reports($search=izmir OR go;$compute=Id mul 2 as D)")["Reports"],
            "D"
        ),
        json!([6])
    );
    assert_eq!(
        s.read("Employees(2)?$expand=Manager($filter=Id eq 9)")["Manager"],
        Json::Null
    );
    let nested = s
        .read("Teams('ENG')?$expand=Employees(@e=$this;$top=1;$expand=Reports($filter=Office/City ne @e/Office/City))");
    assert_eq!(column(&nested["Employees"][0]["Reports"], "Id"), json!([3]));
    assert_eq!(
        s.read("Employees(2)?$select=Id&$expand=Shifts/$count($filter=Hours gt 1),Projects/$ref,Team/$ref"),
        json!({"Id": 2, "Shifts@odata.count": 2, "Projects": [{"@odata.id": format!("{ROOT}Projects(1)")}], "Team": {"@odata.id": format!("{ROOT}Teams('ENG')")}})
    );
    let all = s.read("Employees(2)?$select=Id&$expand=*/$ref,Team($select=Code)");
    assert_eq!(
        (all.as_object().unwrap().len(), &all["Team"], &all["Locker"]),
        (7, &json!({"Code": "ENG"}), &Json::Null)
    );
    for (expand, words) in [
        ("Name", "not a navigation property"),
        ("Team/Employees", "Team($expand=…)"),
        ("Team($top=1)", "$top does not apply"),
        ("Team,Team($select=Name)", "more than once"),
        ("Taem", "did you mean 'Team'"),
        ("Team($levels=2)", "its own type"),
    ] {
        s.get(&format!("Employees?$expand={expand}"))
            .refused(400, words);
    }
}

#[test]
fn levels_recurse_and_stop_at_cycles() {
    let s = staff();
    let two = s.read("Employees(1)?$select=Id&$expand=Reports($levels=2;$select=Id)");
    assert_eq!(
        two,
        json!({"Id": 1, "Reports": [{"Id": 2, "Reports": [{"Id": 4}]}, {"Id": 3, "Reports": []}]})
    );
    s.patch("Employees(1)", json!({"ManagerId": 2})).is(200);
    let cycle = s.read("Employees(2)?$select=Id&$expand=Manager($levels=max;$select=Id)");
    assert_eq!(
        cycle,
        json!({"Id": 2, "Manager": {"Id": 1, "Manager": {"@odata.id": format!("{ROOT}Employees(2)")}}})
    );
    assert_eq!(
        s.read("Employees(5)?$expand=Manager($levels=max;$expand=Team)")["Manager"]["Manager"]["Team"]
            ["Code"],
        "ENG"
    );
    assert_eq!(
        s.read("Lockers(1)?$expand=*($levels=2)")["Owner"]["Team"]["Code"],
        "ENG"
    );
    s.get("Employees?$expand=Manager($levels=9)")
        .refused(400, "limit expand_depth of 8");
}

#[test]
fn casts_work_in_options() {
    let s = trippin();
    let items = "People('hiker')/Trips(1)/PlanItems";
    assert_eq!(
        s.column(
            &format!("{items}?$filter=Flight/To/IataCode eq 'VIE' or isof(Event)"),
            "PlanItemId"
        ),
        json!([2, 3])
    );
    assert_eq!(
        s.column(
            &format!("{items}?$orderby=Flight/FlightNumber desc"),
            "PlanItemId"
        ),
        json!([3, 1, 2])
    );
    let shown = s.value(&format!(
        "{items}?$select=PlanItemId,Event/Description&$expand=Flight/Airline($select=AirlineCode)&$top=2"
    ));
    assert_eq!(
        (&shown[0]["Airline"], shown[0].get("Description")),
        (&json!({"AirlineCode": "NW"}), None)
    );
    assert_eq!(
        (&shown[1]["Description"], shown[1].get("Airline")),
        (&json!("Whale watching"), None)
    );
    let trip = s.read(
        "People('hiker')/Trips(1)?$expand=PlanItems/Flight($select=FlightNumber;$count=true)",
    );
    assert_eq!(
        (
            &trip["PlanItems@odata.count"],
            &trip["PlanItems"][1]["FlightNumber"]
        ),
        (&json!(2), &json!("NW103"))
    );
}

#[test]
fn search_matches_parts_of_visible_strings_in_any_case() {
    let s = staff();
    let cases: [(&str, &[i64]); 8] = [
        ("OSLO", &[1, 2]),
        ("çağ", &[3]),
        ("rust sql", &[1]),
        ("rome OR bergen", &[1, 5]),
        ("NOT (oslo OR css)", &[4]),
        ("\"eve %26\"", &[5]),
        ("d'arcy", &[4]),
        ("'\"rust sq'", &[1]),
    ];
    for (search, ids) in cases {
        assert_eq!(
            s.ids(&format!("Employees?$search={search}")),
            ids,
            "{search}"
        );
    }
    s.get("Employees?$search=\"open")
        .refused(400, "closing double quote");
}

#[test]
fn compute_feeds_the_other_options() {
    let s = staff();
    let found = s.value(
        "Employees?$compute=Salary div 1000 as K,Team/Name as Unit&$filter=K lt 6&$orderby=K&$select=Id,K&$top=1",
    );
    assert_eq!(
        found,
        json!([{"Id": 5, "K@odata.type": "#Decimal", "K": 3.5}])
    );
    s.get("Employees?$compute=1 as Name")
        .refused(400, "already the name");
}

#[test]
fn collections_of_primitives_and_complex_values_take_queries() {
    let s = staff();
    assert_eq!(
        s.read("Employees(3)/Skills?$filter=length($it) eq 3&$orderby=$it&$count=true"),
        json!({"@odata.count": 2, "value": ["css", "sql"]})
    );
    assert_eq!(
        s.value("Employees(1)/FormerOffices?$filter=Position ne null&$select=City"),
        json!([{"City": "Bergen"}])
    );
}
