//! Regular expressions: the planner against a plain scan of every line.

use std::ops::Range;

use regex_automata::meta::Regex;
use regex_automata::util::syntax;
use topkd_model::{Conditions, GrepOptions, Query};
use topkd_pattern::{Grep, GrepDocument, Scanner};

use super::queries::{RANKINGS, build_ranked, check_hits};
use super::*;
use crate::{CompiledQuery, DocumentScanner, GrepPlan, Ranking};

const LETTERS: [&str; 12] = ["a", "a", "a", "b", "b", "c", "A", " ", "k", "\u{212a}", "é", "1"];

fn word(rng: &mut Rng, len: Range<usize>) -> String {
    (0..rng.usize(len)).map(|_| LETTERS[rng.usize(..LETTERS.len())]).collect()
}

fn random_expression(rng: &mut Rng, depth: u32) -> String {
    const ATOMS: [&str; 14] = [
        ".",
        "[ab]",
        "[a-k]",
        "[^a]",
        r"\w",
        r"\s",
        r"\b",
        "^",
        "$",
        "[0-9é]",
        r"(?-u:\xA9)",
        "(?i:k)",
        "",
        "zz",
    ];
    const REPEATS: [&str; 9] = ["?", "*", "+", "{2}", "{1,2}", "{2,}", "+?", "{0,2}", "{40}"];
    let kind = rng.u8(..if depth == 0 { 3 } else { 9 });
    let mut part = || random_expression(rng, depth.saturating_sub(1));
    match kind {
        3..=5 => [part(), part(), part()].concat(),
        6 => format!("(?:{}|{})", part(), part()),
        7 | 8 => format!(
            "(?:{}){}",
            part(),
            REPEATS[rng.usize(..REPEATS.len() - depth.min(2) as usize / 2)]
        ),
        2 => ATOMS[rng.usize(..ATOMS.len())].to_owned(),
        _ => word(rng, 1..5),
    }
}

/// Documents of very different lengths, most of whose lines have none of the letters.
fn random_texts(rng: &mut Rng, documents: usize) -> Vec<Vec<u8>> {
    let text = |rng: &mut Rng| {
        let lines = [0, 1, 3, 10, 10, 40, 300][rng.usize(..7)];
        let line = |_| match rng.u8(..8) {
            0 => "-".repeat(rng.usize(..700)) + &word(rng, 0..9),
            1..=3 => word(rng, 0..30),
            _ => "-+".repeat(rng.usize(..20)),
        };
        let text = Vec::from_iter((0..lines).map(line)).join("\n");
        (text + ["", "\n"][rng.usize(..2)]).into_bytes()
    };
    (0..documents).map(|_| text(rng)).collect()
}

fn oracle(pattern: &[u8], conditions: &Conditions) -> Regex {
    let mut pattern = format!("(?:{})", str::from_utf8(pattern).unwrap());
    if conditions.word {
        pattern = format!(r"\b{{start-half}}{pattern}\b{{end-half}}");
    }
    let syntax = syntax::Config::new().utf8(false).case_insensitive(conditions.ignore_case);
    Regex::builder()
        .syntax(syntax)
        .configure(Regex::config().utf8_empty(false))
        .build(&pattern)
        .unwrap()
}

/// The offsets of the matches, found line by line.
fn scan(regex: &Regex, text: &[u8]) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let mut start = 0;
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let matches = Vec::from_iter(regex.find_iter(line.strip_suffix(b"\n").unwrap_or(line)));
        // As in ripgrep, an empty match at the very end of the text counts only if it is its line's first.
        let counted =
            matches.iter().enumerate().filter(|(index, it)| it.start() < line.len() || *index == 0);
        found.extend(counted.map(|(_, it)| start + it.start()..start + it.end()));
        start += line.len();
    }
    found
}

fn naive_hits(texts: &[Vec<u8>], pattern: &[u8], conditions: &Conditions) -> Vec<Hit> {
    let compile =
        |patterns: &[Vec<u8>]| Vec::from_iter(patterns.iter().map(|it| oracle(it, conditions)));
    let alternatives = compile(&[std::slice::from_ref(&pattern.to_vec()), &conditions.or].concat());
    let [and, not] = [&conditions.and, &conditions.not].map(|patterns| compile(patterns));
    let hit = |(text, doc): (&Vec<u8>, u32)| {
        let counts =
            |all: &[Regex]| Vec::from_iter(all.iter().map(|it| scan(it, text).len() as u32));
        let first: u32 = counts(&alternatives).iter().sum();
        let others = counts(&and);
        let id = id_of(doc as usize);
        let is_kept = id.starts_with(&conditions.id_prefix)
            && (conditions.globs.is_empty() || !id.ends_with('3'));
        (is_kept
            && first > 0
            && !others.contains(&0)
            && counts(&not).iter().all(|&count| count == 0))
        .then(|| Hit { doc: DocId(doc), count: first + others.iter().sum::<u32>() })
    };
    texts.iter().zip(0..).filter_map(hit).collect()
}

fn random_query(rng: &mut Rng) -> (String, Query) {
    let expression = |rng: &mut Rng| {
        let depth = rng.u32(..4);
        format!("(?:{})", random_expression(rng, depth))
    };
    let mut query = Query::new().regex(true).ignore_case(rng.u8(..4) == 0).word(rng.u8(..6) == 0);
    for _ in 0..2 {
        query = match rng.u8(..14) {
            0 => query.or(expression(rng)),
            1 => query.and(expression(rng)),
            2 => query.not(expression(rng)),
            3 => query.id_prefix("doc-0001"),
            4 => query.glob("!*3"),
            _ => query,
        };
    }
    (expression(rng), query)
}

fn random_segment(rng: &mut Rng, seed: u64, texts: &[Vec<u8>]) -> Segment {
    let layout =
        [Layout::Compact, Layout::Compact, Layout::Small, Layout::Paper][seed as usize % 4];
    let ranking =
        if layout == Layout::Paper { Ranking::Count } else { RANKINGS[seed as usize % 3] };
    build_ranked(rng, layout, ranking, texts)
}

#[test]
fn counts_rankings_and_snippets_are_those_of_a_scan() {
    let mut narrowed = 0;
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let texts = random_texts(&mut rng, 24);
        let segment = random_segment(&mut rng, seed, &texts);
        for _ in 0..20 {
            let (pattern, Query { conditions, .. }) = random_query(&mut rng);
            println!("seed {seed}: {pattern} {conditions:?}");
            let compiled = CompiledQuery::new(pattern.as_bytes(), &conditions).unwrap();
            let matches = segment.search_query(&compiled).unwrap();
            let hits = naive_hits(&texts, pattern.as_bytes(), &conditions);
            if let (Some(hit), true) =
                (hits.last(), conditions.or.is_empty() && conditions.and.is_empty())
            {
                let found = scan(&oracle(pattern.as_bytes(), &conditions), &texts[hit.doc.index()]);
                let starts = Vec::from_iter(found.iter().take(3).map(|it| it.start as u64));
                assert_eq!(offsets(&matches, hit.doc, 3), starts);
            }
            narrowed += usize::from(!hits.is_empty() && !matches.explain().strings.is_empty());
            check_hits(&matches, &segment, &texts, hits);
        }
    }
    assert!(narrowed > 60, "only {narrowed} queries had both hits and strings");
}

/// So many occurrences that the bounds come from top lists, which run out at different depths.
#[test]
fn rankings_from_top_lists_are_those_of_a_scan() {
    for seed in 0..8 {
        let mut rng = Rng::with_seed(seed);
        let lines = |rng: &mut Rng| {
            let words = rng.usize(1..12).pow(2);
            Vec::from_iter((0..words).map(|_| word(rng, 2..9))).join("\n").into_bytes()
        };
        let texts = Vec::from_iter((0..600).map(|_| lines(&mut rng)));
        let segment = random_segment(&mut rng, seed, &texts);
        for pattern in ["a+", r"a\w", "a.*b", "(?:aa|b)+", "(?i)a+", r"\bb", r"b\d\d"] {
            let query = Query::new().regex(true);
            let query = if seed >= 6 { query.or("c+").glob("!*3") } else { query };
            let mut hits = naive_hits(&texts, pattern.as_bytes(), &query.conditions);
            hits.sort_by(|a, b| segment.score(*b).total_cmp(&segment.score(*a)));
            let compiled = CompiledQuery::new(pattern.as_bytes(), &query.conditions).unwrap();
            let ranked = segment.search_query(&compiled).unwrap().ranked(3);
            assert_eq!(Vec::from_iter(ranked.map(Result::unwrap)), hits, "{seed} {pattern}");
        }
    }
}

#[test]
fn a_ranking_verifies_only_what_its_bound_requires() {
    let texts = Vec::from_iter((0..400).map(|doc| "x_lock(a);\n".repeat(1 + doc) + "y\n"));
    for kind in KINDS {
        let segment = build_as(kind, &texts);
        let compiled =
            CompiledQuery::new(br"\w+_lock", &Query::new().regex(true).conditions).unwrap();
        let matches = segment.search_query(&compiled).unwrap();
        let best = Vec::from_iter(matches.ranked(3).take(3).map(|hit| hit.unwrap().count));
        assert_eq!(best, [400, 399, 398]);
        let explanation = matches.explain();
        assert_eq!(explanation.strings, [(b"_lock".to_vec(), 400 * 401 / 2)]);
        assert_eq!(explanation.verified_documents, 3);
    }
}

#[test]
fn a_grep_of_regions_gives_the_lines_of_whole_documents() {
    let never = || false;
    let mut partly_read = 0;
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let texts = random_texts(&mut rng, 24);
        let segment = random_segment(&mut rng, seed, &texts);
        for _ in 0..30 {
            let (pattern, query) = random_query(&mut rng);
            let pattern = pattern + &word(&mut rng, 0..4);
            let mut options = GrepOptions::new();
            options.before_context = [0, 0, 1, 3, 50][rng.usize(..5)];
            options.after_context = [0, 0, 1, 3, 50][rng.usize(..5)];
            let grep = Grep::new(pattern.as_bytes(), &query.conditions, &options).unwrap();

            let mut expected = Vec::new();
            let mut scanner = Scanner::new(&never);
            for (doc, text) in
                texts.iter().enumerate().filter(|(doc, _)| grep.filter().keeps(&id_of(*doc)))
            {
                let whole = 0..text.len();
                let regions = std::slice::from_ref(&whole);
                let document = GrepDocument {
                    id: &id_of(doc),
                    text: &mut &text[..],
                    regions,
                    is_binary: false,
                };
                grep.search(&mut scanner, document, &mut |piece| {
                    expected.push(piece);
                    true
                })
                .unwrap();
            }

            let mut found = Vec::new();
            let plan =
                GrepPlan::new(segment.within(WorkBudget::UNLIMITED), &grep, DocId(0)).unwrap();
            let mut scanner = DocumentScanner::new(&never);
            for (doc, _) in plan.candidates().unwrap().map(Result::unwrap) {
                let id = id_of(doc.index());
                let mut keep = |piece| {
                    found.push(piece);
                    true
                };
                if grep.filter().keeps(&id) {
                    plan.search(&mut scanner, doc, &id, &mut keep).unwrap();
                }
            }
            assert!(found == expected, "seed {seed}: {pattern} {query:?} {options:?}");
            let reported: u64 = found.iter().filter_map(|piece| Some(piece.totals?.bytes)).sum();
            partly_read += usize::from(plan.explain().verified_bytes < reported);
        }
    }
    assert!(
        partly_read > 10,
        "only {partly_read} greps read less than the documents that they gave"
    );
}

#[test]
fn a_verification_ends_with_its_budget() {
    let segment = build(Layout::Compact, &["abc def\n".repeat(50_000), "x".to_owned()]);
    let compiled = CompiledQuery::new(br"\w+\s\w", &Query::new().regex(true).conditions).unwrap();
    let count = |searcher: Searcher<'_>| searcher.search_query(&compiled)?.totals().map(drop);
    let work = work_of(&segment, count);
    assert!(work > 10_000);
    assert_eq!(count(segment.within(&WorkBudget::new(work / 2))), Err(Error::Cancelled));
}
