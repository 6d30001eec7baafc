use crate::{assert_refused, read, spellings};

const EXPECTED: [(&str, &str); 3] = [("s", "ACGTACGG"), ("empty", ""), ("t|1", "NN")];

#[test]
fn fasta_and_fastq_in_every_spelling() {
    for clean in [
        "; comment\n>s GGT très bien déjà\nACGT\nac GG \n>empty\n> t|1\tx\nnn\n",
        "@s GGT très bien déjà\nACGTacGG\n+\n@IIIIIII\n@empty\n\n+\n\n@t|1\nnn\n+t|1\n>+\n",
        "@s\nACGT\nacGG\n+\nIIII\n@III\n@empty\n+\n@t|1\nNN\n+\n+I\n",
    ] {
        for bytes in spellings(clean) {
            for name in ["a.fa", "a.fastq.zst"] {
                assert_eq!(read(name, &bytes).pairs(), EXPECTED, "{}", bytes.escape_ascii());
            }
        }
    }
}

#[test]
fn case_can_be_kept() {
    assert_eq!(read("a.fasta --keep-case", ">s\nACgt\n").pairs(), [("s", "ACgt")]);
}

#[test]
fn a_bad_record_is_named_and_can_be_skipped() {
    for (file, place, cause) in [
        ("ACGT\nAC\n>ok\nA\n", "line 1", "expected a header"),
        (">\nACGT\n>ok\nA\n", "line 1", "no id"),
        (">s\nAC>t\nGG\n>ok\nA\n", "line 2", "inside a sequence"),
        ("@r\nACGT\n+\nII\n@ok\nA\n+\nI\n", "line 1", "4 bases but 2"),
        ("@r\nACGT\n@ok\nA\n+\nI\n", "line 1", "no \"+\" line"),
        ("@ok\nA\n+\nI\n@r\nACGT\n+\n", "line 5", "4 bases but 0"),
        ("@ok\nA\n+\nI\n@r\nAC", "line 5", "no \"+\" line"),
    ] {
        assert_refused("a.fa", file, &[place, cause]);
        let skipping = read("a.fa --skip-errors", file);
        assert_eq!((skipping.pairs(), skipping.summary.bad_records), (vec![("ok", "A")], 1));
    }
}

#[test]
fn lines_are_documents_named_by_their_number() {
    let found = read("a.log --format lines", "\u{feff}one\r\n\n two \rthree");
    assert_eq!(found.pairs(), [("a.log:1", "one"), ("a.log:3", " two "), ("a.log:4", "three")]);
}
