use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Item {
    name: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Product {
    #[odata(base)]
    item: Item,
}

fn main() {}
