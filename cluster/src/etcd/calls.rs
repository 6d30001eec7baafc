//! The timeout and the errors of a call to etcd.

use std::time::Duration;

use topkd_service::Error;

/// The wait before the next endpoint is tried.
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(200);

/// Every call has a timeout: a paused etcd accepts connections and never answers.
pub(super) async fn within<T>(
    timeout: Duration,
    call: impl Future<Output = Result<T, etcd_client::Error>>,
) -> Result<T, Error> {
    match tokio::time::timeout(timeout, call).await {
        Ok(answer) => answer.map_err(explain),
        Err(_) => Err(Error::new(format!("no answer in {timeout:.1?}"))),
    }
}

/// An error that displays as one short line, with etcd-client's own as its source.
pub(super) fn explain(error: etcd_client::Error) -> Error {
    let message = match &error {
        etcd_client::Error::GRpcStatus(status) => topkd_proto::explain(status),
        other => other.to_string(),
    };
    Error::context(message, error)
}
