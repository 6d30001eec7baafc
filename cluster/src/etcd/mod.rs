//! Announcements carried by etcd: one key for each member, under that member's lease.

mod budget;
mod calls;
mod credentials;
mod follow;
mod options;
mod register;
mod roster;

pub use follow::follow;
pub use options::{EtcdOptions, parse_url};
pub use register::Registration;
