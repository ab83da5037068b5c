use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
struct Size {
    a: i32,
    b: i32,
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    size: Size,
}

fn main() {}
