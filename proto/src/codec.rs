//! The codec of both services: prost's, except that it refuses a query with an unknown field.
//!
//! Protobuf skips the fields that it does not know. That is right for a response, but a query with
//! an option left out gives a wrong answer. So the requests that hold a query are checked against
//! the field numbers that `build.rs` found in the `.proto` files.

use std::marker::PhantomData;

use bytes::Buf;
use prost::encoding::{DecodeContext, WireType, decode_key, skip_field};
use prost::{Message, Name};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder};
use tonic_prost::{ProstDecoder, ProstEncoder};

use crate::features::too_old;

/// A message that holds a query, or a part of one.
struct QueryMessage {
    package: &'static str,
    name: &'static str,
    /// Each field's number, and its index in [`QUERY_MESSAGES`] if it is such a message too.
    fields: &'static [(u32, Option<usize>)],
}

const QUERY_MESSAGES: &[QueryMessage] = &include!(concat!(env!("OUT_DIR"), "/query_messages.rs"));

pub(crate) struct StrictCodec<Sent, Received>(PhantomData<(Sent, Received)>);

impl<Sent, Received> Default for StrictCodec<Sent, Received> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Sent, Received> Codec for StrictCodec<Sent, Received>
where
    Sent: Message + Send + 'static,
    Received: Message + Name + Default + Send + 'static,
{
    type Encode = Sent;
    type Decode = Received;
    type Encoder = ProstEncoder<Sent>;
    type Decoder = StrictDecoder<Received>;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::default()
    }

    fn decoder(&mut self) -> Self::Decoder {
        StrictDecoder { query: query_message::<Received>(), decoder: ProstDecoder::default() }
    }
}

fn query_message<M: Name>() -> Option<&'static QueryMessage> {
    QUERY_MESSAGES.iter().find(|it| it.name == M::NAME && it.package == M::PACKAGE)
}

pub(crate) struct StrictDecoder<M> {
    query: Option<&'static QueryMessage>,
    decoder: ProstDecoder<M>,
}

impl<M: Message + Default> Decoder for StrictDecoder<M> {
    type Item = M;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<M>, Status> {
        let Some(query) = self.query else { return self.decoder.decode(buffer) };
        let bytes = buffer.copy_to_bytes(buffer.remaining());
        // Decoding comes first, since it bounds the nesting and has the better errors.
        let message = M::decode(bytes.clone()).map_err(|it| Status::internal(it.to_string()))?;
        match query.unknown_field(&bytes) {
            None => Ok(Some(message)),
            Some(field) => Err(too_old(&field)),
        }
    }
}

impl QueryMessage {
    /// Names the first field that this build does not know. `bytes` must be a valid message.
    fn unknown_field(&self, mut bytes: &[u8]) -> Option<String> {
        while !bytes.is_empty() {
            let (number, wire_type) = decode_key(&mut bytes).ok()?;
            let Some(&(_, nested)) = self.fields.iter().find(|&&(known, _)| known == number) else {
                return Some(format!("field {number} of {}.{}", self.package, self.name));
            };
            if let (Some(index), WireType::LengthDelimited) = (nested, wire_type) {
                let length = prost::decode_length_delimiter(&mut bytes).ok()?;
                let (inner, rest) = bytes.split_at_checked(length)?;
                if let Some(field) = QUERY_MESSAGES[index].unknown_field(inner) {
                    return Some(field);
                }
                bytes = rest;
            } else {
                skip_field(wire_type, number, &mut bytes, DecodeContext::default()).ok()?;
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{shard, v1};

    #[test]
    fn every_query_is_checked_and_no_response_is() {
        let checked = [
            query_message::<v1::SearchRequest>(),
            query_message::<v1::BatchSearchRequest>(),
            query_message::<v1::CountRequest>(),
            query_message::<v1::BatchCountRequest>(),
            query_message::<v1::ListRequest>(),
            query_message::<v1::GrepRequest>(),
            query_message::<v1::GrepOptions>(),
            query_message::<v1::ExplainRequest>(),
            query_message::<shard::v1::GrepRequest>(),
            query_message::<shard::v1::ExplainRequest>(),
            query_message::<shard::v1::SearchRequest>(),
            query_message::<shard::v1::SnippetsRequest>(),
            query_message::<shard::v1::CountRequest>(),
            query_message::<shard::v1::ListRequest>(),
        ];
        assert!(checked.iter().all(Option::is_some));
        assert!(QUERY_MESSAGES.iter().all(|it| !it.name.ends_with("Response")));
    }
}
