//! A restricted caller gets the same responses, however all that it may not see is changed.

use odata_runtime::{Request, Rule, Service, ServiceBuilder};

use super::firm::{User, rules, world};
use super::queries::{Dice, read};
use crate::database::Scratch;
use crate::support::{Client, Json, Reply, eventually, json};

#[test]
fn in_memory() {
    holds(&Worlds::new(rules, || None));
}

#[test]
fn on_sqlite() {
    holds(&Worlds::new(rules, || Some(Scratch::sqlite())));
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn on_postgres() {
    holds(&Worlds::new(rules, || Some(Scratch::postgres())));
}

#[test]
fn a_weaker_rule_is_noticed() {
    let more_rows = || {
        rules()
            .into_iter()
            .chain([Rule::anyone().read(["Orders"]).rows("Id eq 4")])
            .collect()
    };
    let nothing_hidden = || rules().into_iter().take(5).collect();
    for weaker in [more_rows as fn() -> Vec<Rule>, nothing_hidden] {
        assert!(Worlds::new(weaker, || None).compare(8, 300).is_err());
    }
}

#[test]
fn deltas_and_monitors_in_memory() {
    holds_over_time(|| None);
}

#[test]
fn deltas_and_monitors_on_sqlite() {
    holds_over_time(|| Some(Scratch::sqlite()));
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn deltas_and_monitors_on_postgres() {
    holds_over_time(|| Some(Scratch::postgres()));
}

/// The worlds start alike, so only a delta or a monitor can tell them apart.
#[test]
fn a_weaker_rule_is_noticed_in_a_delta() {
    let worlds = Worlds::of(|_| changing(1).rules(rules().into_iter().take(5)), || None);
    let difference = worlds.compare_over_time(8, 1).err().unwrap();
    assert!(
        difference.contains("deltatoken=") || difference.contains("$async/"),
        "{difference}"
    );
}

pub fn seed() -> u64 {
    std::env::var("ODATA_TEST_SEED").map_or(8, |seed| seed.parse().unwrap())
}

fn changing(seed: u64) -> ServiceBuilder {
    world(seed).track_changes().asynchronous()
}

fn holds_over_time(scratch: fn() -> Option<Scratch>) {
    let worlds = Worlds::of(|seed| changing(seed).rules(rules()), scratch);
    let tally = worlds
        .compare_over_time(seed(), 8)
        .unwrap_or_else(|difference| panic!("{difference}"));
    println!("{tally:?}");
    assert!(
        tally.links > 60 && tally.deltas > 60 && tally.removals > 10 && tally.monitors > 40,
        "{tally:?}"
    );
}

/// How much a comparison has covered.
#[derive(Debug, Default)]
struct Tally {
    /// Generated reads that have ended in a delta link.
    links: usize,
    /// Pages of deltas that were not empty, and those among them that remove an entity.
    deltas: usize,
    removals: usize,
    /// Successful results that were read from a monitor.
    monitors: usize,
}

/// A query that Ann follows, and where it goes on in each world.
struct Trail {
    headers: [(&'static str, String); 3],
    links: Vec<String>,
}

fn holds(worlds: &Worlds) {
    let (answered, followed) = worlds
        .compare(seed(), 800)
        .unwrap_or_else(|difference| panic!("{difference}"));
    println!("{answered} reads were answered, and {followed} next links followed");
    assert!(answered > 400 && followed > 100);
}

/// Services that differ only in what Ann may not see.
pub struct Worlds(pub Vec<(std::cell::RefCell<Client>, Service, Option<Scratch>)>);

/// A version, and a media type that it has.
pub const DIALECTS: [(u8, &str); 9] = [
    (4, "application/json"),
    (4, "application/json"),
    (4, "application/json"),
    (4, "application/json;odata.metadata=full"),
    (4, "application/atom+xml,*/*;q=0.1"),
    (3, "application/json;odata=fullmetadata"),
    (3, "application/json;odata=verbose"),
    (2, "application/json"),
    (2, "application/atom+xml,*/*;q=0.1"),
];

impl Worlds {
    pub fn new(rules: fn() -> Vec<Rule>, scratch: fn() -> Option<Scratch>) -> Self {
        Self::of(|seed| world(seed).rules(rules()), scratch)
    }

    fn of(builder: impl Fn(u64) -> ServiceBuilder, scratch: fn() -> Option<Scratch>) -> Self {
        let one = |seed| {
            let (builder, scratch) = (builder(seed), scratch());
            let client = Client::as_built(match &scratch {
                Some(scratch) => builder.store(scratch.database().create_missing()),
                None => builder,
            });
            let service = client.service.clone();
            (client.into(), service, scratch)
        };
        Self((1..=3).map(one).collect())
    }

    /// Ann's reply, if it is the same in every world.
    pub fn ask(&self, version: u8, request: &Request) -> Result<Reply, String> {
        self.ask_each(version, &vec![request.clone(); self.0.len()])
            .map(|mut replies| replies.swap_remove(0))
    }

    /// Each world gets a request of its own, since each has its own tokens.
    fn ask_each(&self, version: u8, requests: &[Request]) -> Result<Vec<Reply>, String> {
        let send =
            |(world, request): (usize, &Request)| self.send(world, version, "ann", request.clone());
        let replies: Vec<_> = requests.iter().enumerate().map(send).collect();
        let first = observed(&replies[0]);
        match replies.iter().map(observed).find(|other| *other != first) {
            Some(other) => Err(format!("V{version} {:?}\n{first}\n{other}", requests[0])),
            None => Ok(replies),
        }
    }

    fn send(&self, world: usize, version: u8, caller: &str, request: Request) -> Reply {
        let (client, service, _) = &self.0[world];
        let mut client = client.borrow_mut();
        client.service =
            [service.v2(), service.v3(), service.clone()][usize::from(version - 2)].clone();
        client.send(request.caller(User(caller.into())))
    }

    /// The results of the same requests as jobs, if the monitors agree.
    fn ask_later(&self, requests: Vec<Request>, tally: &mut Tally) -> Result<Vec<Reply>, String> {
        let requests: Vec<_> = requests
            .into_iter()
            .map(|request| request.header("Prefer", "respond-async"))
            .collect();
        let accepted = self.ask_each(4, &requests)?;
        if accepted[0].response.status() != 202 {
            return Ok(accepted);
        }
        let monitors: Vec<_> = accepted
            .iter()
            .map(|reply| Request::get(reply.header("Location")))
            .collect();
        for (world, monitor) in monitors.iter().enumerate() {
            eventually(|| {
                (self
                    .send(world, 4, "ann", monitor.clone())
                    .response
                    .status()
                    != 202)
                    .then_some(())
            });
        }
        let unwrapped = monitors
            .into_iter()
            .map(|monitor| monitor.header("OData-MaxVersion", "4.01"));
        let results = self.ask_each(4, &Vec::from_iter(unwrapped))?;
        tally.monitors += usize::from(results[0].header("AsyncResult") == "200");
        Ok(results)
    }

    /// Reads to the last page, and says whether that has a delta link.
    fn follow(&self, trail: &mut Trail, later: bool, tally: &mut Tally) -> Result<bool, String> {
        loop {
            let request = |url| {
                trail
                    .headers
                    .iter()
                    .fold(Request::get(url), |all, (name, value)| {
                        all.header(*name, value)
                    })
            };
            let requests: Vec<_> = trail.links.iter().map(request).collect();
            let replies = if later {
                self.ask_later(requests, tally)?
            } else {
                self.ask_each(4, &requests)?
            };
            let (text, url) = (replies[0].text(), &trail.links[0]);
            let status = replies[0]
                .response
                .header("AsyncResult")
                .map(|status| status.parse().unwrap());
            assert!(
                ![410, 500, 503].contains(&status.unwrap_or(replies[0].response.status())),
                "{url}: {text}"
            );
            if url.contains("deltatoken=") {
                tally.deltas +=
                    usize::from(text.contains(r#""value":[{"#) || text.contains("entry"));
                tally.removals += usize::from(text.contains("reason"));
            }
            let onward = |reply: &Reply| {
                links_with(reply, "~t")
                    .pop()
                    .or(links_with(reply, "deltatoken=").pop())
            };
            let Some(links) = replies.iter().map(onward).collect() else {
                return Ok(false);
            };
            trail.links = links;
            if !trail.links[0].contains("skiptoken=") {
                return Ok(true);
            }
        }
    }

    /// Each round tracks new reads, and follows them through three lots of changes.
    fn compare_over_time(&self, seed: u64, rounds: usize) -> Result<Tally, String> {
        let (dice, mut tally) = (Dice::new(seed), Tally::default());
        let own: Vec<_> = (1..=self.0.len() as u64)
            .map(|world| Dice::new(seed * 100 + world))
            .collect();
        for _ in 0..rounds {
            let mut trails = Vec::new();
            for _ in 0..40 {
                let headers = [
                    ("Accept", dice.pick(&DIALECTS[..5]).1.to_owned()),
                    ("OData-MaxVersion", dice.word("4.0 4.01").to_owned()),
                    (
                        "Prefer",
                        format!(
                            "odata.track-changes,odata.maxpagesize={}",
                            dice.pick(&[2, 4, 100])
                        ),
                    ),
                ];
                let mut trail = Trail {
                    headers,
                    links: vec![read(&dice, false); self.0.len()],
                };
                if self.follow(&mut trail, dice.one_in(6), &mut tally)? {
                    trails.push(trail);
                }
            }
            tally.links += trails.len();
            for _ in 0..3 {
                let (shared, alike) = (dice.below(1 << 30) as u64, dice.below(8));
                for (world, own) in own.iter().enumerate() {
                    let (shared, mut writes) = (Dice::new(shared), Vec::new());
                    // Some worlds have no hidden change at all.
                    (0..own.below(3) * 4).for_each(|_| writes.push(hidden_write(own)));
                    (0..alike).for_each(|_| writes.extend(visible_write(&shared, own)));
                    for write in writes {
                        let reply = self.send(world, 4, "admin", write);
                        assert!(
                            [200, 201, 204, 404, 409, 412].contains(&reply.response.status()),
                            "{}",
                            reply.text()
                        );
                    }
                }
                for trail in &mut trails {
                    self.follow(trail, dice.one_in(6), &mut tally)?;
                }
            }
        }
        Ok(tally)
    }

    /// How many generated reads have succeeded, and how many next links were followed.
    fn compare(&self, seed: u64, reads: usize) -> Result<(usize, usize), String> {
        let (dice, mut answered, mut followed) = (Dice::new(seed), 0, 0);
        for _ in 0..reads {
            let (version, accept) = dice.pick(&DIALECTS);
            let prefer = format!("odata.maxpagesize={}", dice.pick(&[2, 4, 100]));
            let ask = |url: &str| {
                let request = Request::get(url)
                    .header("Accept", accept)
                    .header("Prefer", &prefer);
                let reply = self
                    .ask(version, &request)
                    .map_err(|difference| format!("{url}\n{difference}"))?;
                assert!(
                    ![500, 503].contains(&reply.response.status()),
                    "{url}: {}",
                    reply.text()
                );
                Ok::<_, String>(reply)
            };
            let reply = ask(&read(&dice, version < 4))?;
            answered += usize::from(reply.response.status() < 300);
            let mut links = links_with(&reply, "skiptoken=");
            for _ in 0..4 {
                let Some(link) = links.pop() else { break };
                links.extend(links_with(&ask(&link)?, "skiptoken="));
                followed += 1;
            }
        }
        Ok((answered, followed))
    }
}

fn patch(url: String, body: Json) -> Request {
    Request::patch(url).header("If-Match", "*").json(body)
}

fn delete(url: String) -> Request {
    Request::delete(url).header("If-Match", "*")
}

fn link(customer: usize, tag: usize, linked: bool) -> Request {
    match linked {
        true => Request::post(format!("Tags({tag})/Customers/$ref"))
            .json(json!({"@odata.id": format!("Customers({customer})")})),
        false => Request::delete(format!("Tags({tag})/Customers({customer})/$ref")),
    }
}

/// Changes only what Ann may not see. It may find its entity missing, or its key taken.
fn hidden_write(dice: &Dice) -> Request {
    let (hers, other, spare) = (
        dice.pick(&[1, 3, 5]),
        2 + 2 * dice.below(6),
        6 + 2 * dice.below(4),
    );
    let (word, number) = (
        dice.word("red green blue classified"),
        dice.pick(&[0, 1, 7, i32::MAX]),
    );
    let (stranger, parent) = (dice.pick(&[2, 4]), dice.pick(&[1, 2, 3]));
    let order = json!({"Id": spare, "CustomerId": stranger, "ParentId": parent, "Amount": number, "Note": word});
    match dice.below(16) {
        0 => patch(
            format!("Customers({hers})"),
            json!({"TaxNumber": format!("{word}{hers}")}),
        ),
        1 => patch(
            format!("Customers({hers})"),
            json!({"Address": {"DoorCode": word}}),
        ),
        2 => patch(
            format!("Orders({hers})"),
            json!({"Margin": number, "FlagId": 1 + dice.below(4)}),
        ),
        3 => patch(format!("Orders({hers})/Lines(1)"), json!({"Cost": number})),
        4 => Request::put(format!("Orders({hers})/Contract"))
            .header("If-Match", "*")
            .header("Content-Type", "text/plain")
            .body(word),
        5 => patch(
            format!("Orders({})", hers + 2),
            json!({"Payer@odata.bind": format!("Customers({stranger})")}),
        ),
        6 => patch(
            format!("Orders({other})"),
            json!({"Amount": number, "Payer@odata.bind": format!("Customers({hers})")}),
        ),
        7 => patch(format!("Orders({spare})"), order),
        8 => Request::post("Orders").json(order),
        9 => patch(
            format!("{}({other})", dice.word("Customers Tags")),
            json!({"Name": word}),
        ),
        10 => Request::post("Customers").json(json!({"Id": spare, "Owner": word})),
        11 => Request::post("Tags").json(json!({"Id": spare, "Name": word, "Public": false})),
        12 => delete(format!(
            "{}({spare})",
            dice.word("Customers Orders Tags Secrets")
        )),
        13 => link(hers, stranger, dice.one_in(2)),
        14 => link(stranger, hers, dice.one_in(2)),
        _ => patch(
            format!("Secrets({hers})"),
            json!({"CustomerId": 1 + dice.below(4)}),
        ),
    }
}

/// Looks the same to Ann in every world. `own` chooses whether what she loses is deleted or only
/// hidden.
fn visible_write(dice: &Dice, own: &Dice) -> Vec<Request> {
    let (hers, word, customer) = (
        1 + 2 * dice.below(6),
        dice.word("red green blue"),
        dice.pick(&[1, 3, 5]),
    );
    let (set, hiding, entity) = match dice.one_in(2) {
        true => (
            "Orders",
            json!({"CustomerId": 2}),
            json!({"Id": 13, "CustomerId": customer, "ParentId": 1, "Note": word}),
        ),
        false => (
            "Tags",
            json!({"Public": false}),
            json!({"Id": 13, "Name": word, "Public": true}),
        ),
    };
    let passing = format!("{set}(13)");
    vec![match dice.below(9) {
        0 => patch(
            format!("Orders({hers})"),
            json!({"Amount": 1 + dice.below(5), "Note": word}),
        ),
        1 => patch(format!("Orders({hers})"), json!({"CustomerId": customer})),
        2 => patch(format!("Customers({hers})"), json!({"Name": word})),
        3 => patch(format!("Tags({hers})"), json!({"Name": word})),
        4 => link(customer, dice.pick(&[1, 3, 13]), dice.one_in(2)),
        5 | 6 => return vec![delete(passing), Request::post(set).json(entity)],
        _ if own.one_in(2) => delete(passing),
        _ => patch(passing, hiding),
    }]
}

/// All of a reply but its tokens, the id of its monitor, and what Atom makes up: the time of day,
/// and ids for rows that have none.
fn observed(reply: &Reply) -> String {
    let text = reply
        .text()
        .split("updated>")
        .step_by(2)
        .collect::<String>();
    let headers = [
        "ETag",
        "Content-Type",
        "Location",
        "Preference-Applied",
        "AsyncResult",
    ];
    let all = format!(
        "{} {:?} {text}",
        reply.response.status(),
        headers.map(|name| reply.response.header(name))
    );
    let is_opaque = |letter: char| letter.is_ascii_hexdigit() || "-:.TZ{}".contains(letter);
    [
        "odata:transient:",
        "deltatoken=",
        "~t",
        "$async/",
        " when=\"",
    ]
    .iter()
    .fold(all, |all, mark| {
        let mut pieces = all.split(mark);
        let first = pieces.next().into_iter();
        Vec::from_iter(first.chain(pieces.map(|piece| piece.trim_start_matches(is_opaque))))
            .join(mark)
    })
}

/// At any depth and in any format.
fn links_with(reply: &Reply, mark: &str) -> Vec<String> {
    let link = |quoted: &str| quoted.replace("&amp;", "&").replace("&apos;", "'");
    reply
        .text()
        .split('"')
        .filter(|quoted| quoted.contains(mark))
        .map(link)
        .collect()
}
