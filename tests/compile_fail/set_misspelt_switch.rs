use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set("Products", readonly)]
struct Product {
    #[odata(key)]
    id: i32,
}

fn main() {}
