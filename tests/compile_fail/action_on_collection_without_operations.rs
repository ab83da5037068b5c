use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

impl Product {
    #[action]
    fn reset(_products: Entities<Self>) {}
}

fn main() {}
