use super::*;
use crate::segment::Ranker;

/// Random texts, near copies of one text, and periodic texts, mixed by `style`.
pub(super) fn collection(
    rng: &mut Rng,
    alphabet: u16,
    documents: usize,
    longest: usize,
) -> Vec<Vec<u8>> {
    let symbol = |rng: &mut Rng| (rng.u16(..alphabet) * (256 / alphabet).min(255)) as u8;
    let base: Vec<u8> = (0..longest).map(|_| symbol(rng)).collect();
    let style = rng.u8(..4);
    let mut texts: Vec<Vec<u8>> = (0..documents)
        .map(|_| {
            let len = rng.usize(..=longest);
            match if style == 3 { rng.u8(..3) } else { style } {
                0 => (0..len).map(|_| symbol(rng)).collect(),
                1 => {
                    base.iter().map(|&b| if rng.u8(..30) == 0 { symbol(rng) } else { b }).collect()
                }
                _ => base.iter().take(rng.usize(1..5)).cycle().take(len).copied().collect(),
            }
        })
        .collect();
    if alphabet == 256 && documents > 0 && rng.bool() {
        texts[rng.usize(..documents)].extend(0..=u8::MAX);
    }
    texts
}

/// Substrings of the concatenation, so that some cross from one document into the next.
pub(super) fn patterns(rng: &mut Rng, texts: &[Vec<u8>], count: usize) -> Vec<Vec<u8>> {
    let mut all = texts.concat();
    all.extend([0, 7, 255]);
    let pattern = |_| {
        let start = rng.usize(..all.len());
        let longest = [2, 4, 10, 80][rng.usize(..4)];
        all[start..all.len().min(start + rng.usize(1..=longest))].to_vec()
    };
    (0..count).map(pattern).collect()
}

/// Under `paper`, ties at count 1 may come in any order.
pub(super) fn in_total_order(layout: Layout, mut hits: Vec<Hit>) -> Vec<Hit> {
    if layout == Layout::Paper {
        let repeated = hits.iter().take_while(|hit| hit.count > 1).count();
        hits[repeated..].sort_by_key(|hit| hit.doc);
    }
    hits
}

#[derive(Debug, Default)]
pub(super) struct Routes {
    list_alone: usize,
    fallback_alone: usize,
    handed_over: usize,
}

impl Routes {
    fn note(&mut self, segment: &Segment, pattern: &[u8], documents: usize) {
        let Ranker::Lists(lists) = &segment.structures().ranker else { return };
        let rows = segment.structures().fm.search(pattern, WorkBudget::UNLIMITED).unwrap();
        let listed = lists.find(rows, pattern.len() as u32).map_or(0, |address| {
            let mut list = lists.open(address);
            std::iter::from_fn(|| list.next()).count()
        });
        match listed {
            0 => self.fallback_alone += usize::from(documents > 0),
            _ if listed == documents => self.list_alone += 1,
            _ => self.handed_over += 1,
        }
    }
}

pub(super) fn check(
    rng: &mut Rng,
    segment: &Segment,
    texts: &[Vec<u8>],
    queries: usize,
    routes: &mut Routes,
) {
    let layout = segment.layout();
    let patterns = patterns(rng, texts, queries);
    let slices: Vec<&[u8]> = patterns.iter().map(Vec::as_slice).collect();
    let batch = segment.ranked_batch(&slices, rng.usize(1..=texts.len() + 2)).unwrap();
    for (pattern, batched) in patterns.iter().zip(batch) {
        let mut expected = naive_ranking(texts, pattern);
        routes.note(segment, pattern, expected.len());
        let matches = segment.search(pattern).unwrap();
        for ranked in [matches.ranked(rng.usize(..=texts.len() + 2)), batched] {
            let hits = ranked.map(Result::unwrap).collect();
            assert_eq!(in_total_order(layout, hits), expected, "{layout} {pattern:?}");
        }
        assert_eq!(
            matches.occurrences(),
            expected.iter().map(|hit| u64::from(hit.count)).sum::<u64>()
        );
        let totals = matches.totals().unwrap();
        assert_eq!(totals.occurrences, matches.occurrences());
        assert_eq!(totals.documents, expected.len() as u64, "{layout} {pattern:?}");
        expected.sort_by_key(|hit| hit.doc);
        assert_eq!(matches.counts().unwrap(), expected);

        let any = (!texts.is_empty()).then(|| DocId(rng.u32(..texts.len() as u32)));
        for doc in rng.choice(&expected).map(|hit| hit.doc).into_iter().chain(any) {
            let mut offsets = naive_offsets(&texts[doc.index()], pattern);
            // Each snippet decodes up to a kilobyte, so a long document does not get all.
            let most = if offsets.len() < 500 { usize::MAX } else { 300 };
            let limit = [0, 1, 3, most][rng.usize(..4)];
            offsets.truncate(limit);
            assert_eq!(super::offsets(&matches, doc, limit), offsets);
        }
    }

    let docs: Vec<DocId> = (0..segment.documents()).map(DocId).collect();
    assert_eq!(segment.extract_many(&docs).unwrap(), texts);
    assert_eq!(segment.text_bytes(), texts.concat().len() as u64);
    let all = segment.extract_all().unwrap();
    for (&doc, text) in docs.iter().zip(texts) {
        assert!(all.get(doc).unwrap() == text);
        let start = rng.usize(..text.len() + 3);
        let end = rng.usize(..text.len() + 3);
        let expected = text.get(start..end.min(text.len())).unwrap_or_default();
        assert_eq!(segment.extract(doc, start as u64..end as u64).unwrap(), expected);
        assert_eq!(segment.document_len(doc).unwrap(), text.len() as u64);
    }
}

#[test]
fn small_collections_agree_with_brute_force() {
    let mut routes_by_format = [Routes::default(), Routes::default()];
    for seed in 0..480 {
        let mut rng = Rng::with_seed(seed);
        let alphabet = [1, 2, 4, 256][seed as usize / 6 % 4];
        let kind = KINDS[seed as usize % 6];
        let (documents, longest) = [(4, 300), (30, 60), (300, 25)][rng.usize(..3)];
        let documents = rng.usize(..=documents);
        let texts = collection(&mut rng, alphabet, documents, longest);
        let mut segment = build_with(kind, random_overrides(&mut rng), &texts);
        if rng.bool() {
            segment.use_portable_code();
        }
        let routes = &mut routes_by_format[usize::from(kind.0 == Format::V2)];
        check(&mut rng, &segment, &texts, 40, routes);
    }
    for routes in routes_by_format {
        let Routes { list_alone, fallback_alone, handed_over } = routes;
        assert!(list_alone.min(fallback_alone).min(handed_over) > 200, "{routes:?}");
    }
}

#[test]
pub(super) fn collections_of_several_blocks_agree_with_brute_force() {
    for seed in 0..24 {
        let mut rng = Rng::with_seed(1000 + seed);
        let (documents, longest) = if seed % 5 == 0 { (5, 80_000) } else { (1200, 300) };
        let texts = collection(&mut rng, [1, 2, 4, 256][seed as usize / 6], documents, longest);
        let segment = build_as(KINDS[seed as usize % 6], &texts);
        check(&mut rng, &segment, &texts, 25, &mut Routes::default());
    }
}

/// Documents of characters of one to four bytes, some far more frequent than others.
fn unicode_texts(rng: &mut Rng) -> Vec<Vec<u8>> {
    let characters = ['日', '本', 'é', 'a', '語', '😀', 'я', '文', '字', 'ß', '\n', '🙂'];
    let text = |_| {
        let len = rng.usize(..60);
        String::from_iter((0..len).map(|_| characters[rng.usize(..12) >> rng.u32(..3)])).into()
    };
    (0..80).map(text).collect()
}

#[test]
fn patterns_that_cut_characters_agree_with_brute_force() {
    let mut routes = Routes::default();
    for seed in 0..24 {
        let mut rng = Rng::with_seed(2000 + seed);
        let texts = unicode_texts(&mut rng);
        let segment = build_with(KINDS[seed as usize % 3], random_overrides(&mut rng), &texts);
        check(&mut rng, &segment, &texts, 100, &mut routes);
    }
    assert!(routes.fallback_alone.min(routes.handed_over) > 20, "{routes:?}");
}

#[test]
fn in_utf_8_only_a_very_frequent_pattern_that_starts_inside_a_character_has_a_list() {
    let has_list = |texts: &[Vec<u8>], unit: u32, pattern: &[u8]| {
        let overrides = Overrides { unit: Some(unit), ..Overrides::default() };
        let mut routes = Routes::default();
        routes.note(&build_with(WITH_BLOCKS, overrides, texts), pattern, texts.len());
        routes.fallback_alone == 0
    };
    let mut texts = unicode_texts(&mut Rng::with_seed(1));
    let whole = "日".as_bytes();
    assert!(has_list(&texts, 100, whole));
    assert!(!has_list(&texts, 100, &whole[1..]));
    assert!(has_list(&texts, 4, &whole[1..]));

    texts.push(vec![0xff; 500]);
    assert!(has_list(&texts, 100, &whole[1..]));
}

#[test]
fn a_small_segment_that_does_not_compress_still_has_close_samples() {
    let mut rng = Rng::with_seed(3);
    let letters = Vec::from_iter(0..64);
    let texts = Vec::from_iter((0..200).map(|_| random_text(&mut rng, &letters, 1000)));
    let [compact, small] = [Layout::Compact, Layout::Small]
        .map(|layout| build(layout, &texts).structures().fm.sample_step());
    assert!(compact <= 6 && small > 10, "{compact} {small}");
}

#[test]
fn every_length_of_a_long_run_is_exact() {
    let texts: Vec<Vec<u8>> = (0..20).map(|doc| vec![b'a'; 1500 + 37 * (doc * 7 % 20)]).collect();
    for kind in KINDS {
        let segment = build_as(kind, &texts);
        for len in 1..2300 {
            let best =
                segment.search(&vec![b'a'; len]).unwrap().ranked(1).next().map(Result::unwrap);
            let count = (1500 + 37 * 19 + 1usize).saturating_sub(len) as u32;
            assert_eq!(
                best,
                (count > 0).then_some(Hit { doc: DocId(17), count }),
                "{kind:?} {len}"
            );
        }
    }
}

#[test]
fn the_bytes_depend_only_on_the_documents() {
    let mut rng = Rng::with_seed(9);
    let texts = collection(&mut rng, 4, 900, 300);
    for (format, layout) in KINDS {
        let mut order: Vec<usize> = (0..texts.len()).collect();
        rng.shuffle(&mut order);
        let mut builder = SegmentBuilder::new(layout).in_format(format);
        builder.add(&id_of(5), b"replaced, with bytes that no other document has").unwrap();
        order.iter().for_each(|&number| builder.add(&id_of(number), &texts[number]).unwrap());
        let pool = rayon::ThreadPoolBuilder::new().num_threads(5).build().unwrap();
        let bytes = pool.install(|| builder.build()).unwrap();
        assert!(bytes == build_as((format, layout), &texts).as_bytes());
    }
}

/// Format 1 is fixed: a change to these checksums needs a new version in the header.
#[test]
fn the_bytes_are_those_of_format_1() {
    let mut state = 1u32;
    let mut letter = |_| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        b"aaaaabbbccdefg \n"[(state >> 28) as usize]
    };
    let mut texts: Vec<Vec<u8>> = (0..500).map(|len| (0..len).map(&mut letter).collect()).collect();
    texts.push(vec![b'a'; 5000]);
    let checksum = |layout| {
        let mut builder = SegmentBuilder::new(layout).in_format(Format::V1);
        for (number, text) in texts.iter().enumerate() {
            builder.add(&id_of(number), text).unwrap();
        }
        xxhash_rust::xxh3::xxh3_64(&builder.build().unwrap())
    };
    let released = [9097675028812509571, 604984294854929523, 14668251613469723182];
    assert_eq!(Layout::ALL.map(checksum), released);
}
