//! Northwind, the classic trading company, from a folder of JSON files.

mod data;
mod model;

use std::error::Error;
use std::path::PathBuf;

use clap::Parser;
use odata_runtime::service;

#[derive(Parser)]
struct Options {
    /// The folder that has one JSON file for each table
    #[arg(long, value_name = "FOLDER")]
    data: PathBuf,
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Where the data is kept
    #[arg(long, default_value = "memory", value_parser = ["memory"])]
    store: String,
    /// Start from an empty store, as the memory store always does
    #[arg(long)]
    reset: bool,
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::parse();
    let service =
        data::seeded(service!("NorthwindModel").container("NorthwindEntities"), &options.data)?.build().await?;
    println!("Northwind is at http://{}/odata/", options.listen);
    Ok(service.serve(&options.listen).await?)
}
