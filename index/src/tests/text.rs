//! Reading text and line numbers, from blocks and from a self-index.

use super::*;

/// Lengths that put a document's end at, before and after an anchor, a block's end and the end of a
/// task of the inversion.
const EDGES: [usize; 14] = [128, 0, 126, 127, 638, 1023, 1024, 0, 0, 2045, 60_415, 1, 70_000, 0];

fn lines_of(text: &[u8], byte: u8) -> Vec<(u64, u64)> {
    let mut line = 1;
    let mut found = Vec::new();
    for (&other, offset) in text.iter().zip(0..) {
        found.extend((other == byte).then_some((offset, line)));
        line += u64::from(other == b'\n');
    }
    found
}

fn snippet_lines(segment: &Segment, doc: DocId, byte: u8) -> Result<Vec<(u64, u64)>, Error> {
    let snippets = segment.search(&[byte])?.snippets(&[doc], usize::MAX)?.remove(0);
    Ok(snippets.iter().map(|snippet| (snippet.offset, snippet.line)).collect())
}

#[test]
fn all_text_comes_back_wherever_documents_end() {
    let mut rng = Rng::with_seed(1);
    let every_byte = Vec::from_iter(0..=u8::MAX);
    for kind in KINDS {
        for (first_len, letters) in
            [(126, &b"a"[..]), (127, &every_byte), (128, b"ab\n\0"), (129, b"abcdefg")]
        {
            let mut lens = EDGES;
            lens[0] = first_len;
            let texts = lens.map(|len| random_text(&mut rng, letters, len));
            let segment = build_as(kind, &texts);
            assert_eq!(segment.is_self_index(), kind != WITH_BLOCKS);
            let all = segment.extract_all().unwrap();
            for (text, doc) in texts.iter().zip((0..).map(DocId)) {
                assert!(all.get(doc).unwrap() == text, "{kind:?} {first_len} {doc:?}");
                assert!(segment.extract(doc, 0..u64::MAX).unwrap() == *text);
            }
            assert!(all.get(DocId(texts.len() as u32)).is_err());
        }
        assert!(build_as::<&str>(kind, &[]).extract_all().unwrap().get(DocId(0)).is_err());
    }
}

#[test]
fn documents_are_extracted_in_any_order_and_with_repeats() {
    let mut rng = Rng::with_seed(2);
    let lens = Vec::from_iter((0..60).map(|_| rng.usize(..10_000) >> rng.u32(..8)));
    let texts = Vec::from_iter(lens.into_iter().map(|len| random_text(&mut rng, b"abc\n", len)));
    let docs = Vec::from_iter((0..300).map(|_| DocId(rng.u32(..60))));
    let found = build_as(WITH_BLOCKS, &texts).extract_many(&docs).unwrap();
    assert!(found.iter().eq(docs.iter().map(|doc| &texts[doc.index()])));
}

#[test]
fn a_line_is_counted_from_its_own_document_wherever_that_starts() {
    let mut rng = Rng::with_seed(3);
    for kind in KINDS {
        for first_len in [0, 1022, 1023, 1024] {
            let lens = [first_len, 5000, 0, 30, 2000, 1023, 3000];
            let texts = lens.map(|len| random_text(&mut rng, b"x\n\nabcdefghijklm", len));
            let segment = build_as(kind, &texts);
            for (text, doc) in texts.iter().zip((0..).map(DocId)) {
                assert_eq!(snippet_lines(&segment, doc, b'x').unwrap(), lines_of(text, b'x'));
            }
        }
    }
}

#[test]
fn any_flipped_byte_of_the_text_blocks_gives_an_error_or_the_right_text_and_line() {
    let mut rng = Rng::with_seed(4);
    let mut text = |words: usize| {
        let word = |_| ["the ", "line\n", "of ", "text ", "block", "s\n", "#"][rng.usize(..26) / 4];
        String::from_iter((0..words).map(word)).into_bytes()
    };
    let texts = [text(700), text(0), text(20), text(500)];
    let good = build_as(WITH_BLOCKS, &texts);
    let section = section_range(&good, "text blocks");
    let mut errors = [0; 4];
    let mut note = |operation: usize, outcome: Result<bool, Error>| match outcome {
        Ok(is_right) => assert!(is_right, "operation {operation}"),
        Err(error) => {
            assert_eq!(error, Error::Damaged { part: "text blocks" });
            errors[operation] += 1;
        }
    };
    for position in section.clone() {
        for flip in [1, 0x80, rng.u8(1..)] {
            let mut bytes = good.as_bytes().to_vec();
            bytes[position] ^= flip;
            let segment = Segment::open(bytes).unwrap();
            note(0, segment.extract_all().and_then(|all| Ok(all.get(DocId(3))? == texts[3])));
            for (text, doc) in texts.iter().zip((0..).map(DocId)) {
                note(1, segment.extract(doc, 0..u64::MAX).map(|found| found == *text));
                note(2, snippet_lines(&segment, doc, b'#').map(|it| it == lines_of(text, b'#')));
                let positions = segment.search(b"#").unwrap().positions(|other| other == doc);
                let offsets = positions.unwrap().map(|position| position.map(|it| it.offset));
                let offsets: Result<Vec<_>, _> = offsets.collect();
                note(3, offsets.map(|offsets| offsets == naive_offsets(text, b"#")));
            }
        }
    }
    assert!(errors.iter().all(|&count| count > section.len()), "{errors:?}");
}
