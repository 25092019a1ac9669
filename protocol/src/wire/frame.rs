use super::{Request, Response};
use crate::{Invalid, Sharing, decode_sharing, encode_sharing, encode_sharing_signatures, limits::MAX_ITEM_BYTES};
use bytes::Bytes;
use cuttlefish_crypto::encoding::at_most;
use serde::{Deserialize, Serialize};

pub const MAX_FRAME_BYTES: usize = MAX_ITEM_BYTES + (128 << 10);
pub const MAX_FRAME_MESSAGES: usize = 256;
/// A larger frame holds one message, which bounds what decoding it can allocate.
pub const MAX_BATCH_FRAME_BYTES: usize = 1 << 20;

/// Chosen by the client, and echoed in the response.
pub type RequestId = u64;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Frame {
    Requests(#[serde(deserialize_with = "at_most::<_, _, MAX_FRAME_MESSAGES>")] Vec<(RequestId, Request)>),
    Responses(#[serde(deserialize_with = "at_most::<_, _, MAX_FRAME_MESSAGES>")] Vec<(RequestId, Response)>),
    /// A message between validators.
    Peer(Bytes),
}

/// Encodes as [`Frame`] does, without owning the messages.
#[derive(Serialize)]
enum Borrowed<'a> {
    Requests(&'a [(RequestId, Request)]),
    Responses(&'a [(RequestId, Response)]),
    Peer(&'a Bytes),
}

impl Frame {
    pub fn decode(bytes: &[u8]) -> Result<Self, Invalid> {
        // The first byte is the kind, and the second starts the count.
        if let [0 | 1, 2..=u8::MAX, ..] = bytes {
            Invalid::unless_within("bytes in a frame of several messages", bytes.len(), MAX_BATCH_FRAME_BYTES)?;
        }
        // A request is charged for its frame's bytes, so it must not unfold into more.
        let sharing = if Self::holds_responses(bytes) { Sharing::SignaturesAndPaths } else { Sharing::Signatures };
        Ok(decode_sharing(sharing, bytes)?)
    }

    /// Whoever has asked nothing can refuse such a frame without the work of decoding it.
    pub fn holds_responses(bytes: &[u8]) -> bool {
        bytes.first() == Some(&1)
    }

    /// As few frames as the limits allow.
    pub fn encode_requests(requests: &[(RequestId, Request)]) -> Vec<Bytes> {
        requests
            .chunks(MAX_FRAME_MESSAGES)
            .flat_map(|chunk| pack(chunk, Borrowed::Requests, Sharing::Signatures))
            .collect()
    }

    /// As few frames as the limits allow, for a link of any version.
    pub fn encode_responses(responses: &[(RequestId, Response)]) -> Vec<Bytes> {
        Self::encode_responses_for(1, responses)
    }

    /// The same, and smaller if the link's version allows.
    pub fn encode_responses_for(wire: u32, responses: &[(RequestId, Response)]) -> Vec<Bytes> {
        let sharing = if wire >= 2 { Sharing::SignaturesAndPaths } else { Sharing::Signatures };
        responses.chunks(MAX_FRAME_MESSAGES).flat_map(|chunk| pack(chunk, Borrowed::Responses, sharing)).collect()
    }

    pub fn encode_peer(message: &Bytes) -> Bytes {
        encode_sharing_signatures(&Borrowed::Peer(message)).into()
    }
}

fn pack<'a, T>(messages: &'a [T], frame: fn(&'a [T]) -> Borrowed<'a>, sharing: Sharing) -> Vec<Bytes> {
    let bytes = encode_sharing(sharing, &frame(messages));
    if bytes.len() <= MAX_BATCH_FRAME_BYTES || messages.len() == 1 {
        return vec![bytes.into()];
    }
    drop(bytes);
    let (left, right) = messages.split_at(messages.len() / 2);
    [pack(left, frame, sharing), pack(right, frame, sharing)].concat()
}
