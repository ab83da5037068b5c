use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

impl Product {
    #[action]
    fn restock(&mut self) {}
}

fn main() {}
