use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(max_length)]
    name: String,
}

fn main() {}
