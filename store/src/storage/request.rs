//! Runs the async requests of `object_store` for blocking callers, and converts their errors.

use std::sync::LazyLock;
use std::{fmt, io};

use tokio::runtime::Runtime;
use topkd_model::causes;

use crate::error::Error;

/// Waits for `request`, whatever thread this is.
pub(super) fn run<T: Send + 'static>(
    request: impl Future<Output = object_store::Result<T>> + Send + 'static,
) -> io::Result<T> {
    // The caller's own runtime may be shutting down, or have no blocking thread left.
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        builder.worker_threads(2).thread_name("topkd-store").enable_all().build()
    });
    let runtime = RUNTIME.as_ref().map_err(io::Error::other)?;
    let (sender, receiver) = std::sync::mpsc::sync_channel(1);
    runtime.spawn(async move { sender.send(request.await).is_ok() });
    receiver.recv().map_err(io::Error::other)?.map_err(to_io)
}

/// Converts `error` so that [`Error::io`] finds its kind.
pub(super) fn to_io(error: object_store::Error) -> io::Error {
    use object_store::Error as Store;
    if let Some(refusal) = causes(&error).find_map(|cause| cause.downcast_ref::<Error>()) {
        return io::Error::other(refusal.clone());
    }
    let system_error = causes(&error).find_map(|cause| cause.downcast_ref::<io::Error>());
    if let Some(code) = system_error.and_then(io::Error::raw_os_error) {
        return io::Error::from_raw_os_error(code);
    }
    let kind = match error {
        Store::NotFound { .. } => io::ErrorKind::NotFound,
        Store::PermissionDenied { .. } | Store::Unauthenticated { .. } => {
            io::ErrorKind::PermissionDenied
        }
        Store::NotImplemented { .. } | Store::NotSupported { .. } => io::ErrorKind::Unsupported,
        // S3 refuses single keys of a bulk removal inside a successful response.
        _ if error.to_string().ends_with("(code: AccessDenied)") => io::ErrorKind::PermissionDenied,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, ClientError(error))
}

/// An error of `object_store`, on one line. Its message quotes some of its sources, so `source`
/// skips those.
#[derive(Debug)]
pub(super) struct ClientError(pub object_store::Error);

impl fmt::Display for ClientError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.to_string().replace(char::is_control, " "))
    }
}

impl std::error::Error for ClientError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let message = self.0.to_string();
        causes(&self.0).find(|cause| !message.contains(&cause.to_string()))
    }
}
