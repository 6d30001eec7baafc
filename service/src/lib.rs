//! What a shard server and a coordinator share: one port for gRPC, probes and metrics; TLS and
//! tokens; deadlines; refusal under overload; and the life of the process. Internal to topkd.

mod bind;
mod browsers;
mod calls;
mod context;
mod error;
mod features;
mod flags;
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
pub use error::{Error, describe};
pub use features::{features, features_header};
pub use flags::{parse_duration, parse_size};
pub use gate::{Offer, Right};
pub use http_error::{error_json, http_error};
pub use listen::{CONNECTION_WINDOW, Port, STREAM_WINDOW};
pub use metrics::{Metrics, ReplicaHealth, ShardFigures};
pub use probes::Readiness;
pub use process::{LogOptions, run, shutdown_signal};
pub use security::{ClientAccess, ClusterAccess, ClusterCredentials, PortOptions, Security};
pub use watched::read_secret_file;
