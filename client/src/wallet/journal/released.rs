//! Journal format 1, which release 0.1.0 reads and writes.

use super::{InFlight, Purpose};
use crate::wallet::files::encoded;
use cuttlefish_crypto::Digest;
use cuttlefish_protocol::{Object, SignedTransaction};
use serde::{Deserialize, Serialize};

pub(in crate::wallet) const FORMAT: u32 = 1;
/// A journal with nothing in flight is left in this form, so that the earlier release can go on using the account.
pub(super) const EMPTY: &str = "format = 1\nin_flight = \"00\"\n";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::wallet) struct JournalFile {
    pub format: u32,
    #[serde(with = "encoded")]
    pub in_flight: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
pub(in crate::wallet) struct Entry {
    pub signed: SignedTransaction,
    pub given_up: bool,
    pub inputs: Vec<Object>,
    /// For a submitted proposal, the transaction's own digest.
    pub intent: Digest,
}

impl From<Entry> for InFlight {
    fn from(Entry { signed, given_up, inputs, intent }: Entry) -> Self {
        let was_submitted = intent.0 == signed.transaction.digest().0;
        let purpose = if was_submitted { Purpose::Chore } else { Purpose::Intent(intent) };
        Self { given_up, ..Self::new(signed, inputs, purpose) }
    }
}
