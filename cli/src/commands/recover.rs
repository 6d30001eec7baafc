//! `topkd recover`.

use anyhow::Result;
use topkd_input::counted;
use topkd_model::{CollectionInfo, NamedSettings};
use topkd_store::{Collection, Location, RecoverOptions};

use crate::output::Output;
use crate::target::Address;
use crate::{Usage, args};

pub fn recover(args: &args::Recover, out: &mut Output) -> Result<()> {
    let name = args.dir.to_string_lossy();
    if Address::split_url(&args.dir).is_some() {
        let message = "give a directory; for a collection in a bucket, use `topkd-shard recover`";
        return Err(Usage(message.into()).into());
    }
    let mut options = RecoverOptions::default();
    options.replicas = args.replicas;
    options.id = args.id.clone();
    options.shards = args.shards;
    let collection = Collection::recover(&Location::directory(&args.dir), &options)?;

    let settings = NamedSettings::from(collection.settings());
    let sentence = format!(
        "recovered {name}: layout {}, ranking {}, {}, {}",
        settings.layout,
        settings.ranking,
        counted(u64::from(settings.shards), "shard"),
        counted(u64::from(settings.replicas), "replica")
    );
    Ok(out.report(&CollectionInfo::new(name.into_owned(), settings), &sentence)?)
}
