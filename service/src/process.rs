//! The life of a server process: logs, signals and exit.

use std::error::Error;
use std::io;
use std::process::ExitCode;

use tracing::Level;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::prelude::*;

use crate::error::describe;

/// Runs a server's `main` on a runtime, and reports its error.
pub fn run(program: &str, main: impl Future<Output = Result<(), Box<dyn Error>>>) -> ExitCode {
    let result =
        tokio::runtime::Runtime::new().map_err(Box::<dyn Error>::from).and_then(|runtime| {
            let result = runtime.block_on(main);
            // A merge may still be running. Abandoning it loses nothing.
            runtime.shutdown_background();
            result
        });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{program}: {}", describe(&*error));
            ExitCode::FAILURE
        }
    }
}

/// The flags of the log.
#[derive(Clone, Copy, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct LogOptions {
    /// How to write the log, on standard error; TOPKD_LOG sets its level
    #[arg(long, env = "TOPKD_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LogOptions {
    /// Logs to stderr, filtered by `TOPKD_LOG`, such as `debug` or `warn,topkd_cluster=info`.
    pub fn start(self) {
        let asked = std::env::var("TOPKD_LOG").ok().filter(|filter| !filter.is_empty());
        let (filter, fault) = match asked.map(|filter| filter.parse::<Targets>()) {
            Some(Ok(filter)) => (filter, None),
            other => (Targets::new().with_default(Level::INFO), other.and_then(Result::err)),
        };
        // Below `info`, other crates log headers, and so tokens.
        let is_safe =
            filter_fn(|it| *it.level() <= Level::INFO || it.target().starts_with("topkd"));
        let format = tracing_subscriber::fmt::layer().with_writer(io::stderr);
        let format = match self.log_format {
            LogFormat::Text => format.boxed(),
            LogFormat::Json => format.json().flatten_event(true).boxed(),
        };
        // If the program has a subscriber already, that one stays.
        _ = tracing_subscriber::registry().with(format).with(filter).with(is_safe).try_init();
        if let Some(error) = fault {
            tracing::warn!(%error, "ignoring TOPKD_LOG");
        }
    }
}

/// Resolves on SIGTERM or Ctrl-C. On Unix, both are caught from this call on.
pub fn shutdown_signal() -> io::Result<impl Future<Output = ()> + Send> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut terminate = signal(SignalKind::terminate())?;
        let mut interrupt = signal(SignalKind::interrupt())?;
        Ok(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        })
    }
    #[cfg(not(unix))]
    Ok(async { _ = tokio::signal::ctrl_c().await })
}
