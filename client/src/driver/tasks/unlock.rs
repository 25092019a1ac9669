//! An unlock's way to settlement: votes, an unlock certificate, a receipt, and the effects that it names.

use super::{FindOutcome, Found, Step, Task, discard, done, fetch};
use crate::{
    Error, Finality, Unlocked,
    driver::{
        Output,
        context::{Context, Errand},
        objections::{self, Objections},
        tally::Tally,
    },
};
use cuttlefish_crypto::{Signers, ValidatorIndex};
use cuttlefish_protocol::{
    Effects, Invalid, Receipt, Refusal, SignedUnlock, UnlockCertificate, UnlockDigest, UnlockVote,
    wire::{Read, Request, Response},
};
use std::collections::BTreeMap;

pub struct Unlock {
    digest: UnlockDigest,
    signed: Option<Box<SignedUnlock>>,
    phase: Phase,
    receipts: Tally<Receipt>,
    /// Unchecked until the receipt is final.
    offered: BTreeMap<ValidatorIndex, Vec<Effects>>,
    objections: Objections,
    superseded: Option<Error>,
}

enum Phase {
    Voting {
        votes: Vec<UnlockVote>,
        voters: Signers,
    },
    Certified,
    /// There is nothing to send, or its epoch is over.
    Asking,
    /// Waits for effects that did not come with the receipt.
    Settled(Box<Unlocked>),
}

impl Unlock {
    pub fn request(signed: Box<SignedUnlock>) -> Self {
        let digest = signed.request.digest();
        Self { signed: Some(signed), ..Self::receipt(digest) }
    }

    pub fn receipt(digest: UnlockDigest) -> Self {
        let (receipts, offered, objections) = Default::default();
        Self { digest, signed: None, phase: Phase::Asking, receipts, offered, objections, superseded: None }
    }

    fn enter(&mut self, phase: Phase, request: Request, cx: &mut Context) {
        (self.phase, self.objections) = (phase, Objections::default());
        cx.ask_all(request);
    }

    fn handle_vote(&mut self, member: ValidatorIndex, vote: UnlockVote, cx: &mut Context) -> Step {
        let (Phase::Voting { votes, voters }, Some(signed)) = (&mut self.phase, &self.signed) else {
            return discard(member, cx);
        };
        let request = &signed.request;
        cx.note_epoch(member, request.epoch);
        if request.epoch != cx.epoch() || vote.verify(request, member, cx.committee(), &cx.world.verifier).is_err() {
            return discard(member, cx);
        }
        if voters.insert(member) {
            votes.push(vote);
        }
        if cx.committee().is_quorum(*voters) {
            let certificate = UnlockCertificate::new(request.clone(), std::mem::take(votes));
            self.enter(Phase::Certified, Request::UnlockCertificate(certificate), cx);
        }
        None
    }

    fn settle(&mut self, receipt: Receipt, proof: Finality, cx: &mut Context) {
        let mut effects: Vec<Effects> = Vec::new();
        for spend in &receipt.spends {
            if effects.iter().any(|known| known.transaction == spend.transaction) {
                continue;
            }
            let named = |offer: &&Effects| offer.transaction == spend.transaction && offer.digest() == spend.effects;
            match self.offered.values().flatten().find(named) {
                Some(offer) => effects.push(offer.clone()),
                None => cx.spawn(Errand::Effects(spend.transaction), FindOutcome::new(spend.transaction)),
            }
        }
        cx.round.stop();
        self.phase = Phase::Settled(Box::new(Unlocked { receipt, proof, effects }));
    }

    fn review_refusals(&mut self, cx: &mut Context) -> Option<Error> {
        // A liar could name this unlock's own no-op, so proof alone does not show that the unlock failed.
        if self.superseded.is_some() && objections::is_spent_for_certain(cx) {
            return self.superseded.take();
        }
        let request = &self.signed.as_ref()?.request;
        let shared = request.replacement.as_ref().is_some_and(|replacement| replacement.has_shared_inputs());
        if let Some(error) = self.objections.review(shared, cx) {
            return Some(error);
        }
        if let Phase::Voting { voters, .. } = self.phase {
            // If a key is spent or the unlock has settled somewhere, those who voted will soon say so too.
            let spent = cx.round.refusing(|refusal| matches!(refusal, Refusal::Spent { .. }));
            if !spent.union(self.receipts.voters()).is_empty() {
                voters.iter().for_each(|member| cx.retry(member));
            }
            fetch::help_laggards(request.keys.iter(), cx);
        }
        None
    }
}

impl Task for Unlock {
    fn begin(&mut self, cx: &mut Context) -> Step {
        if matches!(self.phase, Phase::Settled(_)) {
            return None;
        }
        (self.receipts, self.offered) = Default::default();
        match self.signed.clone() {
            Some(signed) if signed.request.chain != cx.committee().chain() => {
                let (ours, theirs) = (cx.committee().chain(), signed.request.chain);
                return Some(Err(Invalid::WrongChain { ours, theirs }.into()));
            }
            Some(signed) if signed.request.epoch >= cx.epoch() => {
                self.phase = Phase::Voting { votes: Vec::new(), voters: Signers::default() };
                self.objections = Objections::default();
                cx.ask_for_votes(Request::RelayedUnlock(signed));
            }
            _ => self.enter(Phase::Asking, Request::Read { epoch: cx.epoch(), read: Read::Receipt(self.digest) }, cx),
        }
        None
    }

    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        match response {
            Response::UnlockVote(vote) => self.handle_vote(member, vote, cx),
            Response::Receipt { receipt, proof, effects } if receipt.request == self.digest => {
                self.offered.insert(member, effects);
                let (receipt, proof, _) = self.receipts.add(member, receipt, proof, true, cx)?;
                self.settle(receipt, proof, cx);
                None
            }
            _ => discard(member, cx),
        }
    }

    fn handle_refusal(&mut self, member: ValidatorIndex, refusal: Refusal, cx: &mut Context) {
        if self.superseded.is_none() {
            objections::probe(member, &refusal, cx);
        }
        cx.round.note_refusal(member, refusal, cx.world.now);
    }

    fn handle_errand(&mut self, errand: Errand, found: Result<Found, Error>, cx: &mut Context) -> Step {
        match (errand, found, &mut self.phase) {
            (Errand::Effects(_), Ok(Found::Output(Output::Finalized(spender))), Phase::Settled(unlocked)) => {
                unlocked.effects.push(spender.effects);
            }
            (Errand::Effects(_), Err(error), _) if error != Error::Unknown => return Some(Err(error)),
            (Errand::Probe(..), Ok(Found::Output(output)), _) => {
                let proof = objections::superseded(output, self.signed.as_ref()?.request.keys.iter());
                self.superseded = self.superseded.take().or(proof);
            }
            (Errand::ParentCertificate(id), Ok(Found::Certificate(parent)), _) => fetch::pass_on(id, &parent, cx),
            _ => {}
        }
        None
    }

    fn review(&mut self, cx: &mut Context) -> Step {
        match &self.phase {
            Phase::Voting { .. } | Phase::Certified => self.review_refusals(cx).map(Err),
            Phase::Asking if !objections::nobody_knows(cx) => None,
            Phase::Asking if self.signed.is_some() => Some(Err(Error::EpochEnded { current: cx.epoch() })),
            Phase::Asking => Some(Err(Error::Unknown)),
            Phase::Settled(_) if cx.has_errand(|errand| matches!(errand, Errand::Effects(_))) => None,
            Phase::Settled(unlocked) => done(Output::Unlocked(unlocked.clone())),
        }
    }
}
