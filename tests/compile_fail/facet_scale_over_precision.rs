use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(precision = 2, scale = 4)]
    price: Decimal,
}

fn main() {}
