use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(with = text)]
    grade: char,
}

fn main() {}
