use bytes::Bytes;
use cuttlefish_crypto::encoding::{DecodeError, at_most};
use cuttlefish_protocol::{Certificate, UnlockCertificate, decode_sharing, encode_sharing, rules::Rules};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

pub(crate) const MAX_BUNDLE: usize = 256;

/// What the ledger gives consensus to order.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Item {
    /// Bundled, so that votes under one signed root share its signature.
    Certificates(#[serde(deserialize_with = "at_most::<_, _, MAX_BUNDLE>")] Vec<Arc<Certificate>>),
    Unlock(Arc<UnlockCertificate>),
    /// Its batch's author is closing the epoch, and all that it admitted has settled or died.
    EndOfEpoch,
}

impl Item {
    /// As all rules can read it.
    pub fn encode(&self) -> Bytes {
        self.encode_under(Rules::FIRST)
    }

    pub fn encode_under(&self, rules: Rules) -> Bytes {
        encode_sharing(rules.item_sharing, self).into()
    }

    /// Takes what any rules allow.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::decode_under(Rules::NEWEST, bytes)
    }

    pub fn decode_under(rules: Rules, bytes: &[u8]) -> Result<Self, DecodeError> {
        decode_sharing(rules.item_sharing, bytes)
    }
}
