use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
enum Kind {
    Product(Product),
    Letter(char),
}

fn main() {}
