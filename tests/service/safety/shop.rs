//! A shop with a relationship of each kind. Category 1 has the products 1 and 2, and order 1 has
//! two lines.

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Category {
    #[odata(key, computed)]
    id: i32,
    name: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Product {
    #[odata(key, computed)]
    id: i32,
    name: Option<String>,
    #[odata(references = Category, partner = "Products")]
    category_id: Option<i32>,
}

#[derive(Clone, EntityType)]
pub struct Remark {
    #[odata(key)]
    id: i32,
    text: Option<String>,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[odata(to_many(Product, navigation = "Gifts"))]
pub struct Order {
    #[odata(key, computed)]
    id: i32,
    #[odata(contained)]
    remarks: Vec<Remark>,
    #[odata(contained)]
    summary: Option<Remark>,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Line {
    #[odata(key, references = Order, partner = "Lines", on_delete = cascade)]
    order_id: i32,
    #[odata(key, references = Product, partner = "Lines")]
    product_id: i32,
    #[odata(default = 1)]
    quantity: i32,
}

#[derive(Clone, EntityType)]
#[entity_set(no_delete)]
#[entity_set("ClosedYears", no_insert)]
#[entity_set("FixedYears", no_update)]
pub struct Year {
    #[odata(key)]
    id: i32,
}

pub fn shop() -> ServiceBuilder {
    let remark = |id| Remark { id, text: None };
    service!("Shop", self)
        .seed([
            Category {
                id: 1,
                name: "Tea".into(),
            },
            Category {
                id: 2,
                name: "Jam".into(),
            },
        ])
        .seed((1..=10).map(|id| Product {
            id,
            name: None,
            category_id: (id <= 2).then_some(1),
        }))
        .seed([Order {
            id: 1,
            remarks: vec![remark(1), remark(2)],
            summary: Some(remark(1)),
        }])
        .seed([1, 2].map(|product_id| Line {
            order_id: 1,
            product_id,
            quantity: 1,
        }))
        .seed_set("Years", [Year { id: 1 }])
        .seed_set("ClosedYears", [Year { id: 1 }])
        .seed_set("FixedYears", [Year { id: 1 }])
}
