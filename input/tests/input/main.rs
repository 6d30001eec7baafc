//! The input readers, called directly.

mod encodings;
mod folders;
mod json;
mod robustness;
mod sequences;
mod tables;

use std::io::{self, Read, Write};

use topkd_input::{Error, InputDocument, Options, Reader, Sink, Summary};

#[derive(Default, Debug, PartialEq)]
struct Collected {
    documents: Vec<(String, Vec<u8>)>,
    notices: Vec<String>,
    summary: Summary,
}

impl Sink for Collected {
    fn document(&mut self, document: InputDocument<'_>) -> anyhow::Result<()> {
        self.documents.push((document.id.into(), document.text.into()));
        Ok(())
    }

    fn notice(&mut self, message: &str) {
        self.notices.push(message.into());
    }
}

impl Collected {
    fn by(
        options: &Options,
        read: impl FnOnce(Reader) -> Result<Summary, Error>,
    ) -> Result<Self, String> {
        let mut collected = Self::default();
        collected.summary =
            read(Reader::new(options, &mut collected)).map_err(|e| e.to_string())?;
        Ok(collected)
    }

    fn pairs(&self) -> Vec<(&str, &str)> {
        self.documents.iter().map(|(id, text)| (&**id, str::from_utf8(text).unwrap())).collect()
    }

    fn ids(&self) -> Vec<&str> {
        self.documents.iter().map(|(id, _)| &**id).collect()
    }
}

fn options(flags: &str) -> Options {
    use clap::{Args, FromArgMatches};
    let command = Options::augment_args(clap::Command::new("test").no_binary_name(true));
    Options::from_arg_matches(&command.get_matches_from(flags.split_whitespace())).unwrap()
}

/// Reads `bytes` as the file named by the first word of `call`, with the flags that follow it.
/// Where a read happens to end must not matter, so this also reads them a few bytes at a time.
fn try_read(call: &str, bytes: impl AsRef<[u8]>) -> Result<Collected, String> {
    let (name, flags) = call.split_once(' ').unwrap_or((call, ""));
    let (options, bytes) = (options(flags), bytes.as_ref());
    let whole = Collected::by(&options, |reader| reader.read_stream(name, bytes));
    let trickle = Trickle(bytes, fastrand::Rng::with_seed(1));
    let trickled = Collected::by(&options, |reader| reader.read_stream(name, trickle));
    assert_eq!(whole.as_ref().ok(), trickled.as_ref().ok());
    whole
}

#[track_caller]
fn read(call: &str, bytes: impl AsRef<[u8]>) -> Collected {
    try_read(call, bytes).unwrap()
}

#[track_caller]
fn assert_refused(call: &str, bytes: impl AsRef<[u8]>, expected: &[&str]) {
    let error = try_read(call, bytes).unwrap_err();
    assert!(expected.iter().all(|part| error.contains(part)), "{error}\nlacks one of {expected:?}");
}

struct Trickle<'a>(&'a [u8], fastrand::Rng);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let most = if self.0.len() > 100_000 { 50_000 } else { 3 };
        let length = self.1.usize(1..=most).min(out.len());
        self.0.read(&mut out[..length])
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

/// The same text as editors and operating systems save it.
fn spellings(clean: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{clean}");
    vec![
        clean.into(),
        clean.trim_end().into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.replace('\n', "\n\n  \r\n").into(),
        format!("\n\n{clean}\n\n").into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked.replace('\n', "\r\n"), u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        encoding_rs::WINDOWS_1252.encode(clean).0.into(),
        gzip(&utf16(&marked, u16::to_le_bytes)),
        clean.as_bytes().chunks(7).flat_map(gzip).collect(),
        zstd::encode_all(clean.as_bytes(), 1).unwrap(),
    ]
}
