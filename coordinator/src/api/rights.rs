//! Which calls need which token. What is not listed needs one that may write.

use axum::http::Method;
use topkd_service::Right;

use crate::api::http::is_static;

const READING_RPCS: [&str; 14] = [
    "ListCollections",
    "DescribeCollection",
    "Search",
    "BatchSearch",
    "Count",
    "BatchCount",
    "List",
    "Grep",
    "Explain",
    "Get",
    "Export",
    "GetClusterStatus",
    "GetSyncRecord",
    "Inspect",
];

pub(crate) fn needed(method: &Method, path: &str) -> Right {
    let only_gets = matches!(*method, Method::GET | Method::HEAD);
    let reads = if let Some(rpc) = path.strip_prefix("/topkd.v1.TopkdService/") {
        READING_RPCS.contains(&rpc)
    } else if let Some(rest) = path.strip_prefix("/v1/collections/") {
        only_gets
            || matches!(
                rest.split('/').nth(1),
                Some("search" | "count" | "list" | "grep" | "explain")
            )
    } else if is_static(path) {
        return Right::None;
    } else {
        path.starts_with("/grpc.reflection.") || only_gets
    };
    if reads { Right::Read } else { Right::Write }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_name_nor_a_method_makes_a_write_a_read() {
        for (method, path) in [
            (Method::DELETE, "/v1/collections/search"),
            (Method::POST, "/v1/collections/search/documents"),
            (Method::GET, "/topkd.v1.TopkdService/DropCollection"),
            (Method::POST, "/topkd.v1.TopkdService/Unknown"),
        ] {
            assert_eq!(needed(&method, path), Right::Write, "{method} {path}");
        }
        assert_eq!(needed(&Method::POST, "/v1/collections/c/search/batch"), Right::Read);
    }
}
