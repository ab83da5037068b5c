use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(skpi)]
    started: std::time::Instant,
}

fn main() {}
