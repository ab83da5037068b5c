use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[hook(before_create)]
    fn check(&self, _limit: i32) {}
}

fn main() {}
