//! A read-only set from one function. Try `/odata/Files?$filter=Size gt 1000&$orderby=Size desc`.

use odata_runtime::prelude::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct File {
    #[odata(key)]
    name: String,
    size: i64,
}

async fn files() -> Result<Vec<File>, ODataError> {
    Ok([("notes.txt", 420), ("photo.jpg", 81_000)]
        .map(|(name, size)| File {
            name: name.into(),
            size,
        })
        .into())
}

#[odata_runtime::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    Ok(service!("Disk")
        .list(files)
        .build()
        .await?
        .serve("127.0.0.1:8080")
        .await?)
}
