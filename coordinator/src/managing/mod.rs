//! Calls about whole collections and about the cluster.

pub(crate) mod collections;
pub(crate) mod status;
pub(crate) mod survey;
