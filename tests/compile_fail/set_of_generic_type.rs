use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Product<T> {
    #[odata(key)]
    id: i32,
    value: T,
}

fn main() {}
