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
    category: Category,
}

fn main() {}
