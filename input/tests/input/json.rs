use crate::{assert_refused, read, spellings};

const EXPECTED: [(&str, &str); 2] = [("1", "café crème"), ("b", "à \"deux\" }]\nlignes")];
const FIRST: &str = r#"{"id": "1", "text": "café crème"}"#;
const SECOND: &str = r#"{"id": "b", "text": "à \"deux\" }]\nlignes"}"#;

#[test]
fn every_layout_and_spelling_gives_the_same_documents() {
    let indented = |record: &str| record.replace("{\"", "{\n  \"").replace(", \"", ",\n  \"");
    for clean in [
        format!("{FIRST}\n{SECOND}\n"),
        format!("[{FIRST},{SECOND}]"),
        format!("[\n{FIRST},\n{SECOND},\n]\n"),
        format!("{}\n{}\n", indented(FIRST), indented(SECOND)),
    ] {
        for bytes in spellings(&clean) {
            for name in ["a.jsonl", "A.JSON", "a.ndjson.gz", "data --format jsonl"] {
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
fn field_names_match_in_any_case_but_an_exact_one_wins() {
    let lines = r#"{"Text": "a", " ID ": "1", "other": [{"id": 5}]}
                   {"TEXT": "no", "text": "b", "id": "2"}"#;
    assert_eq!(read("a.jsonl", lines).pairs(), [("1", "a"), ("2", "b")]);
    let call = "a.jsonl --id-field doc_id --text-field body";
    assert_eq!(read(call, r#"{"Doc ID": "1", "Body": "a"}"#).pairs(), [("1", "a")]);
    assert_eq!(read("a.jsonl --id-field text", r#"{"text": "a"}"#).pairs(), [("a", "a")]);
    assert_refused("a.jsonl", r#"{"id": 1, "Text": "a", "TEXT": "b"}"#, &["more than one"]);
}

#[test]
fn numbers_keep_their_digits() {
    let ids = ["7", "8.0", "9e2", "1.10", "123456789012345678901234567890", "9007199254740993.0"];
    let lines = ids.map(|id| format!("{{\"id\": {id}, \"text\": 1.50}}\n")).concat();
    let found = read("a.jsonl", lines);
    assert_eq!(found.ids(), ["7", "8", "900", ids[3], ids[4], ids[5]]);
    assert_eq!(found.pairs()[0].1, "1.50");
}

#[test]
fn any_bytes_get_through() {
    let lines = b"{\"id\":\"a\",\"text\":\"\\ufeff\\u0000\\r\\n\\ud83d\\ude00 \xc3\xa9 \xe9\"}\n\
                  {\"id\":\"b\",\"text_base64\":\"AP8=\",\"text\":null}\n{\"id\":\"c\",\"text\":\"\"}";
    let found = read("a.jsonl", lines);
    let texts: Vec<_> = found.documents.iter().map(|(_, text)| &**text).collect();
    assert_eq!(texts, [&["\u{feff}\0\r\n😀 é ".as_bytes(), b"\xe9"].concat()[..], b"\0\xff", b""]);
}

#[test]
fn a_bad_record_is_named_by_file_line_and_cause() {
    for (bad, cause) in [
        (r#"{"id": "x", "text": "a",}"#, "invalid JSON at column 25"),
        (r#"{"id": "x", "text": null}"#, "\"text\" is null"),
        (r#"{"id": ["x"], "text": "a"}"#, "\"id\" is an array"),
        (r#"{"id": "x", "body": "a"}"#, r#"no field "text" (found: "id", "body")"#),
        (r#"{"key": "x", "text": "a"}"#, "--id-field"),
        (r#"{"id": "x", "text_base64": "@"}"#, "not base64"),
        (r#"{"id": "x", "text": "a", "text_base64": "AA=="}"#, "both"),
        (r#"{"id": "\ud800", "text": "a"}"#, "not valid UTF-8"),
        (r#""just a string""#, "expected a JSON object"),
        (&format!(r#"{{"id": "{}", "text": "a"}}"#, "i".repeat(4097)), "id"),
    ] {
        for file in
            [format!("{FIRST}\r\n\r\n{bad}\n{SECOND}"), format!("[{FIRST},\r\n\r{bad},\n{SECOND}]")]
        {
            assert_refused("a.json", &file, &["a.json, line 3", cause]);
            let skipping = read("a.json --skip-errors", &file);
            assert_eq!((skipping.pairs(), skipping.summary.bad_records), (EXPECTED.into(), 1));
            assert!(skipping.notices[0].contains("line 3"));
        }
    }
}

#[test]
fn a_cut_file_is_an_error() {
    let array = format!("[{FIRST},\n{SECOND}]");
    for length in 1..array.len() {
        assert_refused("a.json --encoding utf-8", &array.as_bytes()[..length], &["a.json, line"]);
    }
    assert_refused("a.jsonl", format!("{FIRST}\n{}", &SECOND[..15]), &["line 2"]);
}

#[test]
fn records_can_be_numbered_and_repeats_are_named() {
    let lines = format!("{FIRST}\n\n{FIRST}\n");
    assert_eq!(read("a.jsonl --numbered-ids", &lines).ids(), ["a.jsonl:1", "a.jsonl:2"]);
    let repeated = read("a.jsonl", &lines);
    assert_eq!(repeated.summary.repeated_ids, 1);
    assert!(repeated.notices[0].contains("\"1\" is repeated"));
}

#[test]
fn an_empty_file_is_noticed() {
    for (name, bytes) in [("a.jsonl", ""), ("a.json", "[ ]"), ("a.csv", "\n"), ("a.fa", "")] {
        assert_eq!(read(name, bytes).notices, [format!("{name} holds no records")]);
    }
}
