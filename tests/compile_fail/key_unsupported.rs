use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Product {
    #[odata(key)]
    id: u128,
}

fn main() {}
