//! Many records with an index, large files and a slow write. `bench/scale.py` measures it.

use std::error::Error;
use std::time::Duration;

use clap::Parser;
use odata_runtime::prelude::*;
use odata_sql::Database;

#[derive(Clone, EntityType)]
#[entity_set]
struct Record {
    #[odata(key)]
    id: i32,
    name: String,
    #[odata(index)]
    price: Decimal,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct File {
    #[odata(key, computed)]
    id: i32,
    #[odata(media)]
    content: Stream,
}

#[operations]
impl Record {
    /// Changes the record, and keeps the transaction open.
    #[action]
    async fn review(&self, context: &Context, seconds: u8) -> Result<(), ODataError> {
        context
            .set::<Self>()
            .update(Self {
                name: "In review".into(),
                ..self.clone()
            })
            .await?;
        tokio::time::sleep(Duration::from_secs(seconds.into())).await;
        Ok(())
    }
}

#[derive(Parser)]
struct Options {
    /// How many records there are
    #[arg(long, value_name = "N", default_value_t = 1_000)]
    rows: i32,
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    listen: String,
    #[arg(long, value_name = "N", default_value = "1")]
    workers: std::num::NonZeroUsize,
    /// Where the data is kept: memory, sqlite:PATH or a postgres:// URL. Its tables there are
    /// replaced
    #[arg(long, default_value = "memory")]
    store: String,
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let options = Options::parse();
    let record = |id| Record {
        id,
        name: format!("Record {id}"),
        price: Decimal::new(i64::from(id) * 7_919 % 999_983, 2),
    };
    let mut builder = service!("Archive").seed((1..=options.rows).map(record));
    if options.store != "memory" {
        builder = builder.store(
            Database::from_url(&options.store)?
                .create_missing()
                .drop_tables(),
        );
    }
    let service = builder.build().await?;
    let server =
        actix_web::HttpServer::new(move || actix_web::App::new().service(service.mount("/odata")));
    Ok(server
        .workers(options.workers.get())
        .bind(&options.listen)?
        .run()
        .await?)
}
