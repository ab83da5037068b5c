use odata_runtime::prelude::*;

mod text {
    pub fn to_odata(letter: &char) -> String {
        letter.to_string()
    }

    pub fn from_odata(text: String) -> Result<char, std::char::ParseCharError> {
        text.parse()
    }
}

#[derive(Clone, EntityType)]
struct Product {
    #[odata(key)]
    id: i32,
    #[odata(with = text)]
    grade: u128,
}

fn main() {}
