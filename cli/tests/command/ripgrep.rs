//! `grep` and `search -E` beside ripgrep, on seeded random trees, expressions and flags.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::Value;

use crate::support::*;

/// ripgrep on the tree, with what an index always does: it has hidden files, and names each file.
const RIPGREP: [&str; 6] =
    ["--no-config", "--no-ignore", "--hidden", "--sort=path", "-H", "--encoding=none"];

const WORDS: [&str; 16] = [
    "ab", "abc", "Ab", "b", "c_ab", "lock", "unlock", "LOCK", "é", "É", "京", "12", "a1", "-", "(",
    "k",
];
const FOLDERS: [&str; 5] = ["", "lib/", "lib/deep/", "src/", "src/lib/"];
const ENDINGS: [&str; 4] = ["c", "h", "py", "txt"];

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn random_line(rng: &mut Rng) -> Vec<u8> {
    let mut line = Vec::new();
    for _ in 0..rng.usize(..7) {
        match rng.u8(..40) {
            0 => line.push(0xff),
            1 => line.extend([b'='; 1500]),
            _ => line.extend(pick(rng, &WORDS).bytes()),
        }
        line.extend(pick(rng, &["", " ", " ", "\t"]).bytes());
    }
    line
}

fn random_file(rng: &mut Rng) -> Vec<u8> {
    let end = pick(rng, &["\n", "\n", "\n", "\r\n"]).as_bytes();
    // ripgrep reads a file's first three bytes alone, and a zero byte among them is a case of its own.
    let mut file = if rng.u8(..12) == 0 { Vec::new() } else { b"....".to_vec() };
    let is_binary = !file.is_empty() && rng.u8(..8) == 0;
    for _ in 0..pick(rng, &[0, 1, 4, 12, 30]) {
        file.extend(random_line(rng));
        file.extend(end);
        // So that the matches lie in several text blocks, with some between them that have none.
        for _ in 0..pick(rng, &[0, 0, 0, 0, 0, 0, 2, 60]) {
            file.extend([&[b'.'; 70][..], end].concat());
        }
    }
    if is_binary {
        file.push(0);
    }
    file.extend(if rng.bool() { random_line(rng) } else { Vec::new() });
    file
}

/// Writes the folder `tree`, and the collection `db` of it in several segments, with deletes.
fn random_tree(scratch: &Scratch, rng: &mut Rng, creation: &str) -> Vec<String> {
    let mut names = Vec::new();
    for number in 0..18 {
        let folder = FOLDERS[number % FOLDERS.len()];
        names.push(format!("{folder}f{number}.{}", pick(rng, &ENDINGS)));
        scratch.write(&format!("tree/{}", names[number]), random_file(rng));
    }
    // Its zero byte is past ripgrep's first buffer, so its first lines are shown. It comes first,
    // since that buffer grows with the long lines of other files.
    scratch.write(
        "tree/a.bin",
        format!(".... ab lock\n{}\0lock\n", "................\n".repeat(4500)),
    );
    scratch.write("tree/gone.c", "ab lock\n");
    scratch.ok(&format!("index db tree --encoding raw {creation}"));

    std::fs::remove_file(scratch.path("tree/gone.c")).unwrap();
    scratch.ok("delete db gone.c");
    for name in names.iter().step_by(5) {
        let text = random_file(rng);
        scratch.write(&format!("tree/{name}"), &text);
        scratch.write(&format!("changes/{name}"), &text);
    }
    scratch.ok("index db changes --encoding raw");
    names
}

fn random_expression(rng: &mut Rng, depth: u8) -> String {
    const ATOMS: [&str; 13] = [
        ".",
        r"\w",
        r"\s",
        r"\d",
        r"\b",
        "^",
        "$",
        "[a-c]",
        "[^ ]",
        r"\p{Han}",
        "(?i:ab)",
        r"(?-u:\xFF)",
        " ",
    ];
    let kind = rng.u8(..if depth == 0 { 3 } else { 8 });
    let mut part = || random_expression(rng, depth.saturating_sub(1));
    match kind {
        3 | 4 => [part(), part()].concat(),
        5 => format!("({}|{})", part(), part()),
        6 => format!("{}.*{}", part(), part()),
        7 => format!("({}){}", part(), pick(rng, &["?", "*", "+", "{2}", "+?"])),
        2 => pick(rng, &ATOMS).to_owned(),
        _ => pick(rng, &WORDS).replace('(', r"\("),
    }
}

fn random_flags(rng: &mut Rng, groups: &[(u8, &[&str])]) -> Vec<String> {
    let mut flags = Vec::new();
    for &(one_in, choices) in groups {
        if rng.u8(..one_in) == 0 {
            flags.extend(pick(rng, choices).split(' ').map(str::to_owned));
        }
    }
    flags
}

const CASE: (u8, &[&str]) = (3, &["-i", "-S", "-i -s", "-s -S"]);
const GLOBS: (u8, &[&str]) = (
    4,
    &[
        "-g *.c",
        "-g !*.h",
        "-g !lib",
        "-g src/**",
        "-g *.{c,py} -g !f1*",
        "-g !/lib/ -g *.c",
        "-g !*.c -g f2*",
    ],
);

fn random_call(rng: &mut Rng, names: &[String]) -> Vec<String> {
    const OUTPUT: [&str; 14] = [
        "-c",
        "--count-matches",
        "-l",
        "--files-without-match",
        "-q",
        "-o",
        "--vimgrep",
        "--json",
        "--json",
        "--column",
        "-o -b -n",
        "--heading -n",
        "--color=always -n",
        "-c -o",
    ];
    let groups = [
        CASE,
        GLOBS,
        (1, &[pick(rng, &OUTPUT), "-n", pick(rng, &OUTPUT)]),
        (4, &["-w", "-x", "-x -w"]),
        (6, &["-v"]),
        (6, &["-a"]),
        (7, &["--crlf"]),
        (7, &["-F"]),
        (7, &["-m1", "-m2", "-m0"]),
        (3, &["-A1", "-B2", "-C1", "-C70", "-A0 -C2"]),
        (8, &["-tc", "-Tpy", "-tc -tpy -Th"]),
        (9, &["-0", "-M20", "-N", "-I"]),
    ];
    let mut call = random_flags(rng, &groups);
    for _ in 0..pick(rng, &[1, 1, 1, 2]) {
        let depth = rng.u8(..3);
        call.extend(["-e".to_owned(), random_expression(rng, depth)]);
    }
    if rng.u8(..5) == 0 {
        let name = &names[rng.usize(..names.len())];
        call.push(pick(rng, &["src", "lib/", "lib/deep", name]).to_owned());
    }
    call
}

fn ripgrep(scratch: &Scratch, call: &[String]) -> Run {
    let mut command = scratch.program("rg");
    let output = command.current_dir(scratch.path("tree")).args(RIPGREP).args(call).output();
    output.expect("`scripts/tools` installs ripgrep").into()
}

fn topkd(scratch: &Scratch, command: &str, call: &[String]) -> Run {
    scratch.command(command).args(call).output().unwrap().into()
}

/// The JSON messages without what tells of the search and not of its result.
fn results_of(run: &Run) -> Vec<Value> {
    let mut messages = run.values();
    for data in messages.iter_mut().map(|message| &mut message["data"]) {
        if let Some(stats) = data.get("stats") {
            let keys = ["searches_with_match", "matched_lines", "matches"];
            data["stats"] = keys.map(|key| stats[key].clone()).to_vec().into();
            data["elapsed_total"] = Value::Null;
        }
    }
    messages
}

/// Whether `call` meets a difference that docs/grep.md lists.
fn is_known_to_differ(scratch: &Scratch, call: &[String]) -> bool {
    let has = |flag: &str| call.iter().any(|word| word.starts_with(flag));
    let named = std::fs::read(scratch.path("tree").join(call.last().unwrap())).unwrap_or_default();
    let names_binary = named.contains(&0) && !has("-a");
    let has_context = ["-A", "-B", "-C"].into_iter().any(has);
    let counts_to_a_limit = has("-m") && (has("--count") || call.contains(&"-c".into()));
    names_binary && (has_context || has("--json")) || counts_to_a_limit && has_context
}

/// Whether ripgrep finds anything for `call`, or else how `grep` on `target` differs from it.
fn compare(scratch: &Scratch, target: &str, call: &[String]) -> Result<bool, String> {
    let has = |flag: &str| call.iter().any(|word| word == flag);
    let expected = ripgrep(scratch, call);
    let found = topkd(scratch, &format!("grep {target}"), call);
    let lines = |run: &Run| match has("--json") {
        // ripgrep gives no summary when it knows beforehand that nothing can match.
        true if expected.stdout.is_empty() => Vec::new(),
        true => results_of(run).iter().map(Value::to_string).collect(),
        false => run
            .stdout
            .split(|&byte| byte == b'\n')
            .map(|it| it.escape_ascii().to_string())
            .collect(),
    };
    let [ours, theirs] = [&found, &expected].map(lines);
    let same = ours.iter().zip(&theirs).take_while(|(a, b)| a == b).count();

    let lists_nothing =
        has("--files-without-match") && expected.status == Some(0) && expected.stdout.is_empty();
    let searched_nothing = expected.stderr.contains("No files were searched");
    let status = if lists_nothing || searched_nothing { Some(1) } else { expected.status };
    if (found.status, ours.get(same)) != (status, theirs.get(same)) {
        return Err(format!(
            "{target} {call:?}, at line {same}:\n  topkd {:?} {:?} {}\n  rg    {status:?} {:?} {}",
            found.status,
            ours.get(same),
            found.stderr,
            theirs.get(same),
            expected.stderr
        ));
    }
    Ok(status == Some(0))
}

/// Fails with every difference, or if under half of the calls found anything.
#[track_caller]
fn check(outcomes: &[Result<bool, String>]) {
    let differences = Vec::from_iter(outcomes.iter().filter_map(|it| it.as_ref().err().cloned()));
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    let matched = outcomes.iter().filter(|it| **it == Ok(true)).count();
    assert!(
        2 * matched > outcomes.len(),
        "only {matched} of {} calls found anything",
        outcomes.len()
    );
}

/// `TOPKD_TEST_TREES` makes the run longer.
fn trees() -> u64 {
    std::env::var("TOPKD_TEST_TREES").map_or(3, |trees| trees.parse().unwrap())
}

#[test]
fn grep_gives_what_ripgrep_does() {
    assert!(ripgrep_version().starts_with("ripgrep 15."));
    let mut outcomes = Vec::new();
    for seed in 0..trees() {
        let mut rng = Rng::with_seed(seed);
        let scratch = Scratch::new();
        let creation = format!("--layout {} --shards {}", LAYOUTS[seed as usize % 3], 1 + seed % 2);
        let names = random_tree(&scratch, &mut rng, &creation);
        let calls = (0..90).map(|_| random_call(&mut rng, &names));
        let calls = calls.filter(|call| !is_known_to_differ(&scratch, call));
        let targets = ["db", "db", "db", "tree --encoding raw"].into_iter().cycle();
        outcomes.extend(calls.zip(targets).map(|(call, target)| compare(&scratch, target, &call)));
    }
    check(&outcomes);
}

fn ripgrep_version() -> String {
    let output = Scratch::new().program("rg").arg("--version").output();
    String::from_utf8(output.expect("`scripts/tools` installs ripgrep").stdout).unwrap()
}

#[test]
fn matches_across_lines_are_ripgreps() {
    const OUTPUT: [&str; 8] =
        ["-n", "-n -C1", "-c", "--count-matches", "-o -n", "--vimgrep", "--json", "-v -n"];
    let mut outcomes = Vec::new();
    for seed in 0..trees() {
        let mut rng = Rng::with_seed(seed);
        let scratch = Scratch::new();
        random_tree(&scratch, &mut rng, &format!("--layout {}", LAYOUTS[seed as usize % 3]));
        for _ in 0..20 {
            let mut call = random_flags(&mut rng, &[CASE, GLOBS, (1, &OUTPUT)]);
            let between = pick(&mut rng, &[r"\n", r"\s+", r"[^.]*", r".*\n.*", " "]);
            let [first, last] = [(); 2].map(|()| pick(&mut rng, &WORDS).replace('(', r"\("));
            call.extend(["-U".into(), "-a".into(), "-e".into(), format!("{first}{between}{last}")]);
            outcomes.push(compare(&scratch, "db", &call));
        }
    }
    check(&outcomes);
}

#[test]
fn ranked_counts_are_ripgreps() {
    for seed in 0..trees() {
        let mut rng = Rng::with_seed(seed);
        let scratch = Scratch::new();
        let creation = format!("--layout {} --shards 2", LAYOUTS[seed as usize % 3]);
        random_tree(&scratch, &mut rng, &creation);
        for round in 0..25 {
            let flags = random_flags(&mut rng, &[(3, &["-i"]), (4, &["-w"]), (6, &["-U"]), GLOBS]);
            let patterns = [(); 2].map(|()| format!("(?:{})", random_expression(&mut rng, 2)));
            let [first, second] = patterns.clone().map(|pattern| {
                let call =
                    [&flags[..], &["--count-matches", "--text", "-e", &pattern].map(Into::into)]
                        .concat();
                let run = ripgrep(&scratch, &call);
                let count = |line: &str| {
                    line.split_once(':').map(|(id, it)| (id.to_owned(), it.parse().unwrap()))
                };
                BTreeMap::<String, u64>::from_iter(run.text().lines().filter_map(count))
            });

            let condition = pick(&mut rng, &["", "", "--or", "--and", "--not"]);
            let mut expected = first.clone();
            match condition {
                "--and" => {
                    expected.retain(|id, count| second.get(id).map(|more| *count += more).is_some())
                }
                "--or" => second
                    .into_iter()
                    .for_each(|(id, more)| *expected.entry(id).or_default() += more),
                "--not" => expected.retain(|id, _| !second.contains_key(id)),
                _ => {}
            }
            let mut expected = Vec::from_iter(expected);
            expected.sort_by_key(|(_, count)| std::cmp::Reverse(*count));

            let mut call =
                [&flags[..], &["-E".into(), "--json".into(), patterns[0].clone()]].concat();
            call.extend((!condition.is_empty()).then(|| format!("{condition}={}", patterns[1])));
            let target = if round % 4 == 3 { "tree --encoding raw" } else { "db" };
            let values = |command: &str| {
                topkd(&scratch, &format!("{command} {target}"), &call).ok().values()
            };
            assert_eq!(hits(&values("list")), expected, "{call:?}");
            let occurrences: u64 = expected.iter().map(|(_, count)| count).sum();
            assert_eq!(values("count")[0]["occurrences"], occurrences, "{call:?}");
            // Among hits of count 1, the paper layout may give a plain string's in another order.
            expected.truncate(3);
            let best = hits(values("search -k3 --snippets 2")[0]["hits"].as_array().unwrap());
            assert!(best.iter().map(|hit| hit.1).eq(expected.iter().map(|hit| hit.1)), "{call:?}");
            assert!(best.iter().zip(&expected).all(|(a, b)| a == b || a.1 == 1), "{call:?}");
        }
    }
}
