use odata_runtime::prelude::*;

#[derive(Clone, EnumType)]
enum Kind {}

fn main() {}
