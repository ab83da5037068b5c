use odata_runtime::prelude::*;

#[derive(EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

fn main() {}
