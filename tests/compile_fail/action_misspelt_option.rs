use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[action(renam = "Fill")]
    fn restock(&mut self) {}
}

fn main() {}
