//! `topkd-shard recover`, which works in every kind of store that a shard server can use.

use std::process::ExitCode;

use clap::Parser;
use topkd_service::LogOptions;
use topkd_store::{Collection, Location, RecoverOptions};

/// Rebuilds a collection's lost or damaged settings file from its other files.
#[derive(Parser)]
#[command(name = "topkd-shard recover", bin_name = "topkd-shard recover")]
struct Args {
    /// The collection: s3://BUCKET/PREFIX/NAME, file:///PATH/NAME or a directory
    collection: String,

    /// How many servers serve each shard, which no other file records
    #[arg(long, value_name = "N", default_value_t = 2)]
    replicas: u32,

    /// The collection's id, if there are several data-ID folders
    #[arg(long)]
    id: Option<String>,

    /// The number of shards, if the folders of some are lost; those start empty
    #[arg(long, value_name = "N")]
    shards: Option<u32>,

    #[command(flatten)]
    log: LogOptions,
}

pub fn main() -> ExitCode {
    // The word `recover` takes the position of the program's name.
    let args = Args::parse_from(std::env::args_os().skip(1));
    args.log.start();
    match recover(args) {
        Ok(report) => {
            println!("{report}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("topkd-shard: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn recover(args: Args) -> topkd_store::Result<String> {
    let mut options = RecoverOptions::default();
    options.replicas = args.replicas;
    options.id = args.id;
    options.shards = args.shards;
    let location = Location::parse(&args.collection)?;
    let collection = Collection::recover(&location, &options)?;
    let settings = collection.settings();
    Ok(format!(
        "recovered {location}: layout {}, ranking {}, shards {}, replicas {}",
        settings.layout,
        settings.ranking.name(),
        settings.shards,
        settings.replicas
    ))
}
