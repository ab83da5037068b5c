use odata_runtime::prelude::*;

#[derive(Clone)]
struct Item;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(base)]
    item: Item,
}

fn main() {}
