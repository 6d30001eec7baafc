use crate::{assert_refused, read, spellings};

const EXPECTED: [(&str, &str); 2] = [("1", "café, \"crème\""), ("2", "déjà vu")];

#[test]
fn every_dialect_and_spelling_gives_the_same_documents() {
    for clean in [
        "id,text\n1,\"café, \"\"crème\"\"\"\n2,déjà vu\n",
        "\"ID\";\"Text\"\n\"1\";\"café, \"\"crème\"\"\"\n;\n\"2\";\"déjà vu\"\n",
        "sep=;\nid;text\n1;café, \"crème\"\n2;déjà vu\n",
        "Export of \"text, by id\n,,\n,text,id,\n,\"café, \"\"crème\"\"\",1,\n,déjà vu, 2 ,\n",
        "id, text\n1, \"café, \"\"crème\"\"\"\n2, déjà vu\n",
        "id\ttext\tnote\n1\tcafé, \"crème\"\t\"a\" b\n2\tdéjà vu\n",
        "id|text\n1|café, \"crème\"\nid|text\n2|déjà vu\n",
    ] {
        for bytes in spellings(clean) {
            for name in ["a.csv", "a.tsv"] {
                assert_eq!(
                    read(name, &bytes).pairs(),
                    EXPECTED,
                    "{name}: {}",
                    bytes.escape_ascii()
                );
            }
        }
    }
}

#[test]
fn quoted_cells_come_back_exactly() {
    let mut random = fastrand::Rng::with_seed(4);
    for separator in [',', ';', '\t'] {
        let pieces = ["a", "é", " ", "\"", ",", ";", "\t", "\n", "\r\n", "\r"];
        let mut cell = || (0..random.usize(..8)).map(|_| random.choice(pieces).unwrap()).collect();
        let texts: Vec<String> = (0..300).map(|_| cell()).collect();
        let mut table = format!("id{separator}text\n");
        for (id, text) in texts.iter().enumerate() {
            table += &format!("{id}{separator}\"{}\"\n", text.replace('"', "\"\""));
        }
        let found = read("a.csv", table);
        assert_eq!(found.pairs().iter().map(|pair| pair.1).collect::<Vec<_>>(), texts);
    }
}

#[test]
fn titles_are_counted() {
    assert_eq!(read("a.csv", "Report\n\nMay,2020\nid,text\n1,a\n").summary.other_lines, 2);
}

#[test]
fn a_row_that_could_be_misread_is_refused() {
    let table = |row: &str| format!("id,text\n0,\"two\nlines\"\n{row}\n9,z\n");
    assert_refused("a.csv", table("1,hello, world"), &["a.csv, line 4", "3 cells"]);
    assert_refused("a.csv", table("1,\"never closed"), &["line 4", "never closed"]);
    assert_refused("a.csv", table("1,\"a \\\"b\\\" c\""), &["line 4", "closing quote"]);
    assert_refused("a.csv", table("1"), &["line 4", "ends before the column \"text\""]);
    assert_refused("a.csv", table(",a"), &["line 4", "id is empty"]);
    assert_eq!(read("a.csv --skip-errors", table("1,a,b")).ids(), ["0", "9"]);
}

#[test]
fn unquoted_tsv_keeps_its_quotation_marks() {
    assert_eq!(read("a.tsv", "id\ttext\n1\t\"Hi,\" I said\n").pairs(), [("1", "\"Hi,\" I said")]);
    let open = "id\ttext\n1\t\"Hi\n2\tan \"x\" here\n";
    assert_refused("a.tsv", open, &["line 2", "--no-quotes"]);
    assert_eq!(read("a.tsv --no-quotes", open).pairs(), [("1", "\"Hi"), ("2", "an \"x\" here")]);
}

#[test]
fn a_missing_column_lists_those_found() {
    assert_refused("a.csv", "Title\nkey;body\n1;a\n", &["line 2", r#"found: "key", "body""#]);
    assert_refused("a.csv", "n,text\n1,a\n", &["no field \"id\"", "--numbered-ids"]);
    assert_refused("a.csv", "id,text,text\n1,a,b\n", &["more than one"]);
    assert_eq!(read("a.csv --numbered-ids", "n;text\n1;a,b\n").pairs(), [("a.csv:1", "a,b")]);
}

#[test]
fn a_workbook_named_csv_is_called_by_its_name() {
    assert_refused("a.csv", b"PK\x03\x04\x14\0\0\0", &["Excel"]);
    assert_refused("a.csv.xz", b"\xfd7zXZ\0", &["only gzip and zstd"]);
}
