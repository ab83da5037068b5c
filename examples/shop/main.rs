//! A small tea shop. It needs no arguments; an address to listen on can be given as the first.

mod data;
mod model;

use odata_runtime::service;

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args()
        .nth(1)
        .unwrap_or_else(|| "127.0.0.1:8080".to_owned());
    let service = data::seeded(service!("Shop").description("A small tea shop"))
        .build()
        .await?;
    let root = format!("http://{address}/odata/");
    println!("The shop is at {root}\n\nExplore it at {root}$explorer\n\nOr open one of these:");
    data::TOUR.iter().for_each(|url| println!("  {root}{url}"));
    println!(
        "\nOr restock the matcha:\n  curl '{root}Products(2)/Shop.Restock' --json '{{\"Quantity\": 5}}'"
    );
    Ok(service.serve(&address).await?)
}
