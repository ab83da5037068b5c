//! What a developer would write without the framework: a handler for each request of the benchmark,
//! and for no other.

mod data;
mod memory;
mod sql;

use std::error::Error;
use std::path::PathBuf;

use actix_web::web::{self, Data};
use actix_web::{App, HttpResponse, HttpServer};
use clap::Parser;
use data::Product;
use serde::Deserialize;

type Answer = Result<HttpResponse, Box<dyn Error>>;

/// A request for a collection. Its numbers and words are constants, as in a handler that is written
/// for one screen.
#[derive(Clone, Copy)]
enum Listing {
    Page,
    Filter,
    Contains,
    Expand,
    Nested,
    Group,
}

trait Shelf: Send + Sync + 'static {
    async fn product(&self, id: i32) -> Answer;
    async fn list(&self, listing: Listing) -> Answer;
    async fn create(&self, product: Product) -> Answer;
}

#[derive(Deserialize)]
struct Asked {
    #[serde(rename = "$filter")]
    filter: Option<String>,
    #[serde(rename = "$expand")]
    expand: Option<String>,
    #[serde(rename = "$apply")]
    apply: Option<String>,
}

async fn products<S: Shelf>(shelf: Data<S>, asked: web::Query<Asked>) -> Answer {
    let listing = match &asked.filter {
        Some(filter) if filter.starts_with("contains") => Listing::Contains,
        Some(_) => Listing::Filter,
        None if asked.expand.is_some() => Listing::Expand,
        None if asked.apply.is_some() => Listing::Group,
        None => Listing::Page,
    };
    shelf.list(listing).await
}

async fn serve<S: Shelf>(shelf: S, options: &Options) -> std::io::Result<()> {
    let shelf = Data::new(shelf);
    let app = move || {
        let one = |shelf: Data<S>, id: web::Path<i32>| async move { shelf.product(*id).await };
        let create =
            |shelf: Data<S>, body: web::Json<Product>| async move { shelf.create(body.0).await };
        let nested = |shelf: Data<S>| async move { shelf.list(Listing::Nested).await };
        App::new()
            .app_data(shelf.clone())
            .service(
                web::resource("/odata/Products")
                    .get(products::<S>)
                    .post(create),
            )
            .route("/odata/Products({id})", web::get().to(one))
            .route("/odata/Categories", web::get().to(nested))
    };
    HttpServer::new(app)
        .workers(options.workers)
        .bind(&options.listen)?
        .run()
        .await
}

#[derive(Parser)]
struct Options {
    /// The folder that has Products.csv and Categories.csv
    #[arg(long, value_name = "FOLDER")]
    data: PathBuf,
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    #[arg(long, value_name = "N", default_value_t = 1)]
    workers: usize,
    /// Where the data is kept: memory, sqlite:PATH or a postgres:// URL. Its tables there are
    /// replaced
    #[arg(long, default_value = "memory")]
    store: String,
}

#[actix_web::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::parse();
    let (categories, products) = data::load(&options.data)?;
    Ok(match (
        options.store.as_str(),
        options.store.strip_prefix("sqlite:"),
    ) {
        ("memory", _) => serve(memory::Memory::new(categories, products), &options).await,
        (_, Some(path)) => {
            serve(
                sql::Sql(sql::Sqlite::open(path, categories, products)?),
                &options,
            )
            .await
        }
        (url, None) => {
            serve(
                sql::Sql(sql::Postgres::open(url, categories, products).await?),
                &options,
            )
            .await
        }
    }?)
}
