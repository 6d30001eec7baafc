//! Any bytes as a segment: every operation gives an answer or an error.

#![no_main]

use topkd_index::{
    CompiledQuery, DocId, DocumentSet, Error, Matches, Searcher, Segment, WorkBudget,
};
use topkd_model::Query;

/// A header can claim any length of text. Work in proportion to that is no finding.
const LONGEST_TEXT: u64 = 1 << 16;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(segment) = Segment::open(bytes.to_vec()) else { return };
    _ = (segment.verify(), segment.components(), segment.find("doc-7"));
    if segment.text_bytes() > LONGEST_TEXT || u64::from(segment.documents()) > LONGEST_TEXT {
        return;
    }
    let docs = Vec::from_iter((0..segment.documents()).rev().step_by(5).take(4).map(DocId));
    _ = segment.extract_many(&docs);
    _ = segment.extract_all().map(|all| docs.iter().for_each(|&doc| _ = all.get(doc)));
    docs.iter().for_each(|&doc| _ = (segment.id(doc), segment.extract(doc, 3..40)));

    let patterns: [&[u8]; 4] = [b"a", b"ab", b"bca", "東".as_bytes()];
    for pattern in patterns {
        _ = segment.search(pattern).and_then(|matches| draw(&segment, &matches, &docs));
    }
    _ = Searcher::search_each(&[segment.within(WorkBudget::UNLIMITED); 2], b"abca");
    let asked = Query::new().or("bc").and("b").not("ccc").id_prefix("doc-1").ignore_case(true);
    let query = CompiledQuery::new(b"A", &asked.conditions).expect("a valid query");
    _ = segment.search_query(&query).and_then(|matches| draw(&segment, &matches, &docs));
    let query = CompiledQuery::new(b"ab.c+", &Query::new().regex(true).conditions);
    let query = query.expect("a valid query");
    _ = segment.search_query(&query).and_then(|matches| draw(&segment, &matches, &docs));
    segment
        .ranked_batch(&patterns, 3)
        .into_iter()
        .flatten()
        .for_each(|hits| _ = hits.take(3).count());
});

/// The first document, said to be empty so that it is scanned wherever totals are stored.
struct First;

impl DocumentSet for First {
    fn contains(&self, doc: DocId) -> bool {
        doc == DocId(0)
    }

    fn iter(&self) -> impl Iterator<Item = DocId> {
        std::iter::once(DocId(0))
    }

    fn documents(&self) -> u64 {
        0
    }

    fn text_bytes(&self) -> u64 {
        0
    }
}

fn draw(segment: &Segment, matches: &Matches<'_, '_>, docs: &[DocId]) -> Result<(), Error> {
    _ = (matches.counts(), matches.snippets(docs, 2));
    _ = (matches.totals(), matches.totals_without(&First));
    _ = matches.positions(|doc| doc != DocId(1)).map(Iterator::count);
    for hit in matches.ranked(2).take(100) {
        let score = segment.score(hit?);
        assert!(score.is_finite() && score >= 0.0, "a score of {score} has no place in the order");
    }
    Ok(())
}
