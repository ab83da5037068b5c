use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key, hidden)]
    id: i32,
}

fn main() {}
