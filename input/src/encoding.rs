//! Decides which encoding some bytes are in. Only plain evidence leads to a conversion.

use std::str::FromStr;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

pub(super) const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// The detector reads only a few MB/s, and more than this many bytes no longer change its guess.
const SAMPLE_BYTES: usize = 32 << 10;
/// How much is looked at to recognise UTF-16 that has no byte-order mark.
pub(super) const START_BYTES: usize = 1024;

/// The value of `--encoding`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum EncodingChoice {
    /// Convert what is plainly not UTF-8.
    #[default]
    Detect,
    /// Keep every byte.
    Raw,
    /// Convert from this encoding, unless a byte-order mark names another.
    Named(&'static Encoding),
}

impl FromStr for EncodingChoice {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let name = name.to_ascii_lowercase();
        // Names that Python, iconv and Windows use and the Encoding Standard lacks.
        let label = match name.replace(['-', '_'], "").as_str() {
            "auto" => return Ok(Self::Detect),
            "raw" => return Ok(Self::Raw),
            "utf8sig" => "utf-8",
            "utf16" | "utf16le" => "utf-16le",
            "utf16be" => "utf-16be",
            "latin1" => "latin1",
            "cp932" | "shiftjis" => "shift_jis",
            "cp936" => "gbk",
            "cp949" | "euckr" => "euc-kr",
            "cp950" => "big5",
            "eucjp" => "euc-jp",
            "macroman" => "macintosh",
            _ => &name,
        };
        Encoding::for_label_no_replacement(label.as_bytes()).map(Self::Named).ok_or_else(|| {
            "use raw, or a name such as utf-8, utf-16, windows-1252, gbk or shift_jis".into()
        })
    }
}

impl serde::Serialize for EncodingChoice {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(match self {
            Self::Detect => "auto",
            Self::Raw => "raw",
            Self::Named(encoding) => encoding.name(),
        })
    }
}

impl<'de> serde::Deserialize<'de> for EncodingChoice {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// An encoding that text is converted from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Charset {
    Standard(&'static Encoding),
    Utf32 { big_endian: bool },
}

impl Charset {
    pub const UTF8: Self = Self::Standard(UTF_8);

    pub fn name(self) -> &'static str {
        match self {
            Self::Standard(encoding) => encoding.name(),
            Self::Utf32 { .. } => "UTF-32",
        }
    }
}

/// The encoding that a byte-order mark declares, and the mark's length.
pub(super) fn byte_order_mark(start: &[u8]) -> Option<(Charset, usize)> {
    match start {
        [0xff, 0xfe, 0, 0, ..] => Some((Charset::Utf32 { big_endian: false }, 4)),
        [0, 0, 0xfe, 0xff, ..] => Some((Charset::Utf32 { big_endian: true }, 4)),
        _ => Encoding::for_bom(start).map(|(encoding, len)| (Charset::Standard(encoding), len)),
    }
}

/// Recognises UTF-16 without a mark: readable text in which most characters are ASCII.
pub(super) fn unmarked_utf16(start: &[u8]) -> Option<Charset> {
    let start = &start[..start.len().min(START_BYTES)];
    let (units, odd_byte) = start.as_chunks::<2>();
    if units.len() < 8 || !odd_byte.is_empty() || !start.contains(&0) {
        return None;
    }
    [(UTF_16LE, 0), (UTF_16BE, 1)].into_iter().find_map(|(encoding, low)| {
        let is_ascii = |unit: &&[u8; 2]| unit[1 - low] == 0 && unit[low].is_ascii();
        let ascii = units.iter().filter(is_ascii).count();
        // An array of small 16-bit numbers has the same zeros, but no spaces or line ends.
        let has_words = units.iter().filter(is_ascii).any(|unit| unit[low].is_ascii_whitespace());
        let is_text = || is_readable(&encoding.decode_without_bom_handling(start).0);
        (2 * ascii > units.len() && has_words && is_text()).then_some(Charset::Standard(encoding))
    })
}

/// Whether decoded text is free of the control characters that only binary data has.
pub(super) fn is_readable(text: &str) -> bool {
    !text.chars().any(|c| c.is_control() && !matches!(c, '\t'..='\r' | '\x1a' | '\x1b'))
}

/// How well some bytes pass for UTF-8.
pub(super) struct Utf8Evidence {
    /// Well-formed characters of more than one byte.
    pub valid: usize,
    /// Malformed sequences.
    pub invalid: usize,
}

impl Utf8Evidence {
    pub fn of(bytes: &[u8]) -> Self {
        let mut evidence = Self { valid: 0, invalid: 0 };
        for chunk in bytes.utf8_chunks() {
            evidence.valid += chunk.valid().bytes().filter(|&byte| byte >= 0xc0).count();
            evidence.invalid += usize::from(!chunk.invalid().is_empty());
        }
        evidence
    }
}

pub(super) fn is_utf8(bytes: &[u8]) -> bool {
    Encoding::utf8_valid_up_to(bytes) == bytes.len()
}

/// The legacy encoding that the bytes are plainly in, given at least `least_invalid` sequences that
/// are not UTF-8. `None` stands for UTF-8, UTF-8 with a few bad bytes, and binary data.
pub(super) fn legacy(bytes: &[u8], least_invalid: usize) -> Option<&'static Encoding> {
    if is_utf8(bytes) || memchr::memchr(0, bytes).is_some() {
        return None;
    }
    // Double-byte and Thai text forms valid UTF-8 by chance about once in five characters.
    let evidence = Utf8Evidence::of(bytes);
    if evidence.invalid < least_invalid || evidence.invalid <= 2 * evidence.valid {
        return None;
    }
    let sample = non_ascii_lines(bytes);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, false);
    let guess = detector.guess(None, Utf8Detection::Deny);

    // In a single-byte alphabet, accented letters almost never form valid UTF-8 by chance. So there
    // a few valid characters prove that the text is UTF-8 with some bad bytes.
    let is_alphabet = guess.is_single_byte() && guess != encoding_rs::WINDOWS_874;
    if is_alphabet && evidence.invalid <= 10 * evidence.valid {
        return None;
    }
    let (text, _) = guess.decode_without_bom_handling(&sample);
    let text = text.trim_end().trim_end_matches(char::REPLACEMENT_CHARACTER);
    let is_clean = is_readable(text) && !text.contains(char::REPLACEMENT_CHARACTER);
    (is_clean && reads_as_words(text)).then_some(guess)
}

/// The lines that say something about the encoding, however far apart they are.
fn non_ascii_lines(bytes: &[u8]) -> Vec<u8> {
    const CONTEXT_BYTES: usize = 64;
    let mut sample = Vec::new();
    for line in bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.is_ascii()) {
        let line = &line[Encoding::ascii_valid_up_to(line).saturating_sub(CONTEXT_BYTES)..];
        sample.extend_from_slice(&line[..line.len().min(SAMPLE_BYTES - sample.len())]);
        if sample.len() == SAMPLE_BYTES {
            break;
        }
    }
    sample
}

/// Whether most characters beyond ASCII touch a letter or digit, which stray bytes seldom do.
fn reads_as_words(text: &str) -> bool {
    let chars: Vec<char> = format!(" {text} ").chars().collect();
    let mut foreign = 0;
    let mut in_words = 0;
    for around in chars.windows(3).filter(|around| !around[1].is_ascii()) {
        foreign += 1;
        let is_neighbour = |c: char| c.is_alphanumeric() && c != around[1];
        in_words += usize::from(is_neighbour(around[0]) || is_neighbour(around[2]));
    }
    3 * in_words >= foreign
}
