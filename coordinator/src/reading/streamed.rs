//! Answers that are sent as they are found.

use futures::stream::{self, BoxStream, Stream, StreamExt, TryStreamExt};
use tokio::sync::OwnedSemaphorePermit;
use tonic::Status;

pub(crate) type Streamed<T> = BoxStream<'static, Result<T, Status>>;

/// Waits for a stream's first item, so that an error there fails the call itself.
pub(super) async fn primed<T: Send + 'static>(
    items: impl Stream<Item = Result<T, Status>> + Send + 'static,
) -> Result<Streamed<T>, Status> {
    let mut rest = items.fuse().boxed();
    let first = rest.try_next().await?;
    Ok(stream::iter(first.map(Ok)).chain(rest).boxed())
}

/// Holds the call's permit for as long as the answer is being sent.
pub(crate) fn holding<T>(
    permit: OwnedSemaphorePermit,
    items: impl Stream<Item = Result<T, Status>> + Send + 'static,
) -> Streamed<T> {
    items.inspect(move |_| _ = &permit).boxed()
}
