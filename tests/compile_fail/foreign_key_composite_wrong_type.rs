use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Line {
    #[odata(key)]
    id: i32,
    #[odata(key)]
    line: i16,
}

#[derive(Clone, EntityType)]
#[odata(to_one(Line, foreign_key(order, line)))]
struct Product {
    #[odata(key)]
    id: i32,
    order: i32,
    line: String,
}

fn main() {}
