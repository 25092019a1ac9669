//! Reads a validator's writes. The types here mirror the few stored records that the monitor needs.

use cuttlefish_cores::store::{Table, Write};
use cuttlefish_crypto::{CommitteeSignature, Epoch, Timestamp, encoding};
use cuttlefish_protocol::{Checkpoint, Entry, EntryId, Fact, ObjectDigest, TxDigest};
use serde::{Deserialize, de::DeserializeOwned};
use std::collections::BTreeMap;

#[derive(Deserialize)]
pub struct Settled {
    pub entry: Entry,
    pub epoch: Epoch,
    pub checkpoint: u64,
}

pub struct Hold {
    pub epoch: Epoch,
    pub key: ObjectDigest,
    pub lock: Option<TxDigest>,
    pub flagged: bool,
}

#[derive(Default)]
pub struct Records<'a> {
    pub holds: Vec<Hold>,
    /// Keys, and encoded [`Settled`] values. Most have been seen before, and need no decoding.
    pub entries: Vec<(&'a [u8], &'a [u8])>,
    /// With their entries, if this batch builds them.
    pub checkpoints: Vec<(Checkpoint, Option<Vec<EntryId>>)>,
}

impl<'a> Records<'a> {
    pub fn read(writes: &'a [Write]) -> Self {
        let (mut records, mut listings) = (Self::default(), BTreeMap::new());
        for write in writes {
            let Write::Put { table, key, value } = write else { continue };
            match table {
                Table::Entries => records.entries.push((key, value)),
                Table::Listings => _ = listings.insert(number(key), decode::<(Vec<EntryId>, Vec<Fact>, u64)>(value).0),
                Table::Checkpoints => {
                    records.checkpoints.push((decode::<(Checkpoint, Option<CommitteeSignature>)>(value).0, None));
                }
                Table::Holds => {
                    let (lock, flagged, _): (_, _, Option<Timestamp>) = decode(value);
                    let digest = key.last_chunk().expect("a hold's key ends in a digest");
                    records.holds.push(Hold { epoch: Epoch(number(key)), key: ObjectDigest(*digest), lock, flagged });
                }
                _ => {}
            }
        }
        records.checkpoints.iter_mut().for_each(|(checkpoint, listed)| *listed = listings.remove(&checkpoint.sequence));
        records
    }
}

pub fn decode<T: DeserializeOwned>(value: &[u8]) -> T {
    encoding::decode(value).expect("the monitor's copy of a stored record's layout is out of date")
}

fn number(key: &[u8]) -> u64 {
    u64::from_be_bytes(*key.first_chunk().expect("this key starts with a number"))
}
