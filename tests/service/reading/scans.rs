//! Sets of many blocks in memory. A query gives the same whether it is scanned or evaluated entity
//! by entity.

use std::cell::Cell;

use odata_runtime::prelude::*;
use odata_runtime::{EdmType, PropertyType, Value, ValueError};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestRunner;

use crate::support::{Client, Json, json, seeded};

thread_local! {
    static READS: Cell<usize> = const { Cell::new(0) };
}

/// A number that counts how often it is read.
#[derive(Clone)]
struct Watched(i32);

impl PropertyType for Watched {
    const TYPE: EdmType = i32::TYPE;

    fn to_value(&self) -> Value<'_> {
        READS.set(READS.get() + 1);
        self.0.to_value()
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        i32::from_value(value).map(Self)
    }
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Bin {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Part {
    #[odata(key)]
    id: i32,
    #[odata(index)]
    rank: Watched,
    #[odata(index)]
    size: Option<i64>,
    price: Option<Decimal>,
    cost: Decimal,
    weight: f64,
    name: Option<String>,
    sold: Option<bool>,
    made: NaiveDate,
    #[odata(references = Bin, partner = "Parts")]
    bin_id: i32,
}

fn parts(count: i32) -> Client {
    let part = |id: i32| {
        let mixed = |step: i32, range: i32| id * step % 1_009 % range;
        Part {
            id: id * 2,
            rank: Watched(id * 7_919 % 10_007),
            size: [None, Some(i64::MIN), Some(i64::MAX)]
                .get(mixed(3, 40) as usize)
                .copied()
                .unwrap_or(Some((mixed(5, 9) - 4).into())),
            price: (mixed(7, 9) > 0).then(|| {
                if id == 300 {
                    Decimal::new(1, 22)
                } else {
                    Decimal::new((mixed(11, 400) - 200).into(), mixed(13, 3) as u32)
                }
            }),
            cost: Decimal::new((mixed(41, 900) - 300).into(), 2),
            weight: if mixed(17, 30) == 0 {
                f64::NAN
            } else {
                f64::from(mixed(19, 20)) / 4.0
            },
            name: ["", "a", "ab", "ba", "aba", "bé", "b\"a"]
                .get(mixed(23, 8) as usize)
                .map(|name| name.repeat(if id == 200 { 9_000 } else { 1 })),
            sold: [true, false].get(mixed(29, 3) as usize).copied(),
            made: NaiveDate::from_yo_opt(2020, 1 + mixed(31, 5) as u32).unwrap(),
            bin_id: 1 + mixed(37, 2),
        }
    };
    Client::as_built(
        service!("Store", self)
            .seed([Bin { id: 1 }, Bin { id: 2 }])
            .seed((1..=count).map(part)),
    )
}

fn condition() -> impl Strategy<Value = String> {
    let operands = vec![
        ("Size", "0"),
        ("Size", "1.5"),
        ("Size", "-1.5"),
        ("Size", "null"),
        ("Size", "9223372036854775807"),
        ("Price", "1"),
        ("Price", "-0.125"),
        ("Price", "0.30"),
        ("Price", "1e1"),
        ("Weight", "2"),
        ("Weight", "NaN"),
        ("Name", "'ab'"),
        ("Sold", "true"),
        ("Made", "2020-01-03"),
        ("Rank", "5000"),
        ("-2", "Size"),
    ];
    let compared = (
        select(operands),
        select(vec!["eq", "ne", "lt", "le", "gt", "ge"]),
    )
        .prop_map(|((left, right), by)| format!("{left} {by} {right}"));
    let searched = (
        select(vec!["contains", "contains", "startswith", "endswith"]),
        select(vec!["", "a", "ab", "aa", "é"]),
    )
        .prop_map(|(function, part)| format!("{function}(Name,'{part}')"));
    let other = select(vec!["Sold", "Size in (1,null,-3)"]).prop_map(str::to_owned);
    prop_oneof![4 => compared, 2 => searched, 1 => other].prop_recursive(2, 4, 2, |inner| {
        let joined = (inner.clone(), select(vec!["and", "or"]), inner.clone())
            .prop_map(|(left, by, right)| format!("({left} {by} {right})"));
        prop_oneof![joined, inner.prop_map(|operand| format!("not ({operand})"))]
    })
}

#[test]
fn a_scan_agrees_with_the_evaluator() {
    let client = parts(450);
    let orders = vec![
        "Id",
        "Rank desc",
        "Size",
        "Size desc,Name",
        "Price desc",
        "Weight",
        "Weight desc",
        "Sold,Made desc",
        "",
    ];
    let cases = (
        condition(),
        select(orders),
        select(vec!["$count=true", "$skip=3", "$top=130"]),
        0..1_000,
    );
    let body = |url: String| -> Vec<Vec<Json>> { client.pages(&url, 60) };
    let check = |(condition, order, more, id): (String, &str, &str, i32)| {
        // A write must not leave a column behind, and odd keys split blocks.
        let changed = json!({"Rank": id, "Size": id % 3, "Price": 0.5, "Cost": 0.125, "Weight": 1, "Name": "aab", "Made": "2020-01-04", "BinId": 1});
        assert!(
            (if id % 5 == 0 {
                client.delete(&format!("Parts({id})"))
            } else {
                client.put(&format!("Parts({id})"), changed)
            })
            .response
            .status()
                < 500
        );
        let options = format!(
            "$filter={condition}&{more}&$select=Id{}",
            if order.is_empty() {
                String::new()
            } else {
                format!("&$orderby={order}")
            }
        );
        // No scan is made of a query that computes.
        prop_assert_eq!(
            body(format!("Parts?{options}")),
            body(format!("Parts?{options}&$compute=0 as Zero"))
        );
        let counts = ["", "&$compute=0 as Zero"].map(|more| {
            client
                .get(&format!("Parts/$count?$filter={condition}{more}"))
                .is(200)
                .text()
        });
        prop_assert_eq!(&counts[0], &counts[1]);
        let nested = |more: &str| {
            client.value(&format!(
                "Bins?$expand=Parts({}{more})",
                options.replace('&', ";")
            ))
        };
        prop_assert_eq!(nested(""), nested(";$compute=0 as Zero"));
        let totals = "aggregate(Price with sum as A,Size with average as B,Name with min as C,Weight with max as D,$count as E,Rank with sum as F,Cost with average as G)";
        for grouped in [
            totals.to_owned(),
            format!("groupby((Size),{totals})"),
            format!("groupby((BinId),{totals})"),
            format!("groupby((Sold,Weight),{totals})"),
        ] {
            let apply = |first: &str| {
                client
                    .get(&format!(
                        "Parts?$apply={first}filter({condition})/{grouped}"
                    ))
                    .is(200)
                    .text()
            };
            prop_assert_eq!(apply(""), apply("skip(0)/"));
        }
        Ok(())
    };
    TestRunner::new(seeded(120)).run(&cases, check).unwrap();
}

#[test]
fn the_first_page_by_an_indexed_field_reads_no_other_entities() {
    let client = parts(5_000);
    READS.set(0);
    assert_eq!(
        client
            .column("Parts?$orderby=Rank desc&$top=20&$select=Id", "Id")
            .as_array()
            .unwrap()
            .len(),
        20
    );
    assert!((1..100).contains(&READS.get()), "{} reads", READS.get());
}

#[test]
fn a_page_shows_each_entity_as_it_is_shown_alone() {
    let client = parts(40);
    for part in client.value("Parts?$expand=Bin").as_array().unwrap() {
        assert_eq!(
            *part,
            client.read(&format!("Parts({})?$expand=Bin", part["Id"]))
        );
    }
}
