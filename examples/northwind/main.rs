//! Northwind, the classic trading company, from a folder of JSON files.

mod access;
mod data;
mod model;

use std::error::Error;
use std::path::PathBuf;

use clap::Parser;
use odata_runtime::service;
use odata_sql::Database;

#[derive(Parser)]
struct Options {
    /// The folder that has one JSON file for each table
    #[arg(long, value_name = "FOLDER")]
    data: PathBuf,
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Where the data is kept: memory, sqlite:PATH or a postgres:// URL
    #[arg(long, default_value = "memory")]
    store: String,
    /// Drop the tables first
    #[arg(long)]
    reset: bool,
    /// Ask for Basic authentication: admin or a CustomerID, with the password demo
    #[arg(long)]
    auth: bool,
    /// The URL that clients reach /odata/ at
    #[arg(long, value_name = "URL")]
    public_root: Option<String>,
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::parse();
    let mut builder = data::seeded(
        service!("NorthwindModel").container("NorthwindEntities"),
        &options.data,
    )?;
    if options.store != "memory" {
        let database = Database::from_url(&options.store)?.create_missing();
        builder = builder.store(if options.reset {
            database.drop_tables()
        } else {
            database
        });
    }
    if options.auth {
        builder = access::guarded(builder, data::table(&options.data, "Customers")?);
    }
    let service = builder.snapshots().asynchronous().build().await?;
    let service = options
        .public_root
        .map_or(service.clone(), |url| service.public_root(&url));
    println!("Northwind is at http://{}/odata/", options.listen);
    Ok(service.serve(&options.listen).await?)
}
