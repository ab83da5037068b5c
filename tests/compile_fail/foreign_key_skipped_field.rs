use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Category {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
#[odata(to_one(Category, foreign_key(category_id)))]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(skip)]
    category_id: i32,
}

fn main() {}
