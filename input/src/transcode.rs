//! Converts to UTF-8, as a stream or a whole document. No character is ever replaced.

use std::cell::Cell;
use std::io::{self, BufRead, Read};
use std::rc::Rc;

use encoding_rs::{Decoder, DecoderResult, Encoding};

use super::encoding::{self, Charset, EncodingChoice, Utf8Evidence};
use super::lookahead::Lookahead;

/// How far past the first non-ASCII byte a stream is read to choose its encoding.
const WINDOW_BYTES: usize = 4 << 20;
const CHUNK_BYTES: usize = 64 << 10;

/// What was done to a file's bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Conversion {
    #[default]
    None,
    /// The file or the user named the encoding.
    Declared(Charset),
    Guessed(Charset),
}

/// Converts a document in place. What does not decode cleanly stays as it is, unless the user named
/// the encoding: then that is an error.
pub(super) fn document(bytes: &mut Vec<u8>, choice: EncodingChoice) -> io::Result<Conversion> {
    let (conversion, mark_len) = match (declared(bytes, choice), choice) {
        (Some((charset, mark_len)), _) => (Conversion::Declared(charset), mark_len),
        (None, EncodingChoice::Detect) => {
            let legacy = || encoding::legacy(bytes, 2).map(Charset::Standard);
            let guess = encoding::unmarked_utf16(bytes).or_else(legacy);
            (guess.map_or(Conversion::None, Conversion::Guessed), 0)
        }
        (None, _) => (Conversion::None, 0),
    };
    let (Conversion::Declared(charset) | Conversion::Guessed(charset)) = conversion else {
        return Ok(conversion);
    };
    let body = &bytes[mark_len..];
    let is_wide = !matches!(charset, Charset::Standard(e) if e.is_ascii_compatible());
    if !is_wide && memchr::memchr(0, body).is_some() {
        return Ok(Conversion::None);
    }
    if charset == Charset::UTF8 {
        bytes.drain(..mark_len);
        return Ok(if mark_len > 0 { conversion } else { Conversion::None });
    }
    let mut text = Vec::new();
    let is_named = choice != EncodingChoice::Detect;
    match Converter::new(charset).convert(body, true, &mut text) {
        Err(error) if is_named => Err(error),
        // Binary data can start with a byte-order mark by chance.
        Ok(_) if is_named || str::from_utf8(&text).is_ok_and(encoding::is_readable) => {
            *bytes = text;
            Ok(conversion)
        }
        _ => Ok(Conversion::None),
    }
}

/// The encoding that a mark or the user gives, and the mark's length.
fn declared(start: &[u8], choice: EncodingChoice) -> Option<(Charset, usize)> {
    match choice {
        EncodingChoice::Raw => None,
        EncodingChoice::Detect => encoding::byte_order_mark(start),
        EncodingChoice::Named(named) => {
            encoding::byte_order_mark(start).or(Some((Charset::Standard(named), 0)))
        }
    }
}

/// A stream as UTF-8. ASCII reads the same in every legacy encoding, so the choice waits for the
/// first byte that is not ASCII, however late it comes.
pub(super) struct Transcoder<'a> {
    input: Lookahead<'a>,
    state: State,
    converted: io::Cursor<Vec<u8>>,
    conversion: Rc<Cell<Conversion>>,
    legacy_guess: Option<Charset>,
}

enum State {
    Undecided { least_invalid: usize },
    Keeping,
    Converting(Converter),
    Failed(Option<io::Error>),
    Finished,
}

impl<'a> Transcoder<'a> {
    /// `conversion` is set once the encoding is known. See [`encoding::legacy`] for `least_invalid`.
    pub fn new(
        mut input: Lookahead<'a>,
        choice: EncodingChoice,
        least_invalid: usize,
        conversion: Rc<Cell<Conversion>>,
    ) -> io::Result<Self> {
        let start = input.peek(encoding::START_BYTES)?;
        let state = if let Some((charset, mark_len)) = declared(start, choice) {
            input.consume(mark_len);
            if charset == Charset::UTF8 {
                State::Keeping
            } else {
                conversion.set(Conversion::Declared(charset));
                State::Converting(Converter::new(charset))
            }
        } else if choice == EncodingChoice::Raw {
            State::Keeping
        } else if let Some(charset) = encoding::unmarked_utf16(start) {
            conversion.set(Conversion::Guessed(charset));
            State::Converting(Converter::new(charset))
        } else {
            State::Undecided { least_invalid }
        };
        Ok(Self { input, state, converted: io::Cursor::default(), conversion, legacy_guess: None })
    }

    fn decide(&mut self, least_invalid: usize) -> io::Result<State> {
        let mut window = self.input.peek(WINDOW_BYTES)?;
        if window.len() >= WINDOW_BYTES {
            // Leave out a character that the window's edge may have cut.
            let whole = window.iter().rev().take(4).position(|&byte| byte & 0xc0 != 0x80);
            window = &window[..window.len() - whole.map_or(0, |back| back + 1)];
        }
        let Some(guess) = encoding::legacy(window, least_invalid).map(Charset::Standard) else {
            return Ok(State::Keeping);
        };
        self.conversion.set(Conversion::Guessed(guess));
        self.legacy_guess = Some(guess);
        Ok(State::Converting(Converter::new(guess)))
    }
}

impl Read for Transcoder<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.converted.fill_buf()?.is_empty() {
            match &mut self.state {
                State::Keeping => return self.input.read(out),
                State::Finished => break,
                State::Failed(error) => return error.take().map_or(Ok(0), Err),
                &mut State::Undecided { least_invalid } => {
                    let next = self.input.peek(CHUNK_BYTES)?;
                    // The ASCII just before the first other byte is evidence too: it starts the word.
                    let ascii = match Encoding::ascii_valid_up_to(next) {
                        all if all == next.len() => all,
                        some => some.saturating_sub(64),
                    };
                    if ascii > 0 || next.is_empty() {
                        let read = (&next[..ascii]).read(out)?;
                        self.input.consume(read);
                        return Ok(read);
                    }
                    self.state = self.decide(least_invalid)?;
                }
                State::Converting(converter) => {
                    let next = self.input.peek(CHUNK_BYTES)?;
                    let chunk = &next[..next.len().min(CHUNK_BYTES)];
                    let last = next.is_empty();
                    if let Some(guess) = self.legacy_guess {
                        check_still_legacy(chunk, guess)?;
                    }
                    self.converted.set_position(0);
                    self.converted.get_mut().clear();
                    match converter.convert(chunk, last, self.converted.get_mut()) {
                        Ok(_) if last => self.state = State::Finished,
                        Ok(read) => self.input.consume(read),
                        Err(error) => self.state = State::Failed(Some(error)),
                    }
                }
            }
        }
        self.converted.read(out)
    }
}

/// Converting UTF-8 as if it were a legacy encoding would garble it without any error.
fn check_still_legacy(chunk: &[u8], guess: Charset) -> io::Result<()> {
    let evidence = Utf8Evidence::of(chunk);
    if evidence.valid > 4 * (evidence.invalid + 1) {
        return Err(io::Error::other(format!(
            "the file starts in {} but goes on in UTF-8; convert it, or keep its bytes with \
             --encoding raw",
            guess.name()
        )));
    }
    Ok(())
}

enum Converter {
    Standard(Decoder),
    Utf32 { big_endian: bool },
}

impl Converter {
    fn new(charset: Charset) -> Self {
        match charset {
            Charset::Standard(encoding) => {
                Self::Standard(encoding.new_decoder_without_bom_handling())
            }
            Charset::Utf32 { big_endian } => Self::Utf32 { big_endian },
        }
    }

    /// Appends to `out`, up to the fault if there is one, and returns how much input it used.
    fn convert(&mut self, input: &[u8], last: bool, out: &mut Vec<u8>) -> io::Result<usize> {
        match self {
            Self::Standard(decoder) => {
                let room = decoder.max_utf8_buffer_length_without_replacement(input.len());
                let start = out.len();
                out.resize(start + room.ok_or(io::ErrorKind::OutOfMemory)?, 0);
                let (result, read, written) =
                    decoder.decode_to_utf8_without_replacement(input, &mut out[start..], last);
                out.truncate(start + written);
                match result {
                    DecoderResult::Malformed(..) => Err(malformed(decoder.encoding().name())),
                    _ => Ok(read),
                }
            }
            Self::Utf32 { big_endian } => {
                let (units, rest) = input.as_chunks::<4>();
                let number = if *big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
                for &unit in units {
                    let c = char::from_u32(number(unit)).ok_or_else(|| malformed("UTF-32"))?;
                    out.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes());
                }
                if !rest.is_empty() && (last || units.is_empty()) {
                    return Err(malformed("UTF-32"));
                }
                Ok(4 * units.len())
            }
        }
    }
}

fn malformed(encoding: &str) -> io::Error {
    io::Error::other(format!(
        "the text is not valid {encoding}; name its encoding with --encoding, or keep its bytes \
         with --encoding raw"
    ))
}
