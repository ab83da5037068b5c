use odata_runtime::prelude::*;

#[derive(Clone)]
#[entity_set]
struct Product {
    id: i32,
}

fn main() {}
