use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Product {
    id: i32,
}

fn main() {}
