use crate::{Collected, assert_refused, gzip, options, read, spellings, try_read};

#[test]
fn cut_or_damaged_compressed_files_are_errors() {
    let rows: String = (0..200).map(|id| format!("{id},text {id}\n")).collect();
    let table = format!("id,text\n{rows}");
    for packed in [gzip(table.as_bytes()), zstd::encode_all(table.as_bytes(), 1).unwrap()] {
        for length in (4..packed.len()).step_by(7).chain([packed.len() - 1]) {
            for call in ["a.csv.gz", "a.txt.gz", "a.gz --format lines"] {
                assert_refused(call, &packed[..length], &["cannot unpack"]);
            }
        }
        let skipping = read("a.csv.gz --skip-errors", &packed[..packed.len() - 1]);
        assert_eq!(skipping.summary.abandoned_files, 1);
    }
}

#[test]
fn the_records_around_a_large_one_are_read_though_its_buffers_are_freed() {
    let large = "A".repeat(4 << 20);
    for (call, file) in [
        (
            "a.jsonl",
            "{\"id\":1,\"text\":\"C\"}\n{\"id\":2,\"text\":\"*\"}\n{\"id\":3,\"text\":\"G\"}",
        ),
        ("a.json", r#"[{"id":1,"text":"C"},{"id":2,"text":"*"},{"id":3,"text":"G"}]"#),
        ("a.csv", "id,text\n1,C\n2,*\n3,G\n"),
        ("a.fa", ">1\nC\n>2\n*\n>3\nG\n"),
        ("a.fq", "@1\nC\n+\nI\n@2\n*\n+\n*\n@3\nG\n+\nI\n"),
    ] {
        let file = file.replace('*', &large);
        let read = Collected::by(&options(""), |reader| reader.read_stream(call, file.as_bytes()));
        assert!(read.unwrap().pairs() == [("1", "C"), ("2", &large), ("3", "G")], "{call}");
    }
}

#[test]
fn mutated_files_never_panic_or_hang() {
    let mut random = fastrand::Rng::with_seed(3);
    let skipping = options("--skip-errors");
    let (mut accepted, mut refused) = (0, 0);
    for (name, clean) in [
        ("a.jsonl", "{\"id\":1,\"text\":\"é\\n\"}\n{\"id\":\"b\",\"text_base64\":\"AA==\"}\n"),
        ("a.json", "[{\"id\":1.0,\"text\":\"é\\\"\"},\n{\"id\":\"b\",\"text\":2}]\n"),
        ("a.csv", "title\nid, text\n1, \"é\"\"\n\"\n2, b\n"),
        ("a.tsv", "id\ttext\n1\t\"é\" b\n"),
        ("a.fa", ">a é\nAC\ngt\n@r\nAC\n+\nII\n"),
        ("a.txt", "déjà vu, déjà lu\n"),
    ] {
        for spelling in spellings(clean) {
            for _ in 0..12 {
                let mut bytes = spelling.clone();
                for _ in 0..random.usize(1..4) {
                    let at = random.usize(..bytes.len());
                    match random.u8(..3) {
                        0 => bytes[at] = random.u8(..),
                        1 => bytes.insert(at, *random.choice(b"\"\\,\t\r\n{}[]>@+").unwrap()),
                        _ => drop(bytes.remove(at)),
                    }
                }
                *if try_read(name, &bytes).is_ok() { &mut accepted } else { &mut refused } += 1;
                Collected::by(&skipping, |reader| reader.read_stream(name, &*bytes)).unwrap();
            }
        }
    }
    assert!(accepted > 100 && refused > 100, "{accepted} accepted, {refused} refused");
}
