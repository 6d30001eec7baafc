//! What a shard server and a coordinator share: one port for gRPC, probes and metrics; deadlines;
//! refusal under overload; and the life of the process. Internal to topkd.

mod calls;
mod listen;
mod metrics;
mod process;

pub use calls::{Limit, blocking, store_status, timeout_of};
pub use listen::{CONNECTION_WINDOW, Readiness, STREAM_WINDOW, bind, serve};
pub use metrics::Metrics;
pub use process::{init_logging, parse_duration, parse_size, run, shutdown_signal};
