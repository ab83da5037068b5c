//! A model with a list of branches, a collection of accounts and a store of cards.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;
use odata_runtime::store::Collection;

use super::tables::Tables;
use crate::support::{Client, Json, json};

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Branch {
    #[odata(key)]
    pub id: i32,
    pub city: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Account {
    #[odata(key, computed)]
    id: i32,
    #[odata(minimum = 0)]
    balance: i32,
    #[odata(references = Branch, partner = "Accounts")]
    branch_id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Card {
    #[odata(key, computed)]
    id: i32,
    #[odata(references = Account, partner = "Cards")]
    account_id: i32,
}

#[operations]
impl Account {
    #[action]
    async fn deposit(&mut self) {
        tokio::task::yield_now().await;
        self.balance += 1;
    }
}

pub async fn branches() -> Result<Vec<Branch>, ODataError> {
    Ok([(3, "Rome"), (1, "Oslo"), (2, "Bern")]
        .map(|(id, city)| Branch {
            id,
            city: city.into(),
        })
        .into())
}

/// A collection that records its calls.
#[derive(Clone, Default)]
pub struct Ledger {
    accounts: Arc<Mutex<BTreeMap<i32, Account>>>,
    calls: Arc<Mutex<Vec<String>>>,
    failing: Option<&'static str>,
}

impl Ledger {
    pub fn new(failing: Option<&'static str>) -> Self {
        let accounts = [(1, 10, 1), (2, 20, 1), (3, 30, 2)];
        let accounts = accounts.map(|(id, balance, branch_id)| {
            (
                id,
                Account {
                    id,
                    balance,
                    branch_id,
                },
            )
        });
        Self {
            accounts: Arc::new(Mutex::new(accounts.into())),
            failing,
            ..Self::default()
        }
    }

    /// The calls since the last look.
    pub fn calls(&self) -> Vec<String> {
        std::mem::take(&mut self.calls.lock().unwrap())
    }

    pub fn writes(&self) -> Vec<String> {
        self.calls()
            .into_iter()
            .filter(|call| call.contains(' '))
            .collect()
    }

    async fn call<T>(
        &self,
        call: &str,
        work: impl FnOnce(&mut BTreeMap<i32, Account>) -> T,
    ) -> Result<T, ODataError> {
        tokio::task::yield_now().await;
        if self.failing.is_some_and(|name| call.starts_with(name)) {
            return Err(ODataError::unavailable("secret"));
        }
        self.calls.lock().unwrap().push(call.to_owned());
        Ok(work(&mut self.accounts.lock().unwrap()))
    }
}

impl Collection for Ledger {
    type Entity = Account;

    async fn list(&self) -> Result<Vec<Account>, ODataError> {
        self.call("list", |all| all.values().cloned().collect())
            .await
    }

    async fn get(&self, id: i32) -> Result<Option<Account>, ODataError> {
        self.call("get", |all| all.get(&id).cloned()).await
    }

    async fn page(
        &self,
        after: Option<i32>,
        limit: usize,
    ) -> Result<Option<Vec<Account>>, ODataError> {
        self.call("page", |all| {
            Some(
                all.values()
                    .filter(|one| Some(one.id) > after)
                    .take(limit)
                    .cloned()
                    .collect(),
            )
        })
        .await
    }

    async fn count(&self) -> Result<Option<usize>, ODataError> {
        self.call("count", |all| Some(all.len())).await
    }

    async fn insert(&self, new: Account) -> Result<(), ODataError> {
        self.call(&format!("insert {}", new.id), |all| all.insert(new.id, new))
            .await
            .map(drop)
    }

    async fn update(&self, old: Account, new: Account) -> Result<(), ODataError> {
        self.call(
            &format!("update {} to {}", old.balance, new.balance),
            |all| all.insert(new.id, new),
        )
        .await
        .map(drop)
    }

    async fn delete(&self, old: Account) -> Result<(), ODataError> {
        self.call(&format!("delete {}", old.id), |all| all.remove(&old.id))
            .await
            .map(drop)
    }
}

pub fn model() -> ServiceBuilder {
    service!("Bank", self)
}

pub fn builder(ledger: &Ledger, tables: Tables) -> ServiceBuilder {
    let cards = [(1, 1), (2, 1), (3, 3)].map(|(id, account_id)| Card { id, account_id });
    model()
        .list(branches)
        .collection(ledger.clone())
        .store_sets(["Cards"], tables)
        .seed(cards)
}

pub fn bank() -> (Client, Ledger) {
    let ledger = Ledger::new(None);
    let client = Client::new(builder(&ledger, Tables::default()));
    ledger.calls();
    (client, ledger)
}

/// The responses to one change set of updates.
pub fn change_set(client: &Client, changes: &[(&str, Json)]) -> Vec<Json> {
    let request = |(id, (url, body)): (usize, &(&str, _))| json!({"id": id.to_string(), "atomicityGroup": "g", "method": "patch", "url": url, "body": body});
    let requests: Vec<_> = changes.iter().enumerate().map(request).collect();
    client
        .post("$batch", json!({"requests": requests}))
        .is(200)
        .json()["responses"]
        .as_array()
        .unwrap()
        .clone()
}
