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
    #[odata(references = Category, on_delete = delete)]
    category_id: i32,
}

fn main() {}
