//! The ways to call one shard server.

use std::borrow::Cow;

use topkd_proto::features::{Needed, Requiring};

use crate::routing::searches::Searches;
use crate::routing::transport::{self, Stub, Transport};

/// What a call to a shard server is made with.
#[derive(Clone)]
pub(crate) struct Stubs {
    pub searches: Searches,
    /// For queries other than searches.
    pub quick: Stub,
    /// For writes and streams.
    pub bulk: Stub,
}

/// Two connections to a shard server, so that queries do not queue behind writes and streams.
pub(crate) struct Connections {
    quick: Transport,
    bulk: Transport,
    stubs: Stubs,
}

impl Connections {
    pub fn new(connect: impl Fn() -> Transport) -> Self {
        let quick = connect();
        let bulk = connect();
        let stubs = Stubs {
            searches: Searches::new(transport::stub(quick.clone())),
            quick: transport::stub(quick.clone()),
            bulk: transport::stub(bulk.clone()),
        };
        Self { quick, bulk, stubs }
    }

    /// For calls that every release understands.
    pub fn stubs(&self) -> &Stubs {
        &self.stubs
    }

    /// Stubs whose calls fail unless the process that answers has the `needed` features. Its record
    /// in etcd is not enough: that may be of a newer process that had the address before.
    pub fn requiring(&self, needed: &Needed) -> Cow<'_, Stubs> {
        if needed.names().is_empty() {
            return Cow::Borrowed(&self.stubs);
        }
        let checked = |transport: &Transport| {
            transport::stub(Transport::new(Requiring::new(transport.clone(), needed.clone())))
        };
        Cow::Owned(Stubs {
            searches: self.stubs.searches.requiring(needed.clone()),
            quick: checked(&self.quick),
            bulk: checked(&self.bulk),
        })
    }
}
