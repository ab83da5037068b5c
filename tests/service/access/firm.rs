//! A firm in which Ann sees her own customers and their orders, and not all of their properties.
//!
//! Rows with odd keys are hers and those with even keys are not. [`world`] varies all that she
//! cannot see.

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;

use super::queries::Dice;
use crate::support::Client;

#[derive(Clone, Hash)]
pub struct User(pub String);

#[derive(Clone, ComplexType)]
pub struct Address {
    city: String,
    door_code: Option<String>,
}

#[derive(Clone, EntityType)]
#[entity_set(etag)]
#[odata(to_many(Tag, partner = "Customers"))]
pub struct Customer {
    #[odata(key)]
    id: i32,
    owner: String,
    name: Option<String>,
    #[odata(alternate_key)]
    tax_number: Option<String>,
    address: Option<Address>,
    former: Vec<Address>,
}

#[derive(Clone, EntityType)]
pub struct Line {
    #[odata(key)]
    id: i32,
    quantity: i32,
    cost: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set(etag)]
pub struct Order {
    #[odata(key)]
    id: i32,
    #[odata(references = Customer, partner = "Orders", on_delete = cascade)]
    customer_id: Option<i32>,
    #[odata(references = Order, navigation = "Parent", partner = "Parts")]
    parent_id: Option<i32>,
    #[odata(references = Tag, navigation = "Flag", partner = "Flagged")]
    flag_id: Option<i32>,
    #[odata(hidden, references = Customer, navigation = "Payer", partner = "Paid")]
    payer_id: Option<i32>,
    #[odata(default = 1)]
    amount: i32,
    note: Option<String>,
    margin: Option<i32>,
    #[odata(default = "new")]
    status: String,
    receipt: Option<Stream>,
    contract: Option<Stream>,
    #[odata(contained)]
    lines: Vec<Line>,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Tag {
    #[odata(key)]
    id: i32,
    name: String,
    public: bool,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[singleton("TopSecret")]
pub struct Secret {
    #[odata(key)]
    id: i32,
    #[odata(references = Customer, partner = "Secrets")]
    customer_id: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Tip {
    #[odata(key, computed)]
    id: i32,
    text: String,
    author: Option<String>,
    #[odata(references = Tag, navigation = "Topic")]
    topic_id: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Photo {
    #[odata(key, computed)]
    id: i32,
    #[odata(default = "ann")]
    owner: String,
    #[odata(media)]
    image: Stream,
}

#[operations]
impl Tip {
    #[hook(before_create)]
    fn sign(&mut self, caller: Caller<User>) {
        (self.author, self.topic_id) = (Some(caller.0.clone()), Some(2));
    }
}

#[operations]
impl Order {
    #[action]
    fn approve(&mut self) {
        self.status = "approved".into();
    }

    #[action]
    fn purge(&mut self) {
        self.note = None;
    }

    #[function]
    fn share(&self) -> Result<i32, ODataError> {
        100_i32
            .checked_div(self.amount)
            .ok_or_else(|| ODataError::bad_request(format!("Order {} is empty", self.id)))
    }

    #[function(entity_set_path = "order/Lines")]
    fn own_lines(&self) -> Vec<Line> {
        self.lines.clone()
    }

    #[function]
    async fn total(orders: Entities<Self>) -> Result<i64, ODataError> {
        Ok(orders
            .all()
            .await?
            .iter()
            .map(|order| i64::from(order.amount))
            .sum())
    }
}

#[function]
fn all_orders(context: &Context) -> Entities<Order> {
    context.set()
}

#[function]
async fn order_number(context: &Context, id: i32) -> Result<Option<Order>, ODataError> {
    context
        .set()
        .filter("Id eq @id")
        .bind("id", id)
        .first()
        .await
}

/// A copy that is not stored.
#[function]
async fn draft(context: &Context, id: i32) -> Result<Option<Order>, ODataError> {
    Ok(order_number(context, id)
        .await?
        .map(|order| Order { id: 99, ..order }))
}

#[function]
async fn first_orders(context: &Context) -> Result<Vec<Order>, ODataError> {
    context.set().top(4).all().await
}

#[function]
async fn all_lines(context: &Context) -> Result<Vec<Line>, ODataError> {
    Ok(context
        .set::<Order>()
        .all()
        .await?
        .into_iter()
        .flat_map(|order| order.lines)
        .collect())
}

#[function]
fn all_secrets(context: &Context) -> Entities<Secret> {
    context.set_named("Secrets")
}

#[function]
fn who_am_i(caller: Caller<User>) -> String {
    caller.0.clone()
}

#[action]
async fn review(context: &Context) -> Result<Vec<Order>, ODataError> {
    context.set().all().await
}

#[action]
fn amount_of(order: Order) -> i32 {
    order.amount
}

pub fn model() -> ServiceBuilder {
    service!("Firm", self).seed_set(
        "TopSecret",
        [Secret {
            id: 1,
            customer_id: None,
        }],
    )
}

/// A token is the name of its bearer.
pub fn signed_in(builder: ServiceBuilder) -> ServiceBuilder {
    builder.sign_in("Bearer", |credentials| async move {
        Ok(credentials.bearer().map(|name| User(name.to_owned())))
    })
}

pub fn rules() -> Vec<Rule> {
    let own = |sets: &[&str], rows: &str| {
        Rule::anyone()
            .read(sets.to_vec())
            .write(sets.to_vec())
            .rows(rows)
            .bind("me", |user: &User| user.0.clone())
    };
    let calls = [
        "Approve",
        "Order/Share",
        "Total",
        "AllOrders",
        "OrderNumber",
        "AllLines",
        "AllSecrets",
        "WhoAmI",
    ];
    vec![
        Rule::when(|user: &User| user.0 == "admin").everything(),
        own(&["Customers", "Photos"], "Owner eq @me"),
        own(&["Orders"], "Customer/Owner eq @me"),
        Rule::anyone().read(["Tags"]).rows("Public"),
        Rule::anyone().insert(["Tips"]).call(calls).call([
            "Draft",
            "FirstOrders",
            "OwnLines",
            "Review",
            "AmountOf",
        ]),
        Rule::when(|user: &User| user.0 != "admin")
            .hide::<Customer>(["TaxNumber"])
            .hide::<Address>(["DoorCode"])
            .hide::<Order>(["Margin", "FlagId", "Contract"])
            .hide::<Line>(["Cost"])
            .read_only::<Order>(["Status"])
            .read_only::<Tip>(["Author", "TopicId"]),
    ]
}

pub fn firm() -> Client {
    Client::new(world(0).rules(rules()))
}

/// The service without its rules. Ann's data is the same for every seed. Rows 2 and 4 always exist,
/// since her orders name them, and order 2 has the amount 0.
pub fn world(seed: u64) -> ServiceBuilder {
    let dice = Dice::new(seed);
    let keys = || {
        (1..=12)
            .filter(|id| id % 2 == 1 || *id <= 4 || dice.one_in(2))
            .collect::<Vec<i32>>()
    };
    let (customers, orders, tags) = (keys(), keys(), keys());
    let word = || {
        dice.pick(&["red", "green", "blue", "classified"])
            .to_owned()
    };
    let text = |id: i32| {
        if id % 2 == 1 {
            ["red", "green", "blue"][id as usize % 3].to_owned()
        } else {
            word()
        }
    };
    let number = || Some(dice.pick(&[0, 1, 7, i32::MAX]));
    let any = |keys: &[i32]| Some(dice.pick(keys)).filter(|_| !dice.one_in(4));
    let address = |id| Address {
        city: text(id),
        door_code: Some(word()),
    };
    let customer = |&id: &i32| Customer {
        id,
        owner: if id % 2 == 1 { "ann".into() } else { word() },
        name: Some(text(id)).filter(|_| id != 9),
        tax_number: Some(format!("{}{id}", word())),
        address: Some(address(id)).filter(|_| id != 7),
        former: vec![address(id), address(id + 2)],
    };
    let order = |&id: &i32| {
        let hers = id % 2 == 1;
        Order {
            id,
            customer_id: if hers {
                Some([1, 3, 5][id as usize / 5])
            } else {
                any(&[2, 4])
            },
            parent_id: (id > 2).then(|| if hers { id / 3 } else { dice.pick(&[1, 2, 3]) }),
            flag_id: any(&tags),
            payer_id: if id == 1 {
                Some(3)
            } else {
                any(if hers { &[2, 4] } else { &customers })
            },
            amount: if hers {
                id % 4
            } else {
                number().filter(|_| id != 2).unwrap_or(0)
            },
            note: Some(text(id)),
            margin: number(),
            status: if hers { "open".into() } else { word() },
            receipt: Some(Stream::new("text/plain", text(id).into_bytes())),
            contract: Some(Stream::new("text/plain", word().into_bytes())),
            lines: (1..3)
                .map(|line| Line {
                    id: line,
                    quantity: line,
                    cost: number(),
                })
                .collect(),
        }
    };
    let pairs = customers
        .iter()
        .flat_map(|customer| tags.iter().map(move |tag| (*customer, *tag)));
    let linked = |(customer, tag): &(i32, i32)| match (customer * tag % 2, customer + tag) {
        (_, 3) => true,
        (1, sum) => sum <= 6,
        _ => dice.one_in(2),
    };
    let photo = |id, owner| Photo {
        id,
        owner,
        image: Stream::new("image/png", text(id).into_bytes()),
    };
    signed_in(model())
        .seed(customers.iter().map(customer))
        .seed(orders.iter().map(order))
        .seed(tags.iter().map(|&id| Tag {
            id,
            name: text(id),
            public: id % 2 == 1,
        }))
        .seed_links::<Customer, Tag>("Tags", pairs.filter(linked))
        .seed_set(
            "Secrets",
            keys().into_iter().map(|id| Secret {
                id,
                customer_id: any(&customers),
            }),
        )
        .seed([photo(1, "ann".into()), photo(2, word())])
}
