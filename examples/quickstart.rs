use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set] // "Categories"
struct Category {
    #[odata(key, computed)]
    id: i32,
    name: String,
}

/// Something we sell.
#[derive(Clone, EntityType)]
#[entity_set]
struct Product {
    #[odata(key, computed)]
    id: i32,
    #[odata(max_length = 80)]
    name: String,
    stock: i32,
    #[odata(references = Category, partner = "Products")] // declares both navigation properties
    category_id: Option<i32>,
}

#[operations]
impl Product {
    #[action] // POST Products(1)/Shop.Restock {"Quantity": 5}; the change to self is saved
    fn restock(&mut self, quantity: i32) -> Result<i32, ODataError> {
        if quantity <= 0 {
            return Err(ODataError::bad_request("Quantity must be positive"));
        }
        self.stock = self.stock.saturating_add(quantity);
        Ok(self.stock)
    }

    #[function] // GET Products(1)/Shop.SoldOut(), or ?$filter=Shop.SoldOut()
    fn sold_out(&self) -> bool {
        self.stock == 0
    }
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let tea = Product {
        id: 1,
        name: "Green tea".into(),
        stock: 0,
        category_id: None,
    };
    let service = service!("Shop").seed([tea]).build().await?;
    Ok(service.serve("127.0.0.1:8080").await?)
}
