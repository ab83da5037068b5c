use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(annotation = "Shop.Note", on = nmae)]
    note: String,
}

fn main() {}
