use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[action]
    fn restock(&self, _count: i32, #[odata(rename = "Count")] _amount: i32) {}
}

fn main() {}
