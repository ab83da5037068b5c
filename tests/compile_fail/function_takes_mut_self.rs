use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[function]
    fn next(&mut self) -> i32 {
        self.id
    }
}

fn main() {}
