//! Creates a collection, fills it, searches it and drops it. Start `scripts/cluster` or
//! `topkd serve DIR`, then:
//!
//! ```sh
//! cargo run -p topkd-client --example search -- http://127.0.0.1:7700
//! ```

use topkd_client::{Client, QueryOptions, Result, Settings};

#[tokio::main]
async fn main() -> Result<()> {
    let client = Client::new(std::env::args().skip(1))?;
    let name = format!("example-{}", std::process::id());
    client.create_collection(&name, &Settings::new().shards(2)).await?;

    let fruit = client.collection(&name);
    fruit.upsert([("a", "banana"), ("b", "ananas, bananas"), ("c", "cherry")]).await?;

    let options = QueryOptions::new();
    for hit in fruit.search("ana", 10, &options).await?.hits {
        println!("{}\t{}", hit.count, hit.id);
    }
    let totals = fruit.count("ana", &options).await?;
    println!("{} occurrences in {} documents", totals.occurrences, totals.documents);

    client.drop_collection(&name).await
}
