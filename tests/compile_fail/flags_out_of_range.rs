use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
#[odata(flags(Read = 1, Write = 256))]
struct Access(u8);

fn main() {}
