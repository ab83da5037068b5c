use odata_runtime::prelude::*;

#[derive(Clone, ComplexType)]
struct Address {
    city: String,
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(base)]
    address: Address,
}

fn main() {}
