use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
enum Kind {
    Book,
    Other(String),
}

fn main() {}
