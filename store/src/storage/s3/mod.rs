//! The S3 client: its set-up, and a layer below `object_store` that mends what that does badly.

mod responses;
mod setup;
mod transport;

pub(super) use self::setup::connect;
