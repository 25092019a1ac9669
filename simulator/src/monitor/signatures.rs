//! Remembers what each honest key has signed, through crashes and wipes, and looks for two things that conflict.

use super::Ledger;
use crate::violation::{Verdict, require};
use cuttlefish_consensus::{Message, messages::Slot};
use cuttlefish_cores::PeerMessage;
use cuttlefish_crypto::{CommitteeSignature, Digest, Epoch, PublicKey};
use cuttlefish_protocol::{Certificate, Effects, EntryId, ObjectRef, Transaction, TxDigest, UnlockRequest};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Signatures {
    on_refs: BTreeMap<(PublicKey, Epoch, ObjectRef), OnRef>,
    headers: BTreeMap<(PublicKey, Epoch, Slot), Digest>,
    checkpoints: BTreeMap<(PublicKey, u64), CommitteeSignature>,
}

/// What one validator has signed about one ref in one epoch.
#[derive(Default)]
struct OnRef {
    vote: Option<Transaction>,
    fast_effects: Option<Effects>,
    /// The certificate on this ref, if any, that its first unlock vote listed.
    listed: Option<Option<TxDigest>>,
}

impl Signatures {
    pub fn observe_vote(&mut self, signer: PublicKey, epoch: Epoch, voted: &Transaction, ledger: &Ledger) -> Verdict {
        for key in voted.owned_inputs() {
            let before = self.on_refs.entry((signer, epoch, *key)).or_default().vote.replace(voted.clone());
            if let Some(first) = before.filter(|first| first != voted) {
                let is_void = ledger.is_dead(EntryId::Transaction(first.digest()), first.owned_inputs());
                require!(is_void, NoEquivocation, "{signer:?} voted for {first:?} and {voted:?} on {key:?}");
            }
        }
        Ok(())
    }

    pub fn observe_unlock_vote(
        &mut self,
        signer: PublicKey,
        request: &UnlockRequest,
        admitted: &[Certificate],
        ledger: &Ledger,
    ) -> Verdict {
        for key in &request.keys {
            let signed = self.on_refs.entry((signer, request.epoch, *key)).or_default();
            let listed = admitted.iter().find(|it| it.transaction.consumes(key)).map(Certificate::digest);
            if let Some(run) = signed.fast_effects.as_ref().filter(|run| Some(run.transaction) != listed) {
                let digest = run.transaction;
                require!(
                    is_dead(run, ledger),
                    NoEquivocation,
                    "{signer:?} ran {digest:?}, and left it out of an unlock vote"
                );
            }
            signed.listed.get_or_insert(listed);
        }
        Ok(())
    }

    pub fn observe_effects(
        &mut self,
        signer: PublicKey,
        epoch: Epoch,
        effects: &Effects,
        is_settled: bool,
        ledger: &Ledger,
    ) -> Verdict {
        let digest = effects.transaction;
        for key in &effects.consumed {
            let signed = self.on_refs.entry((signer, epoch, *key)).or_default();
            if let Some(first) = signed.fast_effects.as_ref().filter(|first| *first != effects) {
                let rival = first.transaction;
                require!(
                    is_dead(first, ledger),
                    NoEquivocation,
                    "{signer:?} signed effects of {rival:?} and {digest:?} on {key:?}"
                );
            }
            if !is_settled {
                let keeps_promise =
                    signed.listed.is_none_or(|listed| listed == Some(digest)) || is_dead(effects, ledger);
                require!(keeps_promise, NoEquivocation, "{signer:?} ran {digest:?} behind its unlock vote on {key:?}");
                signed.fast_effects = Some(effects.clone());
            }
        }
        Ok(())
    }

    pub fn observe_peer_message(&mut self, signer: PublicKey, message: &PeerMessage) -> Verdict {
        let (epoch, slot, digest) = match message {
            PeerMessage::Consensus { epoch, message: Message::Vote(vote) } => (*epoch, vote.slot, vote.digest),
            PeerMessage::Consensus { epoch, message: Message::Proposal { header, .. } } => {
                (*epoch, header.slot, header.digest())
            }
            PeerMessage::Consensus { .. } | PeerMessage::SignAgain { .. } | PeerMessage::Relay(_) => return Ok(()),
            PeerMessage::CheckpointSignature { sequence, signature } => {
                let first = self.checkpoints.entry((signer, *sequence)).or_insert_with(|| signature.clone());
                require!(first == signature, NoEquivocation, "{signer:?} signed two checkpoints {sequence}");
                return Ok(());
            }
        };
        let first = *self.headers.entry((signer, epoch, slot)).or_insert(digest);
        require!(first == digest, NoEquivocation, "{signer:?} signed two headers for {slot:?} of epoch {epoch}");
        Ok(())
    }
}

fn is_dead(run: &Effects, ledger: &Ledger) -> bool {
    ledger.is_dead(EntryId::Transaction(run.transaction), &run.consumed)
}
