//! Valid Rust that a macro could trip over. Each module is a model of its own.

use odata_runtime::service;

use crate::support::{Client, json};

mod names {
    use odata_runtime::prelude::*;

    #[derive(Clone, EnumType)]
    pub enum Größe {
        Klein,
        Groß,
    }

    #[derive(Clone, EntityType)]
    #[entity_set("Bücher")]
    pub struct Buch {
        #[odata(key)]
        r#ref: i32,
        r#type: String,
        größe: Größe,
        名前: String,
        // The generated code has variables with these names.
        value: i32,
        field: i32,
    }

    #[operations]
    impl Buch {
        #[function]
        fn r#match(&self, r#in: &str, mut über: i32) -> bool {
            über += self.value;
            self.r#type == r#in && über == self.field
        }
    }
}

#[test]
fn raw_and_non_ascii_identifiers_are_names() {
    let client = Client::new(service!("Test", names));
    let book = json!({"Ref": 1, "Type": "a", "Größe": "Groß", "名前": "b", "Value": 2, "Field": 5});
    client.post("B%C3%BCcher", book.clone()).is(201);
    assert_eq!(client.read("B%C3%BCcher(1)"), book);
    assert_eq!(
        client.value("B%C3%BCcher(1)/Test.Match(In='a',%C3%9Cber=3)"),
        true
    );
}

mod generated {
    use odata_runtime::prelude::*;

    #[derive(Clone, EnumType)]
    pub enum State {
        Open,
    }

    macro_rules! table {
        ($name:ident, $set:literal, $doc:expr, $key:ty, $target:ty, $length:expr, $state:expr, $(#[$meta:meta])* $field:ident: $ty:ty) => {
            #[doc = $doc]
            #[derive(Clone, EntityType)]
            #[entity_set($set)]
            pub struct $name {
                #[odata(key, computed)]
                id: $key,
                #[odata(max_length = $length)]
                code: String,
                #[odata(default = $state)]
                state: State,
                #[odata(references = $target)]
                parent_id: Option<$key>,
                $(#[$meta])*
                $field: $ty,
            }

            #[operations]
            impl $name {
                #[function]
                fn plus(&self, $field: $ty) -> $ty {
                    self.$field + $field
                }
            }
        };
    }

    const SHORT: usize = 2;

    table!(Bin, "Bins", "A place for parts.", i32, Self, SHORT + 1, State::Open, #[odata(default = -4)] count: i16);
}

#[test]
fn a_model_can_come_from_macro_rules() {
    let client = Client::new(service!("Test", generated));
    client.post("Bins", json!({"Code": "abcd"})).is(400);
    client.post("Bins", json!({"Code": "abc"})).is(201);
    assert_eq!(client.value("Bins(1)/Test.Plus(Count=5)"), 1);
    let metadata = client.get("$metadata").is(200).text();
    for part in [
        "A place for parts.",
        "DefaultValue=\"Open\"",
        "NavigationProperty Name=\"Parent\"",
    ] {
        assert!(metadata.contains(part), "{metadata} lacks {part}");
    }
}

mod conditional {
    use odata_runtime::prelude::*;

    #[entity_set]
    #[derive(Clone, EntityType)]
    pub struct Part {
        #[cfg(not(test))]
        absent: Missing,
        #[cfg_attr(test, odata(key))]
        id: i32,
        #[cfg(test)]
        present: bool,
        #[odata(skip, default = -1)]
        offset: i16,
    }

    #[operations]
    impl Part {
        #[cfg(not(test))]
        #[function]
        fn offset(&self) -> Missing {}

        #[function]
        #[cfg(test)]
        fn offset(&self) -> i16 {
            self.offset
        }
    }

    #[function]
    #[cfg(not(test))]
    fn absent() -> Missing {}
}

#[test]
fn what_is_configured_out_is_not_in_the_model() {
    let client = Client::new(service!("Test", conditional));
    client
        .post("Parts", json!({"Id": 1, "Present": true}))
        .is(201);
    assert_eq!(client.read("Parts(1)"), json!({"Id": 1, "Present": true}));
    assert_eq!(client.value("Parts(1)/Test.Offset()"), -1);
    client.get("Absent()").is(404);
}

mod beside_serde {
    use odata_runtime::prelude::*;

    #[derive(Clone, serde::Serialize, serde::Deserialize, EntityType)]
    #[serde(rename_all = "camelCase")]
    #[entity_set]
    pub struct Account {
        #[odata(key)]
        #[serde(rename = "skip")]
        account_id: i32,
        #[serde(skip_serializing_if = "Option::is_none")]
        nick_name: Option<String>,
        #[serde(skip)]
        #[odata(hidden)]
        password: String,
    }
}

#[test]
fn serde_keeps_its_own_names() {
    let account: beside_serde::Account =
        serde_json::from_value(json!({"skip": 1, "nickName": "a"})).unwrap();
    let client = Client::new(service!("Test", beside_serde).seed([account]));
    assert_eq!(
        client.read("Accounts(1)"),
        json!({"AccountId": 1, "NickName": "a"})
    );
}

#[allow(dead_code, unused_macros)]
#[no_implicit_prelude]
mod shadowed {
    use ::odata_runtime::{
        ComplexType, EntityType, EnumType, TypeDefinition, action, entity_set, hook, operations,
    };
    use ::std::clone::Clone;

    struct Ok;
    struct Err;
    struct Some;
    struct None;
    struct Vec;
    mod core {}
    mod std {}
    mod diagnostic {}
    mod odata_runtime {}
    macro_rules! vec {
        () => {};
    }

    #[derive(Clone, EnumType)]
    pub enum Option {
        Some,
        None,
    }

    #[derive(Clone, TypeDefinition)]
    pub struct String(i32);

    #[derive(Clone, ComplexType)]
    pub struct Box {
        #[odata(unit = "cm")]
        width: String,
    }

    #[derive(Clone, EntityType)]
    pub struct Result {
        #[odata(key)]
        id: i32,
        option: Option,
        r#box: Box,
    }

    #[derive(Clone, EntityType)]
    pub struct Value {
        #[odata(base)]
        result: Result,
    }

    #[derive(Clone, EntityType)]
    #[entity_set("Results")]
    pub enum Any {
        Result(Result),
        Value(Value),
    }

    #[operations]
    impl Result {
        #[action]
        async fn choose(&mut self, option: Option) {
            self.option = option;
        }

        #[hook(before_create)]
        fn widen(&mut self) {
            self.r#box.width.0 += 1;
        }
    }
}

#[test]
fn a_model_can_reuse_the_names_of_the_standard_library() {
    let client = Client::new(service!("Test", shadowed));
    client
        .post(
            "Results",
            json!({"Id": 1, "Option": "None", "Box": {"Width": 3}}),
        )
        .is(201);
    client
        .post("Results(1)/Test.Choose", json!({"Option": "Some"}))
        .is(204);
    assert_eq!(
        client.read("Results(1)"),
        json!({"Id": 1, "Option": "Some", "Box": {"Width": 4}})
    );
}

mod circular {
    use odata_runtime::prelude::*;

    #[derive(Clone, EntityType)]
    #[entity_set("Nodes")]
    pub enum Node {
        Shortcut(Box<Shortcut>),
        Folder(Folder),
        Item(Item),
    }

    #[derive(Clone, EntityType)]
    pub struct Shortcut {
        #[odata(base)]
        folder: Folder,
        #[odata(references = Node)]
        target_id: Option<i32>,
    }

    #[derive(Clone, EntityType)]
    pub struct Folder {
        #[odata(base)]
        item: Item,
    }

    #[derive(Clone, EntityType)]
    pub struct Item {
        #[odata(key)]
        id: i32,
        #[odata(references = Folder)]
        parent_id: Option<i32>,
    }
}

#[test]
fn a_base_can_refer_to_the_types_that_inherit_its_key() {
    let client = Client::new(service!("Test", circular));
    client
        .post("Nodes", json!({"@odata.type": "#Test.Folder", "Id": 1}))
        .is(201);
    client
        .post("Nodes", json!({"Id": 2, "ParentId": 1}))
        .is(201);
    assert_eq!(client.value("Nodes(2)/Parent/Id"), 1);
}
