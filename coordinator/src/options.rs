//! The settings of a coordinator.

use std::time::Duration;

/// The settings of [`serve_cluster`](crate::serve_cluster).
#[derive(Clone, Debug)]
pub struct ClusterOptions {
    /// Queries in progress, past which more are refused.
    pub max_queries: usize,
    /// Bytes for writes that are on their way to shard servers, past which writers wait.
    pub write_buffer: u64,
    /// How long the port stays open after the server has stopped being ready.
    pub shutdown_delay: Duration,
}

impl Default for ClusterOptions {
    fn default() -> Self {
        Self { max_queries: 1024, write_buffer: 1 << 30, shutdown_delay: Duration::ZERO }
    }
}
