use odata_runtime::prelude::*;

struct Product;

#[operations]
impl Product {
    #[action]
    fn restock(&mut self) {}
}

fn main() {}
