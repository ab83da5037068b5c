use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[odata(namespace = "Shop..Catalog")]
struct Product {
    #[odata(key)]
    id: i32,
}

fn main() {}
