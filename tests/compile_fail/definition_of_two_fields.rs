use odata_runtime::prelude::*;

#[derive(Clone, TypeDefinition)]
struct Size(i32, i32);

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    size: Size,
}

fn main() {}
