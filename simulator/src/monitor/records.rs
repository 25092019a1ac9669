//! Reads a validator's writes.

use cuttlefish_cores::store::{Locked, Promises, Table, Write};
use cuttlefish_crypto::{CommitteeSignature, Epoch, encoding};
use cuttlefish_protocol::{Checkpoint, ObjectDigest, TxDigest};
use serde::de::DeserializeOwned;

pub struct Hold {
    pub epoch: Epoch,
    pub key: ObjectDigest,
    pub lock: Option<TxDigest>,
    pub flagged: bool,
}

#[derive(Default)]
pub struct Records<'a> {
    pub holds: Vec<Hold>,
    /// Keys, and their encoded values. Most have been seen before, and need no decoding.
    pub entries: Vec<(&'a [u8], &'a [u8])>,
    pub checkpoints: Vec<Checkpoint>,
}

impl<'a> Records<'a> {
    pub fn read(writes: &'a [Write]) -> Self {
        let mut records = Self::default();
        for write in writes {
            let Write::Put { table, key, value } = write else { continue };
            match table {
                Table::Entries => records.entries.push((key, value)),
                Table::Checkpoints => {
                    records.checkpoints.push(decode::<(Checkpoint, Option<CommitteeSignature>)>(value).0)
                }
                Table::Votes => {
                    for Locked { holder, .. } in decode::<Vec<Locked>>(value) {
                        let (epoch, lock) = (Epoch(number(key)), Some(holder.transaction.digest()));
                        let keys = holder.transaction.owned_inputs();
                        records.holds.extend(keys.map(|key| Hold { epoch, key: key.digest, lock, flagged: false }));
                    }
                }
                Table::Holds => {
                    let Promises { lock, flagged, .. } = decode(value);
                    let digest = key.last_chunk().expect("a hold's key ends in a digest");
                    records.holds.push(Hold { epoch: Epoch(number(key)), key: ObjectDigest(*digest), lock, flagged });
                }
                _ => {}
            }
        }
        records
    }
}

pub fn decode<T: DeserializeOwned>(value: &[u8]) -> T {
    encoding::decode(value).expect("a stored record is not of the type that the monitor expects")
}

fn number(key: &[u8]) -> u64 {
    u64::from_be_bytes(*key.first_chunk().expect("this key starts with a number"))
}
