//! `topkd serve`.

use anyhow::Result;
use tokio::runtime::Runtime;
use topkd_coordinator::serve_directory;
use topkd_service::{Port, shutdown_signal};

use crate::args;
use crate::output::say;

pub fn serve(args: args::Serve) -> Result<()> {
    args.log.start();
    let security = args.access.load()?;
    let runtime = Runtime::new()?;
    let served = runtime.block_on(async {
        let shutdown = shutdown_signal()?;
        let port = Port::open(&args.listen, security, args.port).await?;
        say(&format!("serving {} on {}", args.dir.display(), port.url()));
        Ok(serve_directory(&args.dir, port, args.memory, shutdown).await?)
    });
    // A merge that is cut short loses nothing, so it need not hold up the exit.
    runtime.shutdown_background();
    served
}
