//! In a request with many entities, each hook runs once and sees all the writes before it.

use std::sync::{Arc, Mutex};

use odata_runtime::prelude::*;

use super::{MANY, counting, delta, list, removed};
use crate::database::Scratch;
use crate::support::{Json, json};

on_both!(
    hooks_run_once_and_see_earlier_writes,
    a_hook_after_the_commit_sees_the_row_as_it_was_inserted
);

/// What the hooks have seen.
#[derive(Clone, Default)]
struct Seen(Arc<Mutex<Vec<usize>>>);

mod rail {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Train {
        #[odata(key)]
        id: i32,
    }

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Wagon {
        #[odata(key)]
        id: i32,
        #[odata(references = Train, partner = "Wagons")]
        train_id: i32,
        #[odata(contained)]
        seal: Option<Seal>,
    }

    #[derive(Clone, EntityType)]
    struct Seal {
        #[odata(key)]
        id: i32,
    }

    #[operations]
    impl Seal {
        #[hook(before_create)]
        async fn count(&self, context: &Context, seen: State<Seen>) -> Result<(), ODataError> {
            let wagons = context.set::<Wagon>().all().await?.len();
            seen.0.lock().unwrap().push(wagons);
            Ok(())
        }
    }

    #[operations]
    impl Wagon {
        #[hook(after_create)]
        fn announce(&self, seen: State<Seen>) {
            seen.0.lock().unwrap().push(self.id as usize);
        }
    }
}

fn hooks_run_once_and_see_earlier_writes(scratch: &Scratch) {
    let seen = Seen::default();
    let model = service!("Rail", rail).state(seen.clone());
    let (service, statements) = counting(scratch.database().create_missing(), model);
    let post =
        |id: i32, wagons: Vec<Json>| service.post("Trains", json!({"Id": id, "Wagons": wagons}));
    let take_seen = || std::mem::take(&mut *seen.0.lock().unwrap());

    // Hooks that wait for the commit do not keep a request from being written in batches.
    post(1, list(100..100 + MANY, |id| json!({"Id": id}))).is(201);
    assert!(statements.take() < 10);
    assert_eq!(take_seen(), Vec::from_iter(100..140));

    let sealed = |id| json!({"Id": id, "Seal": (id % 10 == 5).then(|| json!({"Id": 1}))});
    post(2, list(200..200 + MANY, sealed)).is(201);
    let expected = [45, 55, 65, 75].into_iter().chain(200..240);
    assert_eq!(take_seen(), Vec::from_iter(expected));

    let with_taken_key = (300..320).chain([100]).chain(320..340);
    post(3, list(with_taken_key, sealed)).refused(409, "already has");
    assert_eq!(take_seen(), [85, 95]);
}

mod tickets {
    use super::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Ticket {
        #[odata(key)]
        id: i32,
        #[odata(database_default)]
        fare: i32,
    }

    #[operations]
    impl Ticket {
        #[hook(after_create)]
        fn announce(&self, seen: State<Seen>) {
            seen.0.lock().unwrap().push(self.fare as usize);
        }
    }
}

fn a_hook_after_the_commit_sees_the_row_as_it_was_inserted(scratch: &Scratch) {
    scratch.execute(
        "CREATE TABLE tickets (id integer PRIMARY KEY, fare integer NOT NULL DEFAULT (3 + 4))",
    );
    let seen = Seen::default();
    let (service, statements) = counting(
        scratch.database(),
        service!("Fares", tickets).state(seen.clone()),
    );
    let mut members = list(1..=MANY, |id| json!({"Id": id}));
    members.insert(20, json!({"Id": 5, "Fare": 1}));
    members.insert(30, removed(25));
    service.send(delta("Tickets", members)).is(204);
    assert!(statements.take() < 15);
    assert_eq!(*seen.0.lock().unwrap(), [7; MANY as usize]);
}
