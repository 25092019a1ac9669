use crate::{
    CertifiedCheckpoint, EventKey, Fact, ForeignChain, Inclusion, Invalid, ObjectId, limits::MAX_COMMITTEE_CHANGES,
};
use bytes::Bytes;
use cuttlefish_crypto::{ChainId, Committee, Digest, Epoch, Roster, Scheme, Verifier, encoding::at_most};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub emitter: ObjectId,
    pub topic: String,
    pub payload: Bytes,
}

impl Event {
    pub fn key(&self) -> EventKey {
        EventKey(Digest::of("event", &(self.emitter, &self.topic, Digest::of_bytes("event-payload", &self.payload))).0)
    }
}

/// Shows a chain that an event settled on another one, which its genesis registers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct EventProof {
    pub chain: ChainId,
    pub event: EventKey,
    /// The last checkpoint of each earlier epoch after which the committee changed, oldest first.
    #[serde(deserialize_with = "at_most::<_, _, MAX_COMMITTEE_CHANGES>")]
    pub changes: Vec<CertifiedCheckpoint>,
    pub inclusion: Inclusion,
}

impl EventProof {
    pub fn verify(&self, registered: &[ForeignChain], verifier: &Verifier) -> Result<(), Invalid> {
        let origin = registered.iter().find(|foreign| foreign.chain == self.chain);
        let mut roster = &origin.ok_or(Invalid::UnregisteredChain(self.chain))?.committee;
        let mut since = Epoch(0);
        for change in &self.changes {
            change.verify(&self.committee(roster, since, change)?, verifier)?;
            roster = change.checkpoint.next_committee.as_ref().ok_or(Invalid::CommitteeChanges)?;
            since = change.checkpoint.epoch.next();
        }
        let committee = self.committee(roster, since, &self.inclusion.checkpoint)?;
        self.inclusion.verify(&Fact::Event(self.event), &committee, verifier)
    }

    fn committee(&self, roster: &Roster, since: Epoch, signed: &CertifiedCheckpoint) -> Result<Committee, Invalid> {
        if signed.checkpoint.epoch < since {
            return Err(Invalid::CommitteeChanges);
        }
        Ok(Committee::new(self.chain, signed.checkpoint.epoch, Scheme::Bls, roster.clone()))
    }
}
