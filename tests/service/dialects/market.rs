//! A market, with a little of all that the dialects treat differently.

use odata_runtime::Limits;
use odata_runtime::prelude::*;

use super::Roots;
use crate::support::Client;

#[derive(Clone, EntityType)]
#[entity_set]
struct Stall {
    #[odata(key)]
    id: i32,
    name: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Ware {
    #[odata(key)]
    id: i32,
    name: String,
    remark: Option<String>,
    #[odata(default = 1)]
    stars: i32,
    #[odata(references = Stall, partner = "Wares")]
    stall_id: Option<i32>,
}

#[derive(Clone, ComplexType)]
struct Visit {
    by: String,
    at: DateTime<Utc>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Diary {
    #[odata(key)]
    id: i32,
    lines: Vec<String>,
    times: Vec<DateTime<Utc>>,
    first: Option<Visit>,
    visits: Vec<Visit>,
    #[odata(dynamic)]
    more: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Poster {
    #[odata(key, computed)]
    id: i32,
    #[odata(slug)]
    name: Option<String>,
    #[odata(media)]
    picture: Stream,
    thumbnail: Option<Stream>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Permit {
    #[odata(key)]
    id: i32,
    holder: String,
    #[odata(annotation = "Core.Description")]
    about: Option<String>,
    #[odata(etag)]
    version: i32,
}

#[operations]
impl Ware {
    fn is_poor(&self) -> bool {
        self.stars < 3
    }

    #[action]
    fn rate(&mut self, stars: i32) -> i32 {
        std::mem::replace(&mut self.stars, stars)
    }

    #[action(available = is_poor)]
    fn polish(&mut self) {
        self.stars += 1;
    }

    #[function]
    fn label(&self, prefix: String) -> String {
        format!("{prefix}{}", self.name)
    }

    #[action]
    async fn tally(wares: Entities<Self>) -> Result<i32, ODataError> {
        Ok(wares.all().await?.iter().map(|ware| ware.stars).sum())
    }
}

#[function]
fn rated(context: &Context, least: i32) -> Entities<Ware> {
    context.set().filter("Stars ge @least").bind("least", least)
}

#[function]
fn guests(visits: Vec<Visit>) -> Vec<String> {
    visits.into_iter().map(|visit| visit.by).collect()
}

/// Pages have three entities. The first stall has wares 1 to 4, and the second has ware 5.
pub(super) fn market() -> Roots {
    let stalls = ["Fruit", "Cheese"]
        .into_iter()
        .zip(1..)
        .map(|(name, id)| Stall {
            id,
            name: name.into(),
        });
    let wares = ["Apple", "Pear", "Plum", "Fig", "Brie"]
        .into_iter()
        .zip(1..)
        .map(|(name, id)| Ware {
            id,
            name: name.into(),
            remark: (id == 1).then(|| "Crisp".into()),
            stars: id,
            stall_id: Some(1 + id / 5),
        });
    let permit = Permit {
        id: 1,
        holder: "Ida".into(),
        about: Some("Yearly".into()),
        version: 1,
    };
    let builder = service!("Market", self)
        .container("Square")
        .limits(Limits::default().page_size(3));
    Roots::of(Client::new(builder.seed(stalls).seed(wares).seed([permit])))
}
