use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(precision = 12)]
    added: DateTime<Utc>,
}

fn main() {}
