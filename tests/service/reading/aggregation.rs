use crate::models::staff::staff;
use crate::support::*;

#[track_caller]
fn applied(url: &str) -> Json {
    staff()
        .get_with(url, "Accept", "application/json;odata.metadata=none")
        .is(200)
        .json()["value"]
        .take()
}

#[test]
fn methods_ignore_nulls() {
    let all = "Salary with sum as S,Salary with average as A,Salary with min as Lo,Hired with max as Hi,Salary with countdistinct as D,$count as N";
    assert_eq!(
        applied(&format!("Employees?$apply=aggregate({all})")),
        json!([{"S": 22500, "A": 5625, "Lo": 3500, "Hi": "2024-02-29", "D": 3, "N": 5}])
    );
    assert_eq!(
        applied(&format!("Employees?$apply=filter(false)/aggregate({all})")),
        json!([{"S": null, "A": null, "Lo": null, "Hi": null, "D": 0, "N": 0}])
    );
}

#[test]
fn a_path_counts_each_entity_once_and_an_expression_each_row() {
    let items = "Team/Budget with sum as Once,Team/Budget mul 1 with sum as Each,Shifts/Hours with sum as Hours,Projects/$count as Projects2,Team with countdistinct as Teams,Skills/$count as Skilled";
    assert_eq!(
        applied(&format!("Employees?$apply=aggregate({items})")),
        json!([{"Once": 100_000, "Each": 300_000, "Hours": 37, "Projects2": 2, "Teams": 2, "Skilled": 7}])
    );
    assert_eq!(
        applied("Shifts?$apply=aggregate(Hours with sum from EmployeeId with max as Most)"),
        json!([{"Most": 14}])
    );
}

#[test]
fn groups_have_their_paths_and_null_is_a_group() {
    assert_eq!(
        applied("Employees?$apply=groupby((Team/Name),aggregate(Salary with sum as S))"),
        json!([{"Team": null, "S": 3500}, {"Team": {"Name": "Engineering"}, "S": 19000}, {"Team": {"Name": "Operations"}, "S": null}])
    );
    assert_eq!(
        applied("Employees?$apply=groupby((Level))"),
        json!([{"Level": "Junior"}, {"Level": "Senior"}, {"Level": "Lead"}])
    );
    assert_eq!(
        applied("Employees?$apply=groupby((Team),aggregate($count as N))&$filter=Team/Budget gt 0"),
        json!([{"Team": {"Code": "ENG", "Name": "Engineering", "Budget": 100_000}, "N": 3}])
    );
    assert_eq!(
        column(
            &applied("Employees?$apply=groupby((TeamCode),topcount(1,Salary))"),
            "Id"
        ),
        json!([5, 1, 4])
    );
    assert_eq!(
        applied(
            "Shifts?$apply=groupby((Employee/Team/Code,Employee/Name))/groupby((Employee/Team/Code),aggregate($count as N))&$orderby=N desc&$top=1&$select=N"
        ),
        json!([{"N": 2}])
    );
}

#[test]
fn a_null_on_a_grouping_path_is_another_group_than_a_null_at_its_end() {
    let url = "Employees?$apply=groupby((Office/Position/Seat),aggregate($count as N))";
    assert_eq!(
        applied(url),
        json!([{"Office": null, "N": 1}, {"Office": {"Position": null}, "N": 1}, {"Office": {"Position": {"Seat": null}}, "N": 3}])
    );
    assert_eq!(
        column(&staff().pages(url, 1).concat().into(), "N"),
        json!([1, 1, 3])
    );
    assert_eq!(
        applied(
            "Employees?$apply=filter(Id gt 3)/groupby((Team/Name,Team/Budget))/groupby((Team/Budget))"
        ),
        json!([{"Team": null}, {"Team": {"Budget": null}}])
    );
    assert_eq!(
        applied(
            "Teams?$apply=filter(Code eq 'HR')/outerjoin(Employees as E)/groupby((Code,E/Office/City))"
        ),
        json!([{"Code": "HR", "E": null}])
    );
}

#[test]
fn rollup_adds_subtotals_that_lack_the_finer_levels() {
    let url = "Employees?$apply=filter(TeamCode eq 'ENG')/groupby((rollup(TeamCode,Level)),aggregate($count as N))";
    assert_eq!(
        applied(url),
        json!([{"TeamCode": "ENG", "Level": "Senior", "N": 2}, {"TeamCode": "ENG", "Level": "Lead", "N": 1}, {"TeamCode": "ENG", "N": 3}])
    );
    assert_eq!(
        column(
            &applied(&format!("{url}&$filter=not isdefined(Level)")),
            "N"
        ),
        json!([3])
    );
    assert_eq!(staff().context(url), "Employees(N,TeamCode)");
}

#[test]
fn preserving_transformations_keep_entities() {
    let cases: [(&str, &[i64]); 9] = [
        ("orderby(Salary desc)/skip(1)/top(2)", &[2, 3]),
        ("search(css)/identity", &[3, 5]),
        ("topcount(2,Salary)", &[1, 2]),
        ("topcount($these/$count div 4,Salary)", &[1]),
        ("filter(Salary ne null)/bottomcount(1,Salary)", &[5]),
        ("topsum(14000,Salary)", &[1, 2]),
        ("bottomsum(3501,Salary)", &[4, 5, 2]),
        ("toppercent(41,Salary)", &[1, 2]),
        ("filter(Salary ne null)/bottompercent(10,Salary)", &[5]),
    ];
    let s = staff();
    for (apply, ids) in cases {
        assert_eq!(s.ids(&format!("Employees?$apply={apply}")), ids, "{apply}");
    }
    assert_eq!(
        s.value("Employees?$apply=top(1)/compute(Id add 1 as Next)&$expand=Team")[0]["Team"]["Code"],
        "ENG"
    );
    assert_eq!(
        s.get("Employees/$count?$apply=groupby((TeamCode))").text(),
        "3"
    );
}

#[test]
fn concat_keeps_each_structure() {
    let s = staff();
    let url = "Lockers?$apply=concat(aggregate($count as N),top(1))";
    assert_eq!(
        s.value(url),
        json!([{"@odata.id": null, "N@odata.type": "#Decimal", "N": 2}, {"Id": 1, "Holder": 1}])
    );
    assert_eq!(s.context(url), "Lockers(@Org.OData.Core.V1.AnyStructure)");
}

#[test]
fn joins_pair_each_member_with_its_related_ones() {
    assert_eq!(
        applied(
            "Teams?$apply=outerjoin(Employees as E,filter(Id gt 2))&$select=Code&$expand=E($select=Id)"
        ),
        json!([{"Code": "ENG", "E": {"Id": 3}}, {"Code": "HR", "E": null}, {"Code": "OPS", "E": {"Id": 4}}])
    );
    assert_eq!(
        applied(
            "Employees?$apply=join(Shifts as S)/groupby((S/Day),aggregate(S/Hours with sum as H))&$top=1"
        ),
        json!([{"S": {"Day": "2025-01-01"}, "H": 12}])
    );
    assert_eq!(
        applied("Employees?$apply=join(FormerOffices as O)&$select=O&$filter=O/Position eq null"),
        json!([{"O": {"City": "Aarhus", "Position": null}}])
    );
    assert_eq!(
        applied(
            "Teams?$top=1&$select=Code&$expand=Employees($apply=aggregate(Salary with max as M))"
        ),
        json!([{"Code": "ENG", "Employees": [{"M": 9000}]}])
    );
}

#[test]
fn what_is_wrong_is_refused_and_hierarchies_are_not_implemented() {
    let s = staff();
    let cases = [
        (
            "aggregate(Name with sum as S)",
            "sum is not defined for Edm.String",
        ),
        ("aggregate(Salary with sum as Name)", "already the name"),
        ("aggregate(Salary)", "no custom aggregates"),
        (
            "aggregate(Salary with total as S)",
            "not one of the methods",
        ),
        ("aggregate(Pin with max as P)", "no property 'Pin'"),
        ("groupby((Shifts/Hours))", "a single value"),
        ("gropuby((Name))", "did you mean 'groupby'"),
        ("topcount(Id,Salary)", "one number"),
        ("toppercent(101,Salary)", "percentage"),
        ("join(Team as T)", "collection"),
    ];
    for (apply, words) in cases {
        s.get(&format!("Employees?$apply={apply}"))
            .refused(400, words);
    }
    for apply in [
        "ancestors($root/Employees,H,Id,filter(Id eq 1),keep start)",
        "descendants($root/Employees,H,Id,identity,2)",
        "traverse($root/Employees,H,Id,preorder)",
        "groupby((rolluprecursive($root/Employees,H,Id)))",
    ] {
        s.get(&format!("Employees?$apply={apply}"))
            .refused(501, "not implemented");
    }
}

#[test]
fn an_aggregate_can_keep_the_name_of_its_property() {
    let s = crate::models::shop();
    let query = |alias: &str| {
        let groups = format!(
            "groupby((CategoryId),aggregate(Stock with sum as {alias}))/filter({alias} gt 0)/orderby({alias} desc)"
        );
        s.column(
            &format!("Products?$apply=concat(aggregate(Stock with sum as {alias}),{groups})"),
            alias,
        )
    };
    assert_eq!(query("Stock"), query("Units"));
    assert_eq!(
        s.value("Products?$apply=aggregate(Stock with average as Stock)")[0]["Stock@odata.type"],
        "#Decimal"
    );
    assert!(query("Stock").as_array().unwrap().len() > 2);
    s.get("Products?$apply=groupby((Stock),aggregate(Stock with sum as Stock))")
        .refused(400, "grouping property");
}
