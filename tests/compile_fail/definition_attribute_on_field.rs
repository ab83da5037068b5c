use odata_runtime::prelude::*;

#[derive(Clone, TypeDefinition)]
struct Isbn(#[odata(max_length = 13)] String);

fn main() {}
