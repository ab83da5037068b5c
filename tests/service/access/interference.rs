//! A restricted caller gets the same responses, however all that it may not see is changed.

use odata_runtime::{Request, Rule, Service};

use super::firm::{User, rules, world};
use super::queries::{Dice, read};
use crate::database::Scratch;
use crate::support::{Client, Reply};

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
    let more_rows = || rules().into_iter().chain([Rule::anyone().read(["Orders"]).rows("Id eq 4")]).collect();
    let nothing_hidden = || rules().into_iter().take(5).collect();
    for weaker in [more_rows as fn() -> Vec<Rule>, nothing_hidden] {
        assert!(Worlds::new(weaker, || None).compare(8, 300).is_err());
    }
}

fn holds(worlds: &Worlds) {
    let seed = std::env::var("ODATA_TEST_SEED").map_or(8, |seed| seed.parse().unwrap());
    let (answered, followed) = worlds.compare(seed, 800).unwrap_or_else(|difference| panic!("{difference}"));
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
        let one = |seed| {
            let (builder, scratch) = (world(seed).rules(rules()), scratch());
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
        let mut replies = self.0.iter().map(|(client, service, _)| {
            let mut client = client.borrow_mut();
            client.service = [service.v2(), service.v3(), service.clone()][usize::from(version - 2)].clone();
            client.send(request.clone().caller(User("ann".into())))
        });
        let first = replies.next().unwrap();
        match replies.find(|other| observed(other) != observed(&first)) {
            Some(other) => Err(format!("V{version} {request:?}\n{}\n{}", observed(&first), observed(&other))),
            None => Ok(first),
        }
    }

    /// How many generated reads have succeeded, and how many next links were followed.
    fn compare(&self, seed: u64, reads: usize) -> Result<(usize, usize), String> {
        let (dice, mut answered, mut followed) = (Dice::new(seed), 0, 0);
        for _ in 0..reads {
            let (version, accept) = dice.pick(&DIALECTS);
            let prefer = format!("odata.maxpagesize={}", dice.pick(&[2, 4, 100]));
            let ask = |url: &str| {
                let request = Request::get(url).header("Accept", accept).header("Prefer", &prefer);
                let reply = self.ask(version, &request).map_err(|difference| format!("{url}\n{difference}"))?;
                assert!(![500, 503].contains(&reply.response.status()), "{url}: {}", reply.text());
                Ok::<_, String>(reply)
            };
            let reply = ask(&read(&dice, version < 4))?;
            answered += usize::from(reply.response.status() < 300);
            let mut links = next_links(&reply);
            for _ in 0..4 {
                let Some(link) = links.pop() else { break };
                links.extend(next_links(&ask(&link)?));
                followed += 1;
            }
        }
        Ok((answered, followed))
    }
}

/// All of a reply but what Atom makes up: the time of day, and ids for rows that have none.
fn observed(reply: &Reply) -> String {
    let text = reply.text().split("updated>").step_by(2).collect::<String>();
    let mut pieces = text.split("odata:transient:");
    let timeless: String = pieces.next().into_iter().chain(pieces.map(|piece| &piece[38..])).collect();
    let headers = ["ETag", "Content-Type", "Location", "Preference-Applied"].map(|name| reply.response.header(name));
    format!("{} {headers:?} {timeless}", reply.response.status())
}

/// At any depth and in any format.
fn next_links(reply: &Reply) -> Vec<String> {
    let link = |quoted: &str| quoted.replace("&amp;", "&").replace("&apos;", "'");
    reply.text().split('"').filter(|quoted| quoted.contains("skiptoken=")).map(link).collect()
}
