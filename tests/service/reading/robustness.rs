//! No request can cause a panic, which would show as a 500, or cost more than the limits allow.

use odata_runtime::{Limits, Request};
use proptest::prelude::*;
use proptest::sample::select;

use crate::models::staff::{builder, staff};
use crate::models::trippin;
use crate::support::*;

const WORDS: &str = "Id Name Salary Rating Hired Level Access Skills Office City Team Reports Manager Shifts Hours Trips PlanItems \
    Flight AddressInfo Extra Staff.Employee Staff.Hours() $it $this $root/ $these $count $ref $value $each $filter( * @a @Core.X \
    ( ) ( ) [ ] { } , , / / ; : = ' '' \" - 0 1 -1 1.5 1e400 2147483647 NaN null true 'a' 2024-02-29 12:00 duration'P1D' \
    _eq_ _lt_ _and_ _or_ not_ _add_ _div_ _mod_ _in_ _has_ _desc _as_X _with_sum any(x: all(x: x cast( isof( case( length( substring( \
    concat( round( year( aggregate( groupby(( rollup( compute( join( topcount( $top= $levels= $expand= $select= max é %ff +";

fn soup() -> impl Strategy<Value = String> {
    let words: Vec<_> = WORDS
        .split_whitespace()
        .map(|word| word.replace('_', " "))
        .collect();
    prop_oneof![9 => prop::collection::vec(select(words), 1..8).prop_map(|words| words.concat()), 1 => "\\PC{0,24}"]
}

#[test]
fn arbitrary_text_never_panics_a_parser() {
    let (staff, trippin) = (staff(), trippin());
    let places = [
        "",
        "~/",
        "~(1)/",
        "~(",
        "~?$filter=",
        "~?$filter=Id eq ",
        "~?$orderby=",
        "~?$select=",
        "~?$expand=",
        "~?$search=",
        "~?$apply=",
        "~?$compute=",
        "~?$skiptoken=",
        "~?$filter=@a&@a=",
        "~?",
    ];
    proptest!(seeded(20_000), |(place in select(places.to_vec()), text in soup(), open in any::<bool>())| {
        let (s, set) = if open { (&trippin, "People") } else { (&staff, "Employees") };
        let reply = s.get(&format!("{}{text}", place.replace('~', set)));
        prop_assert_ne!(reply.response.status(), 500);
        if reply.response.header("Content-Type").is_some_and(|content_type| content_type.starts_with("application/json")) {
            reply.json();
        }
    });
}

#[test]
fn arbitrary_headers_never_panic() {
    let s = staff();
    let names = [
        "Accept",
        "Accept-Charset",
        "Prefer",
        "If-Match",
        "If-None-Match",
        "OData-Version",
        "OData-MaxVersion",
        "Content-Type",
        "X-HTTP-Method",
    ];
    proptest!(seeded(1_000), |(name in select(names.to_vec()), value in "[a-z0-9;,=\"*/. é-]{0,20}")| {
        prop_assert_ne!(s.send(Request::patch("Teams('HR')").header(name, value).body("{}")).response.status(), 500);
    });
}

#[test]
fn nesting_is_limited_and_a_flat_chain_is_not_nesting() {
    let s = staff();
    let nested = |open: &str, close: &str, depth: usize| {
        format!(
            "Employees?$top=1&$filter={}true{}",
            open.repeat(depth),
            close.repeat(depth)
        )
    };
    for (open, close) in [
        ("(", ")"),
        ("not ", ""),
        ("Skills/any(s:", ")"),
        ("case(true:", ")"),
        ("", " eq true"),
    ] {
        s.get(&nested(open, close, 30)).is(200);
        s.get(&nested(open, close, 2000))
            .refused(400, "limit nesting of 64");
    }
    s.get(&nested("(", ")", 64)).is(200);
    s.get(&nested("not ", "", 63)).is(200);
    assert_eq!(
        s.ids(&format!(
            "Employees?$filter={}Id eq 2",
            "Id eq 0 or ".repeat(2000)
        )),
        [2]
    );
    s.get("Employees?$filter=@a&@a=@a")
        .refused(400, "limit nesting");
    s.get(&format!(
        "Employees?$search={}a{}",
        "(".repeat(99),
        ")".repeat(99)
    ))
    .refused(400, "limit nesting");
    s.get(&format!("Employees(1){}", "/Manager".repeat(99)))
        .refused(400, "limit nesting");
    s.send(Request::post("Teams").json("[".repeat(100_000)))
        .is(400);
    let deep = |depth: usize| {
        (0..depth).fold(
            json!({"Name": "x"}),
            |inner, _| json!({"Name": "x", "Manager": inner}),
        )
    };
    s.post("Employees", deep(63)).is(201);
    let reports = (0..31).fold(
        json!({"Name": "x"}),
        |inner, _| json!({"Name": "x", "Reports": [inner]}),
    );
    s.post("Employees", reports).is(201);
    s.post("Employees", deep(65)).refused(400, "limit nesting");
}

#[test]
fn what_multiplies_is_limited() {
    let s = staff();
    let doubling: String = (0..40)
        .map(|n| format!("&@a{n}=@a{0} or @a{0}", n + 1))
        .collect();
    s.get(&format!("Employees?$filter=@a0{doubling}"))
        .refused(400, "limit");
    Client::new(builder().limits(Limits::default().query_size(20)))
        .get("Employees?$expand=*($levels=max)")
        .refused(400, "limit query_size of 20");
    s.get(&format!(
        "Employees?$apply=groupby(({}Id))",
        "rollup(Name,Level,Hired),".repeat(30)
    ))
    .refused(400, "limit query_size");
    let s = Client::new(
        builder().limits(
            Limits::default()
                .response_entities(6)
                .held_rows(20)
                .url_length(200)
                .body_size(20),
        ),
    );
    s.get("Employees?$expand=Team")
        .refused(400, "limit response_entities of 6");
    s.get("$crossjoin(Employees,Shifts)")
        .refused(400, "limit held_rows of 20");
    s.get(&format!(
        "Employees?$apply={}top(1)",
        "concat(identity,identity)/".repeat(3)
    ))
    .refused(400, "limit held_rows");
    s.get(&format!("Employees?a={}", "a".repeat(200)))
        .refused(414, "limit url_length of 200");
    s.post("Teams", json!({"Code": "X", "Name": "A long name"}))
        .refused(413, "limit body_size of 20");
}
