//! The requests that carry a query, as one type.

use bytes::Bytes;
use tonic::Status;
use topkd_model::{GrepOptions, Query};

use crate::v1;

/// A query on its way to a collection. It converts to and from the request of each call that
/// searches, counts or lists, and each call takes the parts of the query that apply to it.
#[derive(Clone, Debug, PartialEq)]
pub struct QueryRequest {
    /// The collection's name.
    pub collection: String,
    /// One, unless the call is a batch.
    pub patterns: Vec<Bytes>,
    /// What is asked of each pattern.
    pub query: Query,
    /// Writes that the answer must include.
    pub checkpoint: Option<v1::Checkpoint>,
}

impl QueryRequest {
    /// The pattern of a call that is no batch.
    pub fn pattern(&self) -> Bytes {
        self.patterns.first().cloned().unwrap_or_default()
    }

    fn received(
        collection: String,
        patterns: Vec<Bytes>,
        mut query: Query,
        allow_partial: bool,
        checkpoint: Option<v1::Checkpoint>,
    ) -> Self {
        query.allow_partial = allow_partial;
        Self { collection, patterns, query, checkpoint }
    }
}

fn paged(query: Query, k: Option<u32>, offset: u32, snippets: u32) -> Query {
    let k = k.map_or(query.k, |k| k as usize);
    query.k(k).offset(offset as usize).snippets(snippets as usize)
}

/// A number too large for its field stays too large, so that the server refuses it.
fn saturated(number: usize) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

impl From<v1::SearchRequest> for QueryRequest {
    fn from(sent: v1::SearchRequest) -> Self {
        let query =
            paged(v1::Conditions::query(sent.conditions), sent.k, sent.offset, sent.snippets);
        Self::received(
            sent.collection,
            vec![sent.pattern],
            query,
            sent.allow_partial,
            sent.checkpoint,
        )
    }
}

impl From<QueryRequest> for v1::SearchRequest {
    fn from(request: QueryRequest) -> Self {
        Self {
            pattern: request.pattern(),
            k: Some(saturated(request.query.k)),
            offset: saturated(request.query.offset),
            snippets: saturated(request.query.snippets),
            conditions: v1::Conditions::field(&request.query.conditions),
            allow_partial: request.query.allow_partial,
            collection: request.collection,
            checkpoint: request.checkpoint,
        }
    }
}

impl From<v1::BatchSearchRequest> for QueryRequest {
    fn from(sent: v1::BatchSearchRequest) -> Self {
        let query =
            paged(v1::Conditions::query(sent.conditions), sent.k, sent.offset, sent.snippets);
        Self::received(sent.collection, sent.patterns, query, sent.allow_partial, sent.checkpoint)
    }
}

impl From<QueryRequest> for v1::BatchSearchRequest {
    fn from(request: QueryRequest) -> Self {
        Self {
            patterns: request.patterns,
            k: Some(saturated(request.query.k)),
            offset: saturated(request.query.offset),
            snippets: saturated(request.query.snippets),
            conditions: v1::Conditions::field(&request.query.conditions),
            allow_partial: request.query.allow_partial,
            collection: request.collection,
            checkpoint: request.checkpoint,
        }
    }
}

impl From<v1::CountRequest> for QueryRequest {
    fn from(sent: v1::CountRequest) -> Self {
        let query = v1::Conditions::query(sent.conditions);
        Self::received(
            sent.collection,
            vec![sent.pattern],
            query,
            sent.allow_partial,
            sent.checkpoint,
        )
    }
}

impl From<QueryRequest> for v1::CountRequest {
    fn from(request: QueryRequest) -> Self {
        Self {
            pattern: request.pattern(),
            conditions: v1::Conditions::field(&request.query.conditions),
            allow_partial: request.query.allow_partial,
            collection: request.collection,
            checkpoint: request.checkpoint,
        }
    }
}

impl From<v1::BatchCountRequest> for QueryRequest {
    fn from(sent: v1::BatchCountRequest) -> Self {
        let query = v1::Conditions::query(sent.conditions);
        Self::received(sent.collection, sent.patterns, query, sent.allow_partial, sent.checkpoint)
    }
}

impl From<QueryRequest> for v1::BatchCountRequest {
    fn from(request: QueryRequest) -> Self {
        Self {
            patterns: request.patterns,
            conditions: v1::Conditions::field(&request.query.conditions),
            allow_partial: request.query.allow_partial,
            collection: request.collection,
            checkpoint: request.checkpoint,
        }
    }
}

impl From<v1::ListRequest> for QueryRequest {
    fn from(sent: v1::ListRequest) -> Self {
        let mut query = v1::Conditions::query(sent.conditions).min_count(sent.min_count);
        query.after = sent.after.map(Into::into);
        Self::received(
            sent.collection,
            vec![sent.pattern],
            query,
            sent.allow_partial,
            sent.checkpoint,
        )
    }
}

impl From<QueryRequest> for v1::ListRequest {
    fn from(request: QueryRequest) -> Self {
        Self {
            pattern: request.pattern(),
            min_count: request.query.min_count,
            after: request.query.after.map(Into::into),
            conditions: v1::Conditions::field(&request.query.conditions),
            allow_partial: request.query.allow_partial,
            collection: request.collection,
            checkpoint: request.checkpoint,
        }
    }
}

impl From<v1::ExplainRequest> for QueryRequest {
    fn from(sent: v1::ExplainRequest) -> Self {
        sent.search.unwrap_or_default().into()
    }
}

impl From<QueryRequest> for v1::ExplainRequest {
    fn from(request: QueryRequest) -> Self {
        Self { search: Some(request.into()) }
    }
}

impl v1::GrepRequest {
    /// The query, and the options of the grep.
    pub fn into_parts(self) -> Result<(QueryRequest, GrepOptions), Status> {
        let Self { collection, pattern, conditions, options, allow_partial, checkpoint } = self;
        let query = v1::Conditions::query(conditions);
        let request =
            QueryRequest::received(collection, vec![pattern], query, allow_partial, checkpoint);
        Ok((request, options.unwrap_or_default().try_into()?))
    }
}

/// A grep with the default options.
impl From<QueryRequest> for v1::GrepRequest {
    fn from(request: QueryRequest) -> Self {
        Self {
            pattern: request.pattern(),
            conditions: v1::Conditions::field(&request.query.conditions),
            options: None,
            allow_partial: request.query.allow_partial,
            collection: request.collection,
            checkpoint: request.checkpoint,
        }
    }
}

#[cfg(test)]
mod tests {
    use topkd_model::{ListPosition, features};

    use super::*;

    fn comes_back<M: From<QueryRequest> + Into<QueryRequest>>(mut query: Query) {
        query.allow_partial = true;
        let checkpoint = v1::Checkpoint { collection_id: "1".into(), versions: [(2, 3)].into() };
        let request = QueryRequest {
            collection: "c".into(),
            patterns: vec!["p".into()],
            query,
            checkpoint: Some(checkpoint),
        };
        assert_eq!(M::from(request.clone()).into(), request);
    }

    #[test]
    fn every_feature_of_a_query_crosses_the_wire() {
        let query = Query::new().or("a").and("b").not("c").id_prefix("d");
        let query = query.ignore_case(true).both_strands(true);
        let query = query.regex(true).word(true).multiline(true).glob("*.c");
        let search = query.clone().k(3).offset(4).snippets(5);
        assert!(search.features().eq(features::supported()), "use the new feature above");
        comes_back::<v1::SearchRequest>(search.clone());
        comes_back::<v1::ExplainRequest>(search.clone());
        comes_back::<v1::BatchSearchRequest>(search);
        comes_back::<v1::CountRequest>(query.clone());
        comes_back::<v1::BatchCountRequest>(query.clone());

        let mut list = query.min_count(6);
        list.after = Some(ListPosition { count: 7, id: "e".into() });
        comes_back::<v1::ListRequest>(list);
    }
}
