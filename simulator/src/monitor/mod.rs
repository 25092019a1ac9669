//! Watches all that honest validators write and sign, and checks the invariants. It decides nothing for them.

mod authority;
mod commits;
mod finality;
mod ledger;
mod pace;
mod reads;
mod records;
mod signatures;
mod terms;

pub use reads::Finals;

pub use pace::probe;
pub use records::decode;

use crate::{agenda::Micros, violation::Verdict};
use authority::Authority;
use commits::Commits;
use cuttlefish_cores::store::Write;
use cuttlefish_crypto::{Epoch, PublicKey};
use cuttlefish_protocol::{
    Certificate, Genesis, Transaction, UnlockRequest,
    wire::{Proof, Request, Response},
};
use finality::Finality;
use ledger::Ledger;
use pace::Pace;
use reads::Reads;
use records::Records;
use signatures::Signatures;
use terms::Terms;

pub struct Monitor {
    pub ledger: Ledger,
    pub commits: Commits,
    pub pace: Pace,
    pub signatures: Signatures,
    pub finality: Finality,
    pub authority: Authority,
    pub terms: Terms,
    pub reads: Reads,
}

impl Monitor {
    pub fn new(genesis: &Genesis, byzantine: Vec<PublicKey>) -> Self {
        Self {
            ledger: Ledger::new(genesis),
            commits: Commits::default(),
            pace: Pace::default(),
            signatures: Signatures::default(),
            finality: Finality::new(genesis, byzantine),
            terms: Terms::default(),
            reads: Reads::default(),
            authority: Authority::new(genesis),
        }
    }

    /// Settled state is a function of the order, so even a write that a crash then loses must agree with all others.
    pub fn observe_writes(&mut self, node: usize, writes: &[Write]) -> Verdict {
        let Records { holds, entries, checkpoints } = Records::read(writes);
        holds.iter().try_for_each(|hold| self.authority.check_hold(node, hold))?;
        let mut is_news = false;
        for (key, value) in entries {
            if let Some(settled) = self.ledger.observe_entry(node, key, value)? {
                is_news = true;
                self.authority.check_entry(&settled.entry, settled.epoch)?;
            }
        }
        for checkpoint in checkpoints {
            is_news |= self.ledger.observe_checkpoint(node, checkpoint)?;
        }
        if is_news { self.finality.check(&self.ledger) } else { Ok(()) }
    }

    pub fn observe_vote(&mut self, signer: PublicKey, epoch: Epoch, transaction: &Transaction) -> Verdict {
        self.authority.check_transaction(transaction)?;
        self.signatures.observe_vote(signer, epoch, transaction, &self.ledger)
    }

    pub fn observe_unlock_vote(
        &mut self,
        signer: PublicKey,
        request: &UnlockRequest,
        admitted: &[Certificate],
        now: Micros,
    ) -> Verdict {
        self.authority.check_unlock_vote(signer, request, now)?;
        self.signatures.observe_unlock_vote(signer, request, admitted, &self.ledger)
    }

    pub fn observe_answer(
        &mut self,
        signer: PublicKey,
        request: &Request,
        response: &Response,
        now: Micros,
    ) -> Verdict {
        let Self { ledger, signatures, finality, reads, .. } = self;
        match (request, response) {
            (Request::Transaction(signed) | Request::RelayedTransaction(signed), Response::Vote { epoch, .. }) => {
                self.observe_vote(signer, *epoch, &signed.transaction)
            }
            (Request::Unlock(signed) | Request::RelayedUnlock(signed), Response::UnlockVote(vote)) => {
                self.observe_unlock_vote(signer, &signed.request, &vote.admitted, now)
            }
            (
                _,
                Response::Effects { effects, proof: Proof::Vote { epoch, .. }, ordered }
                | Response::Certified { effects, proof: Proof::Vote { epoch, .. }, ordered, .. },
            ) => {
                signatures.observe_effects(signer, *epoch, effects, *ordered, ledger)?;
                finality.observe_effects(signer, *epoch, effects, ledger)
            }
            (_, Response::Receipt { receipt, proof: Proof::Vote { epoch, .. }, .. }) => {
                finality.observe_receipt(*epoch, receipt, ledger)
            }
            (_, Response::Answer(answer)) => {
                reads.observe(answer);
                Ok(())
            }
            _ => Ok(()),
        }
    }
}
