//! `topkd status`.

use std::io::Write;

use anyhow::{Result, bail, ensure};
use topkd_model::{CollectionStatus, ShardStatus};

use crate::Usage;
use crate::args;
use crate::output::{Output, Style};
use crate::target::{Address, Server};

pub fn status(args: &args::Status, out: &mut Output) -> Result<()> {
    let Address::Remote { server, name } = Address::parse(&args.server)? else {
        bail!(Usage(
            "give a server, as in http://localhost:7700; `topkd stats` shows a directory".into()
        ));
    };
    let mut status = Server::new(&server)?.status()?;
    if let Some(name) = name {
        status.collections.retain(|collection| collection.info.name == name);
        ensure!(!status.collections.is_empty(), "{server} has no collection \"{name}\"");
    }
    if !status.current {
        out.remark("etcd cannot be reached, so this is the last known view")?;
    }
    if out.style == Style::Json {
        return Ok(out.json(&status)?);
    }

    let members = status.members.iter().map(|member| {
        vec![member.address.clone(), member.state.to_string(), member.ready_shards.to_string()]
    });
    out.table(&["MEMBER", "STATE", ">SHARDS"], &members.collect::<Vec<_>>())?;
    writeln!(out)?;
    let shards = status.collections.iter().flat_map(|collection| {
        collection.shards.iter().map(move |shard| shard_row(collection, shard))
    });
    Ok(out.table(&["COLLECTION", ">SHARD", ">REPLICAS", "ON"], &shards.collect::<Vec<_>>())?)
}

fn shard_row(collection: &CollectionStatus, shard: &ShardStatus) -> Vec<String> {
    let loading = shard.loading.iter().map(|member| format!("{member} (loading)"));
    let members: Vec<_> = shard.ready.iter().cloned().chain(loading).collect();
    vec![
        collection.info.name.clone(),
        shard.shard.to_string(),
        format!("{}/{}", shard.ready.len(), collection.info.replicas),
        if members.is_empty() { "no member".into() } else { members.join(", ") },
    ]
}
