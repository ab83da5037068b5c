//! Requests that are nearly right, and what the client is told.

use crate::models::library::library;
use crate::models::staff::staff;
use crate::models::trippin;

#[test]
fn a_misspelt_name_suggests_the_nearest() {
    let s = staff();
    for (url, status, nearest) in [
        ("Employees?$filter=lenght(Name) eq 1", 400, "length"),
        ("Employees?$filter=lenght('a') eq 1", 400, "length"),
        ("Employees?$filter=nwo() eq null", 400, "now"),
        ("Employees?$orderby=Staff.Huors()", 400, "Staff.Hours"),
        ("Employees?$filter=Id eq Anwser()", 400, "Answer"),
        ("Employees/Payrol()", 404, "Payroll"),
        (
            "Employees?$filter=Level eq Staff.Levl'Lead'",
            400,
            "Staff.Level",
        ),
        (
            "Employees?$expand=Staff.Employe/Team",
            400,
            "Staff.Employee",
        ),
        ("Employees(1)/Staff.Employe", 404, "Staff.Employee"),
        ("Employees/Staff.Employe", 404, "Staff.Employee"),
        (
            "Employees?$apply=aggregate(Salary with summ as S)",
            400,
            "sum",
        ),
        ("Employees?$filter=$roto/Teams/any()", 400, "$root"),
        ("Employees/$cuont", 404, "$count"),
        ("Employees(1)/$rfe", 404, "$ref"),
        ("$metdata", 404, "$metadata"),
    ] {
        s.get(url)
            .refused(status, &format!("did you mean '{nearest}'"));
    }
}

#[test]
fn blanks_and_delimiters_are_only_where_the_grammar_has_them() {
    let s = staff();
    s.get("Employees?$filter=%20true").refused(400, "no blank");
    s.get("Employees?$search=a;b").refused(400, "%3B");
    assert_eq!(
        s.ids("Employees?$search=%20ada%20OR%20a%3Bb%20OR%20%22a;b%22"),
        [1]
    );
}

/// The parser lets these pass, because only the model shows what is wrong with them.
#[test]
fn the_model_refuses_what_the_grammar_refuses_by_the_kind_of_a_name() {
    let s = staff();
    for (url, status, words) in [
        ("Staff.Answer()", 404, "nothing named"),
        ("Employees/Answer()", 404, "no operation"),
        ("Employees(1)/Office/$value", 400, "$value"),
        (
            "Employees?$apply=aggregate(Shifts/Hours sub 1 with sum as H)",
            400,
            "pick one member",
        ),
        (
            "Employees?$apply=aggregate(Salary as S)",
            400,
            "no custom aggregates",
        ),
        (
            "Employees?$apply=aggregate(Salary from Level with max as S)",
            400,
            "no custom aggregates",
        ),
        (
            "Employees?$apply=groupby((Name/Salary))",
            400,
            "no property",
        ),
        ("Employees?$apply=join(Office as O)", 400, "collection"),
    ] {
        s.get(url).refused(status, words);
    }
    let (l, medium) = (
        library(),
        "Media(00000000-0000-0000-0000-000000000001)/Library.Catalog.Audiobook",
    );
    l.get(&format!("{medium}/Library.Catalog.Audiobook"))
        .refused(400, "another type cast");
    l.get(&format!("{medium}/Sample/$value"))
        .refused(400, "other than a stream");
}

#[test]
fn entities_with_no_address_have_no_references() {
    let (t, trips) = (
        trippin(),
        "People('hiker')/GetFriendsTrips(userName='sailor')",
    );
    for rest in ["/$ref", "(1)/PlanItems/$ref", "?$expand=PlanItems/$ref"] {
        t.get(&format!("{trips}{rest}"))
            .refused(400, "no known entity set");
    }
    assert_eq!(t.value(&format!("{trips}(1)/Name")), "Glaciers");
}
