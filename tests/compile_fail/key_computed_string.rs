use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key, computed)]
    id: String,
}

fn main() {}
