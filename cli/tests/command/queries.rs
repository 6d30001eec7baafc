//! Snippets, case, conditions and rankings.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::{Documents, Scratch, random_documents};

fn weight_of(id: &str) -> f64 {
    [0.5, 1.0, 0.0, 3.25, 0.1][id.bytes().map(usize::from).sum::<usize>() % 5]
}

pub fn weighted_jsonl(documents: &Documents) -> String {
    let line = |(id, text): (&String, &Vec<u8>)| {
        format!(
            "{}\n",
            json!({"id": id, "text": str::from_utf8(text).unwrap(), "weight": weight_of(id)})
        )
    };
    documents.iter().map(line).collect()
}

/// Random flags, and the count that they give a document; 0 if it does not match.
fn random_query(rng: &mut Rng) -> (String, impl Fn(&str, &[u8]) -> usize + use<>) {
    let word = |rng: &mut Rng| {
        (0..rng.usize(1..4)).map(|_| rng.choice(['A', 'a', 'T', 'C']).unwrap()).collect()
    };
    let groups: [Vec<String>; 3] =
        [1..3, 0..2, 0..2].map(|n| (0..rng.usize(n)).map(|_| word(rng)).collect());
    let (ignore_case, both_strands, prefix) =
        (rng.bool(), rng.bool(), ["", "", "a", "b1"][rng.usize(..4)]);
    let mut flags = format!("{} --prefix={prefix}", groups[0].join(" --or "));
    for (flag, group) in ["--and", "--not"].iter().zip(&groups[1..]) {
        flags.extend(group.iter().map(|word| format!(" {flag} {word}")));
    }
    flags += ["", " -i"][usize::from(ignore_case)];
    flags += ["", " --both-strands"][usize::from(both_strands)];

    let count = move |id: &str, text: &[u8]| {
        let occurrences = |word: &String| {
            let partner = |base| b"TtAG"[b"AaTC".iter().position(|&b| b == base).unwrap()];
            let reverse: Vec<u8> = word.bytes().rev().map(partner).collect();
            let same =
                |a: &[u8], b: &[u8]| if ignore_case { a.eq_ignore_ascii_case(b) } else { a == b };
            text.windows(word.len())
                .filter(|w| same(w, word.as_bytes()) || (both_strands && same(w, &reverse)))
                .count()
        };
        let [any, all, none] =
            groups.each_ref().map(|group| group.iter().map(occurrences).collect::<Vec<_>>());
        let is_match = id.starts_with(prefix)
            && any.iter().any(|&n| n > 0)
            && !all.contains(&0)
            && none.iter().all(|&n| n == 0);
        if is_match { any.iter().chain(&all).sum() } else { 0 }
    };
    (flags, count)
}

#[test]
fn conditions_and_rankings_are_exact_across_shards_segments_deletes_and_pages() {
    for (seed, ranking) in (0..).zip(["count", "bm25 --average-length 30", "weight"]) {
        let (db, mut documents) = (Scratch::new(), Documents::new());
        for (prefix, count) in [("a", 150), ("b", 40), ("a", 10)] {
            let more = random_documents(prefix, count, 50 + count / 10, b"AAaTtCG");
            db.feed(&format!("index db - --shards 2 --ranking {ranking}"), weighted_jsonl(&more))
                .ok();
            documents.extend(more);
        }
        db.ok("delete db a20 a21 b3");
        documents.retain(|id, _| !["a20", "a21", "b3"].contains(&id.as_str()));

        let mut rng = Rng::with_seed(seed);
        for round in 0..16 {
            if round == 12 {
                db.ok("compact db");
            }
            let (flags, count) = random_query(&mut rng);
            let score = |id: &str, count: f64| match seed {
                0 => count,
                1 => {
                    2.2 / (1.0 + 1.2 * (0.25 + 0.75 * (documents[id].len() as f64 / 30.0)) / count)
                }
                _ => count * weight_of(id),
            };
            let counts = documents.iter().map(|(id, text)| (id.as_str(), count(id, text)));
            let mut hits: Vec<_> = counts
                .filter(|hit| hit.1 > 0)
                .map(|(id, n)| (id, n, score(id, n as f64)))
                .collect();
            let totals = json!({"documents": hits.len(), "occurrences": hits.iter().map(|hit| hit.1).sum::<usize>()});
            assert_eq!(db.json(&format!("count db {flags}")), totals, "{flags}");

            let assert_hits = |found: Vec<Value>, expected: &[(&str, usize, f64)]| {
                assert_eq!(found.len(), expected.len(), "{ranking}: {flags}");
                for (hit, &(id, count, score)) in found.iter().zip(expected) {
                    assert_eq!(
                        (&hit["id"], &hit["count"]),
                        (&json!(id), &json!(count)),
                        "{ranking}: {flags}"
                    );
                    assert!((hit["score"].as_f64().unwrap() - score).abs() < 1e-9);
                }
            };
            let mut listed: Vec<_> = hits.iter().copied().filter(|hit| hit.1 >= 3).collect();
            listed.sort_by_key(|hit| std::cmp::Reverse(hit.1));
            assert_hits(db.ok(&format!("list db {flags} --min-count 3 --json")).values(), &listed);

            hits.sort_by(|a, b| b.2.total_cmp(&a.2));
            let page = |(offset, k)| {
                db.json(&format!("search db {flags} --offset {offset} -k {k}"))["hits"]
                    .as_array()
                    .unwrap()
                    .clone()
            };
            assert_hits([(0, 3), (3, 9), (12, 500)].map(page).concat(), &hits);
        }
    }
}

#[test]
fn case_is_folded_before_the_cut_and_in_every_locale() {
    let db = Scratch::with(&[("a", b"Ab Ab ab ab"), ("b", b"Ab Ab Ab"), ("c", b"ab ab ab")], "");
    assert_eq!(db.search("-i ab -k 1"), "a:4");

    let texts = [("sigma", "ΚΟΣΜΟ"), ("kelvin", "5\u{212a} ok"), ("dots", "İx ix Ix ıx")];
    let db = Scratch::with(&texts.map(|(id, text)| (id, text.as_bytes())), "");
    assert_eq!(db.search("-i ος"), "sigma:1");
    assert_eq!(db.search("-i k"), "kelvin:2");
    assert_eq!(
        db.json("search db -i ok --snippets 5")["hits"][0]["snippets"],
        json!([{"offset": 5, "line": 1, "text": "5\u{212a} ok", "mark": [5, 7]}])
    );
    for locale in ["C", "tr_TR.UTF-8"] {
        assert_eq!(
            db.shell(&format!("export LC_ALL={locale}; $TOPKD search db -i ix")).ok().text(),
            "2\tdots\n"
        );
    }
}

#[test]
fn snippets_give_offsets_and_lines_and_stay_short() {
    let huge = "x".repeat(3_000_000) + "pin";
    let db = Scratch::with(&[("huge", huge.as_bytes()), ("dna", b"\xff\nATATATA")], "");
    let snippets =
        |call: &str| db.json(&format!("search db {call}"))["hits"][0]["snippets"].clone();
    assert_eq!(
        snippets("pin --snippets 2"),
        json!([{"offset": 3_000_000, "line": 1, "text": huge[2_999_940..], "mark": [60, 63]}])
    );
    let at = |start: usize| json!({"offset": 2 + start, "line": 2, "text": "ATATATA", "mark": [start, start + 3]});
    assert_eq!(snippets("ATA --snippets 9"), json!([at(0), at(2), at(4)]));
    assert_eq!(snippets("ATA"), Value::Null);
    assert_eq!(db.ok("search db ATA --snippets 1").text(), "3\tdna\t2: ATATATA\n");
    assert_eq!(db.search("AT --both-strands"), "dna:3");
}

#[test]
fn weights_are_read_checked_kept_and_exported() {
    let db = Scratch::new();
    db.write("in.csv", "id;Weight;text\na;0.5;xxx\nb;2;x\nc;;x\n");
    db.ok("index db in.csv --ranking weight").says(&["gave weight 1 to 1 document"]);
    db.feed("index db -", r#"{"id": "d", "text": "x", "weight": "1e3"}"#).ok();
    assert_eq!(db.search("x"), "d:1 b:1 a:3 c:1");
    db.shell("$TOPKD export db | $TOPKD index copy - --ranking weight").ok();
    assert_eq!(db.json("search copy x"), db.json("search db x"));

    for weight in ["-1", "\"1,5\"", "\"NaN\"", "1e101"] {
        let record = format!("\n{{\"id\": \"e\", \"text\": \"x\", \"weight\": {weight}}}\n");
        db.feed("index db -", &record).fails(1, &["2", "is not a number from 0"]);
        db.feed("index unweighted -", &record).ok();
    }
}

#[test]
fn the_average_length_is_fixed_at_creation() {
    let db = Scratch::with(&[("long", b"x x ......."), ("short", b"x.")], "--ranking bm25");
    assert_eq!(db.search("x"), "short:1 long:2");
    db.feed("index db - --ranking bm25", r#"{"id": "more", "text": "......................"}"#)
        .ok();
    assert_eq!(db.json("stats db")["average_length"], 6.5);
}

#[test]
fn wrong_flags_and_queries_past_the_budget_are_refused() {
    let db = Scratch::with(&[("a", "a".repeat(200_000).as_bytes())], "");
    db.run("search db a --not=").fails(2, &["empty"]);
    db.run("search db ACXT --both-strands").fails(2, &["DNA or RNA", "'X'"]);
    db.run("search db a --snippets 1001").fails(2, &["1000"]);
    db.run(&format!("search db a {}", "--or a ".repeat(600))).fails(1, &["the limit is 100000000"]);
    db.run("index db in.jsonl --ranking bm25").fails(2, &["created with --ranking count"]);
    db.run("index db in.jsonl --weight-field w").fails(2, &["--ranking weight"]);
    db.run("index new in.jsonl --ranking bm25 --layout paper").fails(2, &["ranks by count only"]);
    assert!(!db.path("new").exists());
}
