use odata_runtime::prelude::*;

#[entity_set]
pub fn products() {}

fn main() {}
