use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[odata(max_length = 3)]
struct Product {
    #[odata(key)]
    id: i32,
}

fn main() {}
