//! gzip and zstd around any format.

use std::io::{self, Read};
use std::path::Path;

use super::lookahead::Lookahead;

const EXTENSIONS: [&str; 5] = ["gz", "gzip", "bgz", "zst", "zstd"];
const UNSUPPORTED_EXTENSIONS: [&str; 6] = ["bz2", "xz", "lz4", "zip", "7z", "br"];

pub(super) fn has_extension(path: &Path) -> bool {
    has_one_of(path, &EXTENSIONS)
}

pub(super) fn has_unsupported_extension(path: &Path) -> bool {
    has_one_of(path, &UNSUPPORTED_EXTENSIONS)
}

fn has_one_of(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|own| extensions.iter().any(|e| own.eq_ignore_ascii_case(e)))
}

/// Unpacks the input if its first bytes say that it is compressed, and says whether they did.
pub(super) fn unpack(mut input: Lookahead<'_>) -> io::Result<(Lookahead<'_>, bool)> {
    let unpacked = match input.peek(4)? {
        [0x1f, 0x8b, 0x08, ..] => {
            Lookahead::new(Named("gzip", flate2::bufread::MultiGzDecoder::new(input)))
        }
        // The second form is a skippable frame, which parallel compressors write first.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Lookahead::new(Named("zstd", zstd::Decoder::with_buffer(input)?))
        }
        _ => return Ok((input, false)),
    };
    Ok((unpacked, true))
}

/// Names the container that these first bytes belong to, if it is one that cannot be read.
pub(super) fn unsupported_container(start: &[u8]) -> Option<&'static str> {
    match start {
        [b'P', b'K', 3, 4, ..] => Some("a zip archive or an Excel workbook"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("compressed with bzip2"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some("compressed with xz"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => Some("a Parquet file"),
        _ => None,
    }
}

/// Adds the method's name to a decoder's errors, which are as terse as "incomplete frame".
struct Named<R>(&'static str, R);

impl<R: Read> Read for Named<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.1.read(out).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot unpack the {} data: {error}", self.0))
        })
    }
}
