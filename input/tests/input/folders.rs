use std::ffi::OsStr;
use std::fs;
use std::os::unix::{ffi::OsStrExt, fs::symlink};
use std::path::Path;

use tempfile::TempDir;
use topkd_input::Ignored;

use crate::{Collected, gzip, options};

fn tree(files: &[(&str, &[u8])]) -> TempDir {
    let root = TempDir::new().unwrap();
    for (name, bytes) in files {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    root
}

fn read(root: &TempDir, inputs: &[&str], flags: &str) -> Result<Collected, String> {
    let inputs: Vec<_> = inputs.iter().map(|input| root.path().join(input)).collect();
    let is_index = |folder: &Path| folder.ends_with("index");
    Collected::by(&options(flags), |reader| reader.read_paths(&inputs, is_index))
}

#[test]
fn what_is_left_out_is_counted() {
    let root = tree(&[
        (".gitignore", b"*.log\nbuild/\n"),
        ("a.rs", b""),
        ("a.log", b""),
        ("build/b.rs", b""),
        ("index/segment", b""),
        ("src/b.rs", b""),
        ("src/c.md", b""),
        ("src/deep/d.log", b""),
    ]);
    symlink("a.rs", root.path().join("link")).unwrap();
    symlink("..", root.path().join("src/loop")).unwrap();
    let ids = |flags| read(&root, &[""], flags).unwrap().ids().join(" ");

    let found = read(&root, &[""], "").unwrap();
    assert_eq!(found.ids(), [".gitignore", "a.rs", "src/b.rs", "src/c.md"]);
    assert_eq!(found.summary.ignored, Ignored { files: 2, folders: 2, links_and_special_files: 2 });
    assert_eq!(ids("--include *.rs --include *.log"), "a.rs src/b.rs");
    assert_eq!(ids("--include src --exclude *.md"), "src/b.rs");
    assert_eq!(ids("--exclude src/ --exclude .*"), "a.rs");
    assert_eq!(ids("--no-ignore --include *.log"), "a.log src/deep/d.log");
    assert_eq!(ids("--follow-links"), ".gitignore a.rs link src/b.rs src/c.md");
    assert!(read(&root, &[""], "--include [").unwrap_err().contains("glob"));
}

#[test]
fn ignore_files_above_count_only_inside_a_repository() {
    let root = tree(&[(".gitignore", b"*.log"), ("src/a.log", b""), ("src/b", b"")]);
    assert_eq!(read(&root, &["src"], "").unwrap().ids(), ["a.log", "b"]);
    fs::create_dir(root.path().join(".git")).unwrap();
    fs::write(root.path().join(".git/HEAD"), "").unwrap();
    assert_eq!(read(&root, &["src"], "").unwrap().ids(), ["b"]);
    assert_eq!(read(&root, &[""], "").unwrap().ids(), [".gitignore", "src/b"]);
}

#[test]
fn a_file_under_a_folder_is_one_document_unless_a_format_is_given() {
    let root = tree(&[("a.fa", b">s\nAC\n"), ("b.txt.gz", &gzip(b"packed"))]);
    let whole = read(&root, &[""], "").unwrap();
    assert_eq!(whole.pairs(), [("a.fa", ">s\nAC\n"), ("b.txt.gz", "packed")]);
    assert_eq!(read(&root, &[""], "--format auto").unwrap().ids(), ["s", "b.txt.gz"]);
    let lines = read(&root, &[""], "--format lines").unwrap();
    assert_eq!(lines.ids(), ["a.fa:1", "a.fa:2", "b.txt.gz:1"]);
}

#[test]
fn files_of_different_folders_do_not_replace_each_other() {
    let root = tree(&[("a/x/README", b"1"), ("b/x/README", b"2")]);
    let error = read(&root, &["a", "b"], "--skip-errors").unwrap_err();
    assert!(
        ["a/x/README", "b/x/README", "--path-ids"].iter().all(|p| error.contains(p)),
        "{error}"
    );
    let found = read(&root, &["a", "b"], "--path-ids").unwrap();
    assert!(found.ids()[0].ends_with("/a/x/README") && found.ids()[1].ends_with("/b/x/README"));
    assert_eq!(read(&root, &["a", "b/../a"], "").unwrap().summary.repeated_ids, 1);
}

// macOS refuses such names.
#[cfg(target_os = "linux")]
#[test]
fn a_name_that_is_not_utf8_is_escaped_with_a_notice() {
    let root = tree(&[]);
    for name in [b"caf\xe8", b"caf\xe9"] {
        fs::write(root.path().join(OsStr::from_bytes(name)), "").unwrap();
    }
    let found = read(&root, &[""], "").unwrap();
    assert_eq!(found.ids(), [r"caf\xE8", r"caf\xE9"]);
    assert_eq!((found.summary.escaped_names, found.notices.len()), (2, 2));
    fs::write(root.path().join(r"caf\xE9"), "").unwrap();
    assert!(read(&root, &[""], "").unwrap_err().contains("both have the id"));
}
