//! A transaction's way to finality: votes, a certificate, effects. With relay, validators make the certificate.

use super::{
    Found, Step, Task, discard, done,
    fetch::{self, FetchCertificate},
};
use crate::{
    Error, Finalized, Path,
    driver::{
        Output,
        context::{Context, Errand},
        objections::{self, Objections},
        tally::Tally,
    },
};
use cuttlefish_crypto::{Epoch, Signers, ValidatorIndex};
use cuttlefish_protocol::{
    Certificate, Effects, Invalid, Quorum, Refusal, SignedTransaction, Statement, Transaction, Vote, Witness,
    wire::{Proof, Read, Request, Response},
};

pub struct Execute {
    transaction: Transaction,
    /// Without one, the transaction cannot be voted on again in a later epoch.
    witness: Option<Witness>,
    certificate: Option<Certificate>,
    phase: Phase,
    effects: Tally<Effects>,
    objections: Objections,
}

enum Phase {
    Voting {
        votes: Vec<Vote>,
        voters: Signers,
    },
    Certified,
    /// The certificate's epoch is over: it has run, or never will.
    Lapsed,
}

impl Execute {
    pub fn transaction(signed: SignedTransaction) -> Self {
        Self::new(signed.transaction, Some(signed.witness), None)
    }

    pub fn certificate(certificate: Certificate) -> Self {
        Self::new(certificate.transaction.clone(), None, Some(certificate))
    }

    fn new(transaction: Transaction, witness: Option<Witness>, certificate: Option<Certificate>) -> Self {
        let (effects, objections) = Default::default();
        Self { transaction, witness, certificate, phase: Phase::Certified, effects, objections }
    }

    fn enter(&mut self, phase: Phase, request: Request, cx: &mut Context) {
        (self.phase, self.objections) = (phase, Objections::default());
        cx.ask_all(request);
    }

    fn submit(&mut self, certificate: Certificate, cx: &mut Context) {
        self.certificate = Some(certificate.clone());
        self.enter(Phase::Certified, Request::Certificate(certificate), cx);
    }

    fn handle_vote(&mut self, member: ValidatorIndex, epoch: Epoch, vote: Vote, cx: &mut Context) -> Step {
        cx.note_epoch(member, epoch);
        let Phase::Voting { votes, voters } = &mut self.phase else { return discard(member, cx) };
        let statement = Statement::Transaction(self.transaction.digest());
        if epoch != cx.epoch() || vote.verify(&statement, member, cx.committee(), &cx.world.verifier).is_err() {
            return discard(member, cx);
        }
        if voters.insert(member) {
            votes.push(vote);
        }
        if cx.committee().is_quorum(*voters) {
            let votes = Quorum::new(std::mem::take(votes), cx.committee());
            self.submit(Certificate { epoch, transaction: self.transaction.clone(), votes }, cx);
        }
        None
    }

    /// Takes the certificate that a validator made of relayed votes, and hands it to those who could not make one.
    /// The others' answers are on their way, so they are not asked again.
    fn adopt(&mut self, votes: Quorum, cx: &mut Context) {
        let Phase::Voting { voters, .. } = self.phase else { return };
        let certificate = Certificate { epoch: cx.epoch(), transaction: self.transaction.clone(), votes };
        let Ok(verified) = certificate.verify(cx.committee(), &cx.world.verifier) else { return };
        let certificate = self.certificate.insert(verified.into_inner());
        (self.phase, self.objections) = (Phase::Certified, Objections::default());
        cx.round.replace(Request::Certificate(certificate.clone()));
        voters.iter().for_each(|member| cx.retry(member));
    }

    fn handle_effects(
        &mut self,
        member: ValidatorIndex,
        effects: Effects,
        proof: Proof,
        ordered: bool,
        cx: &mut Context,
    ) -> Step {
        if effects.transaction != self.transaction.digest() {
            return discard(member, cx);
        }
        let (effects, proof, path) = self.effects.add(member, effects, proof, ordered, cx)?;
        let path = if self.transaction.has_shared_inputs() { Path::Consensus } else { path };
        let certificate = self.certificate.take();
        certificate.iter().for_each(|certificate| cx.world.recent.insert(certificate, &effects));
        done(Output::Finalized(Box::new(Finalized { effects, proof, path, certificate })))
    }

    fn review_votes(&mut self, voters: Signers, cx: &mut Context) -> Option<Error> {
        let have_run_it = self.effects.voters();
        if !cx.committee().blocks_quorum(have_run_it) {
            let verdict = self.objections.review(self.transaction.has_shared_inputs(), cx);
            if let Some(error) = verdict.or_else(|| self.objections.review_locks(voters.union(have_run_it), cx)) {
                return Some(error);
            }
        }
        if !have_run_it.is_empty() {
            // Those who ran it vote no more. Get their certificate, or else wait until all have run it.
            if cx.round.due(cx.now()).overlaps(have_run_it) {
                cx.spawn(Errand::OwnCertificate, FetchCertificate::Of(self.transaction.digest()));
            }
            voters.union(have_run_it).iter().for_each(|member| cx.retry(member));
        }
        fetch::help_laggards(self.transaction.inputs.iter().filter_map(|input| input.reference()), cx);
        None
    }
}

impl Task for Execute {
    fn begin(&mut self, cx: &mut Context) -> Step {
        let (ours, theirs) = (cx.committee().chain(), self.transaction.chain);
        if ours != theirs {
            return Some(Err(Invalid::WrongChain { ours, theirs }.into()));
        }
        self.effects = Tally::default();
        match (self.certificate.clone().filter(|certificate| certificate.epoch >= cx.epoch()), self.witness.clone()) {
            (Some(certificate), _) => self.submit(certificate, cx),
            (None, Some(witness)) => {
                self.phase = Phase::Voting { votes: Vec::new(), voters: Signers::default() };
                self.objections = Objections::default();
                let signed = SignedTransaction { transaction: self.transaction.clone(), witness };
                cx.ask_for_votes(Request::RelayedTransaction(signed));
            }
            (None, None) => {
                let read = Read::Outcome(self.transaction.digest());
                self.enter(Phase::Lapsed, Request::Read { epoch: cx.epoch(), read }, cx);
            }
        }
        None
    }

    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        match response {
            Response::Vote { epoch, vote } => self.handle_vote(member, epoch, vote, cx),
            Response::Effects { effects, proof, ordered } => self.handle_effects(member, effects, proof, ordered, cx),
            Response::Certified { effects, proof, ordered, votes } => {
                self.adopt(votes, cx);
                self.handle_effects(member, effects, proof, ordered, cx)
            }
            _ => discard(member, cx),
        }
    }

    fn handle_refusal(&mut self, member: ValidatorIndex, refusal: Refusal, cx: &mut Context) {
        if !objections::fits(&refusal, &self.transaction) {
            return cx.retry(member);
        }
        objections::probe(member, &refusal, cx);
        cx.round.note_refusal(member, refusal, cx.world.now);
    }

    fn handle_errand(&mut self, errand: Errand, found: Result<Found, Error>, cx: &mut Context) -> Step {
        match (errand, found.ok()?) {
            (Errand::Probe(_, by), Found::Output(output)) if by == self.transaction.digest() => return done(output),
            (Errand::Probe(..), Found::Output(output)) => {
                return objections::superseded(output, self.transaction.owned_inputs()).map(Err);
            }
            (Errand::OwnCertificate, Found::Certificate(certificate)) if !matches!(self.phase, Phase::Certified) => {
                self.submit(certificate, cx);
            }
            (Errand::ParentCertificate(id), Found::Certificate(certificate)) => fetch::pass_on(id, &certificate, cx),
            _ => {}
        }
        None
    }

    fn review(&mut self, cx: &mut Context) -> Step {
        let error = match self.phase {
            Phase::Voting { voters, .. } => self.review_votes(voters, cx),
            Phase::Certified => self.objections.review(self.transaction.has_shared_inputs(), cx),
            Phase::Lapsed => objections::nobody_knows(cx).then(|| Error::EpochEnded { current: cx.epoch() }),
        };
        error.map(Err)
    }
}
