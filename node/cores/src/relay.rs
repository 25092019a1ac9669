//! What a validator tells its peers of the requests for which clients asked it to relay its vote.

use cuttlefish_crypto::{
    CommitteeSignature, Epoch,
    encoding::{at_most, encoded_len},
};
use cuttlefish_protocol::{Certificate, EntryId, Statement, TxDigest, UnlockDigest, limits::MAX_UNLOCK_KEYS};
use serde::{Deserialize, Serialize};

pub(crate) const MAX_RELAYED: usize = 1024;
/// An unlock vote whose certificates take more than this goes to the client instead.
pub const MAX_RELAYED_LIST_BYTES: usize = 8 << 10;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Relay {
    pub epoch: Epoch,
    #[serde(deserialize_with = "at_most::<_, _, MAX_RELAYED>")]
    pub votes: Vec<RelayedVote>,
    /// Over the root of the votes' statements, in this order. `None` if there are no votes.
    pub signature: Option<CommitteeSignature>,
    /// The sender relays no vote on these for now. Its word only saves the others from waiting.
    #[serde(deserialize_with = "at_most::<_, _, MAX_RELAYED>")]
    pub declined: Vec<EntryId>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum RelayedVote {
    Transaction(TxDigest),
    Unlock {
        request: UnlockDigest,
        #[serde(deserialize_with = "at_most::<_, _, MAX_UNLOCK_KEYS>")]
        admitted: Vec<Certificate>,
    },
}

impl Relay {
    pub(crate) fn ids(&self) -> impl Iterator<Item = EntryId> {
        self.votes.iter().map(RelayedVote::id).chain(self.declined.iter().copied())
    }
}

impl RelayedVote {
    pub fn id(&self) -> EntryId {
        match self {
            Self::Transaction(digest) => EntryId::Transaction(*digest),
            Self::Unlock { request, .. } => EntryId::Unlock(*request),
        }
    }

    pub fn statement(&self) -> Statement {
        match self {
            Self::Transaction(digest) => Statement::Transaction(*digest),
            Self::Unlock { request, admitted } => {
                Statement::Unlock { request: *request, admitted: admitted.iter().map(Certificate::digest).collect() }
            }
        }
    }

    pub(crate) fn admitted(&self) -> &[Certificate] {
        match self {
            Self::Transaction(_) => &[],
            Self::Unlock { admitted, .. } => admitted,
        }
    }

    /// What the certificates that it lists take in memory.
    pub(crate) fn list_bytes(&self) -> usize {
        self.admitted().iter().map(|listed| encoded_len(listed) + listed.transaction.footprint()).sum()
    }
}
