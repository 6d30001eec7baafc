//! The life of a server process: flags, logs, signals and exit.

use std::error::Error;
use std::io;
use std::process::ExitCode;
use std::time::Duration;

use tracing::Level;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::prelude::*;

/// Runs a server's `main` on a runtime, and reports its error.
pub fn run(program: &str, main: impl Future<Output = Result<(), Box<dyn Error>>>) -> ExitCode {
    let result = tokio::runtime::Runtime::new().map_err(Box::from).and_then(|runtime| {
        let result = runtime.block_on(main);
        // A merge may still be running. Abandoning it loses nothing.
        runtime.shutdown_background();
        result
    });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{program}: {error:#}");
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

/// Reads a flag such as `500ms`, `30s` or `5m`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000)];
    let millis = with_unit(text, &units).ok_or("expected a time such as 500ms, 30s or 5m")?;
    Ok(Duration::from_millis(millis))
}

/// Reads a flag such as `512MiB` or `2GiB`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let units = [("MiB", 1 << 20), ("GiB", 1 << 30), ("MB", 1_000_000), ("GB", 1_000_000_000)];
    Ok(with_unit(text, &units).ok_or("expected a size such as 512MiB or 2GiB")?)
}

fn with_unit(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    let (_, factor) = units.iter().find(|(name, _)| *name == unit)?;
    Some(u64::from(digits.parse::<u32>().ok()?) * factor)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_need_a_number_and_a_unit() {
        assert_eq!(parse_duration("250ms"), Ok(Duration::from_millis(250)));
        assert_eq!(parse_duration("2m"), Ok(Duration::from_secs(120)));
        assert_eq!(parse_size("2GiB"), Ok(2 << 30));
        for nonsense in ["", "5", "s", "-1s", "1.5s", "99999999999s", "5é"] {
            assert!(parse_duration(nonsense).is_err() && parse_size(nonsense).is_err());
        }
    }
}
