//! Ends a query whose reader has gone. A write would notice that too, but a long query may have
//! nothing to write for a while.

/// From now on, the process exits with status 0 soon after the pipe on its standard output is closed.
/// Only for commands that change nothing.
#[cfg(unix)]
pub fn exit_when_closed() {
    use std::io;
    use std::os::fd::AsFd;
    use std::time::Duration;

    use tokio::io::Interest;
    use tokio::net::unix::pipe::Sender;

    /// Most queries have ended by then, and so pay for no watch.
    const DELAY: Duration = Duration::from_millis(200);

    let watch = || -> io::Result<()> {
        std::thread::sleep(DELAY);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        runtime.block_on(async {
            // The writing end of a pipe has an error once it has no reader. A file cannot be watched.
            let stdout =
                Sender::from_owned_fd_unchecked(io::stdout().as_fd().try_clone_to_owned()?)?;
            stdout.ready(Interest::ERROR).await?;
            std::process::exit(0)
        })
    };
    // Without the thread, the next write notices.
    let _ = std::thread::Builder::new().spawn(watch);
}

#[cfg(not(unix))]
pub fn exit_when_closed() {}
