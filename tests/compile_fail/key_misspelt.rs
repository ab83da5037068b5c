use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Product {
    #[odata(kye)]
    id: i32,
}

fn main() {}
