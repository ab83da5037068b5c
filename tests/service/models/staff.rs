//! A small company, with every kind of relationship, and with nulls and ties to sort.

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;

use crate::support::Client;

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Team {
    #[odata(key, max_length = 12)]
    pub code: String,
    pub name: String,
    #[odata(precision = 19, scale = 4)]
    pub budget: Option<Decimal>,
}

#[derive(Clone, Copy, Debug, PartialEq, EnumType)]
pub enum Level {
    Junior,
    Senior,
    Lead,
}

#[derive(Clone, Copy, EnumType)]
#[odata(flags(None = 0, Read = 1, Write = 2, Approve = 4))]
pub struct Access(pub u8);

#[derive(Clone, ComplexType)]
pub struct Position {
    pub floor: i32,
    pub seat: Option<String>,
}

#[derive(Clone, ComplexType)]
pub struct Office {
    #[odata(max_length = 20)]
    pub city: String,
    pub position: Option<Position>,
}

/// Someone who works here.
///
/// Contractors count too.
#[derive(Clone, EntityType)]
#[entity_set]
#[odata(to_many(Project, partner = "Members"))]
pub struct Employee {
    #[odata(key, computed)]
    pub id: i32,
    #[odata(max_length = 20)]
    pub name: String,
    #[odata(alternate_key)]
    pub badge: Option<String>,
    #[odata(minimum = 0)]
    pub salary: Option<Decimal>,
    pub rating: Option<f64>,
    pub hired: Option<NaiveDate>,
    #[odata(default = Level::Junior)]
    pub level: Level,
    #[odata(default = "None")]
    pub access: Access,
    pub skills: Vec<String>,
    pub office: Option<Office>,
    pub former_offices: Vec<Office>,
    #[odata(references = Team, partner = "Employees")]
    pub team_code: Option<String>,
    #[odata(references = Employee, partner = "Reports")]
    pub manager_id: Option<i32>,
    #[odata(hidden)]
    pub pin: String,
    #[odata(skip)]
    pub logins: std::sync::Arc<u32>,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Project {
    #[odata(key, computed)]
    pub id: i64,
    pub title: String,
    #[odata(etag)]
    pub version: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Shift {
    #[odata(key, references = Employee, partner = "Shifts", on_delete = cascade)]
    pub employee_id: i32,
    #[odata(key)]
    pub day: NaiveDate,
    #[odata(minimum = 1, maximum = 24)]
    pub hours: i16,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[odata(to_one(Shift, foreign_key(employee_id, day), partner = "Notes"))]
pub struct Note {
    #[odata(key, computed)]
    pub id: Uuid,
    pub employee_id: i32,
    pub day: NaiveDate,
    pub text: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Locker {
    #[odata(key)]
    pub id: i32,
    #[odata(references = Employee, navigation = "Owner", partner = "Locker", unique)]
    pub holder: Option<i32>,
}

#[operations]
impl Employee {
    #[action]
    fn raise(&mut self, amount: Decimal) -> Result<Decimal, ODataError> {
        let salary = self.salary.unwrap_or_default() + amount;
        self.salary = Some(salary);
        if amount.is_zero() {
            Err(ODataError::bad_request("Amount must not be zero"))
        } else {
            Ok(salary)
        }
    }

    #[function]
    fn earns_more_than(&self, amount: Decimal) -> bool {
        self.salary.is_some_and(|salary| salary > amount)
    }

    #[function]
    async fn hours(&self, context: &Context) -> Result<i32, ODataError> {
        tokio::task::yield_now().await;
        Ok(context
            .related::<Shift>(self, "Shifts")
            .all()
            .await?
            .iter()
            .map(|shift| i32::from(shift.hours))
            .sum())
    }

    #[function]
    fn secrets(&self) -> String {
        format!("{}/{}", self.pin, self.logins)
    }

    #[function]
    fn greeting(&self) -> String {
        format!("Hello {}", self.name)
    }

    #[function(rename = "Greeting")]
    fn greeting_with(&self, word: &str, #[odata(default = 1)] times: u8) -> String {
        format!("{}{}", format!("{word} ").repeat(times.into()), self.name)
    }

    #[function]
    async fn payroll(employees: Entities<Self>) -> Result<Decimal, ODataError> {
        Ok(employees
            .all()
            .await?
            .iter()
            .filter_map(|employee| employee.salary)
            .sum())
    }
}

#[function]
fn at_level(context: &Context, level: Level) -> Entities<Employee> {
    context.set().filter("Level eq @level").bind("level", level)
}

#[function]
fn in_cities(context: &Context, offices: Vec<Office>) -> Entities<Employee> {
    let cities: Vec<_> = offices.into_iter().map(|office| office.city).collect();
    context
        .set()
        .filter("Office/City in @cities")
        .bind("cities", cities)
        .order_by("Name desc")
}

#[function(composable = false)]
fn answer() -> i32 {
    42
}

pub fn date(text: &str) -> NaiveDate {
    text.parse().unwrap()
}

fn office(city: &str, floor: Option<i32>) -> Office {
    Office {
        city: city.into(),
        position: floor.map(|floor| Position { floor, seat: None }),
    }
}

pub fn builder() -> ServiceBuilder {
    use Level::*;
    let employees = [
        (
            "Ada",
            Some(9000),
            Some(4.5),
            Some("2015-03-01"),
            Lead,
            7,
            "rust sql",
            Some(("Oslo", Some(3))),
            Some("ENG"),
            None,
        ),
        (
            "Bo",
            Some(5000),
            Some(3.0),
            Some("2020-07-15"),
            Senior,
            3,
            "rust",
            Some(("Oslo", None)),
            Some("ENG"),
            Some(1),
        ),
        (
            "Çağla",
            Some(5000),
            None,
            None,
            Senior,
            1,
            "sql go css",
            Some(("İzmir", Some(1))),
            Some("ENG"),
            Some(1),
        ),
        (
            "D'Arcy",
            None,
            Some(3.0),
            Some("2024-02-29"),
            Junior,
            0,
            "",
            None,
            Some("OPS"),
            Some(2),
        ),
        (
            "Eve & Co+",
            Some(3500),
            Some(f64::NAN),
            Some("2020-01-02"),
            Junior,
            1,
            "css",
            Some(("Rome", Some(3))),
            None,
            Some(4),
        ),
    ];
    let employees = employees.into_iter().zip(1..).map(
        |((name, salary, rating, hired, level, access, skills, place, team, manager_id), id)| {
            Employee {
                id,
                name: name.into(),
                badge: (id < 3).then(|| format!("B{id}")),
                salary: salary.map(Decimal::from),
                rating,
                hired: hired.map(date),
                level,
                access: Access(access),
                skills: skills.split_whitespace().map(String::from).collect(),
                office: place.map(|(city, floor)| office(city, floor)),
                former_offices: if id == 1 {
                    vec![office("Bergen", Some(2)), office("Aarhus", None)]
                } else {
                    Vec::new()
                },
                team_code: team.map(String::from),
                manager_id,
                pin: format!("pin{id}"),
                logins: 7.into(),
            }
        },
    );
    let teams = [
        ("ENG", "Engineering", Some(100_000)),
        ("OPS", "Operations", None),
        ("HR", "People", Some(500)),
    ];
    let shifts = [
        (1, "2025-01-01", 8),
        (1, "2025-01-02", 6),
        (2, "2025-01-01", 4),
        (2, "2025-01-03", 8),
        (2, "2025-01-04", 1),
        (4, "2025-01-02", 10),
    ];
    service!("Staff", self)
        .seed(teams.map(|(code, name, budget)| Team {
            code: code.into(),
            name: name.into(),
            budget: budget.map(Decimal::from),
        }))
        .seed(employees)
        .seed(
            ["Apollo", "Borealis"]
                .into_iter()
                .zip(1..)
                .map(|(title, id)| Project {
                    id,
                    title: title.into(),
                    version: 1,
                }),
        )
        .seed_links::<Employee, Project>("Projects", [(1, 1), (1, 2), (2, 1)])
        .seed(shifts.map(|(employee_id, day, hours)| Shift {
            employee_id,
            day: date(day),
            hours,
        }))
        .seed([Note {
            id: Uuid::from_u128(1),
            employee_id: 4,
            day: date("2025-01-02"),
            text: "Late".into(),
        }])
        .seed([
            Locker {
                id: 1,
                holder: Some(1),
            },
            Locker {
                id: 2,
                holder: None,
            },
        ])
}

pub fn staff() -> Client {
    Client::new(builder())
}

/// Everything that a client can see of the data.
pub fn dump(client: &Client) -> Vec<String> {
    let urls = [
        "Teams",
        "Employees?$expand=Projects/$ref",
        "Projects",
        "Shifts",
        "Notes",
        "Lockers",
    ];
    urls.map(|url| client.get(url).is(200).text()).into()
}
