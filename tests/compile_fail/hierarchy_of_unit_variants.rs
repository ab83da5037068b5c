use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
enum Kind {
    Book,
    Film,
}

fn main() {}
