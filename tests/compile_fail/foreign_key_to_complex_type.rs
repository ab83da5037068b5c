use odata_runtime::prelude::*;

#[derive(Clone, ComplexType)]
struct Address {
    city: String,
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(references = Address)]
    address_id: i32,
}

fn main() {}
