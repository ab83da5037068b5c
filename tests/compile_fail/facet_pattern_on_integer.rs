use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(pattern = "^[0-9]+$")]
    stock: i32,
}

fn main() {}
