//! Who may do what. `admin` may do anything, and a customer works with its own orders.

use odata_runtime::prelude::*;
use odata_runtime::{Credentials, ServiceBuilder};

use super::model::{Customer, Employee};

#[derive(Hash)]
struct User(String);

const SHARED: [&str; 8] = [
    "Categories",
    "CustomerDemographics",
    "Employees",
    "Products",
    "Regions",
    "Shippers",
    "Suppliers",
    "Territories",
];

fn own(rule: Rule, rows: &str) -> Rule {
    rule.rows(rows).bind("me", |user: &User| user.0.clone())
}

/// A real service would look a user up, and compare a hash of the password.
pub fn guarded(builder: ServiceBuilder, customers: Vec<Customer>) -> ServiceBuilder {
    let sign_in = move |credentials: Credentials| {
        let is_known = |(name, password): &(String, String)| {
            password == "demo"
                && (name == "admin" || customers.iter().any(|known| known.customer_id == *name))
        };
        std::future::ready(Ok(credentials
            .basic()
            .filter(is_known)
            .map(|(name, _)| User(name))))
    };
    builder
        .sign_in(r#"Basic realm="Northwind""#, sign_in)
        .rules([
            Rule::when(|user: &User| user.0 == "admin").everything(),
            Rule::when(|user: &User| user.0 != "admin").hide::<Employee>(["HomePhone"]),
            Rule::anyone()
                .read(SHARED)
                .call(["Total", "ProductsCheaperThan"]),
            own(
                Rule::anyone()
                    .read(["Customers", "Orders"])
                    .write(["Orders"]),
                "CustomerID eq @me",
            ),
            own(
                Rule::anyone()
                    .read(["Order_Details"])
                    .write(["Order_Details"]),
                "Order/CustomerID eq @me",
            ),
        ])
}
