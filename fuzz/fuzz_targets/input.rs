//! Any bytes as a user's file: the readers give documents within the limits, or an error, and the
//! same however the bytes arrive. The first byte chooses the format, and the second the flags.

#![no_main]

use std::io::{self, Read};

use topkd_input::{InputDocument, Options, Reader, Sink};
use topkd_model::Document;

const NAMES: [&str; 8] = ["a.txt", "a.jsonl", "a.json", "a.csv", "a.tsv", "a.fa", "a.fq", "lines"];
/// Compressed input can be far longer than it looks.
const MOST_TEXT_BYTES: usize = 1 << 20;

#[derive(Debug, Default, PartialEq)]
struct Documents(Vec<Document>, usize);

impl Sink for Documents {
    fn document(&mut self, document: InputDocument<'_>) -> anyhow::Result<()> {
        document.check().expect("a document within the limits");
        self.1 += document.text.len() + 64;
        anyhow::ensure!(self.1 < MOST_TEXT_BYTES, "enough");
        self.0.push(document.owned());
        Ok(())
    }

    fn notice(&mut self, _: &str) {}
}

/// Gives a few bytes a call, as a pipe may.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = buffer.len().min(1 + self.0.len() % 7);
        self.0.read(&mut buffer[..len])
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [format, flags, content @ ..] = bytes else { return };
    let (name, flag) = (NAMES[usize::from(format % 8)], |bit: u8| flags >> bit & 1 == 1);
    let options = Options {
        format: (name == "lines").then_some(topkd_input::Format::Lines),
        numbered_ids: flag(0),
        no_quotes: flag(1),
        skip_errors: flag(2),
        keep_case: flag(3),
        weight_field: flag(4).then(|| "weight".into()),
        ..Options::default()
    };
    let read = |stream: &mut dyn Read| {
        let mut documents = Documents::default();
        Reader::new(&options, &mut documents).read_stream(name, stream).ok().map(|_| documents)
    };
    let (whole, trickled) = (read(&mut &content[..]), read(&mut Trickle(content)));
    // How much of a broken archive is read before its error depends on the buffers.
    if !options.skip_errors {
        assert_eq!(whole, trickled);
    }
});
