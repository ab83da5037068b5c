//! The handlers over vectors of structs, each with an index of its keys.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::sync::{PoisonError, RwLock};

use actix_web::HttpResponse;

use crate::data::{
    Category, Cents, Product, Total, WithCategory, WithProducts, created, one, page,
};
use crate::{Answer, Listing, Shelf};

struct Table<T> {
    rows: Vec<T>,
    by_key: HashMap<i32, usize>,
}

impl<T> Table<T> {
    fn new(rows: Vec<T>, key: fn(&T) -> i32) -> Self {
        Self {
            by_key: rows.iter().map(key).zip(0..).collect(),
            rows,
        }
    }

    fn get(&self, key: i32) -> Option<&T> {
        self.by_key.get(&key).map(|position| &self.rows[*position])
    }
}

/// The positions of the dearest products so far. The one to drop next is on top.
struct Dearest(usize, BinaryHeap<(Reverse<Cents>, usize)>);

impl Dearest {
    fn new(size: usize) -> Self {
        Self(size, BinaryHeap::with_capacity(size))
    }

    fn offer(&mut self, position: usize, product: &Product) {
        let entry = (Reverse(product.price), position);
        if self.1.len() < self.0 {
            self.1.push(entry);
        } else if let Some(mut worst) = self.1.peek_mut().filter(|worst| entry < **worst) {
            *worst = entry;
        }
    }

    fn among(self, products: &[Product]) -> Vec<&Product> {
        self.1
            .into_sorted_vec()
            .into_iter()
            .map(|(_, position)| &products[position])
            .collect()
    }
}

pub struct Memory {
    categories: Table<Category>,
    products: RwLock<Table<Product>>,
}

impl Memory {
    pub fn new(categories: Vec<Category>, products: Vec<Product>) -> Self {
        Self {
            categories: Table::new(categories, |row| row.id),
            products: Table::new(products, |row| row.id).into(),
        }
    }
}

impl Shelf for Memory {
    async fn product(&self, id: i32) -> Answer {
        Ok(one(self
            .products
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .get(id)))
    }

    async fn list(&self, listing: Listing) -> Answer {
        let products = &self
            .products
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .rows;
        Ok(match listing {
            Listing::Page => page(None, products.iter().take(100)),
            Listing::Filter => {
                let (mut dearest, mut count) = (Dearest::new(20), 0);
                for (position, product) in products.iter().enumerate() {
                    if product.price > Cents(50_000) && product.rating >= 4 {
                        dearest.offer(position, product);
                        count += 1;
                    }
                }
                page(Some(count), dearest.among(products))
            }
            Listing::Contains => {
                let mut matches = products
                    .iter()
                    .filter(|product| product.name.contains("Widget"));
                let first: Vec<_> = matches.by_ref().take(20).collect();
                page(Some(first.len() + matches.count()), first)
            }
            Listing::Expand => {
                let expanded = |product| WithCategory {
                    product,
                    category: self.categories.get(product.category_id),
                };
                page(None, products.iter().take(50).map(expanded))
            }
            Listing::Nested => {
                let categories = &self.categories.rows[..self.categories.rows.len().min(10)];
                let mut dearest: Vec<_> = categories.iter().map(|_| Dearest::new(5)).collect();
                for (position, product) in products.iter().enumerate() {
                    if let Ok(own) = categories
                        .binary_search_by_key(&product.category_id, |category| category.id)
                    {
                        dearest[own].offer(position, product);
                    }
                }
                let nested = |(category, own): (_, Dearest)| WithProducts {
                    category,
                    products: own.among(products),
                };
                page(None, categories.iter().zip(dearest).map(nested))
            }
            Listing::Group => {
                let mut totals = HashMap::<i32, Cents>::new();
                products.iter().for_each(|product| {
                    totals.entry(product.category_id).or_default().0 += product.price.0
                });
                page(
                    None,
                    totals
                        .into_iter()
                        .map(|(category_id, total)| Total { category_id, total }),
                )
            }
        })
    }

    async fn create(&self, product: Product) -> Answer {
        let products = &mut *self
            .products
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        if products.get(product.id).is_some() || self.categories.get(product.category_id).is_none()
        {
            return Ok(HttpResponse::Conflict().finish());
        }
        let response = created(&product);
        products.by_key.insert(product.id, products.rows.len());
        products.rows.push(product);
        Ok(response)
    }
}
