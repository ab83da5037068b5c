//! Analytic queries run in the database, however many rows they look at, and give the answers of
//! the memory store.

use std::sync::{Arc, Mutex};

use odata_runtime::prelude::*;
use odata_runtime::{Limits, ServiceBuilder};

use crate::database::Scratch;
use crate::support::{Client, json};

on_both!(
    few_rows_leave_the_database,
    a_path_to_one_entity_is_a_join,
    a_quotient_has_the_digits_of_the_memory_store,
    a_hidden_row_is_neither_ranked_nor_joined,
    a_range_is_written_once,
    what_the_database_would_round_or_pad_is_left_to_the_service,
);

mod stock {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set("Shelves")]
    pub struct Shelf {
        #[odata(key)]
        pub id: i32,
        pub name: String,
    }

    #[derive(Clone, EntityType)]
    #[entity_set]
    pub struct Item {
        #[odata(key)]
        pub id: i32,
        #[odata(precision = 12, scale = 2)]
        pub price: Decimal,
        pub weight: Decimal,
        pub rating: i32,
        pub day: NaiveDate,
        #[odata(references = Shelf, partner = "Items")]
        pub shelf_id: Option<i32>,
    }
}

/// Six shelves, of which one is empty and two have the same name, and 300 items with many ties.
pub(super) fn stocked() -> ServiceBuilder {
    let shelves = (0..6).map(|id| stock::Shelf {
        id,
        name: format!("Shelf {}", id % 5),
    });
    let items = (0..300).map(|id| stock::Item {
        id,
        price: Decimal::new(i64::from(id * 7919 % 101 * 997 + 1), 2),
        weight: Decimal::new((i64::from(id) - 100).pow(7) * 3 + 1, id.unsigned_abs() % 13),
        rating: id % 4,
        day: NaiveDate::from_yo_opt(2024, id.unsigned_abs() + 1).unwrap(),
        shelf_id: (id % 11 != 0).then_some(id % 5 + 1),
    });
    service!("Stock", stock).seed(shelves).seed(items)
}

/// The service may hold far fewer rows than there are items.
fn in_database(scratch: &Scratch, model: ServiceBuilder) -> Client {
    let limits = Limits::default().held_rows(40);
    Client::as_built(
        model
            .store(scratch.database().create_missing())
            .limits(limits),
    )
}

#[track_caller]
pub(super) fn agree(memory: &Client, database: &Client, urls: &[&str]) {
    for url in urls {
        let expected = memory.pages(url, 25);
        assert!(!expected.concat().is_empty(), "{url}");
        assert_eq!(database.pages(url, 25), expected, "{url}");
    }
}

fn few_rows_leave_the_database(scratch: &Scratch) {
    let by_id = "Items?$apply=groupby((Id),aggregate(Price with sum as Total))";
    let urls = [
        "Items?$filter=Price div 2 gt 400",
        "Items?$filter=Weight divby Price lt -1&$orderby=Price div 3",
        "Items?$filter=Day add duration'P30D' gt 2024-10-01 or 2024-01-09 sub Day gt duration'P1D'",
        "Items?$filter=cast(Price,Edm.Int32) lt 200 and endswith(cast(Day,Edm.String),'1')",
        "Items?$apply=topcount(5,Price)",
        "Items?$apply=orderby(Rating desc)",
        "Items?$apply=orderby(Shelf/Name desc)/skip(3)/top(90)/filter(Rating gt 0)&$orderby=Rating",
        "Items?$apply=bottomcount(100,Price)/groupby((Rating),aggregate($count as Count))",
        "Items?$apply=groupby((Rating,Shelf/Name),topcount(1,Price))",
        "Items?$apply=groupby((Rating),orderby(Day desc)/top(3)/aggregate(Price with sum as Total))",
        "Items?$apply=groupby((Rating),aggregate(Shelf/Name with countdistinct as Names))",
        "Shelves?$apply=groupby((Name),aggregate(Items/Price with average as Mean,Items/$count as Count))",
        "Shelves?$apply=filter(Id lt 3)/aggregate(Items/Price with sum as Total,Items/Day with max as Last)",
        by_id,
        &format!("{by_id}&$orderby=Total desc&$filter=Total gt 100&$skip=2"),
        &format!("{by_id}/topcount(7,Total)"),
        &format!("{by_id}/aggregate(Total with max as Most)"),
        &format!("{by_id}/orderby(Total)/concat(aggregate($count as Count),skip(5)/top(10))"),
        "Items?$apply=top(200)/filter(6 div (Id sub 250) eq 0)&$orderby=Price div 2",
        "Items?$apply=groupby((Rating),aggregate(Price with average as Mean))&$filter=Mean mul 1.2 gt 600",
        "Items?$apply=groupby((Rating),aggregate(Price with average as Mean))/aggregate(Mean with sum as Total)",
        "Items?$apply=groupby((Shelf/Name,Day),aggregate(Weight with average as Mean))&$orderby=Mean",
    ];
    let memory = Client::as_built(stocked());
    let database = in_database(scratch, stocked());
    agree(&memory, &database, &urls);
    assert_eq!(
        database.read(&format!("{by_id}&$top=1&$count=true"))["@odata.count"],
        300
    );
}

/// A service that may hold all rows, and the statements that it has sent.
fn observed(scratch: &Scratch) -> (Client, Arc<Mutex<Vec<String>>>) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let noted = seen.clone();
    let database = scratch.database().create_missing();
    let database = database.on_statement(move |text| noted.lock().unwrap().push(text.to_owned()));
    (Client::as_built(stocked().store(database)), seen)
}

fn a_range_is_written_once(scratch: &Scratch) {
    let (service, seen) = observed(scratch);
    let steps = ["filter(Id add 1 gt 0)/topcount(200,Price)"; 6].join("/");
    service.get(&format!("Items?$apply={steps}&$top=1")).is(200);
    let last = seen.lock().unwrap().pop().unwrap();
    assert_eq!(last.matches("LIMIT 200").count(), 6, "{last}");
}

fn what_the_database_would_round_or_pad_is_left_to_the_service(scratch: &Scratch) {
    let urls = [
        "Items?$apply=orderby(Price desc)/aggregate(Price div 7 with sum as Total)",
        "Items?$filter=cast(Price mul (Rating sub 1),Edm.String) eq '0'",
    ];
    let memory = Client::as_built(stocked());
    let (database, _) = observed(scratch);
    for url in urls {
        assert_eq!(
            database.get(url).is(200).text(),
            memory.get(url).is(200).text()
        );
    }
}

fn a_path_to_one_entity_is_a_join(scratch: &Scratch) {
    let (service, seen) = observed(scratch);
    for url in [
        "Items?$orderby=Shelf/Name&$top=5",
        "Items?$filter=Shelf/Name ne 'a' and Shelf/Id lt Rating&$top=5",
        "Items?$apply=groupby((Shelf/Name),aggregate(Price with sum as Total))",
    ] {
        seen.lock().unwrap().clear();
        service.get(url).is(200);
        let statements = seen.lock().unwrap().concat();
        assert_eq!(statements.matches("\"shelves\"").count(), 1, "{statements}");
        assert!(statements.contains("LEFT JOIN \"shelves\""), "{statements}");
    }
}

fn a_quotient_has_the_digits_of_the_memory_store(scratch: &Scratch) {
    let memory = Client::as_built(stocked());
    let database = in_database(scratch, stocked());
    // A grouping value is computed by the database, and is shown with all its digits.
    let urls = [
        "Weight div Price",
        "Price divby Weight",
        "Weight div 8",
        "Id divby 7",
    ]
    .map(|quotient| format!("Items?$apply=compute({quotient} as Part)/groupby((Id,Part))"));
    for url in urls {
        for skip in (0..300).step_by(30) {
            let page = format!("{url}&$skip={skip}&$top=30");
            assert_eq!(
                database.get(&page).is(200).text(),
                memory.get(&page).is(200).text()
            );
        }
    }
}

fn a_hidden_row_is_neither_ranked_nor_joined(scratch: &Scratch) {
    let guarded = || {
        stocked().rules([
            Rule::anyone()
                .read(["Items"])
                .rows("Price lt 900 and Rating ne 0"),
            Rule::anyone().read(["Shelves"]).rows("Id ne 2"),
        ])
    };
    let urls = [
        "Items?$apply=topcount(5,Price)",
        "Items?$orderby=Shelf/Name",
        "Items?$apply=groupby((Shelf/Name),topcount(2,Price))",
        "Items?$apply=groupby((Rating,Id))/filter(6 div Rating eq 3)",
        "Shelves?$apply=groupby((Name),aggregate(Items/Price with sum as Total))",
    ];
    let database = in_database(scratch, guarded());
    agree(&Client::as_built(guarded()), &database, &urls);
    let dearest = database.column("Items?$apply=topcount(1,Price)", "Price");
    assert_eq!(dearest, json!([897.31]));
}
