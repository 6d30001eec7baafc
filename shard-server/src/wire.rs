//! Between the API's messages and the store's types.

use topkd_proto::v1;
use topkd_store::{Conditions, Snippet};

pub(crate) fn conditions(sent: Option<v1::Conditions>) -> Conditions {
    let sent = sent.unwrap_or_default();

    Conditions {
        or: sent.or_patterns.into_iter().map(Vec::from).collect(),
        and: sent.and_patterns.into_iter().map(Vec::from).collect(),
        not: sent.not_patterns.into_iter().map(Vec::from).collect(),
        id_prefix: sent.id_prefix,
        ignore_case: sent.ignore_case,
        both_strands: sent.both_strands,
    }
}

pub(crate) fn snippet(Snippet { offset, line, text, mark }: Snippet) -> v1::Snippet {
    let (mark_start, mark_end) = (mark.start as u32, mark.end as u32);
    v1::Snippet { offset, line, text: text.into(), mark_start, mark_end }
}
