use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Product(i32, String);

fn main() {}
