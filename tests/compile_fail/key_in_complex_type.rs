use odata_runtime::prelude::*;

#[derive(Clone, ComplexType)]
struct Address {
    #[odata(key)]
    city: String,
}

fn main() {}
