//! The Northwind model. The serde derives are only for loading the data files.

use odata_runtime::prelude::*;
use serde::Deserialize;

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
pub struct Category {
    #[odata(key, computed, rename = "CategoryID")]
    #[serde(rename = "CategoryID")]
    category_id: i32,
    #[odata(max_length = 15)]
    category_name: String,
    #[odata(max_length = max)]
    description: Option<String>,
    #[odata(max_length = max)]
    #[serde(deserialize_with = "super::data::base64")]
    picture: Option<Vec<u8>>,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
pub struct CustomerDemographic {
    #[odata(key, rename = "CustomerTypeID", max_length = 10)]
    #[serde(rename = "CustomerTypeID")]
    customer_type_id: String,
    #[odata(max_length = max)]
    customer_desc: Option<String>,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set(track_changes)]
#[odata(to_many(CustomerDemographic, partner = "Customers"))]
#[serde(rename_all = "PascalCase")]
pub struct Customer {
    #[odata(key, rename = "CustomerID", max_length = 5)]
    #[serde(rename = "CustomerID")]
    pub customer_id: String,
    #[odata(max_length = 40)]
    company_name: String,
    #[odata(max_length = 30)]
    contact_name: Option<String>,
    #[odata(max_length = 30)]
    contact_title: Option<String>,
    #[odata(max_length = 60)]
    address: Option<String>,
    #[odata(max_length = 15)]
    city: Option<String>,
    #[odata(max_length = 15)]
    region: Option<String>,
    #[odata(max_length = 10)]
    postal_code: Option<String>,
    #[odata(max_length = 15)]
    country: Option<String>,
    #[odata(max_length = 24)]
    phone: Option<String>,
    #[odata(max_length = 24)]
    fax: Option<String>,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[odata(to_many(Territory, partner = "Employees"))]
#[serde(rename_all = "PascalCase")]
pub struct Employee {
    #[odata(key, computed, rename = "EmployeeID")]
    #[serde(rename = "EmployeeID")]
    employee_id: i32,
    #[odata(max_length = 20)]
    last_name: String,
    #[odata(max_length = 10)]
    first_name: String,
    #[odata(max_length = 30)]
    title: Option<String>,
    #[odata(max_length = 25)]
    title_of_courtesy: Option<String>,
    birth_date: Option<DateTime<Utc>>,
    hire_date: Option<DateTime<Utc>>,
    #[odata(max_length = 60)]
    address: Option<String>,
    #[odata(max_length = 15)]
    city: Option<String>,
    #[odata(max_length = 15)]
    region: Option<String>,
    #[odata(max_length = 10)]
    postal_code: Option<String>,
    #[odata(max_length = 15)]
    country: Option<String>,
    #[odata(max_length = 24)]
    home_phone: Option<String>,
    #[odata(max_length = 4)]
    extension: Option<String>,
    #[odata(max_length = max)]
    #[serde(deserialize_with = "super::data::base64")]
    photo: Option<Vec<u8>>,
    #[odata(max_length = max)]
    notes: Option<String>,
    #[odata(references = Employee, navigation = "Employee1", partner = "Employees1")]
    reports_to: Option<i32>,
    #[odata(max_length = 255)]
    photo_path: Option<String>,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[odata(rename = "Order_Detail")]
#[serde(rename_all = "PascalCase")]
pub struct OrderDetail {
    #[odata(key, rename = "OrderID", references = Order, partner = "Order_Details", on_delete = cascade)]
    #[serde(rename = "OrderID")]
    order_id: i32,
    #[odata(key, rename = "ProductID", references = Product, partner = "Order_Details")]
    #[serde(rename = "ProductID")]
    product_id: i32,
    #[odata(precision = 19, scale = 4)]
    unit_price: Decimal,
    quantity: i16,
    discount: f32,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set(track_changes)]
#[serde(rename_all = "PascalCase")]
pub struct Order {
    #[odata(key, computed, rename = "OrderID")]
    #[serde(rename = "OrderID")]
    order_id: i32,
    #[odata(rename = "CustomerID", max_length = 5, references = Customer, partner = "Orders")]
    #[serde(rename = "CustomerID")]
    customer_id: Option<String>,
    #[odata(rename = "EmployeeID", references = Employee, partner = "Orders")]
    #[serde(rename = "EmployeeID")]
    employee_id: Option<i32>,
    order_date: Option<DateTime<Utc>>,
    required_date: Option<DateTime<Utc>>,
    shipped_date: Option<DateTime<Utc>>,
    #[odata(references = Shipper, partner = "Orders")]
    ship_via: Option<i32>,
    #[odata(precision = 19, scale = 4)]
    freight: Option<Decimal>,
    #[odata(max_length = 40)]
    ship_name: Option<String>,
    #[odata(max_length = 60)]
    ship_address: Option<String>,
    #[odata(max_length = 15)]
    ship_city: Option<String>,
    #[odata(max_length = 15)]
    ship_region: Option<String>,
    #[odata(max_length = 10)]
    ship_postal_code: Option<String>,
    #[odata(max_length = 15)]
    ship_country: Option<String>,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
pub struct Product {
    #[odata(key, computed, rename = "ProductID")]
    #[serde(rename = "ProductID")]
    product_id: i32,
    #[odata(max_length = 40)]
    product_name: String,
    #[odata(rename = "SupplierID", references = Supplier, partner = "Products")]
    #[serde(rename = "SupplierID")]
    supplier_id: Option<i32>,
    #[odata(rename = "CategoryID", references = Category, partner = "Products")]
    #[serde(rename = "CategoryID")]
    category_id: Option<i32>,
    #[odata(max_length = 20)]
    quantity_per_unit: Option<String>,
    #[odata(precision = 19, scale = 4)]
    unit_price: Option<Decimal>,
    units_in_stock: Option<i16>,
    units_on_order: Option<i16>,
    reorder_level: Option<i16>,
    discontinued: bool,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
pub struct Region {
    #[odata(key, rename = "RegionID")]
    #[serde(rename = "RegionID")]
    region_id: i32,
    #[odata(max_length = 50)]
    region_description: String,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
pub struct Shipper {
    #[odata(key, computed, rename = "ShipperID")]
    #[serde(rename = "ShipperID")]
    shipper_id: i32,
    #[odata(max_length = 40)]
    company_name: String,
    #[odata(max_length = 24)]
    phone: Option<String>,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set(etag)]
#[serde(rename_all = "PascalCase")]
pub struct Supplier {
    #[odata(key, computed, rename = "SupplierID")]
    #[serde(rename = "SupplierID")]
    supplier_id: i32,
    #[odata(max_length = 40)]
    company_name: String,
    #[odata(max_length = 30)]
    contact_name: Option<String>,
    #[odata(max_length = 30)]
    contact_title: Option<String>,
    #[odata(max_length = 60)]
    address: Option<String>,
    #[odata(max_length = 15)]
    city: Option<String>,
    #[odata(max_length = 15)]
    region: Option<String>,
    #[odata(max_length = 10)]
    postal_code: Option<String>,
    #[odata(max_length = 15)]
    country: Option<String>,
    #[odata(max_length = 24)]
    phone: Option<String>,
    #[odata(max_length = 24)]
    fax: Option<String>,
    #[odata(max_length = max)]
    home_page: Option<String>,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
pub struct Territory {
    #[odata(key, rename = "TerritoryID", max_length = 20)]
    #[serde(rename = "TerritoryID")]
    territory_id: String,
    #[odata(max_length = 50)]
    territory_description: String,
    #[odata(rename = "RegionID", references = Region, partner = "Territories")]
    #[serde(rename = "RegionID")]
    region_id: i32,
}

#[operations]
impl Product {
    /// Adds to the units in stock.
    #[action]
    fn restock(&mut self, #[odata(minimum = 1)] quantity: i16) -> Result<Self, ODataError> {
        let total = self.units_in_stock.unwrap_or(0).checked_add(quantity);
        self.units_in_stock =
            Some(total.ok_or_else(|| {
                ODataError::bad_request("Quantity is more than the stock can hold")
            })?);
        Ok(self.clone())
    }
}

#[operations]
impl Order {
    /// The price of all its details, before discounts.
    #[function]
    async fn total(&self, context: &Context) -> Result<Decimal, ODataError> {
        let details = context
            .related::<OrderDetail>(self, "Order_Details")
            .all()
            .await?;
        Ok(details
            .iter()
            .map(|detail| detail.unit_price * Decimal::from(detail.quantity))
            .sum())
    }
}

#[function]
fn products_cheaper_than(context: &Context, price: Decimal) -> Entities<Product> {
    context
        .set::<Product>()
        .filter("UnitPrice lt @price")
        .bind("price", price)
}
