use odata_runtime::prelude::*;

#[derive(Clone)]
struct Colour;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    colour: Option<Colour>,
}

fn main() {}
