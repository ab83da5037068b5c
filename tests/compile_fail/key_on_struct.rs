use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[odata(key = id)]
struct Product {
    id: i32,
}

fn main() {}
