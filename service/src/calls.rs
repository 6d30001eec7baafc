//! Pieces of handling a call.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Code, Status};
use topkd_store::ErrorKind;

/// A bound on concurrent work, past which more is refused rather than queued.
#[derive(Debug)]
pub struct Limit {
    what: &'static str,
    most: usize,
    permits: Arc<Semaphore>,
}

impl Limit {
    /// Allows `most` of `what`, a plural for the error message.
    pub fn new(what: &'static str, most: usize) -> Self {
        Self { what, most, permits: Arc::new(Semaphore::new(most)) }
    }

    /// How many permits are held.
    pub fn in_use(&self) -> usize {
        self.most - self.permits.available_permits()
    }

    /// A permit, held until it is dropped, or RESOURCE_EXHAUSTED.
    pub fn admit(&self) -> Result<OwnedSemaphorePermit, Status> {
        self.permits.clone().try_acquire_owned().map_err(|_| {
            let Self { what, most, .. } = self;
            Status::resource_exhausted(format!("overloaded: {most} {what} are in progress"))
        })
    }
}

/// Runs work that blocks on a thread of its own.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> topkd_store::Result<T> + Send + 'static,
) -> Result<T, Status> {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result.map_err(store_status),
        Err(error) => Err(Status::internal(error.to_string())),
    }
}

/// Gives the store's errors their status codes. The status has no `source()`: only its code and
/// message travel, and a source marks a status as the failure of a connection.
pub fn store_status(error: topkd_store::Error) -> Status {
    let code = match error.kind() {
        ErrorKind::BadInput => Code::InvalidArgument,
        ErrorKind::NotFound => Code::NotFound,
        ErrorKind::AlreadyExists => Code::AlreadyExists,
        ErrorKind::Transient => Code::Unavailable,
        ErrorKind::Cancelled => Code::Cancelled,
        ErrorKind::Damage => Code::DataLoss,
        // No disk, memory, rights or bucket, or a newer format: retrying is no use until an operator acts.
        _ => Code::FailedPrecondition,
    };
    // A status travels in headers, and clients drop the connection if those are too long.
    let mut message = format!("{error:#}");
    message.truncate(message.floor_char_boundary(1500));
    Status::new(code, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_refuses_until_a_permit_is_free() {
        let limit = Limit::new("tests", 1);
        let permit = limit.admit().unwrap();
        assert_eq!(limit.admit().unwrap_err().code(), Code::ResourceExhausted);
        drop(permit);
        assert!(limit.admit().is_ok());
    }
}
