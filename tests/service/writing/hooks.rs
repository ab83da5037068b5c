//! Hooks run on every route by which an entity is written.

use std::sync::{Arc, Mutex};

use odata_runtime::prelude::*;

use super::*;

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

#[derive(Clone, EntityType)]
#[entity_set]
struct Garden {
    #[odata(key)]
    id: i32,
    #[odata(contained)]
    ponds: Vec<Pond>,
}

#[derive(Clone, EntityType)]
struct Pond {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Plant {
    #[odata(key)]
    id: i32,
    name: String,
    #[odata(default = 0)]
    height: i32,
    #[odata(references = Garden, partner = "Plants", on_delete = cascade)]
    garden_id: Option<i32>,
}

#[operations]
impl Plant {
    #[hook(before_create, before_update)]
    fn tidy(&mut self, previous: Previous<Self>) -> Result<(), ODataError> {
        self.name = self.name.to_lowercase();
        let weed =
            (self.name == "weed").then(|| ODataError::bad_request("No weeds").with_target("Name"));
        let shrunk = previous
            .as_ref()
            .is_some_and(|previous| previous.height > self.height);
        let shrunk =
            shrunk.then(|| ODataError::bad_request("Plants only grow").with_target("Height"));
        ODataError::gather(weed.into_iter().chain(shrunk))
    }

    #[hook(before_delete)]
    fn protect(&self) -> Result<(), ODataError> {
        if self.name == "oak" {
            Err(ODataError::forbidden("Oaks are protected"))
        } else {
            Ok(())
        }
    }

    #[hook(after_create, after_update)]
    fn saved(&self, log: State<Log>) -> Result<(), ODataError> {
        log.0.lock().unwrap().push(format!("saved {}", self.name));
        if self.name == "nettle" {
            Err(ODataError::conflict("It stings"))
        } else {
            Ok(())
        }
    }

    #[hook(after_delete)]
    fn deleted(&self, log: State<Log>) {
        log.0.lock().unwrap().push(format!("deleted {}", self.name));
    }

    #[action]
    fn relabel(&mut self, name: String) {
        self.name = name;
    }
}

#[operations]
impl Pond {
    #[hook(after_create, after_delete)]
    fn changed(&self, log: State<Log>) {
        log.0.lock().unwrap().push(format!("pond {}", self.id));
    }
}

#[action]
async fn sow(context: &Context, name: String) -> Result<(), ODataError> {
    context
        .set()
        .insert(Plant {
            id: 9,
            name,
            height: 0,
            garden_id: None,
        })
        .await
        .map(drop)
}

#[action]
async fn uproot(context: &Context, id: i32) -> Result<(), ODataError> {
    context.set::<Plant>().delete(id).await
}

/// The status of a request, and what the `after` hooks have seen of it.
fn outcome(request: Request) -> (u16, Vec<String>) {
    let (client, log) = gardens();
    let status = client.send(request).response.status();
    (status, log.0.lock().unwrap().clone())
}

fn gardens() -> (Client, Log) {
    let plants = [(1, "fern"), (2, "oak")].map(|(id, name)| Plant {
        id,
        name: name.into(),
        height: 5,
        garden_id: Some(id),
    });
    let (log, gardens) = (
        Log::default(),
        [1, 2].map(|id| Garden {
            id,
            ponds: Vec::new(),
        }),
    );
    let client = Client::new(
        service!("Gardens", self)
            .state(log.clone())
            .seed(gardens)
            .seed(plants),
    );
    log.0.lock().unwrap().clear();
    (client, log)
}

fn routes_that_name(name: &str) -> [Request; 12] {
    let new = || json!({"Id": 9, "Name": name});
    [
        post("Plants", new()),
        put("Plants(9)", new()),
        post("Gardens(1)/Plants", new()),
        post("Gardens", json!({"Id": 9, "Plants": [new()]})),
        patch("Gardens(1)", json!({"Plants@delta": [new()]})),
        patch("Plants", json!({"value": [new()]})),
        patch("Plants(1)", json!({"Name": name})),
        put("Plants(1)/Name", json!({"value": name})),
        Request::put("Plants(1)/Name/$value").body(name),
        patch("Gardens(1)/Plants/$each", json!({"Name": name})),
        post("Plants(1)/Gardens.Relabel", json!({"Name": name})),
        post("Sow", json!({"Name": name})),
    ]
}

fn routes_that_delete(id: i32) -> [Request; 5] {
    [
        Request::delete(format!("Plants({id})")),
        Request::delete(format!("Gardens({id})")),
        Request::delete(format!("Gardens({id})/Plants/$each")),
        patch("Plants", json!({"value": [{"@removed": {}, "Id": id}]})),
        post("Uproot", json!({"Id": id})),
    ]
}

#[test]
fn a_hook_amends_or_refuses_on_every_route() {
    for request in routes_that_name("ROSE") {
        assert_eq!(outcome(request.clone()).1, ["saved rose"], "{request:?}");
    }
    for request in routes_that_name("WEED") {
        assert_eq!(outcome(request.clone()), (400, Vec::new()), "{request:?}");
    }
}

#[test]
fn a_hook_sees_or_prevents_a_deletion_on_every_route() {
    for request in routes_that_delete(1) {
        assert_eq!(
            outcome(request.clone()),
            (204, vec!["deleted fern".into()]),
            "{request:?}"
        );
    }
    for request in routes_that_delete(2) {
        assert_eq!(outcome(request.clone()), (403, Vec::new()), "{request:?}");
    }
}

#[test]
fn a_change_of_foreign_key_is_an_update() {
    assert_eq!(
        outcome(post("Gardens(2)/Plants/$ref", json!({"@id": "Plants(1)"}))).1,
        ["saved fern"]
    );
}

#[test]
fn contained_entities_have_hooks() {
    let (client, log) = gardens();
    client
        .post("Gardens", json!({"Id": 9, "Ponds": [{"Id": 1}]}))
        .is(201);
    client.post("Gardens(9)/Ponds", json!({"Id": 2})).is(201);
    client.delete("Gardens(9)").is(204);
    assert_eq!(
        *log.0.lock().unwrap(),
        ["pond 1", "pond 2", "pond 1", "pond 2"]
    );
}

#[test]
fn a_hook_reports_several_faults_and_sees_the_previous_state() {
    let error = gardens()
        .0
        .patch("Plants(1)", json!({"Name": "weed", "Height": 4}))
        .refused(400, "grow");
    assert_eq!(targets(&error), ["Height", "Name"]);
}

#[test]
fn after_hooks_wait_for_the_whole_change_set() {
    for (second, expected) in [("IVY", vec!["saved rose", "saved ivy"]), ("WEED", vec![])] {
        let part = |name| json!({"id": name, "atomicityGroup": "g", "method": "patch", "url": "Plants(1)", "body": {"Name": name}});
        assert_eq!(
            outcome(post(
                "$batch",
                json!({"requests": [part("ROSE"), part(second)]})
            ))
            .1,
            expected
        );
    }
}

#[test]
fn the_failure_of_an_after_hook_leaves_the_write_standing() {
    let (client, _) = gardens();
    assert_eq!(
        client
            .patch("Plants(1)", json!({"Name": "Nettle"}))
            .is(200)
            .json()["Name"],
        "nettle"
    );
    assert_eq!(client.value("Plants(1)/Name"), "nettle");
}
