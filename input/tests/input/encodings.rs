use encoding_rs::{BIG5, EUC_KR, GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use crate::{assert_refused, gzip, read, utf16};

#[test]
fn legacy_text_is_converted_with_a_notice() {
    for (encoding, text) in [
        (WINDOWS_1252, "Le café était fermé, mais la crème brûlée coûte 5 €."),
        (WINDOWS_1252, "He said “it’s fine” – twice."),
        (WINDOWS_1251, "Поиск находит документы, в которых строка встречается чаще всего."),
        (GBK, "北京是中国的首都，这里有很多历史悠久的建筑和博物馆。"),
        (BIG5, "台北是一個很熱鬧的城市，這裡有許多歷史悠久的建築。"),
        (SHIFT_JIS, "東京は日本の首都です。京都には古いお寺がたくさんあります。"),
        (EUC_KR, "서울은 대한민국의 수도이며 오래된 궁궐이 많이 있습니다."),
    ] {
        let bytes = encoding.encode(text).0;
        for call in ["a.txt", "a.txt --format lines"] {
            let found = read(call, &bytes);
            assert_eq!(found.pairs()[0].1, text);
            assert!(found.notices[0].contains(encoding.name()), "{:?}", found.notices);
            assert_eq!(read(&format!("{call} --encoding raw"), &bytes).documents[0].1, *bytes);
        }
    }
}

#[test]
fn binary_data_and_a_few_bad_bytes_stay_as_they_are() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut samples: Vec<Vec<u8>> = vec![
        b"ab\0ab\xffab".into(),
        b"started\ncaf\xe9 opened\n".into(),
        b"a \xff b\nc \x80 d\ne \xfe f\n".into(),
        ["naïve 東京 ".as_bytes(), b"caf\xe9 d\xe9j\xe0\n"].concat(),
        ["naïve ".as_bytes(), b"caf\xe9 d\xe9j\xe0\n"].concat(),
        b"\xff\xfe\x01\0\x02\0".into(),
        b"\xff\xfe odd".repeat(3)[..7].into(),
        b"line\r\nends\r".into(),
        (40u16..120).flat_map(u16::to_le_bytes).collect(),
        gzip(b"named .bin, so not unpacked"),
    ];
    samples.extend((0..200).map(|_| (0..random.usize(64..600)).map(|_| random.u8(..)).collect()));
    for bytes in samples {
        assert_eq!(read("a.bin", &bytes).documents[0].1, bytes, "{}", bytes.escape_ascii());
    }
}

#[test]
fn marks_are_removed_from_documents_unless_raw() {
    let text = "\u{feff}東京\r\nok";
    for bytes in [text.into(), utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)] {
        assert_eq!(read("a.txt", &bytes).pairs(), [("a.txt", "東京\r\nok")]);
        assert_eq!(read("a.txt.gz", gzip(&bytes)).pairs(), [("a.txt.gz", "東京\r\nok")]);
        assert_eq!(read("a.txt --encoding raw", &bytes).documents[0].1, bytes);
    }
}

#[test]
fn a_named_encoding_overrides_the_guess_and_never_replaces_characters() {
    assert_eq!(read("a.txt --encoding cp1251", b"caf\xe9").pairs()[0].1, "cafй");
    assert_eq!(read("a.txt --encoding UTF8", b"d\xe9j\xe0 vu").documents[0].1, b"d\xe9j\xe0 vu");
    assert_refused("a.txt --encoding shift_jis", b"\x82", &["a.txt", "not valid Shift_JIS"]);
    let call = "a.txt --format lines --encoding gbk";
    assert_refused(call, b"one\ntwo\n\x81 three", &["line 3", "not valid GBK"]);
}

#[test]
fn an_accent_late_in_a_long_file_is_still_seen() {
    let mut table = b"id,text\n".to_vec();
    table.extend(format!("0,{}\n", "plain ".repeat(1 << 20)).bytes());
    table.extend(b"1,un caf\xe9 noir\n");
    assert_eq!(read("a.csv", table).pairs()[1], ("1", "un café noir"));
}

#[test]
fn utf8_long_after_legacy_text_is_not_garbled() {
    let mut lines = b"d\xe9j\xe0 vu au caf\xe9\n".to_vec();
    lines.extend(format!("{}\n{}\n", "x".repeat(5 << 20), "déjà vu ".repeat(9)).bytes());
    assert_refused("a.txt --format lines", lines, &["goes on in UTF-8"]);
}
