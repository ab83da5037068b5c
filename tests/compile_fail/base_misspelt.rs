use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Item {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Product {
    #[odata(bsae)]
    item: Item,
}

fn main() {}
