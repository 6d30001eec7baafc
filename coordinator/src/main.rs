//! `topkd-coordinator`: a coordinator of a cluster.

use std::error::Error;
use std::process::ExitCode;

use clap::Parser;
use topkd_cluster::etcd::{self, EtcdOptions};
use topkd_coordinator::{ClusterOptions, serve_cluster};
use topkd_store::Location;

/// A coordinator of a topkd cluster: it offers the API, and asks the shard servers.
#[derive(Parser)]
#[command(name = "topkd-coordinator", version)]
struct Args {
    /// The address for gRPC, /healthz, /readyz and /metrics
    #[arg(long, env = "TOPKD_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700")]
    listen: String,

    #[command(flatten)]
    etcd: EtcdOptions,

    /// Where the collections are: file:///PATH or s3://BUCKET/PREFIX
    #[arg(long, env = "TOPKD_STORE", value_name = "URL")]
    store: String,

    /// Queries in progress, past which more are refused
    #[arg(long, env = "TOPKD_MAX_QUERIES", value_name = "N", default_value_t = 1024)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_queries: u32,

    /// Memory for writes on their way to shard servers, past which writers wait
    #[arg(long, env = "TOPKD_WRITE_BUFFER", value_name = "SIZE", default_value = "1GiB")]
    #[arg(value_parser = topkd_service::parse_size)]
    write_buffer: u64,
}

fn main() -> ExitCode {
    topkd_service::run("topkd-coordinator", serve(Args::parse()))
}

async fn serve(args: Args) -> Result<(), Box<dyn Error>> {
    let terminated = topkd_service::shutdown_signal()?;
    let store = Location::parse(&args.store)?;
    let listener = topkd_service::bind(&args.listen).await?;
    tracing::info!(%store, "listening on http://{}", listener.local_addr()?);
    let options =
        ClusterOptions { max_queries: args.max_queries as usize, write_buffer: args.write_buffer };
    Ok(serve_cluster(store, etcd::follow(args.etcd), listener, options, terminated).await?)
}
