//! What anyone could prove final must stay so. It does not matter whether anyone did gather the signatures.

use super::{Finals, Ledger};
use crate::violation::{Verdict, require};
use cuttlefish_crypto::{Epoch, PublicKey, Signers};
use cuttlefish_protocol::{Effects, EffectsDigest, Entry, EntryId, Genesis, Receipt, TxDigest};
use std::collections::BTreeMap;

pub struct Finality {
    pub finals: Finals,
    byzantine: Vec<PublicKey>,
    signers: BTreeMap<(Epoch, EffectsDigest), Signers>,
    could_be_final: usize,
    /// Those that could be final, and have not been seen to settle.
    outstanding: Vec<(Epoch, Effects)>,
    /// What the driver told honest clients.
    reported_final: Vec<Effects>,
    reported_dead: Vec<TxDigest>,
}

impl Finality {
    pub fn new(genesis: &Genesis, byzantine: Vec<PublicKey>) -> Self {
        let (signers, could_be_final, outstanding, reported_final, reported_dead) = Default::default();
        Self {
            finals: Finals::at_genesis(genesis),
            byzantine,
            signers,
            could_be_final,
            outstanding,
            reported_final,
            reported_dead,
        }
    }

    pub fn observe_accusation(&self, lie: &cuttlefish_client::Lie) -> Verdict {
        require!(self.byzantine.contains(&lie.validator.key), Freshness, "a client says of an honest one that {lie}");
        Ok(())
    }

    pub fn could_be_final(&self) -> usize {
        self.could_be_final
    }

    pub fn observe_effects(&mut self, signer: PublicKey, epoch: Epoch, effects: &Effects, ledger: &Ledger) -> Verdict {
        let seat = ledger.committee_of(epoch).and_then(|committee| Some((committee, committee.index_of(&signer)?)));
        require!(seat.is_some(), NoEquivocation, "{signer:?} signed in epoch {epoch}, where it has no seat");
        let Some((committee, index)) = seat else { return Ok(()) };
        let byzantine = || self.byzantine.iter().filter_map(|key| committee.index_of(key)).collect();
        let signers = self.signers.entry((epoch, effects.digest())).or_insert_with(byzantine);
        let was_quorum = committee.is_quorum(*signers);
        if signers.insert(index) && !was_quorum && committee.is_quorum(*signers) {
            self.could_be_final += 1;
            self.finals.add(effects);
            self.outstanding.push((epoch, effects.clone()));
            return self.check(ledger);
        }
        Ok(())
    }

    /// A receipt is signed only once it has settled, so even one signature must be true.
    pub fn observe_receipt(&self, epoch: Epoch, receipt: &Receipt, ledger: &Ledger) -> Verdict {
        let settled = ledger.entry(&EntryId::Unlock(receipt.request));
        let is_true = matches!(settled, Some((Entry::Unlock(settled), when)) if settled == receipt && when == epoch);
        require!(is_true, Finality, "the signed receipt of unlock {:?} is not what settled", receipt.request);
        Ok(())
    }

    /// The ledger checks that all that settles is in a checkpoint of the same epoch.
    pub fn check(&mut self, ledger: &Ledger) -> Verdict {
        for (epoch, effects) in std::mem::take(&mut self.outstanding) {
            let digest = effects.transaction;
            let id = EntryId::Transaction(digest);
            if let Some((_, when)) = ledger.entry(&id) {
                require!(has_settled(&effects, ledger), Finality, "{digest:?} could be final, but settled otherwise");
                require!(when == epoch, Finality, "{digest:?} could be final in epoch {epoch}, but settled in {when}");
                continue;
            }
            require!(!ledger.is_dead(id, &effects.consumed), Finality, "{digest:?} could be final, but was reverted");
            let is_running = ledger.committee().epoch() == epoch;
            require!(is_running, Finality, "{digest:?} could be final, but epoch {epoch} ended without it");
            self.outstanding.push((epoch, effects));
        }
        Ok(())
    }

    pub fn report_final(&mut self, effects: Effects) {
        self.finals.add(&effects);
        self.reported_final.push(effects);
    }

    pub fn report_dead(&mut self, digest: TxDigest) {
        self.reported_dead.push(digest);
    }

    /// At the end of a run.
    pub fn check_reports(&self, ledger: &Ledger) -> Verdict {
        for effects in &self.reported_final {
            require!(
                has_settled(effects, ledger),
                Finality,
                "a client was told that {:?} is final",
                effects.transaction
            );
        }
        for digest in &self.reported_dead {
            let has_run = ledger.entry(&EntryId::Transaction(*digest)).is_some();
            require!(!has_run, Finality, "a client was told that {digest:?} is dead, but it settled");
        }
        Ok(())
    }
}

fn has_settled(effects: &Effects, ledger: &Ledger) -> bool {
    let entry = ledger.entry(&EntryId::Transaction(effects.transaction));
    matches!(entry, Some((Entry::Transaction { effects: settled, .. }, _)) if settled == effects)
}
