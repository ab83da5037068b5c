//! A tea shop: its products, customers and orders, and what can be done with them.

use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Category {
    #[odata(key, computed)]
    pub id: i32,
    #[odata(max_length = 40)]
    pub name: String,
}

/// Something we sell.
#[derive(Clone, EntityType)]
#[entity_set]
#[odata(to_many(Tag, partner = "Products"))]
pub struct Product {
    #[odata(key, computed)]
    pub id: i32,
    #[odata(max_length = 80)]
    pub name: String,
    /// For one packet or piece, with tax.
    #[odata(precision = 8, scale = 2, minimum = 0, currency = "EUR")]
    pub price: Decimal,
    /// How many are on the shelf.
    #[odata(minimum = 0, default = 0)]
    pub stock: i32,
    #[odata(references = Category, partner = "Products")]
    pub category_id: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Tag {
    #[odata(key, pattern = "^[a-z-]+$")]
    pub name: String,
}

#[derive(Clone, ComplexType)]
pub struct Address {
    pub city: String,
    pub country: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Customer {
    #[odata(key, computed)]
    pub id: i32,
    pub name: String,
    pub address: Address,
}

#[derive(Clone, Copy, PartialEq, EnumType)]
pub enum Status {
    Open,
    Shipped,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Order {
    #[odata(key, computed)]
    pub id: i32,
    #[odata(references = Customer, partner = "Orders", on_delete = cascade)]
    pub customer_id: i32,
    #[odata(computed, default = Utc::now())]
    pub placed: DateTime<Utc>,
    #[odata(computed, default = Status::Open)]
    pub status: Status,
    #[odata(contained)]
    pub lines: Vec<Line>,
}

#[derive(Clone, EntityType)]
pub struct Line {
    #[odata(key, references = Product)]
    pub product_id: i32,
    #[odata(minimum = 1)]
    pub quantity: i32,
}

#[operations]
impl Product {
    /// Adds to the stock, and returns the new stock.
    #[action]
    fn restock(&mut self, #[odata(minimum = 1)] quantity: i32) -> i32 {
        self.stock = self.stock.saturating_add(quantity);
        self.stock
    }

    #[function]
    fn sold_out(&self) -> bool {
        self.stock == 0
    }
}

#[operations]
impl Order {
    fn is_open(&self) -> bool {
        self.status == Status::Open
    }

    /// Takes the order's products from the stock. If one is short, nothing changes.
    #[action(available = is_open)]
    async fn ship(&mut self, context: &Context) -> Result<(), ODataError> {
        for line in &self.lines {
            let mut product = line.product(context).await?;
            if product.stock < line.quantity {
                return Err(ODataError::conflict(format!(
                    "There is not enough {} in stock",
                    product.name
                )));
            }
            product.stock -= line.quantity;
            context.set().update(product).await?;
        }
        self.status = Status::Shipped;
        Ok(())
    }

    /// What the order costs at today's prices.
    #[function]
    async fn total(&self, context: &Context) -> Result<Decimal, ODataError> {
        let mut total = Decimal::ZERO;
        for line in &self.lines {
            total += line.product(context).await?.price * Decimal::from(line.quantity);
        }
        Ok(total)
    }
}

impl Line {
    async fn product(&self, context: &Context) -> Result<Product, ODataError> {
        context
            .set::<Product>()
            .get(self.product_id)
            .await?
            .ok_or_else(|| ODataError::not_found("The product is gone"))
    }
}

/// The three cheapest products that are in stock.
#[function(listed)]
fn bargains(context: &Context) -> Entities<Product> {
    context.set().filter("Stock gt 0").order_by("Price").top(3)
}
