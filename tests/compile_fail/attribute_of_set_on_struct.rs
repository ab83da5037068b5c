use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[odata(read_only)]
struct Product {
    #[odata(key)]
    id: i32,
}

fn main() {}
