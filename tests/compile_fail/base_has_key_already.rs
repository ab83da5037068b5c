use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Item {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(base)]
    item: Item,
}

fn main() {}
