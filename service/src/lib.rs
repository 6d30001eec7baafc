//! What a shard server and a coordinator share: one port for gRPC, probes and metrics; TLS and
//! tokens; deadlines; refusal under overload; and the life of the process. Internal to topkd.

mod browsers;
mod calls;
mod context;
mod gate;
mod http_error;
mod listen;
mod metrics;
mod probes;
mod process;
mod security;
mod tls;
mod tokens;
mod watched;

pub use calls::{Limit, blocking, store_status};
pub use context::{Context, RequestId};
pub use gate::{Offer, Right};
pub use http_error::{error_json, http_error};
pub use listen::{CONNECTION_WINDOW, Port, STREAM_WINDOW};
pub use metrics::{Metrics, ReplicaHealth, ShardFigures};
pub use probes::Readiness;
pub use process::{LogOptions, parse_duration, parse_size, run, shutdown_signal};
pub use security::{ClientAccess, ClusterAccess, ClusterCredentials, PortOptions, Security};
