use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(max_length = 3)]
    path: std::path::PathBuf,
}

fn main() {}
