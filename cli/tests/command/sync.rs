//! `topkd sync`, whose result is compared with that of a fresh `topkd index`.

use std::fs::{self, File};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::served::Server;
use crate::support::{Documents, LAYOUTS, Run, Scratch, files_under, jsonl, random_documents};
use crate::terminal::screen;

/// Long enough for a new file's stamp to be trusted.
const SETTLING: Duration = Duration::from_millis(150);

pub fn with_files(files: &[(&str, &str)]) -> Scratch {
    let scratch = Scratch::new();
    files.iter().for_each(|(name, text)| scratch.write(name, text));
    scratch
}

/// The counts `added`, `replaced`, `deleted` and `unchanged`.
#[track_caller]
fn sync(scratch: &Scratch, arguments: &str) -> [u64; 4] {
    let report = scratch.json(&format!("sync {arguments}"));
    ["added", "replaced", "deleted", "unchanged"].map(|key| report[key].as_u64().unwrap())
}

/// The documents, as `id=text id=text`.
#[track_caller]
pub fn contents(scratch: &Scratch, target: &str) -> String {
    let show = |(id, text): (String, Vec<u8>)| format!("{id}={}", String::from_utf8_lossy(&text));
    Vec::from_iter(scratch.export(target).into_iter().map(show)).join(" ")
}

#[track_caller]
pub fn freshly_indexed(scratch: &Scratch, inputs_and_flags: &str) -> Documents {
    let _ = fs::remove_dir_all(scratch.path("fresh"));
    scratch.ok(&format!("index fresh {inputs_and_flags}"));
    scratch.export("fresh")
}

/// Runs `test` on a directory, and on a server. It is given the target.
fn here_and_served(files: &[(&str, &str)], test: impl Fn(&Scratch, &str)) {
    test(&with_files(files), "db");
    let scratch = with_files(files);
    let server = Server::start(&scratch);
    test(&scratch, &format!("{}/db", server.url));
}

#[test]
fn it_mirrors_a_folder_and_remembers_it_with_its_flags() {
    let files = [("src/a", "plum"), ("src/b", "fig"), ("src/in/c", "pear"), ("src/x.log", "no")];
    here_and_served(&files, |scratch, db| {
        assert_eq!(sync(scratch, &format!("{db} src --exclude *.log")), [3, 0, 0, 0]);
        assert_eq!(sync(scratch, db), [0, 0, 0, 3]);
        scratch.write("src/a", "lime");
        scratch.write("src/b", "fig");
        scratch.write("src/d", "date");
        scratch.shell("rm -r src/in").ok();
        let run = scratch.ok(&format!("sync {db}"));
        assert_eq!(
            run.text(),
            "added 2 documents, replacing 1 older one; deleted 1; 1 unchanged\n"
        );
        assert_eq!(contents(scratch, db), "a=lime b=fig d=date");

        scratch.ok(&format!("sync {db} ./src/")).says(&["remembered"]);
        assert_eq!(sync(scratch, &format!("{db} src --exclude a")), [1, 0, 1, 2]);
        assert_eq!(sync(scratch, &format!("{db} --path-ids")), [4, 0, 3, 0]);
        assert_eq!(scratch.export(db), freshly_indexed(scratch, "./src --path-ids"));
        scratch.ok(&format!("compact {db}"));
        scratch.ok(&format!("verify {db}"));
        assert_eq!(sync(scratch, db), [0, 0, 0, 4]);
    });
}

#[test]
fn it_reads_only_files_whose_stamp_changed() {
    // Reading such a file causes a notice.
    let scratch = Scratch::new();
    scratch.write("src/old", b"\xff\xfeo\0l\0d\0");
    scratch.write("src/new", "one");
    sleep(SETTLING);
    scratch.ok("sync db src").says(&["src/old"]);
    scratch.write("src/new", "two");
    assert_eq!(scratch.ok("sync db").stderr, "");
    scratch.ok("compact db");
    assert_eq!(scratch.ok("sync db").stderr, "");
    assert_eq!(contents(&scratch, "db"), "new=two old=old");
}

#[test]
fn a_file_of_the_same_size_and_time_is_replaced() {
    let scratch = with_files(&[("src/a", "text 0")]);
    let time = scratch.path("src/a").metadata().unwrap().modified().unwrap();
    sync(&scratch, "db src");
    for round in 1..5 {
        scratch.write("src/a", format!("text {round}"));
        File::open(scratch.path("src/a")).unwrap().set_modified(time).unwrap();
        assert_eq!(sync(&scratch, "db"), [1, 1, 0, 0]);
    }
}

#[test]
fn a_stamp_from_the_present_tick_is_not_trusted() {
    let scratch = Scratch::new();
    scratch.write("src/a", b"\xff\xfeo\0l\0d\0");
    // As if the clock did not tick for a while.
    let soon = std::time::SystemTime::now() + Duration::from_secs(300);
    File::open(scratch.path("src/a")).unwrap().set_modified(soon).unwrap();
    sleep(SETTLING);
    scratch.ok("sync db src");
    scratch.ok("sync db").says(&["converted", "src/a"]);
}

#[test]
fn a_missing_or_empty_folder_deletes_nothing_without_force() {
    here_and_served(&[("src/a", "plum")], |scratch, db| {
        sync(scratch, &format!("{db} src"));
        scratch.shell("rm src/a").ok();
        scratch.run(&format!("sync {db}")).fails(1, &["src has no files", "--force"]);
        scratch.shell("rmdir src").ok();
        scratch.run(&format!("sync {db}")).fails(1, &["src is missing", "--force"]);
        scratch.run(&format!("sync {db} src")).fails(1, &["src is missing", "--force"]);
        assert_eq!(contents(scratch, db), "a=plum");

        scratch.shell("mkdir src").ok();
        assert_eq!(sync(scratch, &format!("{db} --force")), [0, 0, 1, 0]);
        scratch.write("src/b", "fig");
        assert_eq!(sync(scratch, db), [1, 0, 0, 0]);
        scratch.shell("rm -r src").ok();
        assert_eq!(sync(scratch, &format!("{db} src --force")), [0, 0, 1, 0]);
        scratch.run(&format!("sync {db}")).fails(2, &["no folder is synced"]);
    });
}

#[test]
fn ignore_files_count_as_they_are_now_and_one_that_excludes_all_is_named() {
    let scratch = with_files(&[("src/a", "plum"), ("src/in/b", "fig"), ("src/.gitignore", "/*")]);
    for command in ["sync", "index"] {
        scratch.run(&format!("{command} db src")).fails(1, &["src/.gitignore", "--no-ignore"]);
        assert!(!scratch.path("db").exists());
    }
    scratch.write("src/.gitignore", "a");
    assert_eq!(sync(&scratch, "db src"), [2, 0, 0, 0]);
    scratch.write("src/.gitignore", "in");
    sync(&scratch, "db");
    assert_eq!(contents(&scratch, "db"), ".gitignore=in a=plum");
    scratch.write("src/.gitignore", "/*");
    scratch.run("sync db").fails(1, &["src/.gitignore", "--no-ignore"]);
    assert_eq!(sync(&scratch, "db --no-ignore"), [2, 1, 0, 1]);
}

#[test]
fn mistaken_calls_leave_nothing_behind() {
    let scratch = with_files(&[("src/a.jsonl", "{\"id\":\"a\",\"text\":\"x\"}\n{oops\n")]);
    scratch.run("sync db").fails(1, &["db does not exist"]);
    scratch.run("sync db nowhere").fails(1, &["nowhere"]);
    scratch.run("sync db src/a.jsonl").fails(1, &["not a folder"]);
    scratch.run("sync db src --include [").fails(2, &["["]);
    scratch.run("sync db src --format jsonl").fails(1, &["a.jsonl, line 2", "--skip-errors"]);
    scratch.run("sync src src").fails(2, &["TARGET FOLDER"]);
    assert!(!scratch.path("db").exists());
    assert_eq!(sync(&scratch, "db src --format jsonl --skip-errors"), [1, 0, 0, 0]);
    scratch.run("sync db --shards 2").fails(2, &["--shards 1"]);
}

#[test]
fn what_other_commands_do_to_its_documents_is_undone_and_theirs_stay() {
    here_and_served(&[("src/a", "plum"), ("src/b", "fig"), ("src/c", "pear")], |scratch, db| {
        sleep(SETTLING);
        sync(scratch, &format!("{db} src --shards 2"));
        let others = jsonl([("a", "PLUM"), ("c", "PEAR"), ("own", "kiwi")]);
        scratch.feed(&format!("index {db} -"), others).ok();
        scratch.ok(&format!("delete {db} b"));
        scratch.ok(&format!("compact {db}"));
        scratch.shell("rm src/c").ok();
        assert_eq!(sync(scratch, db), [2, 1, 0, 0]);
        assert_eq!(contents(scratch, db), "a=plum b=fig c=PEAR own=kiwi");
    });
}

#[test]
fn a_first_sync_adopts_what_index_made() {
    for layout in LAYOUTS {
        let scratch = Scratch::new();
        for (name, text) in random_documents("src/", 100, 300, b"abc\n") {
            scratch.write(&name, text);
        }
        scratch.ok(&format!("index db src --layout {layout}"));
        scratch.write("src/1", "edited");
        scratch.shell("rm src/2").ok();
        let run = scratch.ok("sync db src --json").says(&["kept 1 document"]);
        assert_eq!(
            run.values(),
            [json!({"added": 1, "replaced": 1, "deleted": 0, "unchanged": 98})]
        );
        scratch.shell("rm src/3").ok();
        assert_eq!(sync(&scratch, "db"), [0, 0, 1, 98]);
    }
}

#[test]
fn a_collection_of_the_first_release_can_be_synced_into() {
    let scratch = with_files(&[("src/synced", "plum")]);
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format-1/compact");
    scratch.program("cp").args(["-r", fixture, "db"]).status().unwrap();
    let mut expected = scratch.export("db");
    expected.insert("synced".into(), b"plum".into());
    assert_eq!(sync(&scratch, "db src"), [1, 0, 0, 0]);
    assert_eq!(scratch.export("db"), expected);
    scratch.ok("verify db");
}

#[test]
fn several_folders_feed_one_collection() {
    let scratch =
        with_files(&[("one/a", "plum"), ("one/x", "x"), ("two/b", "fig"), ("two/y", "y")]);
    sync(&scratch, "db one");
    sync(&scratch, "db two");
    scratch.run("sync db --no-ignore").fails(2, &["several folders"]);
    scratch.write("two/a", "other");
    scratch.run("sync db two").fails(1, &["one/a", "two/a", "--path-ids"]);
    scratch.shell("mv one/a two/a && mv two/b one/b").ok();
    sync(&scratch, "db");
    assert_eq!(contents(&scratch, "db"), "a=plum b=fig x=x y=y");

    scratch.shell("rm -r one two/y").ok();
    scratch.run("sync db").fails(1, &["one is missing", "1 of the 2 folders"]);
    assert_eq!(contents(&scratch, "db"), "a=plum b=fig x=x");
    assert_eq!(sync(&scratch, "db --force"), [0, 0, 2, 1]);
}

#[test]
fn a_renamed_or_moved_folder_keeps_its_documents() {
    let scratch = with_files(&[("old/a", "plum"), ("old/b", "fig"), ("old/in/c", "pear")]);
    sync(&scratch, "db old");
    scratch.shell("mv old new && mv new/in new/out").ok();
    assert_eq!(sync(&scratch, "db new"), [1, 0, 1, 2]);
    scratch.shell("cp -rp new far && rm -r new far/b").ok();
    scratch.ok("sync db far").says(&["has moved"]);
    assert_eq!(sync(&scratch, "db"), [0, 0, 0, 2]);
    assert_eq!(contents(&scratch, "db"), "a=plum out/c=pear");

    // Another folder takes nothing from one that may only be unmounted.
    scratch.shell("rm -r far && mkdir other && echo x > other/a").ok();
    scratch.run("sync db other").fails(1, &["far/a", "--force"]);
}

#[test]
fn weights_and_average_lengths_are_as_for_index() {
    let record = |weight| format!("{{\"id\":\"a\",\"text\":\"x\",\"weight\":{weight}}}\n");
    let scratch = with_files(&[("src/a", &record(0.1)), ("src/b", &jsonl([("b", "xyz")]))]);
    sync(&scratch, "db src --format jsonl --ranking weight");
    assert_eq!(sync(&scratch, "db"), [0, 0, 0, 2]);
    scratch.write("src/a", record(7.0));
    assert_eq!(sync(&scratch, "db"), [1, 1, 0, 1]);
    assert_eq!(scratch.json("search db x")["hits"][0]["score"], 7.0);
    sync(&scratch, "bm src --format jsonl --ranking bm25 --encoding gbk");
    assert_eq!(scratch.json("stats bm")["average_length"], 2.0);
    assert_eq!(sync(&scratch, "bm"), [0, 0, 0, 2]);
}

#[test]
fn stats_and_queries_on_a_terminal_tell_the_age() {
    here_and_served(&[("src/a", "plum")], |scratch, db| {
        let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let before = now();
        sync(scratch, &format!("{db} src"));
        let folder = scratch.path("src").canonicalize().unwrap().display().to_string();
        let synced = &scratch.json(&format!("stats {db}"))["synced_folders"][0];
        assert_eq!(synced["folder"], folder);
        assert!((before..=now()).contains(&synced["synced_at"].as_u64().unwrap()));
        assert!(scratch.ok(&format!("stats {db}")).text().contains(&folder));
        for call in ["stats @", "search @ plum", "count @ plum", "list @ plum"] {
            let call = call.replace('@', db);
            let shown = screen(scratch, &format!("$TOPKD {call}"));
            assert!(
                shown.contains(&format!("with {folder} ")) && shown.contains(" ago\n"),
                "{shown}"
            );
            assert_eq!(scratch.ok(&call).stderr, "");
        }
    });
}

#[test]
fn a_long_record_is_not_written_again_for_one_edit() {
    here_and_served(&[("src/small", "one")], |scratch, db| {
        // Over a mebibyte, so that it takes several messages.
        let long_name = format!("src/{}", "n".repeat(200));
        scratch.write(&long_name, "line\n".repeat(5000));
        sleep(SETTLING);
        assert_eq!(sync(scratch, &format!("{db} src --format lines")), [5001, 0, 0, 0]);
        let long_records = || {
            let mut files = files_under(&scratch.path(""));
            files.retain(|file| file.extension().is_some_and(|it| it == "sync"));
            assert_eq!(files.len(), 2);
            files.retain(|file| file.metadata().unwrap().len() > 10_000);
            files
        };
        let before = long_records();
        scratch.write("src/small", "two");
        assert_eq!(sync(scratch, db), [1, 1, 0, 5000]);
        assert_eq!(long_records(), before);
        scratch.write(&long_name, "line\n".repeat(4999));
        assert_eq!(sync(scratch, db), [0, 0, 1, 5000]);
    });
}

#[test]
fn a_damaged_record_is_named_and_can_be_made_again() {
    let scratch = with_files(&[("src/a", "plum")]);
    sync(&scratch, "db src");
    for damage in ["for f in db/data-*/sync/*; do echo >> $f; done", "rm db/data-*/sync/*01.sync"] {
        scratch.shell(damage).ok();
        scratch.run("verify db").fails(1, &[".sync", "remove"]);
        scratch.run("sync db").fails(1, &["sync"]);
        assert_eq!(scratch.search("plum"), "a:1");
        assert_eq!(scratch.json("stats db")["documents"], 1);
        scratch.shell("rm -r db/data-*/sync").ok();
        assert_eq!(sync(&scratch, "db src"), [0, 0, 0, 1]);
        sync(&scratch, "db");
    }
    scratch.ok("drop db");
    assert!(!scratch.path("db").exists());
}

/// Makes one random change below `src`. Files hold JSON Lines whose ids repeat among them.
pub fn edit_at_random(scratch: &Scratch, random: &mut fastrand::Rng) {
    const FOLDERS: [&str; 5] = ["src", "src/a", "src/a/b", "src/a.b", "src/c"];
    let folder = random.choice(FOLDERS).unwrap();
    let other_folder = random.choice(FOLDERS).unwrap();
    let file = format!("{folder}/f{}", random.u8(..3));
    // What cannot be done to the tree as it is now is left undone.
    match random.u8(..10) {
        0 => drop(fs::remove_file(scratch.path(&file))),
        1 => drop(fs::rename(scratch.path(&file), scratch.path(&format!("{other_folder}/f0")))),
        2 if folder != "src" => drop(fs::rename(scratch.path(folder), scratch.path(other_folder))),
        3 if folder != "src" => drop(fs::remove_dir_all(scratch.path(folder))),
        4 => {
            let rule = random.choice(["", "f1", "b/", "/f2", "!f1", "c"]).unwrap();
            scratch.write(&format!("{folder}/.gitignore"), rule);
        }
        _ => {
            let records =
                (0..random.u8(..4)).map(|_| (random.u8(..12).to_string(), [random.u8(b'a'..b'e')]));
            scratch.write(&file, jsonl(records));
        }
    }
}

#[test]
fn after_random_edits_it_holds_what_a_fresh_index_does() {
    let flags = ["", "--format jsonl --exclude .gitignore", "--format lines --path-ids"];
    for (flags, seed) in flags.into_iter().zip(0..) {
        here_and_served(&[("src/keep", &jsonl([("keep", "x")]))], |scratch, db| {
            let mut random = fastrand::Rng::with_seed(seed + 10 * u64::from(db == "db"));
            sync(scratch, &format!("{db} src {flags} --shards {}", 1 + seed));
            for round in 0..12 {
                (0..random.u8(1..6)).for_each(|_| edit_at_random(scratch, &mut random));
                let synced = scratch.export(db);
                match (random.u8(..6), random.choice(synced.keys())) {
                    (0, Some(id)) => drop(scratch.ok(&format!("delete {db} {id}"))),
                    (1, _) => drop(scratch.ok(&format!("compact {db}"))),
                    (2, _) => sleep(SETTLING),
                    _ => {}
                }
                let before = scratch.export(db);
                let counts = sync(scratch, db);
                let after = freshly_indexed(scratch, &format!("src {flags}"));
                assert_eq!(scratch.export(db), after, "seed {seed}, round {round}");

                let count = |is_counted: &dyn Fn(&String) -> bool| {
                    after.keys().filter(|id| is_counted(id)).count() as u64
                };
                let unchanged = count(&|id| before.get(id) == after.get(id));
                let replaced = count(&|id| before.contains_key(id)) - unchanged;
                let deleted = before.len() as u64 - unchanged - replaced;
                let expected = [after.len() as u64 - unchanged, replaced, deleted, unchanged];
                assert_eq!(counts, expected, "seed {seed}, round {round}");
            }
        });
    }
}

/// Replaces the files of `src` by others, some under new names, and gives them.
fn next_generation(scratch: &Scratch, generation: usize) -> Documents {
    let _ = fs::remove_dir_all(scratch.path("src/in"));
    let file =
        |number| (format!("in/{number}"), format!("{generation} {number} ").repeat(50).into());
    let files = Documents::from_iter((3 * generation..3 * generation + 20).map(file));
    files.iter().for_each(|(name, text)| scratch.write(&format!("src/{name}"), text));
    files
}

#[test]
fn a_sync_killed_at_any_moment_is_all_or_nothing_and_the_next_one_is_right() {
    for shards in [1, 3] {
        let scratch = Scratch::new();
        next_generation(&scratch, 0);
        sync(&scratch, &format!("db src --shards {shards}"));
        let mut old = next_generation(&scratch, 1);
        let start = Instant::now();
        sync(&scratch, "db");
        let run_time = start.elapsed();

        for round in 1..24 {
            let mut new = next_generation(&scratch, 2 * round);
            let mut process = scratch.command("sync db").spawn().unwrap();
            sleep(run_time * round as u32 / 20);
            process.kill().unwrap();
            process.wait().unwrap();
            let left = scratch.export("db");
            assert!(shards > 1 || left == old || left == new, "round {round}");
            scratch.ok("verify db");
            // The files go back to what they were, or move on, or stay.
            match round % 3 {
                0 => new = next_generation(&scratch, 2 * round - 2),
                1 => new = next_generation(&scratch, 2 * round + 1),
                _ => {}
            }
            sync(&scratch, "db");
            assert_eq!(scratch.export("db"), new, "round {round}");
            old = new;
        }
    }
}

#[test]
fn syncs_at_once_end_in_the_folders_last_state() {
    here_and_served(&[], |scratch, db| {
        for round in 0..6 {
            let start =
                |folder: &str| scratch.command(&format!("sync {db} {folder}")).spawn().unwrap();
            scratch.write("src/keep", "x");
            scratch.write(&format!("other/o{round}"), "y");
            let mut processes = vec![start("other")];
            for generation in 3 * round..3 * round + 3 {
                next_generation(scratch, generation);
                processes.push(start("src"));
                sleep(Duration::from_millis(5 * round as u64));
            }
            for process in processes {
                Run::from(process.wait_with_output().unwrap()).ok();
            }
            assert_eq!(scratch.export(db), freshly_indexed(scratch, "src other"), "round {round}");
            assert_eq!(sync(scratch, db), [0, 0, 0, 22 + round as u64]);
        }
    });
}
