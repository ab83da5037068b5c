use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Item {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
struct Category {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(base)]
    item: Item,
    #[odata(base)]
    category: Category,
}

fn main() {}
