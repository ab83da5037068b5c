use odata_runtime::prelude::*;

#[operations]
pub fn reset() {}

fn main() {}
