use odata_runtime::prelude::*;

#[action]
fn restock(#[odata(stored)] _count: i32) {}

fn main() {}
