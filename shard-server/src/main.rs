//! `topkd-shard`: a shard server of a cluster.

mod recover;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use tonic::service::Routes;
use topkd_cluster::Views;
use topkd_cluster::etcd::{self, EtcdOptions, Registration};
use topkd_proto::shard::v1::shard_service_server::SERVICE_NAME;
use topkd_service::{
    ClusterAccess, LogOptions, Metrics, Offer, Port, PortOptions, Readiness, Right, parse_duration,
    parse_size,
};
use topkd_shard_server::{Host, HostOptions, Progress, service};
use topkd_store::{Format, Location, MIN_MEMORY, Root};

/// Coordinators hear of a departure within this time, and send nothing after it.
const DEPARTURE_DELAY: Duration = Duration::from_millis(500);

/// A shard server of a topkd cluster: it serves its share of every collection in the store.
#[derive(Parser)]
#[command(name = "topkd-shard", version)]
#[command(after_help = "`topkd-shard recover` rebuilds a collection's lost settings file.")]
struct Args {
    /// The address for gRPC, /healthz, /readyz and /metrics
    #[arg(long, env = "TOPKD_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7710")]
    listen: String,

    /// The URL at which coordinators reach this server, and its identity [default: from --listen]
    #[arg(long, env = "TOPKD_ADVERTISE", value_name = "URL", value_parser = etcd::parse_url)]
    advertise: Option<String>,

    /// Where the collections are: file:///PATH or s3://BUCKET/PREFIX
    #[arg(long, env = "TOPKD_STORE", value_name = "URL")]
    store: String,

    /// A directory of this server's own, for copies of its shards' segments
    #[arg(long, env = "TOPKD_CACHE", value_name = "DIR")]
    cache: PathBuf,

    /// Memory for building segments: half for writes, half for merges
    #[arg(long, env = "TOPKD_MEMORY", value_name = "SIZE", default_value = "2GiB")]
    #[arg(value_parser = parse_memory)]
    memory: u64,

    /// Answer only from a shard that was compared with the store within this time
    #[arg(long, env = "TOPKD_MAX_STALENESS", value_name = "TIME", default_value = "1s")]
    #[arg(value_parser = parse_duration)]
    max_staleness: Duration,

    /// Queries in progress, past which more are refused
    #[arg(long, env = "TOPKD_MAX_QUERIES", value_name = "N", default_value_t = 1024)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    max_queries: u32,

    /// On SIGTERM, how long to wait for other servers to load this one's shards
    #[arg(long, env = "TOPKD_DRAIN_TIMEOUT", value_name = "TIME", default_value = "60s")]
    #[arg(value_parser = parse_duration)]
    drain_timeout: Duration,

    /// Leave a shard to a server with a DNS name only once that has been up for this long
    #[arg(long, env = "TOPKD_HANDOVER_DELAY", value_name = "TIME", default_value = "35s")]
    #[arg(value_parser = parse_duration)]
    handover_delay: Duration,

    /// Let no member write a newer segment format than this; 1 keeps a rollback to 0.1.0 open
    #[arg(long, env = "TOPKD_MAX_FORMAT", value_name = "N", default_value = "2")]
    #[arg(value_parser = parse_format)]
    max_format: Format,

    /// Write a newer segment format only once every member has allowed it for this long
    #[arg(long, env = "TOPKD_FORMAT_DELAY", value_name = "TIME", default_value = "5m")]
    #[arg(value_parser = parse_duration)]
    format_delay: Duration,

    /// How often to check the segments being served against their checksums
    #[arg(long, env = "TOPKD_SCRUB_INTERVAL", value_name = "TIME", default_value = "1h")]
    #[arg(value_parser = parse_duration)]
    scrub_interval: Duration,

    #[command(flatten)]
    log: LogOptions,

    #[command(flatten, next_help_heading = "etcd")]
    etcd: EtcdOptions,

    #[command(flatten, next_help_heading = "Security")]
    access: ClusterAccess,

    #[command(flatten)]
    port: PortOptions,
}

fn parse_memory(text: &str) -> Result<u64, String> {
    let least = 2 * MIN_MEMORY;
    let bytes = parse_size(text)?;
    if bytes < least { Err(format!("the least is {}MiB", least >> 20)) } else { Ok(bytes) }
}

fn parse_format(text: &str) -> Result<Format, String> {
    match text {
        "1" => Ok(Format::V1),
        "2" => Ok(Format::V2),
        _ => Err("the segment formats are 1 and 2".to_owned()),
    }
}

fn main() -> ExitCode {
    // Not a subcommand of `Args`, whose required flags it does not need.
    if std::env::args_os().nth(1).is_some_and(|word| word == "recover") {
        return recover::main();
    }
    topkd_service::run("topkd-shard", serve(Args::parse()))
}

async fn serve(args: Args) -> Result<(), Box<dyn Error>> {
    args.log.start();
    let terminated = topkd_service::shutdown_signal()?;
    let store = Location::parse(&args.store)?;
    check_cache(&args.cache).map_err(|error| {
        topkd_service::Error::context(format!("--cache {}", args.cache.display()), error)
    })?;
    args.etcd.check().await?;
    let port = Port::open(&args.listen, args.access.demands()?, args.port).await?;
    let bound = port.address();
    let url = port.url();
    let address = match args.advertise {
        Some(address) if address.starts_with("https") != url.starts_with("https") => {
            return Err("--advertise begins with https:// exactly if --cluster-ca is given".into());
        }
        Some(address) => address,
        None if bound.ip().to_canonical().is_unspecified() || etcd::parse_url(&url).is_err() => {
            return Err(format!("coordinators cannot connect to {bound}: give --advertise").into());
        }
        None => url.clone(),
    };
    tracing::info!(%store, advertise = address, "listening on {url}");

    let options = HostOptions {
        memory: args.memory,
        max_staleness: args.max_staleness,
        max_queries: args.max_queries as usize,
        warm: true,
        handover_delay: args.handover_delay,
        max_format: args.max_format,
        format_delay: args.format_delay,
        scrub_interval: Some(args.scrub_interval),
    };
    let metrics = Arc::new(Metrics::default().of_shard_server());
    let store = store.with_cache(args.cache);
    Root::create_directory_on_first_start(&store)?;
    let host = Host::new(Root::new(store), options, metrics.clone());
    let registration = Registration::start(args.etcd.clone(), &address, host.announcements());
    let views = etcd::follow(args.etcd);
    let _tasks = host.start(&address, views.clone());

    let readiness = Readiness::new(SERVICE_NAME).await;
    let life = async {
        readiness.between(host.reached(Progress::Serving), terminated).await;
        drain(&host, views, args.drain_timeout).await;
        registration.leave().await;
        tokio::time::sleep(DEPARTURE_DELAY).await;
        host.close();
    };
    let offer = Offer {
        grpc: Routes::new(service(host.clone())),
        http: Default::default(),
        rights: |_, _| Right::Write,
        max_queries: args.max_queries as usize,
        readiness: readiness.clone(),
        metrics,
    };
    port.serve(offer, life).await;
    Ok(())
}

fn check_cache(cache: &std::path::Path) -> std::io::Result<()> {
    std::fs::create_dir_all(cache)?;
    let probe = cache.join(".writable");
    std::fs::write(&probe, "")?;
    std::fs::remove_file(probe)
}

async fn drain(host: &Host, mut views: Views, timeout: Duration) {
    tracing::info!("handing the shards over");
    host.drain();
    // A change from one etcd member to another is no reason to give up.
    let etcd_down = async {
        loop {
            _ = views.wait_for(|view| !view.current).await;
            let back = async { _ = views.wait_for(|view| view.current).await };
            if tokio::time::timeout(Duration::from_secs(5), back).await.is_err() {
                break;
            }
        }
    };
    let second_signal = async {
        match topkd_service::shutdown_signal() {
            Ok(signal) => signal.await,
            Err(_) => std::future::pending().await,
        }
    };
    tokio::select! {
        () = host.reached(Progress::Drained) => tracing::info!("drained"),
        () = etcd_down => tracing::warn!("leaving without a handover: etcd is down"),
        () = second_signal => tracing::warn!("leaving without a handover: a second signal came"),
        () = tokio::time::sleep(timeout) => tracing::warn!("leaving: the handover took too long"),
    }
}
