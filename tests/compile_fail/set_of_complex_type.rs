use odata_runtime::prelude::*;

#[derive(Clone, ComplexType)]
#[entity_set]
struct Address {
    city: String,
}

fn main() {}
