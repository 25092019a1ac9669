//! Checks that each receipt agrees with what ran, and that each no-op belongs to an unlock.

use cuttlefish_crypto::{Digest, encoding::encoded_len};
use cuttlefish_protocol::{
    Amount, Checkpoint, Effects, EffectsDigest, Entry, NoOp, ObjectRef, Receipt, TxDigest, UnlockDigest, UnlockOutcome,
    execution::Action,
    limits::{CHECKPOINT_BYTES, MAX_CHECKPOINT_ENTRIES},
};
use std::collections::{HashMap, HashSet};

/// An epoch can have millions of spends, so only this much is kept of each.
type Fingerprint = [u8; 20];

#[derive(Clone, Copy, PartialEq)]
enum Spender {
    User,
    NoOp,
}

/// Of one epoch. A quorum saw each key of an unlock unspent in its epoch, so whatever spent it is of that epoch too.
#[derive(Default)]
pub(super) struct Receipts {
    spends: HashMap<Fingerprint, Spender>,
    unlocks: HashSet<UnlockDigest>,
    /// The last entry and its fee, if it is a no-op. Its receipt must come next.
    no_op: Option<(NoOp, Amount)>,
}

impl Receipts {
    pub fn add_transaction(&mut self, action: &Action, effects: &Effects) -> Result<(), String> {
        self.require_no_open_no_op()?;
        let spender = match action {
            Action::User(_) => Spender::User,
            Action::NoOp(no_op) => {
                self.no_op = Some((no_op.clone(), effects.fee));
                Spender::NoOp
            }
        };
        let digest = effects.digest();
        for key in &effects.consumed {
            self.spends.insert(fingerprint(key, effects.transaction, digest), spender);
        }
        Ok(())
    }

    pub fn add_receipt(&mut self, receipt: &Receipt) -> Result<(), String> {
        let request = receipt.request;
        if !self.unlocks.insert(request) {
            return Err(format!("unlock {request} settles twice"));
        }
        self.check_no_op(receipt).map_err(|cause| format!("the receipt of unlock {request} {cause}"))?;

        let mut by_a_user = false;
        for spend in &receipt.spends {
            let Some(spender) = self.spends.get(&fingerprint(&spend.key, spend.transaction, spend.effects)) else {
                return Err(format!("the receipt of unlock {request} is wrong about what spent object {}", spend.key));
            };
            by_a_user |= *spender == Spender::User;
        }
        if by_a_user == (receipt.outcome == UnlockOutcome::Released) {
            return Err(format!("the outcome of unlock {request} is not \"{}\"", receipt.outcome));
        }
        Ok(())
    }

    /// Only a checkpoint that is cut for its size can come between a no-op and its receipt.
    pub fn end_checkpoint(&mut self, checkpoint: &Checkpoint, entries: &[Entry]) -> Result<(), String> {
        let is_full = || {
            entries.len() >= MAX_CHECKPOINT_ENTRIES
                || entries.iter().map(encoded_len).sum::<usize>() >= CHECKPOINT_BYTES
        };
        if checkpoint.next_committee.is_some() {
            return std::mem::take(self).require_no_open_no_op();
        }
        if self.no_op.is_some() && !is_full() {
            return self.require_no_open_no_op();
        }
        Ok(())
    }

    fn check_no_op(&mut self, receipt: &Receipt) -> Result<(), &'static str> {
        let ran = self.no_op.take();
        if receipt.no_op != ran.as_ref().map(|(no_op, _)| no_op.digest()) {
            return Err("names another no-op than ran");
        }
        if receipt.fee != ran.as_ref().map_or(Amount::ZERO, |(_, fee)| *fee) {
            return Err("states another fee than was paid");
        }
        let Some((no_op, _)) = ran else { return Ok(()) };
        if no_op.request != receipt.request {
            return Err("names the no-op of another unlock");
        }
        if !no_op.keys.iter().all(|key| receipt.spends.iter().any(|spend| spend.key == *key)) {
            return Err("leaves out a key that its no-op moved");
        }
        Ok(())
    }

    fn require_no_open_no_op(&self) -> Result<(), String> {
        match &self.no_op {
            Some((no_op, _)) => Err(format!("no-op {} is not followed by the receipt of its unlock", no_op.digest())),
            None => Ok(()),
        }
    }
}

/// Leaves out the key's digest: a key that was an undone output shares only its version with the one that was spent.
fn fingerprint(key: &ObjectRef, transaction: TxDigest, effects: EffectsDigest) -> Fingerprint {
    let digest = Digest::of("audited-spend", &(key.id, key.version, transaction, effects));
    std::array::from_fn(|place| digest.0[place])
}
