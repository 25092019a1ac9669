//! Completing quorums with the Byzantine validators' keys, whatever those validators say for themselves.

use crate::{cast::CAST, dice::Dice, scenario::Scenario};
use cuttlefish_crypto::{Committee, PublicKey, Signer, Signers};
use cuttlefish_protocol::{
    Certificate, Quorum, Statement, Transaction, UnlockCertificate, UnlockRequest, UnlockVote, Vote,
};
use std::collections::BTreeMap;

pub(super) struct Accomplices(BTreeMap<PublicKey, Signer>);

impl Accomplices {
    pub fn new(scenario: &Scenario) -> Self {
        let byzantine = scenario.validators.iter().filter(|validator| !validator.vices.is_empty());
        let signers =
            byzantine.map(|it| Signer::new(CAST.validators[it.identity].0.clone(), scenario.verifier.clone()));
        Self(signers.map(|signer| (signer.key(), signer)).collect())
    }

    pub fn has(&self, key: &PublicKey) -> bool {
        self.0.contains_key(key)
    }

    pub fn votes(&self, statement: &Statement, committee: &Committee) -> Vec<Vote> {
        self.0.values().filter_map(|signer| Vote::sign_all([statement], committee, signer)?.pop()).collect()
    }

    pub fn certify(
        &self,
        transaction: &Transaction,
        honest: &BTreeMap<PublicKey, Vote>,
        committee: &Committee,
    ) -> Option<Certificate> {
        let mut votes = self.votes(&Statement::Transaction(transaction.digest()), committee);
        votes.extend(honest.values().cloned());
        let votes = Some(Quorum::new(votes, committee)).filter(|votes| committee.is_quorum(votes.signers()))?;
        Some(Certificate { epoch: committee.epoch(), transaction: transaction.clone(), votes })
    }

    /// Takes no more honest votes than it needs, and mostly those that list the least. The accomplices list `invented`.
    pub fn certify_unlock(
        &self,
        request: &UnlockRequest,
        honest: &BTreeMap<PublicKey, UnlockVote>,
        invented: Option<Certificate>,
        committee: &Committee,
        dice: &mut Dice,
    ) -> Option<UnlockCertificate> {
        let admitted = Vec::from_iter(invented);
        let listed = admitted.iter().map(Certificate::digest).collect();
        let own = self.votes(&Statement::Unlock { request: request.digest(), admitted: listed }, committee);
        let own = own.into_iter().map(|vote| UnlockVote { admitted: admitted.clone(), vote });

        let mut honest = dice.shuffled(honest.values().cloned());
        if dice.percent(70) {
            honest.sort_by_key(|vote| vote.admitted.len());
        }
        let (mut chosen, mut signers) = (Vec::new(), Signers::default());
        for vote in own.chain(honest) {
            signers = signers.union(vote.vote.signers());
            chosen.push(vote);
            if committee.is_quorum(signers) {
                return Some(UnlockCertificate::new(request.clone(), chosen));
            }
        }
        None
    }
}
