use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Category {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    category: String,
    #[odata(references = Category)]
    category_id: i32,
}

fn main() {}
