use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(skip, max_length = 3)]
    note: String,
}

fn main() {}
