use odata_runtime::prelude::*;

#[derive(Clone, serde::Serialize, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[serde(skip)]
    password: String,
}

fn main() {}
