use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
}

#[operations]
impl Product {
    #[action]
    fn rename(&self, _name: impl Into<String>) {}
}

fn main() {}
