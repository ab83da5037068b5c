//! A collection gets one write for a request, and is listed only when nothing else will do.

use odata_runtime::Request;

use super::bank::{bank, change_set};
use crate::support::{json, runtime};

#[test]
fn each_request_makes_one_write() {
    let (s, ledger) = bank();
    s.post("Accounts", json!({"Balance": 5, "BranchId": 3}))
        .is(201);
    s.patch("Accounts(4)", json!({"Balance": 6}));
    s.delete("Accounts(4)").is(204);
    assert_eq!(ledger.writes(), ["insert 4", "update 5 to 6", "delete 4"]);
}

#[test]
fn an_invalid_write_never_arrives() {
    let (s, ledger) = bank();
    s.patch("Accounts(1)", json!({"Balance": -1})).is(400);
    s.send(
        Request::patch("Accounts(1)")
            .header("If-Match", "W/\"stale\"")
            .json(json!({"Balance": 1})),
    )
    .is(412);
    assert!(ledger.writes().is_empty());
}

#[test]
fn a_change_set_of_one_write_works() {
    let (s, ledger) = bank();
    let responses = change_set(&s, &[("Accounts(1)", json!({"Balance": 11}))]);
    assert!(
        responses[0]["status"].as_u64().unwrap() < 300,
        "{responses:?}"
    );
    assert_eq!(ledger.writes(), ["update 10 to 11"]);
}

#[test]
fn two_writes_are_refused_before_either_is_made() {
    let (s, ledger) = bank();
    let responses = change_set(
        &s,
        &[
            ("Accounts(1)", json!({"Balance": 0})),
            ("Accounts(2)", json!({"Balance": 30})),
        ],
    );
    assert!(
        responses
            .iter()
            .any(|response| response["body"]["error"]["code"] == "NotAtomic"),
        "{responses:?}"
    );
    assert!(ledger.writes().is_empty());
}

#[test]
fn keys_plain_pages_and_counts_need_no_list() {
    let (s, ledger) = bank();
    assert_eq!(s.read("Accounts(2)")["Balance"], 20);
    assert_eq!(ledger.calls(), ["get"]);
    assert_eq!(
        s.pages("Accounts", 2)
            .iter()
            .map(Vec::len)
            .collect::<Vec<_>>(),
        [2, 1]
    );
    assert_eq!(ledger.calls(), ["page", "page"]);
    assert_eq!(s.ids("Accounts?$skip=1&$top=1"), [2]);
    assert_eq!(ledger.calls(), ["page"]);
    assert_eq!(s.count("Accounts"), 3);
    assert_eq!(ledger.calls(), ["count"]);
    assert_eq!(s.ids("Accounts?$filter=Balance gt 10"), [2, 3]);
    assert_eq!(ledger.calls(), ["list"]);
}

#[test]
fn concurrent_actions_lose_no_update() {
    let (s, _) = bank();
    let statuses = runtime().block_on(async {
        let mut tasks = tokio::task::JoinSet::new();
        for service in vec![s.service.clone(); 20] {
            tasks.spawn(async move {
                service
                    .handle(Request::post("Accounts(1)/Bank.Deposit").json("{}"))
                    .await
                    .status()
            });
        }
        tasks.join_all().await
    });
    assert_eq!(statuses, [204; 20]);
    assert_eq!(s.value("Accounts(1)/Balance"), 30);
}

#[test]
fn an_update_by_key_needs_no_list_and_a_deleted_key_does_not_come_again() {
    let (s, ledger) = bank();
    s.send(
        Request::patch("Accounts(1)")
            .header("If-Match", "*")
            .json(json!({"Balance": 6})),
    )
    .is(200);
    assert!(!ledger.calls().contains(&"list".to_owned()));
    s.post("Accounts", json!({"Balance": 5, "BranchId": 3}))
        .is(201);
    s.delete("Accounts(4)").is(204);
    assert_eq!(
        s.post("Accounts", json!({"Balance": 5, "BranchId": 3}))
            .is(201)
            .json()["Id"],
        5
    );
}

#[test]
fn an_update_gets_its_entity_once() {
    let (s, ledger) = bank();
    s.patch("Accounts(1)", json!({"Balance": 6})).is(200);
    assert_eq!(ledger.calls(), ["get", "update 10 to 6"]);
}

/// The application has the storage of its collection, and changes that without the engine.
mod shared {
    use std::collections::BTreeMap;
    use std::sync::{Arc, Mutex};

    use odata_runtime::prelude::*;
    use odata_runtime::store::Collection;

    use crate::support::{Client, json};

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Item {
        #[odata(key)]
        id: i32,
        #[odata(alternate_key)]
        code: String,
        stock: i32,
        name: Option<String>,
    }

    #[derive(Clone)]
    struct Items(Arc<Mutex<BTreeMap<i32, Item>>>);

    #[operations]
    impl Item {
        #[action]
        async fn restock(&self, items: State<Items>, context: &Context) -> Result<i32, ODataError> {
            context.set::<Item>().get(self.id).await?;
            items.0.lock().unwrap().get_mut(&self.id).unwrap().stock += 5;
            Ok(context.set::<Item>().get(self.id).await?.unwrap().stock)
        }
    }

    impl Collection for Items {
        type Entity = Item;

        async fn list(&self) -> Result<Vec<Item>, ODataError> {
            Ok(self.0.lock().unwrap().values().cloned().collect())
        }

        async fn get(&self, id: i32) -> Result<Option<Item>, ODataError> {
            Ok(self.0.lock().unwrap().get(&id).cloned())
        }

        async fn insert(&self, new: Item) -> Result<(), ODataError> {
            self.0.lock().unwrap().insert(new.id, new);
            Ok(())
        }

        async fn update(&self, _: Item, new: Item) -> Result<(), ODataError> {
            self.insert(new).await
        }

        async fn delete(&self, old: Item) -> Result<(), ODataError> {
            self.0.lock().unwrap().remove(&old.id);
            Ok(())
        }
    }

    /// The items 1 and 2 have the same code, although the model says that codes are unique.
    fn client() -> Client {
        let item = |(id, code): (i32, &str)| {
            (
                id,
                Item {
                    id,
                    code: code.into(),
                    stock: 0,
                    name: None,
                },
            )
        };
        let items = Items(Arc::new(Mutex::new(
            [(1, "a"), (2, "a"), (3, "b")].map(item).into(),
        )));
        Client::as_built(
            service!("Depot", self)
                .collection(items.clone())
                .state(items),
        )
    }

    #[test]
    fn what_an_action_has_changed_is_read_and_is_not_overwritten() {
        let s = client();
        let requests = json!([
            {"id": "1", "atomicityGroup": "g", "method": "POST", "url": "Items(3)/Depot.Restock", "body": {}},
            {"id": "2", "atomicityGroup": "g", "method": "PATCH", "url": "Items(3)", "body": {"Name": "Tea"}},
        ]);
        let reply = s.post("$batch", json!({"requests": requests})).json();
        assert_eq!(reply["responses"][0]["body"]["value"], 5, "{reply}");
        assert_eq!(
            s.read("Items(3)"),
            json!({"Id": 3, "Code": "b", "Stock": 5, "Name": "Tea"})
        );
    }

    #[test]
    fn an_update_is_refused_only_for_a_duplicate_that_it_makes() {
        let s = client();
        s.patch("Items(1)", json!({"Name": "Tea"})).is(200);
        s.patch("Items(3)", json!({"Code": "a"}))
            .refused(409, "Code");
    }
}

mod unsigned {
    use std::collections::BTreeMap;
    use std::sync::Mutex;

    use odata_runtime::prelude::*;
    use odata_runtime::store::Collection;

    use crate::support::{Client, json};

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Note {
        #[odata(key, computed)]
        id: u64,
    }

    #[derive(Default)]
    struct Notes(Mutex<BTreeMap<u64, Note>>);

    impl Collection for Notes {
        type Entity = Note;

        async fn list(&self) -> Result<Vec<Note>, ODataError> {
            Ok(self.0.lock().unwrap().values().cloned().collect())
        }

        async fn get(&self, id: u64) -> Result<Option<Note>, ODataError> {
            Ok(self.0.lock().unwrap().get(&id).cloned())
        }

        async fn insert(&self, new: Note) -> Result<(), ODataError> {
            self.0.lock().unwrap().insert(new.id, new);
            Ok(())
        }

        async fn update(&self, _: Note, new: Note) -> Result<(), ODataError> {
            self.insert(new).await
        }

        async fn delete(&self, old: Note) -> Result<(), ODataError> {
            self.0.lock().unwrap().remove(&old.id);
            Ok(())
        }
    }

    #[test]
    fn a_deleted_key_does_not_come_again() {
        let s = Client::as_built(service!("Pad", self).collection(Notes::default()));
        s.post("Notes", json!({})).is(201);
        s.delete("Notes(1)").is(204);
        assert_eq!(s.post("Notes", json!({})).is(201).json()["Id"], 2);
    }
}
