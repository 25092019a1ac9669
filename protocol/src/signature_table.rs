//! Many votes share one signed root. Within one frame or consensus item, its signature is written
//! the first time, and later votes point back to it.
//!
//! serde gives a nested value no context, so the table of the running call lives in a thread local.

use cuttlefish_crypto::{
    CommitteeSignature,
    encoding::{DecodeError, decode, encode},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::{cell::RefCell, collections::HashMap, sync::Arc};

thread_local! {
    static WRITTEN: RefCell<Option<HashMap<Arc<CommitteeSignature>, u32>>> = const { RefCell::new(None) };
    static READ: RefCell<Option<Vec<Arc<CommitteeSignature>>>> = const { RefCell::new(None) };
}

#[derive(Serialize, Deserialize)]
enum Written {
    Here(Arc<CommitteeSignature>),
    Earlier(u32),
}

pub fn encode_sharing_signatures<T: Serialize>(value: &T) -> Vec<u8> {
    WRITTEN.set(Some(HashMap::new()));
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
    let earlier = WRITTEN.with_borrow_mut(|table| {
        let table = table.as_mut()?;
        let next = table.len() as u32;
        Some(*table.entry(signature.clone()).or_insert(next)).filter(|position| *position != next)
    });
    earlier.map_or_else(|| Written::Here(signature.clone()), Written::Earlier).serialize(output)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Arc<CommitteeSignature>, D::Error> {
    let written = Written::deserialize(input)?;
    READ.with_borrow_mut(|table| match written {
        Written::Here(signature) => {
            table.iter_mut().for_each(|table| table.push(signature.clone()));
            Some(signature)
        }
        Written::Earlier(position) => table.as_ref()?.get(position as usize).cloned(),
    })
    .ok_or_else(|| de::Error::custom("a vote points to a signature that was not sent"))
}
