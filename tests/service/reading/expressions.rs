use crate::models::primitives::primitives;
use crate::models::staff::staff;
use crate::support::*;

#[track_caller]
fn check_filters(cases: &[(&str, &[i64])]) {
    let s = staff();
    for (filter, ids) in cases {
        assert_eq!(
            s.ids(&format!("Employees?$filter={filter}")),
            *ids,
            "{filter}"
        );
    }
}

/// Each expression, and its value as JSON text.
#[track_caller]
fn check_values(cases: &[(&str, &str)]) {
    let s = staff();
    for (expression, expected) in cases {
        let text = s
            .get_with(
                &format!("Employees(1)?$compute={expression} as X&$select=X"),
                "Accept",
                "application/json;odata.metadata=none",
            )
            .is(200)
            .text();
        assert_eq!(text, format!(r#"{{"X":{expected}}}"#), "{expression}");
    }
}

#[test]
fn comparisons_treat_null_as_the_conventions_say() {
    check_filters(&[
        ("Salary eq 5000", &[2, 3]),
        ("Salary ne 5000", &[1, 4, 5]),
        ("Salary lt 5000", &[5]),
        ("not (Salary lt 5000)", &[1, 2, 3, 4]),
        ("Salary ge null", &[4]),
        ("Salary gt null", &[]),
        ("Salary eq @absent", &[4]),
        ("Rating gt 0", &[1, 2, 4]),
        ("Rating eq NaN", &[]),
        ("Office eq null", &[4]),
        ("Manager/Manager eq null", &[1, 2, 3]),
        ("Office/Position/Floor eq 3", &[1, 5]),
        ("not contains(TeamCode,'E')", &[4]),
        ("contains(TeamCode,'E') or Id eq 5", &[1, 2, 3, 5]),
        ("not (contains(TeamCode,'E') and Id eq 1)", &[2, 3, 4, 5]),
        ("Name gt 'Z'", &[3]),
        ("Hired lt 2020-07-15", &[1, 5]),
        ("Manager eq $root/Employees(1)", &[2, 3]),
        (r#"Office eq {"City":"Oslo"}"#, &[2]),
        ("Skills eq ['rust','sql']", &[1]),
    ]);
}

#[test]
fn operators_have_their_precedence_and_spellings() {
    check_filters(&[
        ("Id eq 1 or Id eq 2 and Id eq 3", &[1]),
        ("1 add 2 mul 2 eq Id", &[5]),
        ("10 sub 4 sub 3 eq Id", &[3]),
        ("Id gt 3 eq true", &[4, 5]),
        ("not Id in (1,2)", &[3, 4, 5]),
        ("-Id eq -2", &[2]),
        ("Id EQ 1 OR Contains(Name,'Bo')", &[1, 2]),
        ("Id+eq+1", &[1]),
        ("Name eq 'Eve %26 Co%2B'", &[5]),
        ("Salary eq 5e+3", &[2, 3]),
        ("Salary eq 3500M and Rating ne 3d and Id eq 5L", &[5]),
    ]);
}

#[test]
fn enumerations_and_lists() {
    check_filters(&[
        ("Level eq 'Lead' or Level eq Staff.Level'0'", &[1, 4, 5]),
        ("Level gt 'Junior'", &[1, 2, 3]),
        ("Access has Staff.Access'Write'", &[1, 2]),
        ("Access has 'Read,Approve'", &[1]),
        ("Level in ('Lead','Senior')", &[1, 2, 3]),
        ("Name in ('D''Arcy','a,b',')','')", &[4]),
        ("Salary in (null,3500)", &[4, 5]),
        ("Id in ()", &[]),
        ("Id in (2)", &[2]),
        (r#"Hired in @days&@days=["2015-03-01"]"#, &[1]),
        ("'css' in Skills", &[3, 5]),
        ("Id in [ManagerId add 1,5]", &[2, 5]),
    ]);
}

#[test]
fn lambdas_counts_and_variables() {
    check_filters(&[
        ("Skills/any(s:startswith(s,'s'))", &[1, 3]),
        ("Skills/all(s:length(s) eq 4)", &[2, 4]),
        ("Reports/any()", &[1, 2, 4]),
        (
            "Reports/any(r:r/Reports/any(q:q/Rating eq r/Rating and $it/Id eq 1))",
            &[1],
        ),
        ("Reports/any(r:r/Salary lt Salary)", &[1]),
        ("Projects/$count eq 2", &[1]),
        ("Shifts/$count($filter=Hours ge 8) eq 1", &[1, 2, 4]),
        ("Shifts/$filter(Hours lt $it/Id mul 3)/$count eq 2", &[2]),
        ("Shifts(2025-01-02)/Hours eq 6", &[1]),
        ("Salary gt $root/Teams('HR')/Budget mul 10", &[1]),
        ("Id eq $root/Lockers/$count", &[2]),
        ("@a&@a=@b gt 4&@b=Id", &[5]),
        ("Shifts/aggregate(Hours with sum) gt 13", &[1]),
        ("Salary gt $these/aggregate(Salary with average)", &[1]),
    ]);
}

#[test]
fn the_users_functions_filter_and_sort() {
    check_filters(&[
        ("Staff.EarnsMoreThan(Amount=4000)", &[1, 2, 3]),
        ("Manager/EarnsMoreThan(Amount=Salary)", &[2, 3]),
        ("Staff.Hours() gt 10 and Manager/Staff.Hours() eq 14", &[2]),
        ("Reports/Staff.Payroll() eq 3500", &[4]),
        ("Id eq Staff.Answer() sub 40", &[2]),
        ("$root/AtLevel(Level=Level)/$count eq 1", &[1]),
    ]);
    assert_eq!(
        staff().ids("Employees?$orderby=Hours() desc,Id desc"),
        [1, 2, 4, 5, 3]
    );
}

#[test]
fn arithmetic_is_exact_and_promotes() {
    check_values(&[
        ("7 div 2", "3"),
        ("-7 div 2", "-3"),
        ("-7 mod 2", "-1"),
        ("7 divby 2", "3.5"),
        ("0.1 add 0.2", "0.3"),
        ("7.5 mod 2", "1.5"),
        ("Rating mul 2", "9"),
        ("Rating div 0", "\"INF\""),
        ("-1 divby 0", "\"-INF\""),
        ("2147483647 add 1L", "2147483648"),
        ("Salary add null", "null"),
        ("Hired add duration'P1DT1H'", "\"2015-03-02\""),
        ("2024-03-01 sub 2024-02-28", "\"P2D\""),
        (
            "2024-01-01T00:30:00+02:00 sub 'PT1H'",
            "\"2023-12-31T23:30:00+02:00\"",
        ),
        ("duration'PT1H' mul 1.5", "\"PT1H30M\""),
        ("-duration'PT1S' div 4", "\"-PT0.25S\""),
    ]);
}

#[test]
fn overflow_and_division_by_zero_are_errors() {
    let s = staff();
    let cases = [
        ("Id div 0", "division by zero"),
        ("Salary mod 0", "division by zero"),
        ("Id add 2147483647", "overflows"),
        ("9223372036854775807 mul (Id add 1)", "overflows"),
        ("-9223372036854775808 div -Id", "overflows"),
        ("Salary mul 79228162514264337593543950335", "overflows"),
        ("Rating mul 1e308", "overflows"),
        ("Hired add duration'P99999999D'", "overflows"),
        ("duration'P99999999D' mul 99999999", "overflows"),
        ("substring(Name,0,-1)", "length"),
    ];
    for (expression, words) in cases {
        s.get(&format!("Employees?$filter={expression} eq null"))
            .refused(400, words);
    }
}

#[test]
fn string_and_collection_functions() {
    check_values(&[
        ("concat(Name,'!')", "\"Ada!\""),
        ("length('Çağla')", "5"),
        ("indexof('Çağla','la')", "3"),
        ("indexof(Name,'z')", "-1"),
        ("substring('Çağla',1,2)", "\"ağ\""),
        ("substring(Name,9)", "\"\""),
        ("substring(Name,-2)", "\"da\""),
        ("toupper('straße')", "\"STRASSE\""),
        ("tolower(trim(' Ä '))", "\"ä\""),
        ("endswith(Name,'da') and not startswith(Name,'a')", "true"),
        ("length(null)", "null"),
        ("matchesPattern(Name,'^A.*a$')", "true"),
        ("matchesPattern(Name,tolower(Name),'i')", "true"),
        ("concat(Skills,['go'])", r#"["rust","sql","go"]"#),
        ("length(Skills)", "2"),
        ("indexof([1,2,3,2,4],[2,4])", "3"),
        ("substring([1,2,3],1,1)", "[2]"),
        (
            "contains(Skills,['sql']) and startswith(Skills,['rust']) and endswith(Skills,['sql'])",
            "true",
        ),
        ("hassubset([4,1,3],[3,4])", "true"),
        ("hassubset([1,2],[1,1])", "false"),
        ("hassubsequence([4,1,3],[4,3])", "true"),
        ("hassubsequence([4,1,3],[3,4])", "false"),
    ]);
}

#[test]
fn date_number_and_type_functions() {
    check_values(&[
        (
            "year(Hired) mul 100 add month(Hired) add day(Hired)",
            "201504",
        ),
        ("date(2024-01-01T23:30:00-05:00)", "\"2024-01-01\""),
        ("time(2024-01-01T23:30:00-05:00)", "\"23:30:00\""),
        (
            "hour(23:30:05.25) add minute(23:30:05.25) add second(23:30:05.25) add fractionalseconds(23:30:05.25)",
            "58.25",
        ),
        ("totaloffsetminutes(2024-01-01T00:00+05:30)", "330"),
        ("totalseconds(duration'PT1M0.5S')", "60.5"),
        (
            "mindatetime() lt now() and now() lt maxdatetime() and now() eq now()",
            "true",
        ),
        (
            "round(2.5) add round(-2.5) add floor(-0.5) add ceiling(Rating)",
            "4",
        ),
        ("case(Id eq 2:'two',Id eq 1:'one')", "\"one\""),
        ("case(Salary gt 10:20,true:0)", "20"),
        ("case(false:1)", "null"),
        ("cast(Hired,Edm.String)", "\"2015-03-01\""),
        ("cast(Level,Edm.String)", "\"Lead\""),
        ("cast('Senior',Staff.Level)", "\"Senior\""),
        ("cast(Rating,Edm.Int32)", "5"),
        ("cast(Salary,Edm.Byte)", "null"),
        ("cast('12',Int32)", "12"),
        (
            "isof(Salary,Edm.Int32) and isof(Staff.Employee) and not isof(Name,Edm.Guid)",
            "true",
        ),
    ]);
}

#[test]
fn geo_functions_measure_and_intersect() {
    let s = primitives();
    let point = |x: f64, y: f64| json!({"type": "Point", "coordinates": [x, y]});
    s.post("Samples", json!({"Id": 1, "Point": point(0.0, 0.0), "Flat": point(3.0, 4.0), "Line": {"type": "LineString", "coordinates": [[0, 0], [0, 1]]}})).is(201);
    let value =
        |expression: &str| s.read(&format!("Samples(1)?$compute={expression} as X"))["X"].take();
    assert_eq!(
        value("round(geo.distance(Point,geography'SRID=4326;Point(1 0)'))"),
        111_319
    );
    assert_eq!(value("round(geo.length(Line))"), 110_574);
    assert_eq!(
        value("geo.distance(Flat,geometry'SRID=3857;Point(0 0)')"),
        5
    );
    assert_eq!(
        value("geo.intersects(Point,geography'Polygon((-1 -1,1 -1,0 1,-1 -1))')"),
        true
    );
    assert_eq!(
        value("geo.intersects(Point,geography'Polygon((1 1,2 1,2 2,1 1))')"),
        false
    );
    s.get("Samples?$filter=geo.distance(Point,Flat) gt 1")
        .refused(400, "cannot mix");
}

#[test]
fn mistakes_say_where_they_are_and_what_would_be_right() {
    let s = staff();
    let cases = [
        (
            "Salry gt 1",
            "Employee has no property 'Salry'; did you mean 'Salary'?",
        ),
        ("Name gt 1", "gt cannot compare Edm.String with Edm.Int32"),
        ("Id eq", "position 6: expected a value"),
        ("(Id eq 1", "position 9: expected ')'"),
        ("Id = 1", "position 4: expected an operator"),
        ("Name eq 'Ada", "closing quote"),
        ("Name eq \"Ada\"", "single quotes"),
        ("Id eq guid'1'", "no quotes"),
        ("Hired eq 2024-02-30", "outside the range"),
        ("Id", "needs a Boolean"),
        ("Reports/Name eq 'Bo'", "use any, all or $count"),
        ("Name/any()", "collection"),
        (
            "contains(Id,'1')",
            "Argument 1 of contains needs Edm.String",
        ),
        ("length(Name,1) eq 1", "must be 1"),
        ("lenght(Name) eq 1", "no canonical function"),
        ("Id in ('a')", "needs Edm.Int32"),
        ("Name add 1 eq 1", "add is not defined"),
        ("Name has 'a'", "enumeration"),
        ("Level eq 'Leed'", "did you mean 'Lead'"),
        ("cast(Id,Edm.Strng) eq '1'", "did you mean 'Edm.String'"),
        ("matchesPattern(Name,'(?=a)')", "cannot be used"),
        ("Staff.Raise(Amount=1) eq 1", "is an action"),
        ("Staff.Hours eq 1", "is called as"),
    ];
    for (filter, words) in cases {
        s.get(&format!("Employees?$filter={filter}"))
            .refused(400, words);
    }
}
