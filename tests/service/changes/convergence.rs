//! A client that applies deltas ends equal to a fresh read, whatever is written between and during
//! its requests.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::database::Scratch;

const QUERIES: [&str; 8] = [
    "Orders?$filter=Total lt 50",
    "Orders?$compute=Total mul 2 as Twice&$select=Twice&$filter=Twice gt 40&$orderby=Total desc",
    "Orders?$filter=Customer/Name eq 'C1' or Tags/any(t: t/Weight eq 1)",
    "Orders?$select=Id&$expand=Customer($select=Name),Tags/$ref",
    "Customers?$expand=Notes,Orders($filter=Total lt 70;$expand=Tags)",
    "Customers?$select=Name&$expand=Orders($orderby=Total;$top=1;$count=true)",
    "Tags?$filter=Weight lt 2&$expand=Orders($expand=Customer($expand=Notes))",
    "Customers(1)/Orders?$expand=Tags",
];

struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) % bound
    }

    /// The first customer stays, and stays Ann's, since one query starts there.
    fn write(&mut self) -> (&'static str, String, Json) {
        let (order, customer, other) = (1 + self.below(9), 1 + self.below(4), 2 + self.below(3));
        let (tag, total, small) = (
            ["a", "b", "c"][self.below(3) as usize],
            self.below(100),
            self.below(3),
        );
        let owner = ["Ann", "Bo"][self.below(2) as usize];
        match self.below(15) {
            0 | 1 => ("PATCH", format!("Orders({order})"), json!({"Total": total})),
            2 | 3 => (
                "PATCH",
                format!("Orders({order})"),
                json!({"Total": total, "CustomerId": customer}),
            ),
            4 => ("DELETE", format!("Orders({order})"), Json::Null),
            5 | 6 => (
                "POST",
                format!("Orders({order})/Tags/$ref"),
                json!({"@odata.id": format!("Tags('{tag}')")}),
            ),
            7 => (
                "DELETE",
                format!("Tags('{tag}')/Orders({order})/$ref"),
                Json::Null,
            ),
            8 => ("PATCH", format!("Tags('{tag}')"), json!({"Weight": small})),
            9 => (
                "PATCH",
                format!("Customers({other})"),
                json!({"Name": format!("C{small}"), "Owner": owner}),
            ),
            10 => ("DELETE", format!("Customers({other})"), Json::Null),
            11 => (
                "PATCH",
                format!("Customers({customer})/Notes({small})"),
                json!({"Text": total.to_string()}),
            ),
            12 => (
                "DELETE",
                format!("Customers({customer})/Notes({small})"),
                Json::Null,
            ),
            13 => ("PATCH", "Customers(1)".to_owned(), json!({"Rating": total})),
            _ => ("DELETE", format!("Tags('{tag}')"), Json::Null),
        }
    }

    /// A change set of one or two writes. It may be refused, as when an entity is missing.
    fn change(&mut self, client: &Client) {
        let part = |id: u64| {
            let (method, url, body) = self.write();
            json!({"id": id.to_string(), "atomicityGroup": "g", "method": method, "url": url, "body": body})
        };
        let parts: Vec<_> = (0..2).map(part).collect();
        let reply = client
            .post(
                "$batch",
                json!({"requests": parts[..=self.below(2) as usize]}),
            )
            .is(200);
        assert!(!reply.text().contains("\"status\":5"), "{}", reply.text());
    }
}

/// What a client holds: each entity's values, and the links. The result itself is linked from the
/// empty id.
#[derive(Debug, Default, PartialEq)]
struct Copy {
    entities: BTreeMap<String, BTreeMap<String, Json>>,
    links: BTreeSet<(String, String, String)>,
}

impl Copy {
    fn apply(&mut self, source: &str, relationship: &str, member: &Json) {
        let text = |name: &str| member[name].as_str().map(str::to_owned);
        let context = text("@odata.context").unwrap_or_default();
        if let Some((source, target)) = text("source").zip(text("target")) {
            let link = (
                source,
                text("relationship")
                    .unwrap()
                    .rsplit('/')
                    .next()
                    .unwrap()
                    .to_owned(),
                target,
            );
            match context.ends_with("/$link") {
                true => self.links.insert(link),
                false => self.links.remove(&link),
            };
            return;
        }
        let id = text("@odata.id").or(text("@id")).or(text("id")).unwrap();
        let link = (source.to_owned(), relationship.to_owned(), id.clone());
        if member["reason"] == "deleted" {
            return self
                .links
                .retain(|(source, _, target)| *source != id && *target != id);
        } else if member.get("reason").or(member.get("@removed")).is_some() {
            self.links.remove(&link);
            return;
        } else if !context.ends_with("/$entity") {
            self.links.insert(link);
        }
        for (name, value) in member.as_object().unwrap() {
            let (property, annotation) = name.split_once('@').unwrap_or((name, ""));
            let related = value
                .as_array()
                .cloned()
                .unwrap_or_else(|| Vec::from_iter(value.is_object().then(|| value.clone())));
            let has = |annotation| member.get(format!("{property}@{annotation}")).is_some();
            match annotation.trim_start_matches("odata.") {
                "" | "delta" if has("navigationLink") || has("odata.navigationLink") => {
                    if annotation.is_empty() {
                        self.links
                            .retain(|(source, own, _)| (source, &**own) != (&id, property));
                    }
                    related
                        .iter()
                        .for_each(|member| self.apply(&id, property, member));
                }
                "" | "count" | "etag" | "mediaEtag" => drop(
                    self.entities
                        .entry(id.clone())
                        .or_default()
                        .insert(name.clone(), value.clone()),
                ),
                _ => {}
            }
        }
    }

    fn forget_the_unreachable(&mut self) {
        let mut reached = BTreeSet::from([String::new()]);
        for _ in 0..5 {
            let next: Vec<_> = self
                .links
                .iter()
                .filter(|link| reached.contains(&link.0))
                .map(|link| link.2.clone())
                .collect();
            reached.extend(next);
        }
        self.entities.retain(|id, _| reached.contains(id));
        self.links.retain(|link| reached.contains(&link.0));
    }
}

struct Follower {
    headers: [(&'static str, &'static str); 3],
    query: &'static str,
    link: String,
    copy: Copy,
}

impl Follower {
    fn new(query: &'static str, version: &'static str, caller: &'static str) -> Self {
        let headers = [
            ("OData-MaxVersion", version),
            ("Authorization", caller),
            ("Accept", "application/json;odata.metadata=full"),
        ];
        Self {
            headers,
            query,
            link: query.to_owned(),
            copy: Copy::default(),
        }
    }

    fn read(&mut self, client: &Client, request: Request) -> Reply {
        let request = self.headers.iter().fold(request, |request, (name, value)| {
            request.header(*name, *value)
        });
        let reply = client.send(request).is(200);
        reply.json()["value"]
            .as_array()
            .unwrap()
            .iter()
            .for_each(|member| self.copy.apply("", "", member));
        reply
    }

    fn catch_up(&mut self, client: &Client, mut between_pages: impl FnMut()) {
        loop {
            let reply = self.read(
                client,
                tracking(&self.link).header("Prefer", "odata.maxpagesize=2"),
            );
            if !reply.text().contains("nextLink") {
                self.link = link(&reply, "deltaLink");
                return self.copy.forget_the_unreachable();
            }
            self.link = link(&reply, "nextLink");
            between_pages();
        }
    }

    fn check(&mut self, client: &Client, case: u64) {
        self.catch_up(client, || ());
        let kept = std::mem::take(&mut self.copy);
        self.read(client, Request::get(self.query));
        assert_eq!(
            kept, self.copy,
            "case {case}: {} with {:?}",
            self.query, self.headers
        );
    }
}

/// Follows queries through some writes, in both versions: after each write, after every third, and
/// after them all.
pub fn converges_through(client: &Client, queries: &[&'static str], writes: Vec<Request>) {
    let mut followers = Vec::new();
    for (query, version) in queries
        .iter()
        .flat_map(|query| [(query, "4.0"), (query, "4.01")])
    {
        followers.extend(
            [1, 3, writes.len()]
                .map(|every| (every, Follower::new(query, version, "Bearer admin"))),
        );
    }
    followers
        .iter_mut()
        .for_each(|(_, follower)| follower.check(client, 0));
    for (done, write) in (1..).zip(writes) {
        let asked = format!("{write:?}");
        let reply = client.send(write);
        assert!(reply.response.status() < 300, "{asked}: {}", reply.text());
        for (_, follower) in followers.iter_mut().filter(|(every, _)| done % every == 0) {
            follower.check(client, done as u64);
        }
    }
}

fn converges(client: &Client, seed: u64, rounds: usize) {
    let mut followers = Vec::new();
    for (query, version) in QUERIES
        .into_iter()
        .flat_map(|query| [(query, "4.0"), (query, "4.01")])
    {
        followers.extend(
            ["Bearer admin", "Bearer Ann"].map(|caller| Follower::new(query, version, caller)),
        );
    }
    let mut dice = Dice(seed);
    for round in 0..rounds {
        let done = &AtomicBool::new(false);
        std::thread::scope(|scope| {
            // Every other round has only the writes between pages, and so is the same on each run.
            for mut dice in [Dice(dice.below(1 << 30)), Dice(dice.below(1 << 30))]
                .into_iter()
                .filter(|_| round % 2 == 1)
            {
                scope.spawn(move || {
                    (0..40)
                        .take_while(|_| !done.load(Ordering::Relaxed))
                        .for_each(|_| dice.change(client))
                });
            }
            for follower in &mut followers {
                dice.change(client);
                follower.catch_up(client, || dice.change(client));
            }
            done.store(true, Ordering::Relaxed);
        });
        followers
            .iter_mut()
            .for_each(|follower| follower.check(client, seed));
    }
}

#[test]
fn a_client_converges_in_memory() {
    (1..=4).for_each(|seed| converges(&Client::as_built(guarded(shop())), seed, 6));
}

fn converges_in(scratch: &Scratch) {
    converges(
        &Client::as_built(guarded(shop()).store(scratch.database().create_missing())),
        9,
        4,
    );
}

#[test]
fn a_client_converges_on_sqlite() {
    converges_in(&Scratch::sqlite());
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_client_converges_on_postgres() {
    converges_in(&Scratch::postgres());
}
