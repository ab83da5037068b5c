use odata_runtime::Limits;
use proptest::prelude::*;
use proptest::sample::select;

use crate::models::staff::{builder, staff};
use crate::models::{shop, trippin};
use crate::support::*;

fn crowded() -> Client {
    let s = staff();
    for n in 0..25 {
        let (team, manager) = (
            [json!("ENG"), json!("OPS"), Json::Null][n % 3].clone(),
            [json!(1), json!(2), Json::Null, json!(1)][n % 4].clone(),
        );
        let salary = (n % 5 > 0).then_some(n % 3 * 1000);
        s.post("Employees", json!({"Name": format!("n{}", n % 4), "Salary": salary, "TeamCode": team, "ManagerId": manager, "Rating": n % 2})).is(201);
    }
    s
}

#[test]
fn pages_joined_equal_the_unpaged_result() {
    let s = crowded();
    let sources = select(vec![
        "Employees?",
        "Employees?$count=true&$filter=Id mod 3 ne 0&",
        "Teams('ENG')/Employees?",
        "Employees(1)/Reports/$ref?",
        "AtLevel(Level='Junior')?",
        "Employees?$compute=Id mod 2 as Odd&$select=Odd&",
        "Employees?$apply=groupby((Name,Salary,Team/Name,Rating,Level,Hired))&",
        "Employees?$apply=concat(identity,orderby(Name)/top(9))&",
    ]);
    let column = (
        select(vec![
            "Salary",
            "Name",
            "Team/Name",
            "Rating",
            "Level",
            "Hired",
            "length(Name)",
            "Salary eq null",
        ]),
        select(vec!["", " desc"]),
    );
    let cases = (
        sources,
        prop::collection::vec(column, 0..3),
        prop::option::of(0..40_usize),
        prop::option::of(0..9_usize),
        1..12_usize,
    );
    proptest!(seeded(300), |((source, order, top, skip, size) in cases)| {
        let order: Vec<_> = order.iter().map(|(by, direction)| format!("{by}{direction}")).collect();
        let options = [(!order.is_empty()).then(|| format!("$orderby={}", order.join(","))), top.map(|top| format!("$top={top}")), skip.map(|skip| format!("$skip={skip}"))];
        let url = format!("{source}{}", options.into_iter().flatten().collect::<Vec<_>>().join("&"));
        let pages = s.pages(&url, size);
        prop_assert!(pages.iter().all(|page| page.len() <= size) && pages.iter().skip(1).all(|page| !page.is_empty()));
        prop_assert_eq!(Json::from(pages.concat()), s.value(&url), "{}", url);
    });
}

#[test]
fn writes_between_pages_neither_repeat_nor_skip_an_untouched_row() {
    let s = crowded();
    for order in ["Id", "Name desc"] {
        let url = format!("Employees?$orderby={order}&$filter=Id gt 5");
        let whole = s.ids(&url);
        let first = s.get_with(&url, "Prefer", "odata.maxpagesize=3").is(200);
        assert_eq!(first.header("Preference-Applied"), "odata.maxpagesize=3");
        s.delete(&format!("Employees({})", whole[0])).is(204);
        s.delete(&format!("Employees({})", whole[2])).is(204);
        assert_eq!(
            s.ids(first.json()["@odata.nextLink"].as_str().unwrap()),
            whole[3..]
        );
    }
}

#[test]
fn next_links_keep_custom_options_and_refuse_foreign_tokens() {
    let s = Client::new(builder().limits(Limits::default().page_size(2)));
    let link = s.read("Employees?sap-client=1%2600&$top=4&$skip=1")["@odata.nextLink"].take();
    assert!(
        link.as_str().unwrap().starts_with(&format!(
            "{ROOT}Employees?sap-client=1%2600&$top=2&$skiptoken="
        )),
        "{link}"
    );
    assert_eq!(
        s.get_with("Employees", "Prefer", "maxpagesize=50")
            .header("Preference-Applied"),
        "maxpagesize=2"
    );
    s.get(&format!("{}&$orderby=Name", link.as_str().unwrap()))
        .refused(400, "$skiptoken");
    s.get("Employees?$skiptoken=nonsense")
        .refused(400, "$skiptoken");
}

#[test]
fn a_sort_value_too_long_for_a_url_is_read_from_its_row() {
    let s = staff();
    for code in ["a", "b", "c"] {
        s.post("Teams", json!({"Code": code, "Name": code.repeat(40_000)}))
            .is(201);
    }
    let url = "Teams?$orderby=Name desc&$select=Code";
    assert_eq!(Json::from(s.pages(url, 1).concat()), s.value(url));
    let link = s.get_with(url, "Prefer", "odata.maxpagesize=1").json()["@odata.nextLink"].take();
    s.delete("Teams('c')").is(204);
    s.get(link.as_str().unwrap()).refused(410, "start again");
}

/// Replaces each partial collection by the whole of it.
fn completed(s: &Client, mut json: Json) -> Json {
    if let Some(object) = json.as_object_mut() {
        for name in object
            .keys()
            .filter(|name| name.ends_with("@odata.nextLink"))
            .cloned()
            .collect::<Vec<_>>()
        {
            let rest = s
                .pages(object.remove(&name).unwrap().as_str().unwrap(), 2)
                .concat();
            let property = Some(name.trim_end_matches("@odata.nextLink"))
                .filter(|property| !property.is_empty())
                .unwrap_or("value");
            object[property].as_array_mut().unwrap().extend(rest);
        }
    }
    match json {
        Json::Object(members) => members
            .into_iter()
            .map(|(name, value)| (name, completed(s, value)))
            .collect(),
        Json::Array(items) => items.into_iter().map(|item| completed(s, item)).collect(),
        other => other,
    }
}

#[test]
fn expanded_collections_are_paged_with_their_own_options() {
    let (staff, trippin) = (crowded(), trippin());
    let cases = [
        (
            &staff,
            "Teams?$expand=Employees($orderby=Salary desc;$top=7;$skip=1;$select=Name;$filter=Name ne @n;$expand=Reports/$ref)&@n='n1'",
        ),
        (
            &staff,
            "Employees(1)?$expand=Reports($levels=3;$select=Id;$orderby=Id desc)",
        ),
        (
            &staff,
            "Employees(1)?$expand=Reports($filter=Salary ne $it/Salary)",
        ),
        (
            &staff,
            "Teams('ENG')?$expand=Employees($apply=groupby((Name),aggregate($count as N)))",
        ),
        (
            &trippin,
            "People?$expand=Trips($expand=PlanItems($orderby=StartsAt desc))",
        ),
    ];
    for (s, url) in cases {
        let paged = s.get_with(url, "Prefer", "odata.maxpagesize=2").is(200);
        assert_eq!(
            paged.text().contains("@odata.nextLink"),
            !url.contains("$it"),
            "{url}"
        );
        assert_eq!(completed(s, paged.json()), s.get(url).json(), "{url}");
    }
}

fn links(name: &str, json: &Json, found: &mut Vec<String>) {
    match json {
        Json::String(url)
            if name.ends_with("Link")
                || name.ends_with("@odata.id")
                || (name == "target" && url.ends_with("()")) =>
        {
            found.push(url.clone())
        }
        Json::Object(members) => members
            .iter()
            .for_each(|(name, value)| links(name, value, found)),
        Json::Array(items) => items.iter().for_each(|item| links("", item, found)),
        _ => {}
    }
}

#[test]
fn every_link_can_be_fetched_as_given() {
    let services = [staff(), shop(), trippin()];
    let starts = select(vec![
        (0, "Teams"),
        (0, "Employees"),
        (0, "Shifts"),
        (0, "$all"),
        (1, "Orders"),
        (1, "Products"),
        (2, "Me"),
        (2, "People('hiker')/Trips"),
        (2, "Photos"),
    ]);
    let options = select(vec![
        "",
        "?$expand=*",
        "?$expand=*/$ref",
        "?$expand=*($levels=2)",
        "?$format=json;metadata=full&a b=c%2Bd",
    ]);
    proptest!(seeded(60), |(code in "\\PC{0,12}", (service, start) in starts, options in options, size in 1..3)| {
        let s = &services[service];
        if service == 0 {
            s.post("Teams", json!({"Code": code, "Name": "", "Employees": [{"Name": "a"}, {"Name": "b"}]}));
        }
        let request = odata_runtime::Request::get(format!("{start}{options}")).header("Accept", "application/json;odata.metadata=full");
        let mut found = Vec::new();
        links("", &s.send(request.header("Prefer", format!("odata.maxpagesize={size}"))).is(200).json(), &mut found);
        prop_assert!(!found.is_empty());
        for link in found {
            prop_assert!(link.starts_with(ROOT) && link.bytes().all(|byte| byte.is_ascii_graphic()), "{}", link);
            let reply = s.get(&link);
            prop_assert!(reply.response.status() < 300 || reply.text().contains("has no flights"), "{} {}", link, reply.text());
        }
    });
}

#[test]
fn a_sorted_function_result_is_paged_by_key_whatever_is_deleted() {
    let s = staff();
    let cities = r#"InCities(Offices=@o)?@o=[{"City":"Oslo"},{"City":"İzmir"},{"City":"Rome"}]"#;
    assert_eq!(s.ids(cities), [3, 5, 2, 1]);
    let url = format!("{cities}&$orderby=Salary eq null");
    assert_eq!(s.ids(&url), [1, 2, 3, 5]);
    let first = s
        .get_with(&url, "Prefer", "odata.maxpagesize=3")
        .is(200)
        .json();
    s.delete("Employees(3)").is(204);
    assert_eq!(s.ids(first["@odata.nextLink"].as_str().unwrap()), [5]);
}
