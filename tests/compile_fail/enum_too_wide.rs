use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
#[repr(u64)]
enum Kind {
    Book,
}

fn main() {}
