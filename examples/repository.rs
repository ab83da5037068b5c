//! A writable set over a repository that the application has already, and that does key look-ups
//! and paging itself.

use std::collections::BTreeMap;
use std::ops::Bound;

use odata_runtime::prelude::*;
use odata_runtime::store::Collection;
use tokio::sync::RwLock;

#[derive(Clone, EntityType)]
#[entity_set]
struct Customer {
    #[odata(key, max_length = 5)]
    code: String,
    name: String,
}

/// The application's own storage, which knows nothing of OData.
#[derive(Default)]
struct Repository {
    customers: RwLock<BTreeMap<String, Customer>>,
}

impl Repository {
    async fn find(&self, code: &str) -> Option<Customer> {
        self.customers.read().await.get(code).cloned()
    }

    async fn scan(&self, after: Option<String>, limit: usize) -> Vec<Customer> {
        let range = (
            after.map_or(Bound::Unbounded, Bound::Excluded),
            Bound::Unbounded,
        );
        self.customers
            .read()
            .await
            .range(range)
            .take(limit)
            .map(|(_, customer)| customer.clone())
            .collect()
    }

    async fn save(&self, customer: Customer) {
        self.customers
            .write()
            .await
            .insert(customer.code.clone(), customer);
    }

    async fn remove(&self, code: &str) {
        self.customers.write().await.remove(code);
    }
}

impl Collection for Repository {
    type Entity = Customer;

    async fn list(&self) -> Result<Vec<Customer>, ODataError> {
        Ok(self.scan(None, usize::MAX).await)
    }

    async fn get(&self, code: String) -> Result<Option<Customer>, ODataError> {
        Ok(self.find(&code).await)
    }

    async fn page(
        &self,
        after: Option<String>,
        limit: usize,
    ) -> Result<Option<Vec<Customer>>, ODataError> {
        Ok(Some(self.scan(after, limit).await))
    }

    async fn insert(&self, customer: Customer) -> Result<(), ODataError> {
        self.save(customer).await;
        Ok(())
    }

    async fn update(&self, _old: Customer, new: Customer) -> Result<(), ODataError> {
        self.save(new).await;
        Ok(())
    }

    async fn delete(&self, old: Customer) -> Result<(), ODataError> {
        self.remove(&old.code).await;
        Ok(())
    }
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let repository = Repository::default();
    repository
        .save(Customer {
            code: "ADA".into(),
            name: "Ada's Engines".into(),
        })
        .await;
    let service = service!("Sales").collection(repository).build().await?;
    Ok(service.serve("127.0.0.1:8080").await?)
}
