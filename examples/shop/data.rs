//! The shop's made-up data.

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;

use super::model::*;

pub fn seeded(builder: ServiceBuilder) -> ServiceBuilder {
    let categories = ["Green tea", "Black tea", "Teaware"];
    let products = [
        ("Sencha", 850, 40, 1),
        ("Matcha", 2400, 0, 1),
        ("Jasmine Pearls", 1275, 15, 1),
        ("Assam", 620, 60, 2),
        ("Darjeeling First Flush", 1890, 8, 2),
        ("Smoked Souchong", 990, 0, 2),
        ("Cast-iron pot", 5400, 3, 3),
        ("Bamboo whisk", 1450, 12, 3),
    ];
    let tags = [
        (1, "organic"),
        (2, "organic"),
        (2, "gift"),
        (5, "organic"),
        (7, "gift"),
    ];
    let customers = [
        ("Harbour Café", "Lisbon", "Portugal"),
        ("The Reading Room", "Leeds", "United Kingdom"),
        ("Hotel Edelweiss", "Graz", "Austria"),
    ];
    let orders = [
        (1, 9, Status::Shipped, vec![(1, 6), (4, 10)]),
        (2, 2, Status::Open, vec![(5, 2), (7, 1)]),
        (1, 1, Status::Open, vec![(2, 3), (8, 3)]),
    ];
    builder
        .seed(categories.into_iter().zip(1..).map(|(name, id)| Category {
            id,
            name: name.into(),
        }))
        .seed(
            products
                .into_iter()
                .zip(1..)
                .map(|((name, cents, stock, category), id)| Product {
                    id,
                    name: name.into(),
                    price: Decimal::new(cents, 2),
                    stock,
                    category_id: Some(category),
                }),
        )
        .seed(["gift", "organic"].map(|name| Tag { name: name.into() }))
        .seed_links::<Product, Tag>("Tags", tags.map(|(product, tag)| (product, tag.into())))
        .seed(
            customers
                .into_iter()
                .zip(1..)
                .map(|((name, city, country), id)| Customer {
                    id,
                    name: name.into(),
                    address: Address {
                        city: city.into(),
                        country: country.into(),
                    },
                }),
        )
        .seed(
            orders
                .into_iter()
                .zip(1..)
                .map(|((customer_id, days_ago, status, lines), id)| Order {
                    id,
                    customer_id,
                    placed: Utc::now() - TimeDelta::days(days_ago),
                    status,
                    lines: lines
                        .into_iter()
                        .map(|(product_id, quantity)| Line {
                            product_id,
                            quantity,
                        })
                        .collect(),
                }),
        )
}

/// Some requests to start from.
pub const TOUR: [&str; 7] = [
    "$metadata",
    "Products?$filter=Price%20lt%2015&$orderby=Price",
    "Categories?$expand=Products($select=Name,Price)",
    "Products?$filter=Tags/any(t:t/Name%20eq%20'organic')",
    "Orders(2)/Shop.Total()",
    "Products?$apply=groupby((Category/Name),aggregate(Stock%20with%20sum%20as%20Units))",
    "Bargains()",
];
