//! The conformance items (Protocol 13.1) that no other test shows whole, and the page that lists
//! them all.

use std::path::Path;

use crate::models::staff::staff;
use crate::support::*;

#[test]
fn every_test_that_the_page_names_exists() {
    let page = include_str!("../../../docs/conformance.md");
    let exists = |name: &str| {
        let (module, test) = name.rsplit_once("::").unwrap();
        ["tests/service", "odata-runtime/src"].iter().any(|root| {
            let file = Path::new(env!("CARGO_MANIFEST_DIR"))
                .join(root)
                .join(module.replace("::", "/") + ".rs");
            let source = std::fs::read_to_string(file).unwrap_or_default();
            source
                .split("#[test]")
                .skip(1)
                .filter_map(|rest| rest.split_once("fn ")?.1.split_once('('))
                .any(|(own, _)| own == test)
        })
    };
    let names: Vec<_> = page
        .split('`')
        .skip(1)
        .step_by(2)
        .filter(|code| code.contains("::"))
        .collect();
    assert!(names.len() > 70);
    assert_eq!(
        Vec::from_iter(names.into_iter().filter(|name| !exists(name))),
        [""; 0]
    );
}

#[test]
fn what_is_valid_and_not_supported_is_a_501() {
    let url = "Employees?$apply=descendants($root/Employees,Chart,Id,filter(Id eq 1))";
    staff().get(url).refused(501, "not implemented");
}

#[test]
fn any_and_all_range_over_navigation_properties_and_collections() {
    let s = staff();
    let cases: [(&str, &[i64]); 4] = [
        ("Shifts/any(s:s/Hours lt 5)", &[2]),
        ("Shifts/all(s:s/Hours gt 5)", &[1, 3, 4, 5]),
        ("Skills/any(s:s eq 'css')", &[3, 5]),
        ("Skills/all(s:s eq 'css')", &[4, 5]),
    ];
    for (filter, ids) in cases {
        assert_eq!(
            s.ids(&format!("Employees?$filter={filter}")),
            ids,
            "{filter}"
        );
    }
}

#[test]
fn navigation_properties_and_collections_have_a_count() {
    let s = staff();
    assert_eq!(
        ["Shifts", "Skills"].map(|name| s.count(&format!("Employees(2)/{name}"))),
        [3, 1]
    );
}

#[test]
fn a_property_sorts_in_both_directions_at_any_level() {
    let s = staff();
    for (direction, hours) in [("asc", [1, 4, 8]), ("desc", [8, 4, 1])] {
        let order = format!("$orderby=Hours {direction}");
        assert_eq!(
            s.column(&format!("Employees(2)/Shifts?{order}"), "Hours"),
            json!(hours)
        );
        assert_eq!(
            column(
                &s.read(&format!("Employees(2)?$expand=Shifts({order})"))["Shifts"],
                "Hours"
            ),
            json!(hours)
        );
    }
}

#[test]
fn an_expanded_collection_takes_top_and_skip() {
    let employees = staff().value("Employees?$top=2&$expand=Shifts($skip=1;$top=1)");
    assert_eq!(
        [0, 1].map(|at| column(&employees[at]["Shifts"], "Day")),
        [json!(["2025-01-02"]), json!(["2025-01-03"])]
    );
}
