use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[hook(after_create)]
    fn check(&mut self) {}
}

fn main() {}
