//! The handlers over SQLite and PostgreSQL, with the drivers that `odata-sql` uses and the same
//! durability.

use std::error::Error;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use chrono::NaiveDate;
use odata_sql::postgres::deadpool_postgres::{Manager, Pool};
use odata_sql::postgres::tokio_postgres::{self, NoTls};
use odata_sql::sqlite::rusqlite::{self, Connection};

use crate::data::{
    Category, Cents, Product, Total, WithCategory, WithProducts, created, one, page,
};
use crate::{Answer, Listing, Shelf};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// Dates are days, so that one row type serves both databases.
const TABLES: &str = "DROP TABLE IF EXISTS plain_products; DROP TABLE IF EXISTS plain_categories;
    CREATE TABLE plain_categories (id integer PRIMARY KEY, name text NOT NULL);
    CREATE TABLE plain_products (id integer PRIMARY KEY, name text NOT NULL, description text NOT NULL,
        price bigint NOT NULL, rating integer NOT NULL, in_stock boolean NOT NULL, released integer NOT NULL,
        category_id integer NOT NULL REFERENCES plain_categories);
    CREATE INDEX plain_products_category ON plain_products (category_id)";
const INSERT_CATEGORY: &str = "INSERT INTO plain_categories VALUES ($1, $2)";
const INSERT: &str = "INSERT INTO plain_products VALUES ($1, $2, $3, $4, $5, $6, $7, $8)";

/// The values of a product, as parameters of either driver.
macro_rules! values {
    ($product:expr) => {
        &[
            &$product.id,
            &$product.name,
            &$product.description,
            &$product.price.0,
            &$product.rating,
            &$product.in_stock,
            &chrono::Datelike::num_days_from_ce(&$product.release_date),
            &$product.category_id,
        ]
    };
}

/// A product from the first columns of a row of either driver, and the name of its category if that
/// follows.
macro_rules! product {
    ($get:expr, $row:expr, $named:expr) => {{
        let product = Product {
            id: $get($row, 0)?,
            name: $get($row, 1)?,
            description: $get($row, 2)?,
            price: Cents($get($row, 3)?),
            rating: $get($row, 4)?,
            in_stock: $get($row, 5)?,
            release_date: NaiveDate::from_num_days_from_ce_opt($get($row, 6)?).unwrap_or_default(),
            category_id: $get($row, 7)?,
        };
        let category = Category {
            id: product.category_id,
            name: if $named {
                $get($row, 8)?
            } else {
                String::new()
            },
        };
        Ok((product, category))
    }};
}

pub trait Driver: Send + Sync + 'static {
    const IS_SQLITE: bool;

    async fn products(
        &self,
        sql: &'static str,
        id: Option<i32>,
    ) -> Outcome<Vec<(Product, Category)>>;
    async fn numbers(&self, sql: &'static str) -> Outcome<Vec<(i32, i64)>>;
    async fn insert(&self, product: Product) -> Outcome<Product>;
}

pub struct Sql<D>(pub D);

impl<D: Driver> Sql<D> {
    async fn counted(&self, rows: &'static str, count: &'static str) -> Answer {
        let count = self
            .0
            .numbers(count)
            .await?
            .first()
            .map(|(_, count)| *count as usize);
        Ok(page(
            count,
            self.0
                .products(rows, None)
                .await?
                .iter()
                .map(|(product, _)| product),
        ))
    }
}

macro_rules! counted {
    ($condition:literal, $order:literal) => {
        (
            concat!(
                "SELECT * FROM plain_products WHERE ",
                $condition,
                " ORDER BY ",
                $order,
                " LIMIT 20"
            ),
            concat!("SELECT 0, count(*) FROM plain_products WHERE ", $condition),
        )
    };
}

impl<D: Driver> Shelf for Sql<D> {
    async fn product(&self, id: i32) -> Answer {
        let rows = self
            .0
            .products("SELECT * FROM plain_products WHERE id = $1", Some(id))
            .await?;
        Ok(one(rows.first().map(|(product, _)| product)))
    }

    async fn list(&self, listing: Listing) -> Answer {
        match listing {
            Listing::Page => {
                let rows = self
                    .0
                    .products("SELECT * FROM plain_products ORDER BY id LIMIT 100", None)
                    .await?;
                Ok(page(None, rows.iter().map(|(product, _)| product)))
            }
            Listing::Filter | Listing::Contains => {
                let (rows, count) = match listing {
                    Listing::Filter => counted!("price > 50000 AND rating >= 4", "price DESC, id"),
                    _ if D::IS_SQLITE => counted!("instr(name, 'Widget') > 0", "id"),
                    _ => counted!("name LIKE '%Widget%'", "id"),
                };
                self.counted(rows, count).await
            }
            Listing::Expand => {
                let sql = "SELECT p.*, c.name FROM plain_products p JOIN plain_categories c ON c.id = p.category_id
                    ORDER BY p.id LIMIT 50";
                let rows = self.0.products(sql, None).await?;
                Ok(page(
                    None,
                    rows.iter().map(|(product, category)| WithCategory {
                        product,
                        category: Some(category),
                    }),
                ))
            }
            Listing::Nested => {
                let sql = match D::IS_SQLITE {
                    true => {
                        "SELECT p.*, c.name FROM (SELECT * FROM plain_categories ORDER BY id LIMIT 10) c
                        CROSS JOIN plain_products p ON p.id IN
                            (SELECT id FROM plain_products WHERE category_id = c.id ORDER BY price DESC, id LIMIT 5)
                        ORDER BY c.id, p.price DESC, p.id"
                    }
                    false => {
                        "SELECT p.*, c.name FROM (SELECT * FROM plain_categories ORDER BY id LIMIT 10) c, LATERAL
                            (SELECT * FROM plain_products WHERE category_id = c.id ORDER BY price DESC, id LIMIT 5) p
                        ORDER BY c.id, p.price DESC, p.id"
                    }
                };
                let rows = self.0.products(sql, None).await?;
                let groups = rows.chunk_by(|one, other| one.1.id == other.1.id);
                Ok(page(
                    None,
                    groups.map(|own| WithProducts {
                        category: &own[0].1,
                        products: own.iter().map(|row| &row.0).collect(),
                    }),
                ))
            }
            Listing::Group => {
                let sql = match D::IS_SQLITE {
                    // The plus keeps it from fetching each row through the index.
                    true => {
                        "SELECT category_id, sum(price) FROM plain_products GROUP BY +category_id"
                    }
                    false => {
                        "SELECT category_id, CAST(sum(price) AS bigint) FROM plain_products GROUP BY category_id"
                    }
                };
                let totals = self.0.numbers(sql).await?.into_iter();
                Ok(page(
                    None,
                    totals.map(|(category_id, total)| Total {
                        category_id,
                        total: Cents(total),
                    }),
                ))
            }
        }
    }

    async fn create(&self, product: Product) -> Answer {
        Ok(created(&self.0.insert(product).await?))
    }
}

/// A pool of readers and one writer, which are used off the worker.
pub struct Sqlite {
    path: Arc<str>,
    readers: Arc<Mutex<Vec<Connection>>>,
    writer: Arc<Mutex<Connection>>,
}

fn connect(path: &str) -> rusqlite::Result<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(Duration::from_secs(5))?;
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON",
    )?;
    Ok(connection)
}

fn insert(connection: &Connection, product: &Product) -> rusqlite::Result<usize> {
    let values: &[&dyn rusqlite::ToSql] = values!(product);
    connection.prepare_cached(INSERT)?.execute(values)
}

impl Sqlite {
    pub fn open(path: &str, categories: Vec<Category>, products: Vec<Product>) -> Outcome<Self> {
        let writer = connect(path)?;
        writer.execute_batch(&format!("BEGIN; {TABLES}"))?;
        categories.into_iter().try_for_each(|row| {
            writer
                .execute(INSERT_CATEGORY, (row.id, row.name))
                .map(drop)
        })?;
        products
            .into_iter()
            .try_for_each(|row| insert(&writer, &row).map(drop))?;
        writer.execute_batch("COMMIT")?;
        Ok(Self {
            path: path.into(),
            readers: Arc::default(),
            writer: Arc::new(writer.into()),
        })
    }

    async fn rows<T: Send + 'static>(
        &self,
        sql: &'static str,
        id: Option<i32>,
        read: fn(&rusqlite::Row<'_>) -> rusqlite::Result<T>,
    ) -> Outcome<Vec<T>> {
        let (path, readers) = (self.path.clone(), self.readers.clone());
        let rows = actix_web::web::block(move || {
            let idle = readers.lock().unwrap_or_else(PoisonError::into_inner).pop();
            let connection = idle.map_or_else(|| connect(&path), Ok)?;
            let rows = connection
                .prepare_cached(sql)?
                .query_map(rusqlite::params_from_iter(id), read)?
                .collect();
            readers
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(connection);
            rows
        });
        let rows: rusqlite::Result<_> = rows.await?;
        Ok(rows?)
    }
}

impl Driver for Sqlite {
    const IS_SQLITE: bool = true;

    async fn products(
        &self,
        sql: &'static str,
        id: Option<i32>,
    ) -> Outcome<Vec<(Product, Category)>> {
        self.rows(sql, id, |row| {
            product!(rusqlite::Row::get, row, row.as_ref().column_count() > 8)
        })
        .await
    }

    async fn numbers(&self, sql: &'static str) -> Outcome<Vec<(i32, i64)>> {
        self.rows(sql, None, |row| Ok((row.get(0)?, row.get(1)?)))
            .await
    }

    async fn insert(&self, product: Product) -> Outcome<Product> {
        let writer = self.writer.clone();
        let write = move || {
            insert(
                &writer.lock().unwrap_or_else(PoisonError::into_inner),
                &product,
            )
            .map(|_| product)
        };
        Ok(actix_web::web::block(write).await??)
    }
}

pub struct Postgres(Pool);

impl Postgres {
    pub async fn open(
        url: &str,
        categories: Vec<Category>,
        products: Vec<Product>,
    ) -> Outcome<Self> {
        let pool = Pool::builder(Manager::new(url.parse()?, NoTls))
            .max_size(16)
            .build()?;
        let client = pool.get().await?;
        client.batch_execute(&format!("BEGIN; {TABLES}")).await?;
        for category in categories {
            client
                .execute(INSERT_CATEGORY, &[&category.id, &category.name])
                .await?;
        }
        for product in products {
            client
                .execute(&client.prepare_cached(INSERT).await?, values!(product))
                .await?;
        }
        client.batch_execute("COMMIT").await?;
        Ok(Self(pool))
    }

    async fn rows(&self, sql: &str, id: Option<i32>) -> Outcome<Vec<tokio_postgres::Row>> {
        let client = self.0.get().await?;
        let parameters: Vec<_> = id.iter().map(|id| id as _).collect();
        Ok(client
            .query(&client.prepare_cached(sql).await?, &parameters)
            .await?)
    }
}

impl Driver for Postgres {
    const IS_SQLITE: bool = false;

    async fn products(
        &self,
        sql: &'static str,
        id: Option<i32>,
    ) -> Outcome<Vec<(Product, Category)>> {
        self.rows(sql, id)
            .await?
            .iter()
            .map(|row| product!(tokio_postgres::Row::try_get, row, row.len() > 8))
            .collect()
    }

    async fn numbers(&self, sql: &'static str) -> Outcome<Vec<(i32, i64)>> {
        self.rows(sql, None)
            .await?
            .iter()
            .map(|row| Ok((row.try_get(0)?, row.try_get(1)?)))
            .collect()
    }

    async fn insert(&self, product: Product) -> Outcome<Product> {
        let client = self.0.get().await?;
        client
            .execute(&client.prepare_cached(INSERT).await?, values!(product))
            .await?;
        Ok(product)
    }
}
