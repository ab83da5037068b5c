//! A list is read-only and has every query option.

use std::sync::atomic::{AtomicI32, Ordering};

use super::bank::{Branch, bank, model};
use crate::support::{Client, json};

#[test]
fn a_list_is_queried_like_any_set() {
    let (s, _) = bank();
    assert_eq!(s.ids("Branches"), [1, 2, 3]);
    assert_eq!(
        s.ids("Branches?$filter=contains(City,'o')&$orderby=City desc"),
        [3, 1]
    );
    assert_eq!(s.value("Branches(2)/City"), "Bern");
    assert_eq!(
        s.pages("Branches", 2)
            .iter()
            .map(Vec::len)
            .collect::<Vec<_>>(),
        [2, 1]
    );
    s.get("Branches(4)").is(404);
}

#[test]
fn a_list_cannot_be_written() {
    let (s, _) = bank();
    s.post("Branches", json!({"Id": 4, "City": "Riga"})).is(405);
    s.patch("Branches(1)", json!({"City": "Riga"})).is(405);
    s.delete("Branches(3)").is(405);
}

#[test]
fn each_request_reads_the_list_once() {
    let calls = AtomicI32::new(0);
    let s = Client::new(model().list(move || {
        let id = calls.fetch_add(1, Ordering::Relaxed);
        async move {
            Ok(vec![Branch {
                id,
                city: String::new(),
            }])
        }
    }));
    let first = s.ids("Branches?$count=true")[0];
    assert_eq!(s.ids("Branches"), [first + 1]);
}
