//! One shard: its files, the handle that keeps them open, commits and clean-up.

mod clean_up;
mod commit;
mod fetch;
mod files;
mod handle;
mod upload;
mod verify;
mod write_queue;

pub(crate) use self::commit::Edit;
pub use self::fetch::cache_repairs;
pub(crate) use self::files::{ShardFiles, holds_documents, shard_number};
pub use self::handle::Shard;
pub(crate) use self::handle::View;
pub(crate) use self::upload::Upload;
pub(crate) use self::write_queue::{QueuedWrite, StillWanted};
