//! A body of JSON Lines as the messages of an upsert.

use std::borrow::Cow;

use axum::body::{Body, BodyDataStream};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures::stream::{self, Stream, TryStreamExt};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::{Semaphore, SemaphorePermit};
use tonic::Status;
use topkd_proto::limits::{MAX_DOCUMENT_BYTES, MESSAGE_BYTES};
use topkd_proto::v1::{DocumentPiece, UpsertRequest};

use super::call::broken;

/// Any document fits in base64, which takes four bytes for three.
const LINE_BYTES: usize = MAX_DOCUMENT_BYTES / 2 * 3;
/// A longer line needs one of the [`LONG_LINES`].
const SHORT_LINE_BYTES: usize = 4 << 20;
/// A line is held whole before the write buffer counts it, so few calls may hold a long one.
static LONG_LINES: Semaphore = Semaphore::const_new(2);

#[derive(Deserialize)]
struct Record<'a> {
    id: String,
    text: Option<String>,
    #[serde(borrow)]
    text_base64: Option<Cow<'a, str>>,
    /// Its digits, since serde_json's own reading can be off in the last bit.
    #[serde(borrow)]
    weight: Option<&'a RawValue>,
}

struct Reader {
    /// `None` after the end.
    chunks: Option<BodyDataStream>,
    unread: Vec<u8>,
    /// How much of `unread` is whole lines.
    whole: usize,
    lines: u64,
    place: Option<SemaphorePermit<'static>>,
}

pub(super) fn messages(
    collection: String,
    body: Body,
) -> impl Stream<Item = Result<UpsertRequest, Status>> + Send {
    let chunks = Some(body.into_data_stream());
    let reader = Reader { chunks, unread: Vec::new(), whole: 0, lines: 0, place: None };
    stream::try_unfold(reader, |mut reader| async move {
        Ok(reader.next().await?.map(|documents| (documents, reader)))
    })
    .map_ok(move |documents| UpsertRequest { collection: collection.clone(), documents })
}

impl Reader {
    /// The documents of the lines that have come, perhaps none: each chunk shows that the client
    /// is still there.
    async fn next(&mut self) -> Result<Option<Vec<DocumentPiece>>, Status> {
        let Some(chunks) = &mut self.chunks else { return Ok(None) };
        if self.unread.len() <= SHORT_LINE_BYTES {
            self.place = None;
        }
        match chunks.try_next().await.map_err(broken)? {
            Some(chunk) => self.append(&chunk)?,
            None => (self.chunks, self.whole) = (None, self.unread.len()),
        }
        if self.whole < MESSAGE_BYTES && self.chunks.is_some() {
            if self.unread.len() > SHORT_LINE_BYTES && self.place.is_none() {
                let busy =
                    |_| Status::resource_exhausted("overloaded: other calls hold long lines");
                self.place = Some(LONG_LINES.try_acquire().map_err(busy)?);
            }
            return Ok(Some(Vec::new()));
        }
        let rest = self.unread.split_off(std::mem::take(&mut self.whole));
        let (text, before) = (std::mem::replace(&mut self.unread, rest), self.lines);
        let parsed = tokio::task::spawn_blocking(move || parse(&text, before)).await;
        let documents;
        (documents, self.lines) = parsed.map_err(|error| Status::internal(error.to_string()))??;
        Ok(Some(documents))
    }

    fn append(&mut self, chunk: &[u8]) -> Result<(), Status> {
        if let Some(feed) = memchr::memrchr(b'\n', chunk) {
            self.whole = self.unread.len() + feed + 1;
        }
        self.unread.extend_from_slice(chunk);
        if self.unread.len() - self.whole <= LINE_BYTES {
            return Ok(());
        }
        let feeds = memchr::memchr_iter(b'\n', &self.unread[..self.whole]).count() as u64;
        let (number, limit) = (self.lines + feeds + 1, LINE_BYTES >> 20);
        Err(Status::out_of_range(format!("line {number} is over the limit of {limit} MiB")))
    }
}

/// Without a byte-order mark.
pub(super) fn unmarked(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)
}

/// The documents of `text`, which follows the line `number`, and the number of its last line.
fn parse(text: &[u8], mut number: u64) -> Result<(Vec<DocumentPiece>, u64), Status> {
    let mut documents = Vec::new();
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        number += 1;
        let line = unmarked(line).trim_ascii_end();
        if !line.is_empty() {
            documents.push(document(line).map_err(|why| {
                let why = &why[..why.floor_char_boundary(300)];
                Status::invalid_argument(format!("line {number}: {why}"))
            })?);
        }
    }
    Ok((documents, number))
}

fn document(line: &[u8]) -> Result<DocumentPiece, String> {
    let line = str::from_utf8(line)
        .map_err(|error| format!("it is not UTF-8 at column {}", error.valid_up_to() + 1))?;
    // serde would take a list for the fields in their order.
    if !line.trim_ascii_start().starts_with('{') {
        return Err("expected one JSON object a line".into());
    }
    let record: Record<'_> = serde_json::from_str(line)
        .map_err(|error| error.to_string().replace(" at line 1 column", " at column"))?;
    let text: Bytes = match (record.text, record.text_base64) {
        (Some(text), None) => text.into(),
        (None, Some(coded)) => BASE64_STANDARD
            .decode(&*coded)
            .map_err(|error| format!("`text_base64`: {error}"))?
            .into(),
        _ => return Err("a record needs either `text` or `text_base64`".into()),
    };
    let weight = record.weight.map(|raw| raw.get().parse().map_err(|_| "`weight` is not a number"));
    let weight = weight.transpose()?;
    topkd_store::check_document(&record.id, text.len())
        .and_then(|()| topkd_store::check_weight(&record.id, weight.unwrap_or(1.0)))
        .map_err(|error| error.to_string())?;
    Ok(DocumentPiece { id: record.id, text, more: false, weight })
}
