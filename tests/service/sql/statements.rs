//! Queries run in the database, with a number of statements that does not depend on that of the
//! rows.

use std::sync::{Arc, Mutex};

use odata_runtime::Limits;

use crate::database::Scratch;
use crate::models::staff::builder;
use crate::support::{Client, json};

on_both!(queries_run_in_the_database);

const QUERIES: [(&str, usize); 13] = [
    ("Employees(2)", 1),
    (
        "Employees?$filter=Salary mul 2 gt 100 and contains(Name,'a')&$top=2&$count=true",
        2,
    ),
    (
        "Employees?$filter=Team/Name eq 'secret' or Office/Position/Floor gt 1&$top=2",
        1,
    ),
    (
        "Employees?$filter=Skills/any(s:s eq 'rust') and Projects/any(p:p/Members/$count gt 0)&$top=2",
        1,
    ),
    (
        "Employees?$orderby=Manager/Name desc,Rating&$top=2&$skip=1&$select=Name",
        1,
    ),
    (
        "Employees?$compute=Salary add 1 as More&$filter=More gt 0&$top=2",
        2,
    ),
    ("Teams?$search=secret OR eng&$top=2", 1),
    ("Teams('ENG')/Employees?$top=2", 2),
    (
        "Teams?$expand=Employees($orderby=Name desc;$top=2;$count=true;$expand=Team)",
        4,
    ),
    (
        "Employees?$top=3&$expand=Projects($top=1),Shifts($filter=Hours gt 1;$top=1)",
        3,
    ),
    (
        "Employees?$apply=filter(Id gt 0)/groupby((Team/Name),aggregate(Salary with average as Mean,$count as N))",
        1,
    ),
    (
        "Employees?$apply=concat(aggregate($count as N),groupby((Level)))",
        2,
    ),
    ("Employees/$count?$filter=Level eq 'Junior'", 1),
];

fn queries_run_in_the_database(scratch: &Scratch) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let noted = seen.clone();
    let database = scratch
        .database()
        .create_missing()
        .on_statement(move |text| noted.lock().unwrap().push(text.to_owned()));
    let s = Client::as_built(
        builder()
            .store(database)
            .limits(Limits::default().held_rows(20)),
    );
    let check = || {
        for (url, expected) in QUERIES {
            seen.lock().unwrap().clear();
            s.get(url).is(200);
            let statements = seen.lock().unwrap().clone();
            assert_eq!(statements.len(), expected, "{url}: {statements:#?}");
            assert!(
                statements
                    .iter()
                    .all(|text| !text.contains("secret") && !text.contains("rust"))
            );
        }
    };
    check();
    for n in 0..60 {
        s.post(
            "Employees",
            json!({"Name": format!("a{n}"), "Salary": n, "TeamCode": "ENG"}),
        )
        .is(201);
    }
    check();
    assert_eq!(
        s.pages("Employees?$orderby=Salary desc,Team/Name", 7)
            .concat()
            .len(),
        s.count("Employees")
    );
    s.get("Employees?$select=Name")
        .refused(400, "limit held_rows");
    s.get("Employees?$top=1&$select=Name").is(200);
    assert!(!seen.lock().unwrap().last().unwrap().contains("salary"));

    // The service evaluates what the database cannot, on the rows that pass the rest.
    assert_eq!(
        s.ids("Employees?$filter=hassubset([Name],['Ada']) and Id lt 3"),
        [1]
    );
    s.get("Employees?$filter=1 div (Id sub 1) eq 0&$top=5")
        .refused(400, "zero");
    assert_eq!(
        s.ids("Employees?$filter=Id ne 1 and 1 div (Id sub 1) eq 1&$top=5"),
        [2]
    );
}
