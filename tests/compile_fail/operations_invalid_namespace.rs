use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations(namespace = "My Shop")]
impl Product {
    #[action]
    fn restock(&self) {}
}

fn main() {}
