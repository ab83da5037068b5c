use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product<'a> {
    #[odata(key)]
    id: i32,
    name: &'a str,
}

#[derive(Clone, EntityType)]
struct Line {
    #[odata(key)]
    id: i32,
    #[odata(references = Product<'static>)]
    product_id: i32,
}

fn main() {}
