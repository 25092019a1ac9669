//! Many votes share one signed root. Within one frame or consensus item, its signature is written
//! the first time, and later votes point back to it.
//!
//! serde gives a nested value no context, so the table of the running call lives in a thread local.

use cuttlefish_crypto::{
    CommitteeSignature, Signers,
    encoding::{DecodeError, decode, encode, encoded_len},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::{
    cell::RefCell,
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

/// Fits one Ed25519 signature, or any BLS aggregate. Pointing to a larger one would make a small frame costly to read.
pub(crate) const MAX_SIGNATURE_BYTES: usize = 128;

thread_local! {
    static WRITTEN: RefCell<Option<Positions>> = const { RefCell::new(None) };
    static READ: RefCell<Option<Vec<Arc<CommitteeSignature>>>> = const { RefCell::new(None) };
}

#[derive(Serialize, Deserialize)]
enum Written<S> {
    Here(S),
    Earlier(u32),
}

#[derive(Default)]
struct Positions {
    all: HashMap<Arc<CommitteeSignature>, u32>,
    /// Each signer's last, which its next vote nearly always shares. It saves hashing the signature.
    last: BTreeMap<Signers, (Arc<CommitteeSignature>, u32)>,
}

impl Positions {
    fn earlier_or_add(&mut self, signature: &Arc<CommitteeSignature>) -> Option<u32> {
        if let Some((_, position)) = self.last.get(&signature.signers()).filter(|(last, _)| last == signature) {
            return Some(*position);
        }
        let next = self.all.len() as u32;
        let position = *self.all.entry(signature.clone()).or_insert(next);
        self.last.insert(signature.signers(), (signature.clone(), position));
        (position != next).then_some(position)
    }
}

pub fn encode_sharing_signatures<T: Serialize>(value: &T) -> Vec<u8> {
    WRITTEN.set(Some(Positions::default()));
    let bytes = encode(value);
    WRITTEN.set(None);
    bytes
}

pub fn decode_sharing_signatures<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    READ.set(Some(Vec::new()));
    let value = decode(bytes);
    READ.set(None);
    value
}

pub(crate) fn serialize<S: Serializer>(signature: &Arc<CommitteeSignature>, output: S) -> Result<S::Ok, S::Error> {
    let earlier = WRITTEN.with_borrow_mut(|table| table.as_mut()?.earlier_or_add(signature));
    earlier.map_or(Written::Here(&**signature), Written::Earlier).serialize(output)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Arc<CommitteeSignature>, D::Error> {
    let written = Written::<Arc<CommitteeSignature>>::deserialize(input)?;
    if matches!(&written, Written::Here(signature) if encoded_len(signature) > MAX_SIGNATURE_BYTES) {
        return Err(de::Error::custom("a vote holds more than one signature"));
    }
    READ.with_borrow_mut(|table| match written {
        Written::Here(signature) => {
            table.iter_mut().for_each(|table| table.push(signature.clone()));
            Some(signature)
        }
        Written::Earlier(position) => table.as_ref()?.get(position as usize).cloned(),
    })
    .ok_or_else(|| de::Error::custom("a vote points to a signature that was not sent"))
}
