use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(partner = "Products", on_delete = cascade)]
    category_id: i32,
}

fn main() {}
