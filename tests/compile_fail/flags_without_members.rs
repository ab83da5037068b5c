use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
struct Access(u8);

fn main() {}
