//! A large catalog from two CSV files. `bench/compare.py` measures it against the example
//! `baseline`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Parser;
use odata_runtime::Limits;
use odata_runtime::prelude::*;
use odata_sql::Database;
use serde::Deserialize;
use serde::de::DeserializeOwned;

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
struct Category {
    #[odata(key, rename = "ID")]
    #[serde(rename = "ID")]
    id: i32,
    name: String,
}

#[derive(Clone, Deserialize, EntityType)]
#[entity_set]
#[serde(rename_all = "PascalCase")]
struct Product {
    #[odata(key, rename = "ID")]
    #[serde(rename = "ID")]
    id: i32,
    name: String,
    description: String,
    #[odata(precision = 12, scale = 2)]
    #[serde(with = "rust_decimal::serde::str")]
    price: Decimal,
    rating: i32,
    in_stock: bool,
    release_date: NaiveDate,
    #[odata(rename = "CategoryID", references = Category, partner = "Products")]
    #[serde(rename = "CategoryID")]
    category_id: i32,
}

#[derive(Parser)]
struct Options {
    /// The folder that has Products.csv and Categories.csv
    #[arg(long, value_name = "FOLDER")]
    data: PathBuf,
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    /// How many threads answer requests. The default is one for each core
    #[arg(long, value_name = "N")]
    workers: Option<std::num::NonZeroUsize>,
    /// Where the data is kept: memory, sqlite:PATH or a postgres:// URL
    #[arg(long, default_value = "memory")]
    store: String,
    /// Drop the tables first
    #[arg(long)]
    reset: bool,
    /// How long a request may take
    #[arg(long, default_value_t = 30)]
    seconds: u64,
}

fn table<T: DeserializeOwned>(path: &Path) -> Result<Vec<T>, String> {
    let rows = csv::Reader::from_path(path).and_then(|reader| reader.into_deserialize().collect());
    rows.map_err(|error| format!("{}: {error}", path.display()))
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::parse();
    let mut builder = service!("Catalog")
        .limits(Limits::default().time(Duration::from_secs(options.seconds)))
        .seed(table::<Category>(&options.data.join("Categories.csv"))?)
        .seed(table::<Product>(&options.data.join("Products.csv"))?);
    if options.store != "memory" {
        let database = Database::from_url(&options.store)?.create_missing();
        builder = builder.store(if options.reset {
            database.drop_tables()
        } else {
            database
        });
    }
    let service = builder.build().await?;
    let mut server =
        actix_web::HttpServer::new(move || actix_web::App::new().service(service.mount("/odata")));
    if let Some(workers) = options.workers {
        server = server.workers(workers.get());
    }
    println!("The catalog is at http://{}/odata/", options.listen);
    Ok(server.bind(&options.listen)?.run().await?)
}
