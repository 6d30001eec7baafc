//! How a caller makes sure that a server understood its query.
//!
//! A server of the first release ignores the fields that it does not know, and so answers another
//! query than the one that was asked. Later servers name what they understand in a header of every
//! response. The caller checks that header before it reads the answer. It comes from the very
//! process that answered, so the check holds behind a load balancer and across a rollback too.

use std::sync::Arc;
use std::task::{Context, Poll};

use tonic::codegen::http::{HeaderName, HeaderValue, Request, Response, StatusCode};
use tonic::codegen::{BoxFuture, Service};
use tonic::metadata::MetadataValue;
use tonic::{Code, Status};
use topkd_model::Query;
use topkd_model::features::FIRST_RELEASE;

use crate::REASON;

/// The response header with the features that a server understands, separated by commas.
pub const HEADER: HeaderName = HeaderName::from_static("topkd-features");
/// The [`REASON`] of a `FAILED_PRECONDITION` that a server of a later release would not give.
const MISSING_FEATURE: &str = "missing-feature";

/// The feature of a server that has the call `Grep`.
pub const GREP: &str = "grep";
/// The feature of a server that has the call `Explain`.
pub const EXPLAIN: &str = "explain";

/// The features that a query uses. Cheap to clone, and free if there are none.
#[derive(Clone, Debug, Default)]
pub struct Needed(Option<Arc<[&'static str]>>);

impl Needed {
    /// What a server must understand to answer `query`.
    pub fn by(query: &Query) -> Self {
        Self::from_iter(query.features())
    }

    /// The same for a `call` that is itself a feature, such as [`GREP`].
    pub fn by_call(call: &'static str, query: &Query) -> Self {
        std::iter::once(call).chain(query.features()).collect()
    }

    /// The names of the features.
    pub fn names(&self) -> &[&'static str] {
        self.0.as_deref().unwrap_or_default()
    }

    /// Fails unless the server that sent this [`HEADER`], or none, understands them all.
    pub fn check(&self, header: Option<&HeaderValue>) -> Result<(), Status> {
        let is_announced = |name: &str| match header {
            None => FIRST_RELEASE.contains(&name),
            Some(header) => {
                let mut announced = header.as_bytes().split(|&byte| byte == b',');
                announced.any(|it| it.trim_ascii() == name.as_bytes())
            }
        };
        match self.names().iter().find(|name| !is_announced(name)) {
            None => Ok(()),
            Some(name) => Err(lacks_feature(name)),
        }
    }
}

impl FromIterator<&'static str> for Needed {
    fn from_iter<I: IntoIterator<Item = &'static str>>(names: I) -> Self {
        let names = Vec::from_iter(names);
        Self((!names.is_empty()).then(|| names.into()))
    }
}

/// The error for a server that lacks the feature `name`.
pub fn lacks_feature(name: &str) -> Status {
    too_old(&format!("the query feature {name:?}"))
}

pub(crate) fn too_old(unknown: &str) -> Status {
    let message = format!("the server does not understand {unknown}; upgrade it");
    let mut status = Status::failed_precondition(message);
    status.metadata_mut().insert(REASON, MetadataValue::from_static(MISSING_FEATURE));
    status
}

/// Whether a call failed because its server is too old for it, so that another may do.
pub fn is_too_old(status: &Status) -> bool {
    status.metadata().get(REASON).is_some_and(|reason| reason == MISSING_FEATURE)
}

/// A gRPC transport on which a call fails unless its server understands the [`Needed`] features.
#[derive(Clone, Debug)]
pub struct Requiring<T> {
    transport: T,
    needed: Needed,
}

impl<T> Requiring<T> {
    /// Checks the responses of `transport`.
    pub fn new(transport: T, needed: Needed) -> Self {
        Self { transport, needed }
    }
}

impl<T, In, Out> Service<Request<In>> for Requiring<T>
where
    T: Service<Request<In>, Response = Response<Out>, Error = Status>,
    T::Future: Send + 'static,
{
    type Response = Response<Out>;
    type Error = Status;
    type Future = BoxFuture<Response<Out>, Status>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Status>> {
        self.transport.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let response = self.transport.call(request);
        let needed = self.needed.clone();
        Box::pin(async move {
            let response = response.await?;
            if !may_be_from_a_proxy(&response) {
                needed.check(response.headers().get(HEADER))?;
            }
            Ok(response)
        })
    }
}

/// A proxy that reaches no server answers with an error of its own, which says nothing of features.
fn may_be_from_a_proxy<B>(response: &Response<B>) -> bool {
    let code = response.headers().get("grpc-status").map(|it| Code::from_bytes(it.as_bytes()));
    response.status() != StatusCode::OK || code == Some(Code::Unavailable)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_that_announces_nothing_is_the_first_release() {
        assert!(Needed::from_iter(FIRST_RELEASE).check(None).is_ok());
        let refusal = Needed::from_iter(["not", "later"]).check(None).unwrap_err();
        assert!(is_too_old(&refusal) && refusal.message().contains("\"later\""), "{refusal}");
    }

    #[test]
    fn a_server_that_announces_features_has_just_those() {
        let header = HeaderValue::from_static("snippets, later,nothing");
        assert!(Needed::from_iter(["later", "snippets"]).check(Some(&header)).is_ok());
        assert!(Needed::from_iter(["not"]).check(Some(&header)).is_err());
    }
}
