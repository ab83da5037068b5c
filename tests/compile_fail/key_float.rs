use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Product {
    #[odata(key)]
    id: f64,
}

fn main() {}
