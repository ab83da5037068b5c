use odata_runtime::prelude::*;

mod text {
    pub fn to_odata(letter: &char) -> String {
        letter.to_string()
    }
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(with = text)]
    grade: char,
}

fn main() {}
