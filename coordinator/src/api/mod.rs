//! The two faces of a coordinator, gRPC and HTTP, and the rights that each call needs.

pub(crate) mod grpc;
mod grpc_answers;
pub(crate) mod http;
pub(crate) mod rights;
