//! The rows, and the shapes of the responses.

use std::path::Path;

use actix_web::HttpResponse;
use chrono::NaiveDate;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cents(pub i64);

impl Serialize for Cents {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.0 as f64 / 100.0)
    }
}

impl<'de> Deserialize<'de> for Cents {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        f64::deserialize(deserializer).map(|price| Self((price * 100.0).round() as i64))
    }
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Category {
    #[serde(rename = "ID")]
    pub id: i32,
    pub name: String,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Product {
    #[serde(rename = "ID")]
    pub id: i32,
    pub name: String,
    pub description: String,
    pub price: Cents,
    pub rating: i32,
    pub in_stock: bool,
    pub release_date: NaiveDate,
    #[serde(rename = "CategoryID")]
    pub category_id: i32,
}

#[derive(Serialize)]
pub struct WithCategory<'a> {
    #[serde(flatten)]
    pub product: &'a Product,
    #[serde(rename = "Category")]
    pub category: Option<&'a Category>,
}

#[derive(Serialize)]
pub struct WithProducts<'a> {
    #[serde(flatten)]
    pub category: &'a Category,
    #[serde(rename = "Products")]
    pub products: Vec<&'a Product>,
}

#[derive(Serialize)]
pub struct Total {
    #[serde(rename = "CategoryID")]
    pub category_id: i32,
    #[serde(rename = "Total")]
    pub total: Cents,
}

#[derive(Serialize)]
struct Page<T> {
    #[serde(rename = "@odata.count", skip_serializing_if = "Option::is_none")]
    count: Option<usize>,
    value: Vec<T>,
}

pub fn page<T: Serialize>(
    count: Option<usize>,
    members: impl IntoIterator<Item = T>,
) -> HttpResponse {
    HttpResponse::Ok().json(Page {
        count,
        value: members.into_iter().collect(),
    })
}

pub fn one(product: Option<&Product>) -> HttpResponse {
    product.map_or_else(
        || HttpResponse::NotFound().finish(),
        |product| HttpResponse::Ok().json(product),
    )
}

pub fn created(product: &Product) -> HttpResponse {
    HttpResponse::Created()
        .insert_header(("Location", format!("/odata/Products({})", product.id)))
        .json(product)
}

pub fn load(folder: &Path) -> csv::Result<(Vec<Category>, Vec<Product>)> {
    fn table<T: DeserializeOwned>(path: &Path) -> csv::Result<Vec<T>> {
        csv::Reader::from_path(path)?.into_deserialize().collect()
    }
    Ok((
        table(&folder.join("Categories.csv"))?,
        table(&folder.join("Products.csv"))?,
    ))
}
