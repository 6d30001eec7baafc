//! The one conversion between the model and its protobuf messages, in both directions. Documents
//! are in `pieces.rs` and lines in `lines.rs`, since one may take several messages.

use bytes::Bytes;
use tonic::Status;
use topkd_model::*;

use crate::features::too_old;
use crate::{malformed, v1};

/// An explanation's strings are cut to this length, so that it fits a message.
const EXPLAINED_STRING_BYTES: usize = 4 << 10;

impl From<v1::Conditions> for Conditions {
    fn from(sent: v1::Conditions) -> Self {
        // Naming every field makes the compiler point here when the message gains one.
        let v1::Conditions {
            or_patterns,
            and_patterns,
            not_patterns,
            id_prefix,
            ignore_case,
            both_strands,
            regex,
            word,
            multiline,
            globs,
        } = sent;
        let owned = |patterns: Vec<Bytes>| patterns.into_iter().map(Vec::from).collect();
        let mut conditions = Self::default();
        conditions.or = owned(or_patterns);
        conditions.and = owned(and_patterns);
        conditions.not = owned(not_patterns);
        conditions.id_prefix = id_prefix;
        conditions.ignore_case = ignore_case;
        conditions.both_strands = both_strands;
        conditions.regex = regex;
        conditions.word = word;
        conditions.multiline = multiline;
        conditions.globs = globs;
        conditions
    }
}

impl v1::Conditions {
    /// The value of a request's `conditions` field, which is left out if they ask nothing.
    pub fn field(conditions: &Conditions) -> Option<Self> {
        let shared = |patterns: &[Vec<u8>]| patterns.iter().cloned().map(Bytes::from).collect();
        (!conditions.is_empty()).then(|| Self {
            or_patterns: shared(&conditions.or),
            and_patterns: shared(&conditions.and),
            not_patterns: shared(&conditions.not),
            id_prefix: conditions.id_prefix.clone(),
            ignore_case: conditions.ignore_case,
            both_strands: conditions.both_strands,
            regex: conditions.regex,
            word: conditions.word,
            multiline: conditions.multiline,
            globs: conditions.globs.clone(),
        })
    }

    /// The default query, under the conditions of a request's `conditions` field.
    pub fn query(field: Option<Self>) -> Query {
        let mut query = Query::new();
        if let Some(sent) = field {
            query.conditions = sent.into();
        }
        query
    }
}

const REPORTS: [(GrepReport, v1::GrepReport); 5] = [
    (GrepReport::Lines, v1::GrepReport::Unspecified),
    (GrepReport::Counts, v1::GrepReport::Counts),
    (GrepReport::WithMatch, v1::GrepReport::WithMatch),
    (GrepReport::WithoutMatch, v1::GrepReport::WithoutMatch),
    (GrepReport::Searched, v1::GrepReport::Searched),
];

impl TryFrom<v1::GrepOptions> for GrepOptions {
    type Error = Status;

    fn try_from(sent: v1::GrepOptions) -> Result<Self, Status> {
        let v1::GrepOptions {
            report,
            match_ranges,
            invert,
            whole_line,
            crlf,
            binary_as_text,
            before_context,
            after_context,
            max_count,
            paths,
            types,
            not_types,
            after_id,
            after_line,
        } = sent;
        let known = REPORTS.iter().find(|&&(_, number)| i32::from(number) == report);
        let mut options = Self::new();
        options.report = known.ok_or_else(|| too_old(&format!("the grep report {report}")))?.0;
        options.match_ranges = match_ranges.unwrap_or(options.match_ranges);
        options.invert = invert;
        options.whole_line = whole_line;
        options.crlf = crlf;
        options.binary_as_text = binary_as_text;
        options.before_context = before_context;
        options.after_context = after_context;
        options.max_count = max_count;
        options.paths = paths;
        options.types = types;
        options.not_types = not_types;
        options.resume = crate::lines::position(after_id, after_line)?;
        Ok(options)
    }
}

impl From<GrepOptions> for v1::GrepOptions {
    fn from(options: GrepOptions) -> Self {
        let known = REPORTS.iter().find(|(report, _)| *report == options.report);
        Self {
            // A report that is missing from the table gets a number which every server refuses.
            report: known.map_or(-1, |&(_, number)| number.into()),
            match_ranges: Some(options.match_ranges),
            invert: options.invert,
            whole_line: options.whole_line,
            crlf: options.crlf,
            binary_as_text: options.binary_as_text,
            before_context: options.before_context,
            after_context: options.after_context,
            max_count: options.max_count,
            paths: options.paths,
            types: options.types,
            not_types: options.not_types,
            after_line: options.resume.as_ref().and_then(|position| position.line),
            after_id: options.resume.map(|position| position.id),
        }
    }
}

impl From<v1::Explanation> for Explanation {
    fn from(sent: v1::Explanation) -> Self {
        let strings = sent.strings.into_iter();
        let mut explanation = Self::default();
        explanation.strings = strings.map(|it| (it.text.into(), it.occurrences)).collect();
        explanation.segments = sent.segments;
        explanation.scanned_segments = sent.scanned_segments;
        explanation.candidates = sent.candidates;
        explanation.verified_documents = sent.verified_documents;
        explanation.verified_bytes = sent.verified_bytes;
        explanation
    }
}

impl From<Explanation> for v1::Explanation {
    fn from(explanation: Explanation) -> Self {
        let lookup = |(mut text, occurrences): (Vec<u8>, u64)| {
            text.truncate(EXPLAINED_STRING_BYTES);
            v1::explanation::Lookup { text: text.into(), occurrences }
        };
        Self {
            strings: explanation.strings.into_iter().map(lookup).collect(),
            segments: explanation.segments,
            scanned_segments: explanation.scanned_segments,
            candidates: explanation.candidates,
            verified_documents: explanation.verified_documents,
            verified_bytes: explanation.verified_bytes,
        }
    }
}

impl From<v1::Hit> for Hit {
    fn from(v1::Hit { id, count, score, snippets }: v1::Hit) -> Self {
        let mut hit = Self::scored(id, count, score);
        hit.snippets = snippets.into_iter().map(Snippet::from).collect();
        hit
    }
}

impl From<Hit> for v1::Hit {
    fn from(hit: Hit) -> Self {
        let snippets = hit.snippets.into_iter().map(v1::Snippet::from).collect();
        Self { id: hit.id, count: hit.count, score: hit.score, snippets }
    }
}

impl From<v1::Hit> for ListPosition {
    fn from(hit: v1::Hit) -> Self {
        Self { count: hit.count, id: hit.id }
    }
}

impl From<ListPosition> for v1::Hit {
    fn from(ListPosition { count, id }: ListPosition) -> Self {
        Self { id, count, ..Self::default() }
    }
}

impl From<v1::Snippet> for Snippet {
    fn from(v1::Snippet { offset, line, text, mark_start, mark_end }: v1::Snippet) -> Self {
        Self::new(offset, line, text.into(), mark_start as usize..mark_end as usize)
    }
}

impl From<Snippet> for v1::Snippet {
    fn from(snippet: Snippet) -> Self {
        Self {
            offset: snippet.offset,
            line: snippet.line,
            text: snippet.text.into(),
            mark_start: snippet.mark.start as u32,
            mark_end: snippet.mark.end as u32,
        }
    }
}

impl From<v1::Settings> for NamedSettings {
    fn from(sent: v1::Settings) -> Self {
        let v1::Settings { layout, shards, replicas, ranking, average_length } = sent;
        let average_length = Some(average_length).filter(|&length| length != 0.0);
        Self { layout, ranking, average_length, shards, replicas }
    }
}

impl From<NamedSettings> for v1::Settings {
    fn from(settings: NamedSettings) -> Self {
        let NamedSettings { layout, ranking, average_length, shards, replicas } = settings;
        Self { layout, shards, replicas, ranking, average_length: average_length.unwrap_or(0.0) }
    }
}

/// Converts both ways between a type of the model and a message that has the same fields.
macro_rules! same_fields {
    ($model:ident, $message:ident: $($field:ident),+) => {
        impl From<v1::$message> for $model {
            fn from(v1::$message { $($field),+ }: v1::$message) -> Self {
                let mut value = Self::default();
                $(value.$field = $field;)+
                value
            }
        }

        impl From<$model> for v1::$message {
            fn from(value: $model) -> Self {
                Self { $($field: value.$field),+ }
            }
        }
    };
}

same_fields!(Totals, Totals: occurrences, documents);
same_fields!(LineTotals, LineTotals: lines, matches, bytes, binary_offset, is_cut_short);
same_fields!(Verified, VerifyCollectionResponse: files, bytes);
same_fields!(Compacted, CompactCollectionResponse: merges, merged_segments, removed_files);
same_fields!(Stats, Stats:
    documents, text_bytes, index_bytes, segments, deleted_documents, deleted_text_bytes, components,
    segment_formats);

impl From<&v1::UpsertResponse> for Upserted {
    fn from(sent: &v1::UpsertResponse) -> Self {
        let mut upserted = Self::default();
        upserted.added = sent.added;
        upserted.replaced = sent.replaced;
        upserted.repeated = sent.repeated;
        upserted.text_bytes = sent.text_bytes;
        upserted
    }
}

impl v1::SyncRecordPiece {
    /// A version of a sync record in pieces that each fit a message. There is at least one.
    pub fn cut(version: u64, base: u64, body: bytes::Bytes) -> impl Iterator<Item = Self> {
        use crate::limits::MESSAGE_BYTES;
        (0..body.len().max(1)).step_by(MESSAGE_BYTES).map(move |start| {
            let end = body.len().min(start + MESSAGE_BYTES);
            Self { version, base, body: body.slice(start..end), more: end < body.len() }
        })
    }
}

impl v1::Collection {
    /// What a response's `collection` field says. It must be there.
    pub fn info(field: Option<Self>) -> Result<CollectionInfo, Status> {
        let Self { name, settings, id: _ } = field.ok_or_else(malformed)?;
        Ok(CollectionInfo::new(name, settings.ok_or_else(malformed)?.into()))
    }
}

impl TryFrom<v1::DescribeCollectionResponse> for Description {
    type Error = Status;

    fn try_from(sent: v1::DescribeCollectionResponse) -> Result<Self, Status> {
        let stats = sent.stats.ok_or_else(malformed)?;
        Ok(Self::new(v1::Collection::info(sent.collection)?, stats.into()))
    }
}

impl From<v1::Member> for Member {
    fn from(member: v1::Member) -> Self {
        let state = match member.state() {
            v1::MemberState::Active => MemberState::Active,
            v1::MemberState::Draining => MemberState::Draining,
            v1::MemberState::Lost => MemberState::Lost,
            v1::MemberState::Unspecified => MemberState::Unknown,
        };
        Self::new(member.address, state, member.ready_shards)
    }
}

/// One page of the status: all members, and some of the collections.
impl TryFrom<v1::GetClusterStatusResponse> for ClusterStatus {
    type Error = Status;

    fn try_from(page: v1::GetClusterStatusResponse) -> Result<Self, Status> {
        let addresses = |members: Vec<u32>| -> Result<Vec<String>, Status> {
            let address = |index| Some(page.members.get(index as usize)?.address.clone());
            members.into_iter().map(|index| address(index).ok_or_else(malformed)).collect()
        };
        let mut status = Self::default();
        for collection in page.collections {
            let mut shards = Vec::new();
            for v1::ShardStatus { shard, ready, loading } in collection.shards {
                shards.push(ShardStatus::new(shard, addresses(ready)?, addresses(loading)?));
            }
            let info = v1::Collection::info(collection.collection)?;
            status.collections.push(CollectionStatus::new(info, shards));
        }
        status.members = page.members.into_iter().map(Member::from).collect();
        status.current = page.current;
        Ok(status)
    }
}
