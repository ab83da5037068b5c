use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    name: String,
    #[odata(rename = "Name")]
    title: String,
}

fn main() {}
