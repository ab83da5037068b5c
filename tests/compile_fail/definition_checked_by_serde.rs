use odata_runtime::prelude::*;

#[derive(Clone, serde::Deserialize, TypeDefinition)]
#[serde(try_from = "u8")]
struct Level(i32);

impl From<u8> for Level {
    fn from(level: u8) -> Self {
        Self(level.into())
    }
}

fn main() {}
