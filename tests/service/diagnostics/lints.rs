//! Generated code is silent under strict lints, since users cannot edit it.
#![deny(
    warnings,
    unused,
    nonstandard_style,
    rust_2018_idioms,
    unused_qualifications,
    unused_results,
    unused_lifetimes
)]
#![deny(
    trivial_casts,
    trivial_numeric_casts,
    single_use_lifetimes,
    let_underscore_drop
)]
#![deny(
    clippy::pedantic,
    clippy::nursery,
    clippy::unwrap_used,
    clippy::panic,
    clippy::indexing_slicing
)]

use std::collections::BTreeMap;

use odata_runtime::prelude::*;

use crate::support::{Client, json};

#[derive(Clone, EnumType)]
#[repr(u8)]
enum Colour {
    Red,
    #[deprecated]
    Mauve,
}

#[derive(Clone, EnumType)]
#[odata(flags(Read = 1, Write = 1 << 1))]
struct Access(i64);

#[derive(Clone, TypeDefinition)]
#[odata(max_length = 3)]
struct Code(String);

#[derive(Clone, ComplexType)]
struct Range<T> {
    low: T,
    high: T,
}

#[derive(Clone, ComplexType)]
struct Nothing;

mod letter {
    #[allow(clippy::trivially_copy_pass_by_ref)]
    pub fn to_odata(letter: &char) -> String {
        letter.to_string()
    }

    #[allow(clippy::needless_pass_by_value)]
    pub fn from_odata(text: String) -> Result<char, std::char::ParseCharError> {
        text.parse()
    }
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Paint {
    #[odata(key, computed)]
    id: u32,
    #[odata(default = Colour::Red)]
    colour: Colour,
    access: Option<Access>,
    code: Option<Code>,
    range: Option<Range<i32>>,
    nothing: Option<Nothing>,
    #[odata(with = letter)]
    grade: Option<char>,
    #[odata(references = Self, on_delete = set_null)]
    primer_id: Option<u32>,
    #[odata(dynamic)]
    rest: BTreeMap<String, i32>,
}

#[operations]
impl Paint {
    #[function]
    fn label(&self, prefix: &str, #[odata(default = 2)] width: u8) -> String {
        format!("{prefix}{:01$}", self.id, usize::from(width))
    }

    #[action]
    const fn strip(&mut self) {
        self.grade = None;
    }
}

#[function]
const fn answer() -> i32 {
    42
}

#[test]
fn a_model_works_under_strict_lints() {
    let client = Client::new(service!("Test", self));
    assert_eq!(
        client
            .post("Paints", json!({"Grade": "A"}))
            .is(201)
            .json()
            .get("Grade"),
        Some(&json!("A"))
    );
    assert_eq!(client.value("Paints(1)/Test.Label(Prefix='P')"), "P01");
    assert_eq!(client.value("Answer()"), 42);
    drop(client);
}
