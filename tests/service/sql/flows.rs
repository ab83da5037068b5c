//! What a database cannot evaluate is evaluated on batches of its rows. The service holds only what
//! the result needs, and gives the answers of the memory store.

use std::sync::{Arc, Mutex};

use odata_runtime::Limits;

use super::analytic::{agree, stocked};
use crate::database::Scratch;
use crate::support::{Client, json};

on_both!(
    rows_pass_through,
    what_is_truly_held_is_limited,
    a_failure_beyond_the_page_is_found,
    reading_stops_when_the_page_is_full,
    only_the_needed_columns_are_read,
    a_long_sort_value_finds_its_member,
    totals_of_the_collection_come_first,
    collections_that_batches_share_are_kept,
);

/// A condition that no database is given, and that three quarters of the items pass.
const IN_SERVICE: &str = "hassubset([1,2,3],[Rating])";

type Statements = Arc<Mutex<Vec<String>>>;

/// A service that reads 7 rows at a time, and may hold far fewer than there are items.
fn flowing(scratch: &Scratch) -> (Client, Statements) {
    flowing_within(scratch, 70)
}

fn flowing_within(scratch: &Scratch, held_rows: usize) -> (Client, Statements) {
    let seen = Statements::default();
    let noted = seen.clone();
    let database = scratch.database().create_missing();
    let database = database.on_statement(move |text| noted.lock().unwrap().push(text.to_owned()));
    let limits = Limits::default().held_rows(held_rows).batch_rows(7);
    (
        Client::as_built(stocked().store(database).limits(limits)),
        seen,
    )
}

fn rows_pass_through(scratch: &Scratch) {
    let filtered = format!("Items?$apply=filter({IN_SERVICE})");
    let urls = [
        format!("Items?$filter={IN_SERVICE}"),
        format!("Items?$filter={IN_SERVICE}&$skip=200&$select=Id"),
        format!("Items?$filter={IN_SERVICE}&$orderby=Price desc,Shelf/Name"),
        format!("Items?$filter={IN_SERVICE}&$orderby=Price mul 2&$count=true&$top=40"),
        format!("Items?$orderby={IN_SERVICE},Day desc&$compute=Price add 1 as More"),
        "Items?$filter=hassubset(['Shelf 1','Shelf 2'],[Shelf/Name])".to_owned(),
        format!("{filtered}/orderby(Rating desc)"),
        format!("{filtered}/skip(100)/top(30)"),
        format!("{filtered}/orderby(Price desc)/skip(3)/top(9)"),
        format!("{filtered}/bottomcount(5,Weight)"),
        format!(
            "{filtered}/aggregate(Price with average as Mean,Day with max as Last,Rating with countdistinct as Ratings,Shelf/Id with sum as Shelves)"
        ),
        format!("{filtered}/aggregate(Price with sum from Rating with max as Best)"),
        format!("{filtered}/groupby((Shelf/Name))"),
        format!("{filtered}/groupby((Rating),filter(Price gt 500)/aggregate($count as Dear))"),
        format!("{filtered}/groupby((Rating),topcount(2,Price)/compute(Price mul 2 as Twice))"),
        format!(
            "{filtered}/groupby((Rating),groupby((Shelf/Name),aggregate(Weight with sum as W))/top(2))"
        ),
        format!("{filtered}/groupby((rollup(Rating,ShelfId)),aggregate(Price with sum as Total))"),
        format!("{filtered}/concat(aggregate($count as Count),identity)"),
        "Items?$apply=concat(identity,aggregate(Price with sum as Total))".to_owned(),
        "Items?$apply=groupby((rollup(Rating,Id)),aggregate(Price with sum as Total))".to_owned(),
        format!("Items?$apply=groupby((Id,Rating))&$filter={IN_SERVICE}"),
        "Items?$apply=concat(top(2),aggregate($count as Count))&$select=Day&$expand=Shelf"
            .to_owned(),
        "Shelves?$filter=matchesPattern(Name,'DEEP')"
            .replace("DEEP", &format!("{}S{}", "(".repeat(50), ")".repeat(50))),
        format!("Shelves(2)/Items?$filter={IN_SERVICE}"),
        format!("Shelves?$expand=Items($filter={IN_SERVICE};$orderby=Price;$top=2)"),
    ];
    let urls = urls.each_ref().map(String::as_str);
    agree(&Client::as_built(stocked()), &flowing(scratch).0, &urls);
}

fn totals_of_the_collection_come_first(scratch: &Scratch) {
    let urls = [
        "Items?$filter=Price gt $these/aggregate(Price with average)",
        "Items?$compute=Price divby $these/aggregate(Price mul Rating with sum) as Share",
        "Items?$apply=topcount($these/$count div 30,Price)",
        "Items?$apply=topsum(20000,Price)",
        "Items?$apply=filter(Rating gt 0)/bottompercent(40,Price)",
        "Items?$apply=toppercent(90,Weight)/aggregate($count as Count)",
        "Shelves?$apply=join(Items as Item)/groupby((Name),aggregate(Item/Price with sum as Total,$count as Count))",
        "Shelves?$apply=join(Items as Item)/filter(Item/Price gt Id mul 100)/groupby((Item/Rating),aggregate(Id with sum as Ids))",
    ];
    agree(&Client::as_built(stocked()), &flowing(scratch).0, &urls);
}

fn what_is_truly_held_is_limited(scratch: &Scratch) {
    let (service, _) = flowing(scratch);
    for rest in [
        "groupby((Id))",
        "aggregate(Day with countdistinct as Days)",
        "topcount(100,Price)",
    ] {
        service
            .get(&format!("Items?$apply=filter({IN_SERVICE})/{rest}"))
            .refused(400, "limit held_rows of 70");
    }
}

fn a_failure_beyond_the_page_is_found(scratch: &Scratch) {
    let (service, _) = flowing(scratch);
    let failing = "6 div (Id sub 299) eq 0";
    for url in [
        format!("Items?$apply=filter({failing})/filter({IN_SERVICE})/top(1)"),
        format!("Items?$apply=filter({IN_SERVICE} and {failing})&$top=1"),
        format!("Items?$filter={IN_SERVICE} and {failing}&$orderby=Price&$top=1"),
        format!("Items?$apply=concat(identity,filter({failing}))&$top=1"),
        format!("Items?$apply=filter({failing})&$top=1"),
        "Items?$apply=filter(6 div (Id sub 150) eq 0)/aggregate(Id with max as Last)".to_owned(),
    ] {
        service.get(&url).refused(400, "zero");
    }
    // Without a sort, `$filter` is applied only until the page is full.
    assert_eq!(
        service.ids(&format!("Items?$filter={failing} and {IN_SERVICE}&$top=1")),
        [1]
    );
}

fn reading_stops_when_the_page_is_full(scratch: &Scratch) {
    let (service, seen) = flowing(scratch);
    let url = format!("Items?$filter={IN_SERVICE}&$orderby=Day desc");
    service.read("Items(1)");
    seen.lock().unwrap().clear();
    // Each page starts at its cursor, and needs only its first batch.
    let page_count = service.pages(&url, 2).len();
    assert_eq!(page_count, 113);
    assert_eq!(seen.lock().unwrap().len(), page_count);
}

fn only_the_needed_columns_are_read(scratch: &Scratch) {
    let (service, seen) = flowing(scratch);
    service.read(&format!(
        "Items?$apply=filter({IN_SERVICE})/aggregate(Price with sum as Total)"
    ));
    let last = seen.lock().unwrap().pop().unwrap();
    let has = |column: &str| last.contains(&format!("\"{column}\""));
    assert_eq!(
        ["rating", "price", "weight", "day"].map(has),
        [true, true, false, false],
        "{last}"
    );
}

fn collections_that_batches_share_are_kept(scratch: &Scratch) {
    let (database, seen) = flowing_within(scratch, 5_000);
    let urls = [
        "Items?$apply=groupby((Rating),aggregate(Shelf/Items/Price with sum as Total))",
        "Items?$orderby=hassubset([54],[Shelf/Items/$count])&$top=1",
    ];
    agree(&Client::as_built(stocked()), &database, &urls);
    let statements = seen.lock().unwrap();
    let by_shelf = statements
        .iter()
        .filter(|text| text.contains("\"shelf_id\") IN"));
    assert!((2..12).contains(&by_shelf.count()), "{statements:#?}");
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_flow_that_stops_early_keeps_its_connection() {
    let scratch = Scratch::postgres();
    let (service, _) = flowing(&scratch);
    let others = "SELECT pid::text FROM pg_stat_activity \
        WHERE application_name = current_setting('application_name') AND pid <> pg_backend_pid()";
    service.read("Items(1)");
    let before = scratch.query(others);
    for _ in 0..5 {
        service.read(&format!("Items?$filter={IN_SERVICE}&$skip=50&$top=1"));
    }
    service.read("Items(1)");
    let after = scratch.query(others);
    assert!(
        !before.is_empty() && before.iter().all(|process| after.contains(process)),
        "{before:?} {after:?}"
    );
}

fn a_long_sort_value_finds_its_member(scratch: &Scratch) {
    let memory = Client::as_built(stocked());
    let (database, _) = flowing(scratch);
    for service in [&memory, &database] {
        for id in 10..70 {
            let name = format!("{}{}", "x".repeat(2_000), id % 7);
            service
                .post("Shelves", json!({"Id": id, "Name": name}))
                .is(201);
        }
    }
    agree(
        &memory,
        &database,
        &["Shelves?$filter=not hassubset([12],[Id])&$orderby=Name desc"],
    );
}
