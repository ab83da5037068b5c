//! A shop, with each kind of relationship.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;
use tokio::sync::Semaphore;

#[derive(Clone, EntityType)]
#[entity_set(track_changes)]
struct Customer {
    #[odata(key)]
    id: i32,
    name: String,
    owner: String,
    rating: Option<i32>,
    #[odata(contained)]
    notes: Vec<Note>,
    #[odata(dynamic)]
    more: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, EntityType)]
struct Note {
    #[odata(key)]
    id: i32,
    text: String,
}

#[derive(Clone, EntityType)]
#[entity_set(track_changes)]
#[odata(to_many(Tag, partner = "Orders"))]
struct Order {
    #[odata(key)]
    id: i32,
    total: i32,
    #[odata(references = Customer, partner = "Orders", on_delete = set_null)]
    customer_id: Option<i32>,
    #[odata(references = Depot)]
    depot_id: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set(track_changes)]
struct Tag {
    #[odata(key)]
    code: String,
    weight: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Depot {
    #[odata(key)]
    pub id: i32,
}

/// Holds actions up until a test lets them pass.
#[derive(Clone)]
pub struct Gate(Arc<(AtomicUsize, Semaphore)>);

impl Gate {
    pub fn new() -> Self {
        Self(Arc::new((0.into(), Semaphore::new(0))))
    }

    pub fn await_arrivals(&self, count: usize) {
        super::eventually(|| (self.0.0.load(Ordering::SeqCst) >= count).then_some(()));
    }

    async fn pass(&self) {
        self.0.0.fetch_add(1, Ordering::SeqCst);
        let _ = self.0.1.acquire().await;
    }

    pub fn open(&self) {
        self.0.1.close();
    }
}

#[operations]
impl Order {
    #[action]
    async fn pack(&mut self, gate: State<Gate>) -> i32 {
        self.total += 1;
        gate.pass().await;
        self.total
    }
}

#[function]
async fn waited(gate: State<Gate>) -> bool {
    gate.pass().await;
    true
}

/// Customers 1 and 2 are Ann's, and 3 is Bo's. Each has the orders with its own number and with
/// three more, whose totals are ten times their numbers. The first order has the tag `a`.
pub fn shop() -> ServiceBuilder {
    let customer = |id| Customer {
        id,
        name: format!("C{id}"),
        owner: if id < 3 { "Ann" } else { "Bo" }.to_owned(),
        rating: None,
        notes: Vec::new(),
        more: Default::default(),
    };
    service!("Shop", self)
        .state(Gate::new())
        .seed((1..=3).map(customer))
        .seed((1..=6).map(|id| Order {
            id,
            total: id * 10,
            customer_id: Some((id - 1) % 3 + 1),
            depot_id: None,
        }))
        .seed(["a", "b", "c"].map(|code| Tag {
            code: code.to_owned(),
            weight: 0,
        }))
        .seed_links::<Order, Tag>("Tags", [(1, "a".to_owned())])
}

/// A caller is a name, and a request that names none is the administrator's. Others see their own
/// customers, without the ratings, and those customers' orders.
pub fn guarded(builder: ServiceBuilder) -> ServiceBuilder {
    let own = |set, rows| {
        Rule::anyone()
            .read([set])
            .rows(rows)
            .bind("me", |name: &String| name.clone())
    };
    builder
        .sign_in("Bearer", |given| async move {
            Ok(Some(given.bearer().unwrap_or("admin").to_owned()))
        })
        .rules([
            Rule::when(|name: &String| name == "admin").everything(),
            Rule::when(|name: &String| name != "admin").hide::<Customer>(["Rating"]),
            Rule::anyone().read(["Tags"]),
            own("Customers", "Owner eq @me"),
            own("Orders", "Customer/Owner eq @me"),
        ])
}
