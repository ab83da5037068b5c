use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    name: Option<Option<String>>,
}

fn main() {}
