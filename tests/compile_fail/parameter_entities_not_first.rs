use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[action]
    fn merge(&self, _others: Entities<Product>) {}
}

fn main() {}
