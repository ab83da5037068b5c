//! Actions and functions: their parameters, results, context and transactions (Protocol 11.5).

use odata_runtime::prelude::*;

use super::*;

#[derive(Clone, Copy, PartialEq, EnumType)]
enum Speed {
    Slow,
    Fast,
}

#[derive(Clone, ComplexType)]
struct Allowance {
    amount: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Account {
    #[odata(key)]
    id: i32,
    balance: i32,
    allowance: Allowance,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Receipt {
    #[odata(key, computed)]
    id: i32,
    #[odata(references = Account)]
    account_id: i32,
    #[odata(maximum = 1000)]
    amount: i32,
}

struct Fee(i32);

struct Overdrawn;

impl From<Overdrawn> for ODataError {
    fn from(_: Overdrawn) -> Self {
        Self::new(402, "Overdrawn", "The balance is too low").with_target("Amount")
    }
}

#[operations]
impl Account {
    fn is_empty(&self) -> bool {
        self.balance == 0
    }

    #[action]
    fn withdraw(&mut self, amount: i32) -> Result<i32, Overdrawn> {
        self.balance -= amount;
        if self.balance < 0 {
            Err(Overdrawn)
        } else {
            Ok(self.balance)
        }
    }

    #[action]
    async fn pay(
        &mut self,
        context: &Context,
        fee: State<Fee>,
        amount: i32,
    ) -> Result<Receipt, ODataError> {
        let receipt = context
            .set()
            .insert(Receipt {
                id: 0,
                account_id: self.id,
                amount,
            })
            .await?;
        tokio::task::yield_now().await;
        self.withdraw(amount + fee.0)?;
        assert_ne!(amount, 13, "a secret reason");
        Ok(receipt)
    }

    #[action(available = is_empty)]
    fn reopen(&mut self) {
        self.balance = 1;
    }

    #[action]
    fn renumber(&mut self) {
        self.id += 10;
    }

    #[action]
    async fn overwrite(&mut self, context: &Context) -> Result<(), ODataError> {
        context
            .set()
            .update(Self {
                balance: 5,
                ..self.clone()
            })
            .await
            .map(drop)
    }

    #[function]
    async fn sneak(&self, context: &Context) -> Result<i32, ODataError> {
        context.set::<Self>().delete(self.id).await.map(|()| 0)
    }

    #[action]
    async fn tally(accounts: Entities<Self>) -> Result<i32, ODataError> {
        Ok(accounts
            .all()
            .await?
            .iter()
            .map(|account| account.balance)
            .sum())
    }
}

#[operations]
impl Allowance {
    #[action]
    fn double(&mut self) {
        self.amount *= 2;
    }
}

#[action]
fn describe(
    speed: Speed,
    allowances: Vec<Allowance>,
    account: Account,
    note: Option<String>,
    #[odata(default = 2, maximum = 9)] copies: i32,
) -> String {
    let sum: i32 = allowances.iter().map(|allowance| allowance.amount).sum();
    format!(
        "{} {sum} {} {note:?} {copies}",
        speed == Speed::Fast,
        account.balance
    )
}

#[function]
fn caller(context: &Context) -> Vec<Option<String>> {
    [
        context.header("x-tenant"),
        context.language(),
        context.option("client"),
    ]
    .map(|text| text.map(Into::into))
    .into()
}

#[action]
fn nothing() -> Option<i32> {
    None
}

fn bank() -> Client {
    let accounts = [(1, 100), (2, 0)].map(|(id, balance)| Account {
        id,
        balance,
        allowance: Allowance { amount: 3 },
    });
    Client::new(service!("Bank", self).state(Fee(1)).seed(accounts))
}

#[track_caller]
fn assert_untouched(client: &Client) {
    assert_eq!(
        (
            client.column("Accounts", "Balance"),
            client.count("Receipts")
        ),
        (json!([100, 0]), 0)
    );
}

#[test]
fn an_action_saves_itself_uses_state_and_shapes_what_it_creates() {
    let client = bank();
    let reply = client
        .post(
            "Accounts(1)/Bank.Pay?$select=Amount&$expand=Account",
            json!({"Amount": 9}),
        )
        .is(201);
    assert_eq!(reply.header("Location"), format!("{ROOT}Receipts(1)"));
    assert_eq!(
        [&reply.json()["Amount"], &reply.json()["Account"]["Balance"]],
        [9, 90]
    );
}

#[test]
fn concurrent_actions_lose_no_update() {
    let client = bank();
    let pay = || {
        (0..10).for_each(|_| {
            drop(
                client
                    .post("Accounts(1)/Bank.Pay", json!({"Amount": 1}))
                    .is(201),
            )
        })
    };
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(pay))));
    assert_eq!(
        (
            client.value("Accounts(1)/Balance"),
            client.count("Receipts")
        ),
        (json!(20), 40)
    );
}

#[test]
fn an_own_error_reaches_the_client_and_undoes_every_set() {
    let client = bank();
    for action in ["Pay", "Withdraw"] {
        let error = client
            .post(
                &format!("Accounts(1)/Bank.{action}"),
                json!({"Amount": 500}),
            )
            .refused(402, "low");
        assert_eq!([&error["code"], &error["target"]], ["Overdrawn", "Amount"]);
    }
    client
        .post("Accounts(1)/Bank.Pay", json!({"Amount": 1001}))
        .refused(400, "Amount");
    assert_untouched(&client);
}

#[test]
fn a_panic_is_undone_and_kept_secret_and_the_service_goes_on() {
    let client = bank();
    assert!(
        !client
            .post("Accounts(1)/Bank.Pay", json!({"Amount": 13}))
            .is(500)
            .text()
            .contains("secret")
    );
    assert_untouched(&client);
    client
        .post("Accounts(1)/Bank.Pay", json!({"Amount": 1}))
        .is(201);
}

#[test]
fn an_operation_that_breaks_the_rules_of_its_context_fails() {
    let client = bank();
    client.post("Accounts(1)/Bank.Renumber", json!({})).is(500);
    assert!(
        client
            .post("Accounts(1)/Bank.Overwrite", json!({}))
            .response
            .status()
            >= 400
    );
    client.get("Accounts(1)/Bank.Sneak()").is(500);
    assert_untouched(&client);
}

#[test]
fn availability_is_advertised_and_enforced() {
    let client = bank();
    let advertised = |url| {
        client
            .get_with(url, "Accept", "application/json;odata.metadata=full")
            .json()
    };
    assert!(advertised("Accounts(1)")["#Bank.Reopen"].is_null());
    let target = advertised("Accounts(2)")["#Bank.Reopen"]["target"].take();
    client.send(Request::post(target.as_str().unwrap())).is(204);
    client
        .send(Request::post(target.as_str().unwrap()))
        .refused(409, "not available");
}

#[test]
fn actions_bind_to_collections_members_and_complex_values() {
    let client = bank();
    assert_eq!(
        client
            .post("Accounts/$filter(Id eq 1)/Bank.Tally", json!({}))
            .is(200)
            .json()["value"],
        100
    );
    client
        .post("Accounts/$each/Bank.Withdraw", json!({"Amount": 1}))
        .is(402);
    assert_untouched(&client);
    client
        .post("Accounts/$each/Bank.Withdraw", json!({"Amount": -1}))
        .is(200);
    assert_eq!(client.column("Accounts", "Balance"), json!([101, 1]));
    client
        .post("Accounts(2)/Allowance/Bank.Double", json!({}))
        .is(204);
    assert_eq!(
        client.column("Accounts", "Allowance"),
        json!([{"Amount": 3}, {"Amount": 6}])
    );
}

#[test]
fn parameters_can_be_of_every_kind() {
    let client = bank();
    let inline = json!({"Id": 5, "Balance": 7, "Allowance": {"Amount": 0}});
    for (account, expected) in [
        (json!({"@odata.id": "Accounts(1)"}), "true 3 100 None 2"),
        (inline, "true 3 7 None 2"),
    ] {
        let body = json!({"Speed": "Fast", "Allowances": [{"Amount": 1}, {"Amount": 2}], "Account": account});
        assert_eq!(
            client.post("Describe", body).is(200).json()["value"],
            expected
        );
    }
    assert_untouched(&client);
}

#[test]
fn all_bad_parameters_are_reported() {
    let body = json!({"Speed": "Warp", "Allowances": [{}], "Copies": 10, "Extra": 1});
    let error = bank().post("Describe", body).refused(400, "Warp");
    assert_eq!(
        targets(&error),
        ["Account", "Allowances/0/Amount", "Copies", "Extra", "Speed"]
    );
}

#[test]
fn the_context_has_headers_language_and_custom_options() {
    let request = Request::get("Caller()?client=1%2B1")
        .header("X-Tenant", "t")
        .header("Accept-Language", "en;q=0.5, de");
    assert_eq!(
        bank().send(request).is(200).json()["value"],
        json!(["t", "de", "1+1"])
    );
}

#[test]
fn overloads_are_told_apart_by_their_parameters() {
    let client = staff();
    for (parameters, expected) in [
        ("", "Hello Bo"),
        ("Word='Hi'", "Hi Bo"),
        ("Times=2,Word='Hi'", "Hi Hi Bo"),
    ] {
        assert_eq!(
            client.value(&format!("Employees(2)/Staff.Greeting({parameters})")),
            expected
        );
    }
}

#[test]
fn an_action_needs_post_and_an_entity_and_may_return_null() {
    let client = bank();
    client.get("Accounts(1)/Bank.Reopen").is(405);
    client.post("Accounts(9)/Bank.Reopen", json!({})).is(404);
    client.send(Request::post("Nothing")).is(204);
}
