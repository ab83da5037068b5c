#[odata_runtime::main]
fn main() {}
