//! A model that nests in every way, with operations that wait until a test lets them go on.

use std::sync::Arc;

use odata_runtime::ServiceBuilder;
use odata_runtime::geo_types::Geometry;
use odata_runtime::prelude::*;
use tokio::sync::Semaphore;

pub const NODES: usize = 100;

#[derive(Clone, ComplexType)]
struct Part {
    inner: Option<Box<Part>>,
    parts: Vec<Part>,
}

#[derive(Clone, Default, EntityType)]
#[entity_set]
struct Node {
    #[odata(key, computed)]
    id: i32,
    name: Option<String>,
    part: Option<Part>,
    #[odata(geometry)]
    shape: Option<Geometry>,
    #[odata(references = Node, partner = "Children", on_delete = cascade)]
    parent_id: Option<i32>,
    #[odata(dynamic)]
    more: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Tag {
    #[odata(key)]
    text: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Upload {
    #[odata(key, computed)]
    id: i32,
    #[odata(media)]
    content: Stream,
}

/// Counts those who have arrived, may pass and have passed.
#[derive(Clone)]
pub struct Gate(Arc<[Semaphore; 3]>);

impl Default for Gate {
    fn default() -> Self {
        Self(Arc::new([0; 3].map(Semaphore::new)))
    }
}

impl Gate {
    async fn pass(&self) {
        self.0[0].add_permits(1);
        drop(self.0[1].acquire().await);
        self.0[2].add_permits(1);
    }

    pub async fn arrivals(&self, count: u32) {
        self.0[0].acquire_many(count).await.unwrap().forget();
    }

    pub fn open(&self) {
        self.0[1].add_permits(1);
    }

    pub async fn passage(&self) {
        self.0[2].acquire().await.unwrap().forget();
    }
}

#[operations]
impl Tag {
    #[hook(after_create)]
    async fn announce(&self, gate: State<Gate>) {
        if self.text == "announced" {
            gate.pass().await;
        }
    }
}

#[action]
async fn tag_and_wait(context: &Context, gate: State<Gate>) -> Result<(), ODataError> {
    context
        .set()
        .insert(Tag {
            text: "waited".into(),
        })
        .await?;
    gate.pass().await;
    Ok(())
}

#[function]
async fn wait(gate: State<Gate>) -> bool {
    gate.pass().await;
    true
}

/// Keeps the worker for longer than a request's share.
#[function]
fn toil() -> bool {
    std::thread::sleep(std::time::Duration::from_millis(25));
    true
}

#[action]
fn fail(cause: String) -> Result<(), ODataError> {
    assert_ne!(cause, "a panic");
    Err(ODataError::internal(cause))
}

/// Node 1 is the parent of all the others. There are three tags.
pub fn yard(gate: &Gate) -> ServiceBuilder {
    let node = |id| Node {
        id,
        name: Some("ab".into()),
        parent_id: (id > 1).then_some(1),
        ..Node::default()
    };
    let tags = ["a", "b", "c"].map(|text| Tag { text: text.into() });
    service!("Yard", self)
        .state(gate.clone())
        .seed((1..=NODES as i32).map(node))
        .seed(tags)
}
