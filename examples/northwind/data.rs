//! Loads the Northwind tables from a folder of JSON files.

use std::error::Error;
use std::path::Path;

use base64::Engine;
use odata_runtime::ServiceBuilder;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};

use super::model::*;

#[derive(Deserialize)]
struct EmployeeTerritory {
    #[serde(rename = "EmployeeID")]
    employee: i32,
    #[serde(rename = "TerritoryID")]
    territory: String,
}

#[derive(Deserialize)]
struct CustomerCustomerDemo {
    #[serde(rename = "CustomerID")]
    customer: String,
    #[serde(rename = "CustomerTypeID")]
    demographic: String,
}

pub fn base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<u8>>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?;
    text.map(|text| base64::prelude::BASE64_STANDARD.decode(text))
        .transpose()
        .map_err(serde::de::Error::custom)
}

pub fn table<T: DeserializeOwned>(folder: &Path, name: &str) -> Result<Vec<T>, String> {
    let path = folder.join(name).with_extension("json");
    let read = || -> Result<Vec<T>, Box<dyn Error>> {
        Ok(serde_json::from_slice(&std::fs::read(&path)?)?)
    };
    read().map_err(|error| format!("cannot load {}: {error}", path.display()))
}

pub fn seeded(builder: ServiceBuilder, folder: &Path) -> Result<ServiceBuilder, String> {
    let territories = table::<EmployeeTerritory>(folder, "EmployeeTerritories")?.into_iter();
    let demographics = table::<CustomerCustomerDemo>(folder, "CustomerCustomerDemo")?.into_iter();
    Ok(builder
        .seed(table::<Category>(folder, "Categories")?)
        .seed(table::<CustomerDemographic>(
            folder,
            "CustomerDemographics",
        )?)
        .seed(table::<Customer>(folder, "Customers")?)
        .seed(table::<Employee>(folder, "Employees")?)
        .seed(table::<OrderDetail>(folder, "Order_Details")?)
        .seed(table::<Order>(folder, "Orders")?)
        .seed(table::<Product>(folder, "Products")?)
        .seed(table::<Region>(folder, "Regions")?)
        .seed(table::<Shipper>(folder, "Shippers")?)
        .seed(table::<Supplier>(folder, "Suppliers")?)
        .seed(table::<Territory>(folder, "Territories")?)
        .seed_links::<Employee, Territory>(
            "Territories",
            territories.map(|link| (link.employee, link.territory)),
        )
        .seed_links::<Customer, CustomerDemographic>(
            "CustomerDemographics",
            demographics.map(|link| (link.customer, link.demographic)),
        ))
}
