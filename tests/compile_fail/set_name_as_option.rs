use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set(name = "Products")]
struct Product {
    #[odata(key)]
    id: i32,
}

fn main() {}
