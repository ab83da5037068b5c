use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
enum Size {
    Small,
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(default)]
    size: Size,
}

fn main() {}
