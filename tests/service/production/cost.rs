//! A costly request is stopped, leaves nothing behind, and does not hold up its worker.

use std::cell::RefCell;

use futures_util::future::join_all;

use super::*;
use crate::database::Scratch;

const OVERDUE: &str = "limit time of 1s";

fn hurried() -> Limits {
    Limits::default().time(Duration::from_secs(1))
}

/// A condition that tries every five of the nodes that `start` leads to, and never holds.
fn lambdas(start: &str, also: &str) -> String {
    let open =
        format!("{start}Parent/Children/any(a:a/Parent/Children/any(b:b/Parent/Children/any(c:");
    format!(
        "{open}c/Parent/Children/any(d:d/Parent/Children/any(e:{also}a/Id add b/Id add c/Id add d/Id add e/Id lt 0)))))"
    )
}

/// Aliases from `@a0` on, of which each uses the next twice.
fn doubling(times: usize, twice: &str, last: &str) -> String {
    let aliases =
        (0..times).map(|n| format!("&@a{n}={}", twice.replace('~', &format!("@a{}", n + 1))));
    format!("{}&@a{times}={last}", aliases.collect::<String>())
}

/// Transformations that make `A<times>`, a text of two to the power of `times + 1` bytes.
fn long_text(times: usize) -> String {
    let steps = (0..times).map(|n| format!("/compute(concat(A{n},A{n}) as A{})", n + 1));
    format!("compute(Name as A0){}", steps.collect::<String>())
}

/// Starts a request and then a cheap one on the same thread. The time limit must stop the first
/// after the second.
#[track_caller]
fn is_overtaken_and_stopped(s: &Client, costly: Request) {
    let (ended, asked) = (RefCell::new(Vec::new()), format!("{costly:?}"));
    runtime().block_on(join_all([costly, Request::get("Tags/$count")].map(
        async |request| {
            let response = s.service.handle(request).await;
            ended
                .borrow_mut()
                .push(response.text().chars().take(300).collect::<String>());
        },
    )));
    let ended = ended.into_inner();
    assert!(
        ended[0] == "3" && ended[1].contains(OVERDUE),
        "{ended:?} for {asked:.300}"
    );
}

#[test]
fn the_time_limit_stops_a_query_while_its_worker_answers_another() {
    let s = limited(hurried().response_entities(usize::MAX));
    let costly = lambdas("", "");
    for url in [
        format!("Nodes?$filter={costly}"),
        format!("Nodes/$count?$filter={costly}"),
        format!("Nodes?$orderby={costly}"),
        format!("Nodes?$apply=groupby((Name),filter({costly})/aggregate($count as N))"),
        format!("$crossjoin(Nodes,Tags)?$filter={}", lambdas("Nodes/", "")),
        format!(
            "Nodes?$filter={}{}",
            lambdas("", "@a0 or "),
            doubling(10, "~ or ~", "Id lt 0")
        ),
        format!(
            "Nodes?$filter={}",
            lambdas("", "matchesPattern(e/Name,'(a|b){900}') or ")
        ),
        format!(
            "Nodes?$filter={}",
            lambdas("", "matchesPattern(e/Name,concat(e/Name,'{9000}')) or ")
        ),
        format!(
            "Nodes?$apply=filter(Id eq 2)/{}/filter({})",
            long_text(22),
            lambdas("", "A22 ne A22 or ")
        ),
        format!(
            "Nodes?$select=Id&$expand={}",
            nested("Parent($expand=Children($expand=", "Parent", "))", 3)
        ),
    ] {
        is_overtaken_and_stopped(&s, Request::get(url));
    }
}

#[test]
fn a_write_whose_response_is_too_costly_is_undone() {
    let s = limited(hurried());
    let url = format!(
        "Nodes?$expand=Parent($expand=Children($filter={}))",
        lambdas("", "")
    );
    is_overtaken_and_stopped(&s, Request::post(url).json(json!({"ParentId": 1})));
    assert_eq!(s.count("Nodes"), yard::NODES);
}

#[test]
fn a_large_body_is_read_while_the_worker_answers_another() {
    let (s, ended) = (
        Client::as_built(yard(&Gate::default())),
        RefCell::new(Vec::new()),
    );
    let large = Request::post("Nodes").json("[".to_owned() + &" ".repeat(2 << 20));
    runtime().block_on(join_all([large, Request::get("Tags")].map(
        async |request| {
            let status = s.service.handle(request).await.status();
            ended.borrow_mut().push(status);
        },
    )));
    assert_eq!(ended.into_inner(), [200, 400]);
}

#[test]
fn values_that_multiply_are_stopped_by_their_size() {
    // In memory, because a database can count rows without making their values.
    let s = Client::as_built(yard(&Gate::default()).limits(Limits::default().held_bytes(1 << 20)));
    let lists = (0..40)
        .map(|n| format!("/compute(concat(A{n},A{n}) as A{})", n + 1))
        .collect::<String>();
    for query in [
        format!("$apply={}", long_text(50)),
        format!("$apply=compute([1,2] as A0){lists}/aggregate($count as N)"),
        format!(
            "$apply={}{}/aggregate($count as N)",
            long_text(8),
            "/concat(identity,identity)".repeat(12)
        ),
    ] {
        s.get(&format!("Nodes?{query}"))
            .refused(400, "limit held_bytes of 1048576");
    }
    let replaced = |times| nested("replace(", "Name", ",'a','aaaaaaaaaaaaaaaa')", times);
    for query in [
        format!("$filter={} eq ''", replaced(20)),
        format!("$orderby={}", replaced(4)),
    ] {
        let refused = runtime().block_on(
            s.service
                .v2()
                .handle(Request::get(format!("Nodes?{query}"))),
        );
        assert!(
            refused.text().contains("limit held_bytes of 1048576"),
            "{:.300}",
            refused.text()
        );
    }
    let wide = nested("Parent($expand=Children($expand=", "Parent", "))", 3);
    plain()
        .get(&format!("Nodes?$expand={wide}"))
        .refused(400, "limit response_entities of 100000");
}

#[test]
fn computed_values_that_double_are_not_spelled_out_for_a_database() {
    let scratch = Scratch::sqlite();
    let builder = yard(&Gate::default()).limits(Limits::default().held_bytes(1 << 20));
    let s = Client::as_built(builder.store(scratch.database().create_missing()));
    s.get(&format!("Nodes?$apply={}", long_text(50)))
        .refused(400, "limit held_bytes");
    assert_eq!(
        s.ids(&format!(
            "Nodes?$apply=filter(Id eq 2)/{}/filter(length(A12) eq 8192)",
            long_text(12)
        )),
        [2]
    );
}

#[test]
fn an_alias_cannot_multiply_a_long_literal_or_a_large_pattern() {
    let s = plain();
    for last in [
        format!("Name eq '{}'", "x".repeat(30_000)),
        "matchesPattern(Name,'a{9000}')".to_owned(),
    ] {
        s.get(&format!("Nodes?$filter=@a0{}", doubling(0, "", &last)))
            .is(200);
        s.get(&format!(
            "Nodes?$filter=@a0{}",
            doubling(12, "~ or ~", &last)
        ))
        .refused(400, "limit query_size");
    }
}

#[test]
fn names_that_are_each_compared_with_all_the_others_are_limited() {
    let s = plain();
    for (around, item, separator) in [
        ("~", "@a#=1", "&"),
        ("$expand=Parent(~)", "@a#=1", ";"),
        ("$select=~", "a#", ","),
        ("$apply=groupby((~))", "a#", ","),
        ("$compute=~", "1 as a#", ","),
        ("$apply=aggregate(~)", "$count as a#", ","),
        ("$compute={~} as A", r#""a#":1"#, ","),
    ] {
        let ask = |count: usize| {
            let items: Vec<_> = (0..count)
                .map(|n| item.replace('#', &n.to_string()))
                .collect();
            s.send(
                Request::post("Nodes/$query?$top=1")
                    .body(around.replace('~', &items.join(separator))),
            )
        };
        ask(500).is(200);
        ask(20_000).refused(400, "exceeds the limit");
    }
    for (open, close) in [('(', ')'), ('[', ']')] {
        let values = format!("$filter=Id in {open}{}2{close}", "0,".repeat(5_000));
        assert_eq!(
            s.send(Request::post("Nodes/$query").body(values))
                .is(200)
                .json()["value"][0]["Id"],
            2
        );
    }
}

#[test]
fn a_pattern_is_refused_before_it_can_cost_too_much() {
    let s = plain();
    let matching = |text: &str, pattern: &str| {
        s.get(&format!(
            "Nodes?$apply=top(1)/{}/filter(matchesPattern({text},{pattern}))&$select=Id",
            long_text(16)
        ))
    };
    matching("A16", "'(a|b){2000}c'").refused(400, "could exceed the limit time");
    matching("Name", "A16").refused(400, "longer than 32768 bytes");
    matching("Name", "'(?P<x>a)'").refused(400, "ECMAScript");
    matching("Name", "'(?<=a)b'").refused(400, "cannot be used");
    // With captures these groups would take six gigabytes.
    for pattern in [
        format!("'{}b'", "()".repeat(10_000)),
        r"'^(?<first>a)[(]?\(?(b)$'".to_owned(),
    ] {
        assert_eq!(
            matching("Name", &pattern).is(200).json()["value"],
            json!([{"Id": 1}])
        );
    }
}

fn an_action_that_waits_is_undone(s: &Client) {
    s.post("TagAndWait", json!({})).refused(503, OVERDUE);
    let requests = [
        ("POST", "Tags", json!({"Text": "d"})),
        ("POST", "TagAndWait", json!({})),
    ];
    assert_eq!(
        statuses(s.send(batch(Some("g"), &requests))),
        json!([424, 503])
    );
    assert_eq!(s.count("Tags"), 3);
    let requests = [&requests[..], &[("POST", "Tags", json!({"Text": "e"}))]].concat();
    assert_eq!(
        statuses(s.send(batch(None, &requests))),
        json!([201, 503, 503])
    );
    assert_eq!(s.column("Tags", "Text"), json!(["a", "b", "c", "d"]));
}

#[test]
fn the_time_limit_is_for_waiting_too_and_for_a_whole_batch() {
    an_action_that_waits_is_undone(&limited(hurried()));
}

#[test]
fn the_time_limit_interrupts_sqlite_and_frees_its_connections() {
    let scratch = Scratch::sqlite();
    let s = Client::as_built(
        yard(&Gate::default())
            .limits(hurried())
            .store(scratch.database().create_missing()),
    );
    s.get(&format!("Nodes?$filter={}", lambdas("", "")))
        .refused(503, OVERDUE);
    s.delete(&format!("Nodes/$filter(@f)/$each?@f={}", lambdas("", "")))
        .refused(503, OVERDUE);
    an_action_that_waits_is_undone(&s);
}

#[test]
fn requests_that_wait_do_not_keep_the_threads_from_those_that_compute() {
    let gate = Gate::default();
    let s = Client::new(yard(&gate));
    let request = batch(
        None,
        &[("GET", "Toil()", Json::Null), ("GET", "Wait()", Json::Null)],
    );
    let responses = runtime().block_on(async {
        let all = join_all((0..20).map(|_| s.service.handle(request.clone())));
        let opening = async {
            let arrived = tokio::time::timeout(Duration::from_secs(25), gate.arrivals(20)).await;
            gate.open();
            arrived.expect("some never had a thread");
        };
        tokio::join!(all, opening).0
    });
    assert!(
        responses
            .iter()
            .all(|response| response.text().matches(r#""status":200"#).count() == 2)
    );
}

#[test]
fn a_request_that_is_dropped_is_undone_unless_its_commit_has_begun() {
    for (url, body, tags) in [
        ("TagAndWait", json!({}), 3),
        ("Tags", json!({"Text": "announced"}), 4),
    ] {
        let gate = Gate::default();
        let s = Client::new(yard(&gate));
        runtime().block_on(async {
            tokio::select! {
                response = s.service.handle(Request::post(url).json(body)) => panic!("{response:?}"),
                () = gate.arrivals(1) => gate.open(),
            }
            if tags == 4 {
                tokio::time::timeout(Duration::from_secs(60), gate.passage()).await.expect("the hook was dropped");
            }
        });
        assert_eq!(s.count("Tags"), tags);
    }
}
