use odata_runtime::prelude::*;

struct Full;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[function]
    fn size(&self) -> Result<i32, Full> {
        Err(Full)
    }
}

fn main() {}
