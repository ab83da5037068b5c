use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
enum Kind {
    Book,
    #[odata(rename = "Book")]
    Novel,
}

fn main() {}
