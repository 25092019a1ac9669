//! Many votes share one signed root. Within one frame or consensus item, its signature is written
//! the first time, and later votes point back to it. They can also leave out the part of their path that they have in
//! common with the last vote under that root, which is most of it.
//!
//! serde gives a nested value no context, so the table of the running call lives in a thread local.

use cuttlefish_crypto::{
    CommitteeSignature, Signers,
    encoding::{DecodeError, decode, encode, encoded_len},
    merkle::{MerklePath, Steps},
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::{
    cell::RefCell,
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

/// Fits one Ed25519 signature, or any BLS aggregate. Pointing to a larger one would make a small frame costly to read.
pub(crate) const MAX_SIGNATURE_BYTES: usize = 128;
/// For the same reason. It covers a tree of 1,024 votes.
const MAX_SHARED_STEPS: usize = 10;

thread_local! {
    static WRITER: RefCell<Option<Writer>> = const { RefCell::new(None) };
    static READER: RefCell<Option<Reader>> = const { RefCell::new(None) };
}

/// What the votes of one encoding may share.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    /// All that release 0.1.0 can read.
    Signatures,
    SignaturesAndPaths,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Vote")]
struct WrittenVote<P, S> {
    path: P,
    signature: Written<S>,
}

#[derive(Serialize, Deserialize)]
enum Written<S> {
    Here(S),
    Earlier(u32),
    /// The path goes on with the last `steps` of the latest path under that signature.
    EarlierWithPath {
        position: u32,
        steps: u8,
    },
}

struct Writer {
    sharing: Sharing,
    positions: HashMap<Arc<CommitteeSignature>, u32>,
    /// Each signer's last, which its next vote nearly always shares. It saves hashing the signature.
    last: BTreeMap<Signers, (Arc<CommitteeSignature>, u32)>,
    /// The latest under each signature.
    paths: Vec<MerklePath>,
}

struct Reader {
    sharing: Sharing,
    /// Each with the latest path under it.
    signatures: Vec<(Arc<CommitteeSignature>, MerklePath)>,
}

pub fn encode_sharing<T: Serialize>(sharing: Sharing, value: &T) -> Vec<u8> {
    WRITER.set(Some(Writer { sharing, positions: HashMap::new(), last: BTreeMap::new(), paths: Vec::new() }));
    let bytes = encode(value);
    WRITER.set(None);
    bytes
}

pub fn decode_sharing<'a, T: Deserialize<'a>>(sharing: Sharing, bytes: &'a [u8]) -> Result<T, DecodeError> {
    READER.set(Some(Reader { sharing, signatures: Vec::new() }));
    let value = decode(bytes);
    READER.set(None);
    value
}

pub fn encode_sharing_signatures<T: Serialize>(value: &T) -> Vec<u8> {
    encode_sharing(Sharing::Signatures, value)
}

pub fn decode_sharing_signatures<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    decode_sharing(Sharing::Signatures, bytes)
}

pub(crate) fn serialize<S: Serializer>(
    path: &MerklePath,
    signature: &Arc<CommitteeSignature>,
    output: S,
) -> Result<S::Ok, S::Error> {
    let shortened = WRITER.with_borrow_mut(|writer| writer.as_mut()?.shorten(path, signature));
    let (path, signature) = shortened.unwrap_or((path.steps(), Written::Here(&**signature)));
    WrittenVote { path, signature }.serialize(output)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
    input: D,
) -> Result<(MerklePath, Arc<CommitteeSignature>), D::Error> {
    let WrittenVote { path, signature } = WrittenVote::<Steps, Arc<CommitteeSignature>>::deserialize(input)?;
    if matches!(&signature, Written::Here(signature) if encoded_len(signature) > MAX_SIGNATURE_BYTES) {
        return Err(de::Error::custom("a vote holds more than one signature"));
    }
    READER
        .with_borrow_mut(|reader| match (reader, signature) {
            (Some(reader), signature) => reader.complete(path, signature),
            (None, Written::Here(signature)) => Some((path.to_path(), signature)),
            (None, _) => None,
        })
        .ok_or_else(|| de::Error::custom("a vote points to a signature that was not sent"))
}

impl Writer {
    /// `None` for the first vote under a signature. Otherwise its pointer, and as much of its path as is needed.
    fn shorten<'a, S>(
        &mut self,
        path: &'a MerklePath,
        signature: &Arc<CommitteeSignature>,
    ) -> Option<(Steps<'a>, Written<S>)> {
        let position = self.position_of(signature);
        let Some(latest) = self.paths.get_mut(position as usize) else {
            self.paths.push(path.clone());
            return None;
        };
        if self.sharing == Sharing::Signatures {
            return Some((path.steps(), Written::Earlier(position)));
        }
        let (start, steps) = path.without_end_of(latest, MAX_SHARED_STEPS);
        latest.set_to(path);
        Some((start, Written::EarlierWithPath { position, steps: steps as u8 }))
    }

    fn position_of(&mut self, signature: &Arc<CommitteeSignature>) -> u32 {
        if let Some((_, position)) = self.last.get(&signature.signers()).filter(|(last, _)| last == signature) {
            return *position;
        }
        let next = self.positions.len() as u32;
        let position = *self.positions.entry(signature.clone()).or_insert(next);
        self.last.insert(signature.signers(), (signature.clone(), position));
        position
    }
}

impl Reader {
    fn complete(
        &mut self,
        path: Steps,
        signature: Written<Arc<CommitteeSignature>>,
    ) -> Option<(MerklePath, Arc<CommitteeSignature>)> {
        match signature {
            Written::Here(signature) => {
                self.signatures.push((signature.clone(), path.to_path()));
                Some((path.to_path(), signature))
            }
            Written::Earlier(position) => Some((path.to_path(), self.signatures.get(position as usize)?.0.clone())),
            Written::EarlierWithPath { position, steps } => {
                let is_allowed = self.sharing == Sharing::SignaturesAndPaths && usize::from(steps) <= MAX_SHARED_STEPS;
                let (signature, latest) = self.signatures.get_mut(position as usize).filter(|_| is_allowed)?;
                let path = path.with_end_of(latest, steps.into())?;
                latest.set_to(&path);
                Some((path, signature.clone()))
            }
        }
    }
}
