use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[action]
    fn restock(&self, #[odata(default = 1.5)] _count: i32) {}
}

fn main() {}
