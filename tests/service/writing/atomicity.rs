//! A change set that fails at any step leaves the data as it was.

use proptest::prelude::*;
use proptest::sample::{Index, select, subsequence};

use super::batch_multipart::{batch, change_set, part, statuses};
use super::{dump, json, post, seeded, staff};
use crate::support::Json;

type Step = (&'static str, &'static str, &'static str);

/// These succeed in any order and selection.
const GOOD: &[Step] = &[
    (
        "POST",
        "Teams",
        r#"{"Code":"A","Name":"A","Employees":[{"Name":"Fay","Projects":[{"Title":"C"}]}]}"#,
    ),
    ("PUT", "Teams('B')", r#"{"Name":"B"}"#),
    (
        "PATCH",
        "Employees(3)",
        r#"{"Office":{"Position":{"Seat":"S"}}}"#,
    ),
    ("PUT", "Employees(5)/Name", r#"{"value":"Eve"}"#),
    ("POST", "Employees(3)/Skills", r#"{"value":"c"}"#),
    (
        "POST",
        "Employees(3)/Projects/$ref",
        r#"{"@odata.id":"Projects(1)"}"#,
    ),
    ("DELETE", "Employees(2)/Projects/$ref", "null"),
    (
        "PUT",
        "Lockers(2)/Owner/$ref",
        r#"{"@odata.id":"Employees(5)"}"#,
    ),
    ("DELETE", "Employees(1)", "null"),
    ("DELETE", "Teams('ENG')", "null"),
    ("POST", "Employees(2)/Staff.Raise", r#"{"Amount":5}"#),
    ("PATCH", "Shifts/$each", r#"{"Hours":2}"#),
    (
        "PATCH",
        "Teams",
        r#"{"value":[{"Code":"C","Name":"C"},{"Code":"OPS","Name":"O"}]}"#,
    ),
];

/// These fail whatever came before, several of them after they have written.
const BAD: &[Step] = &[
    ("POST", "Teams", r#"{"Code":"HR","Name":"Again"}"#),
    (
        "POST",
        "Teams",
        r#"{"Code":"Z","Name":"Z","Employees":[{"Name":"Gus"},{}]}"#,
    ),
    ("PATCH", "Employees/$each", r#"{"Badge":"Same"}"#),
    ("PATCH", "Projects(1)", r#"{"Title":"No ETag"}"#),
    ("POST", "Employees(4)/Staff.Raise", r#"{"Amount":0}"#),
    ("DELETE", "Employees(4)", "null"),
    ("DELETE", "Nowhere", "null"),
];

/// The status of each response to the steps as one change set, and whether the data has changed.
fn run(steps: &[Step], as_json: bool) -> (Vec<u16>, bool) {
    let (client, steps) = (
        staff(),
        steps
            .iter()
            .enumerate()
            .map(|(id, step)| (id.to_string(), step)),
    );
    // These go through the indexes of foreign keys and links, which a rollback must restore too.
    let state = || {
        (
            dump(&client),
            client.value("Employees?$expand=Reports,Shifts,Locker"),
            client.value("Projects?$expand=Members"),
        )
    };
    let before = state();
    let statuses = if as_json {
        let requests = steps.map(|(id, (method, url, body))| {
            json!({"id": id, "atomicityGroup": "g", "method": method, "url": url, "body": body.parse::<Json>().unwrap()})
        });
        let reply = client
            .send(post(
                "$batch",
                json!({"requests": requests.collect::<Json>()}),
            ))
            .is(200)
            .json();
        serde_json::from_value(super::column(&reply["responses"], "status")).unwrap()
    } else {
        let parts: Vec<_> = steps
            .map(|(id, (method, url, body))| part(&id, &format!("{method} {url}"), body))
            .collect();
        statuses(client.send(batch(&[change_set(&parts)])))
    };
    (statuses, state() != before)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_failed_step_undoes_its_change_set(
        mut steps in subsequence(GOOD, 1..GOOD.len()).prop_shuffle(),
        bad in select(BAD),
        position: Index,
        as_json: bool,
    ) {
        let (statuses, changed) = run(&steps, as_json);
        prop_assert!(changed && statuses.iter().all(|status| *status < 300), "{statuses:?}");
        let position = position.index(steps.len() + 1);
        steps.insert(position, bad);
        let (statuses, changed) = run(&steps, as_json);
        prop_assert!(!changed);
        prop_assert!(statuses.iter().all(|status| (400..500).contains(status)), "{statuses:?}");
        prop_assert_eq!(statuses.iter().position(|status| *status != 424), Some(if as_json { position } else { 0 }));
    }
}
