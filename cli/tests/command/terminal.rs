//! What a terminal shows, through a real pseudo-terminal.

use crate::support::{Run, Scratch};

/// Runs a shell line on a terminal, and returns all that it wrote there.
pub fn screen(scratch: &Scratch, line: &str) -> String {
    const SCRIPT: &str = "import fcntl, os, pty, struct, subprocess, sys, termios
ours, theirs = pty.openpty()
fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack('4H', 24, 80, 0, 0))
shell = subprocess.Popen(['bash', '-c', sys.argv[1]], stdout=theirs, stderr=theirs)
os.close(theirs)
try:
    while data := os.read(ours, 4096):
        sys.stdout.buffer.write(data)
except OSError:
    pass
shell.wait()";
    let mut python = scratch.program("python3");
    let run = Run::from(python.env("TERM", "xterm").args(["-c", SCRIPT, line]).output().unwrap());
    run.ok().text().replace("\r\n", "\n")
}

#[test]
fn results_are_tables() {
    let db = Scratch::with(&[("first", "a".repeat(1200).as_bytes()), ("東京", b"a")], "");
    let table = "COUNT  ID\n 1200  first\n    1  東京\n";
    assert_eq!(screen(&db, "$TOPKD search db a --snippets 0"), table);
    let marked = |line| screen(&db, &format!("{line} $TOPKD search db a --offset 1"));
    assert_eq!(marked("NO_COLOR="), "COUNT  ID\n    1  東京\n         1: \x1b[1;31ma\x1b[0m\n");
    assert!(marked("NO_COLOR=1").ends_with("1: «a»\n"));
    assert_eq!(screen(&db, "$TOPKD list db a"), table);
    assert_eq!(screen(&db, "$TOPKD search db b"), "topkd: no hits\n");
    assert_eq!(screen(&db, "$TOPKD count db a"), "1,201 occurrences in 2 documents\n");
    assert!(screen(&db, "$TOPKD stats db").contains("whole index"));
}

#[test]
fn grep_has_headings_numbers_and_colour() {
    let db = Scratch::with(&[("a", b"x\n\tplum pie\r\n"), ("b", b"plum")], "");
    assert_eq!(screen(&db, "NO_COLOR=1 $TOPKD grep db pl.m"), "a\n2:\tplum pie\n\nb\n1:plum\n");
    assert!(
        screen(&db, "NO_COLOR= $TOPKD grep db pl.m").contains("\x1b[1m\x1b[31mplum\x1b[0m pie")
    );
}

#[test]
fn a_pattern_that_finds_nothing_gets_a_hint() {
    let db = Scratch::with(&[("a", "foo and bar, cafe\u{301}, th\u{e9}".as_bytes())], "");
    assert!(screen(&db, "$TOPKD search db 'foo.*bar'").contains("-E"));
    assert_eq!(db.ok("search db foo.*bar").stderr, "");
    assert_eq!(screen(&db, "$TOPKD search db 'f(x[0'"), "topkd: no hits\n");
    assert_eq!(screen(&db, "$TOPKD search db -E 'bar.*foo'"), "topkd: no hits\n");

    db.ok("search db caf\u{e9}").says(&["NFD", "--or 'cafe\u{301}'"]);
    db.ok("count db the\u{301}").says(&["NFC", "--or th\u{e9}"]);
    assert_eq!(db.search("caf\u{e9} --or cafe\u{301}"), "a:1");
    assert_eq!(db.ok("search db n\u{e9}").stderr, "");
}

#[test]
fn no_id_text_or_file_name_can_steer_the_terminal() {
    let nasty = "x\x1b]0;title\x07\r\x7f\u{9b}2J\u{202e}";
    let db = Scratch::with(&[(nasty, b"pin"), ("text", nasty.as_bytes())], "");
    db.write(&format!("folder/{nasty}"), b"pin \xff");
    db.write("patterns", format!("{nasty}\n"));
    db.write("bad.csv", format!("\"{nasty}\",b\n"));
    for call in [
        "search db pin",
        "search db title",
        "list db pin --json",
        "search db --patterns patterns",
        "count db --patterns patterns",
        "grep db pin",
        "grep db title",
        "grep db -o .+",
        "grep db --json title",
        "grep db --files",
        "grep db pin --vimgrep --explain",
        "get db text",
        "export db",
        "search folder pin",
        "index db bad.csv",
    ] {
        let shown = screen(&db, &format!("$TOPKD {call}"));
        assert!(shown.contains("title"), "{call}: {shown}");
        // The progress bar has escapes of its own, on a machine slow enough to show it.
        for harmful in ["\x1b]", "\x07", "\x7f", "\u{9b}", "\u{202e}"] {
            assert!(!shown.contains(harmful), "{call}: {shown:?}");
        }
    }
    assert_eq!(db.ok("get db text").text(), nasty);
}

#[test]
fn long_work_shows_progress_on_a_terminal_only() {
    let scratch = Scratch::new();
    // More than a pipe holds, so the pause starts only once the command is reading.
    let line = "(head -c 200000 /dev/zero; sleep 2) | $TOPKD index db - --format text";
    assert!(screen(&scratch, line).contains("indexing"));
    assert_eq!(scratch.shell(line).ok().stderr, "");
}
