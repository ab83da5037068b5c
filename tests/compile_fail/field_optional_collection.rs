use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    tags: Option<Vec<String>>,
}

fn main() {}
