use odata_runtime::prelude::*;

#[derive(Clone, TypeDefinition)]
struct Tags(Vec<String>);

fn main() {}
