use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[action(available = can_be_sold)]
    fn sell(&self) {}
}

fn main() {}
