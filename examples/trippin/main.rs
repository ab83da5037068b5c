//! TripPin: inheritance, open types, containment, a singleton, geography, streams and ETags in one
//! service.

mod data;
mod model;
mod operations;

use clap::Parser;
use odata_runtime::service;

#[derive(Parser)]
struct Options {
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let options = Options::parse();
    let service = data::seeded(service!(data::NAMESPACE)).build().await?;
    println!("TripPin is at http://{}/odata/", options.listen);
    Ok(service.serve(&options.listen).await?)
}
