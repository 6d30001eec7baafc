//! `topkd-coordinator`: a coordinator of a cluster.

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use topkd_cluster::etcd::{self, EtcdOptions};
use topkd_coordinator::{ClusterOptions, serve_cluster};
use topkd_service::{ClientAccess, ClusterAccess, LogOptions, Port, PortOptions, parse_duration};
use topkd_store::Location;

/// A coordinator of a topkd cluster: it offers the API, and asks the shard servers.
#[derive(Parser)]
#[command(name = "topkd-coordinator", version)]
struct Args {
    /// The address for gRPC, HTTP, the web page, /healthz, /readyz and /metrics
    #[arg(long, env = "TOPKD_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700")]
    listen: String,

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

    /// Ask clients to connect anew after about this time, so that they spread; 0s for never
    #[arg(long, env = "TOPKD_MAX_CONNECTION_AGE", value_name = "TIME", default_value = "5m")]
    #[arg(value_parser = parse_duration)]
    max_connection_age: Duration,

    /// On SIGTERM, how long to stay open while not ready, for a load balancer to notice
    #[arg(long, env = "TOPKD_SHUTDOWN_DELAY", value_name = "TIME", default_value = "0s")]
    #[arg(value_parser = parse_duration)]
    shutdown_delay: Duration,

    #[command(flatten)]
    log: LogOptions,

    #[command(flatten, next_help_heading = "etcd")]
    etcd: EtcdOptions,

    #[command(flatten, next_help_heading = "Security")]
    clients: ClientAccess,

    #[command(flatten)]
    cluster: ClusterAccess,

    #[command(flatten)]
    port: PortOptions,
}

fn main() -> ExitCode {
    topkd_service::run("topkd-coordinator", serve(Args::parse()))
}

async fn serve(args: Args) -> Result<(), Box<dyn Error>> {
    args.log.start();
    let terminated = topkd_service::shutdown_signal()?;
    let store = Location::parse(&args.store)?;
    let credentials = args.cluster.credentials()?;
    args.etcd.check().await?;
    let port = Port::open(&args.listen, args.clients.load()?, args.port).await?;
    let port = port.renew_connections_after(args.max_connection_age);
    tracing::info!(%store, "listening on {}", port.url());
    let options = ClusterOptions {
        max_queries: args.max_queries as usize,
        write_buffer: args.write_buffer,
        shutdown_delay: args.shutdown_delay,
    };
    let views = etcd::follow(args.etcd);
    Ok(serve_cluster(store, views, credentials, port, options, terminated).await?)
}
