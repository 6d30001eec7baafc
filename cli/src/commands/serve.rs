//! `topkd serve`.

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use topkd_coordinator::{ServeOptions, init_logging, serve_directory, shutdown_signal};

use crate::args;
use crate::output::say;

pub fn serve(args: &args::Serve) -> Result<()> {
    init_logging();
    let runtime = Runtime::new()?;
    let served = runtime.block_on(async {
        let shutdown = shutdown_signal()?;
        let listener = TcpListener::bind(&args.listen)
            .await
            .with_context(|| format!("cannot listen on {}", args.listen))?;
        let address = listener.local_addr()?;
        say(&format!("serving {} on http://{address}", args.dir.display()));
        if !address.ip().is_loopback() {
            say("warning: anyone who can reach this address can read, change and drop collections");
        }
        let mut options = ServeOptions::default();
        options.memory = args.memory;
        Ok(serve_directory(&args.dir, listener, options, shutdown).await?)
    });
    // A merge that is cut short loses nothing, so it need not hold up the exit.
    runtime.shutdown_background();
    served
}
