use cuttlefish_crypto::{Committee, CommitteeSignature, PublicKey, Signers, Verifier};
use cuttlefish_protocol::Checkpoint;
use std::collections::BTreeMap;

/// Each sender's first signature on one sequence number. `None` once it has proved false.
#[derive(Default)]
pub(super) struct Tally(BTreeMap<PublicKey, Option<CommitteeSignature>>);

impl Tally {
    pub fn add(&mut self, from: PublicKey, signature: CommitteeSignature) {
        self.0.entry(from).or_insert(Some(signature));
    }

    pub fn of(&self, sender: &PublicKey) -> Option<&CommitteeSignature> {
        self.0.get(sender)?.as_ref()
    }

    /// Checks the aggregate alone, and single signatures only if that fails.
    pub fn certify(
        &mut self,
        ours: &Checkpoint,
        committee: &Committee,
        verifier: &Verifier,
    ) -> Option<CommitteeSignature> {
        let payload = ours.payload(committee);
        let valid = |sum: &CommitteeSignature| verifier.verify_quorum(committee, &payload, sum).is_ok();
        self.discard(|from, signature| committee.index_of(from).map(Signers::only) != Some(signature.signers()));
        if !committee.is_quorum(self.0.values().flatten().fold(Signers::default(), |all, one| all.union(one.signers())))
        {
            return None;
        }
        self.aggregate().filter(valid).or_else(|| {
            self.discard(|_, signature| verifier.verify(committee, &payload, signature).is_err());
            self.aggregate().filter(valid)
        })
    }

    fn aggregate(&self) -> Option<CommitteeSignature> {
        CommitteeSignature::combine(self.0.values().flatten())
    }

    fn discard(&mut self, is_false: impl Fn(&PublicKey, &CommitteeSignature) -> bool) {
        for (from, signature) in &mut self.0 {
            signature.take_if(|signature| is_false(from, signature));
        }
    }
}
