//! Where files live, and the few operations that the store needs there.

mod bucket;
mod directory;
mod listing;
mod location;
mod observer;
mod operations;
mod request;
mod root_folder;
#[cfg(feature = "aws")]
mod s3;

pub(crate) use self::listing::{Entry, Listing};
pub use self::location::Location;
pub use self::observer::{Step, Verb};
