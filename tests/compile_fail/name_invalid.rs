use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(rename = "Unit Price")]
    price: Decimal,
}

fn main() {}
