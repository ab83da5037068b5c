use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[function]
    fn size(&self) -> (i32, i32) {
        (1, 2)
    }
}

fn main() {}
