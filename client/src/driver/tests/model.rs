//! A validator without consensus or a disk, for tests to bend.

use cuttlefish_crypto::{Committee, Signer};
use cuttlefish_protocol::{
    Certificate, CertifiedCheckpoint, Effects, Fact, Inclusion, NoOp, Object, ObjectId, ObjectRef, Receipt, Refusal,
    SignedTransaction, Spend, Statement, TxDigest, UnlockDigest, UnlockOutcome, UnlockRequest, UnlockVote, Vote,
    execution::Action,
    wire::{Answer, ObjectReport, Phase, Proof, Query, Read, Request, Response, ValidatorStatus},
};
use std::collections::BTreeMap;

pub const PAGE_OBJECTS: usize = 3;

#[derive(Clone)]
pub struct Model {
    pub signer: Signer,
    pub committee: Committee,
    pub objects: BTreeMap<ObjectId, Object>,
    pub locks: BTreeMap<ObjectRef, SignedTransaction>,
    pub effects: BTreeMap<TxDigest, Effects>,
    pub receipts: BTreeMap<UnlockDigest, Receipt>,
    pub certificates: BTreeMap<TxDigest, Certificate>,
    /// Each with the facts that it holds.
    pub epoch_ends: Vec<(CertifiedCheckpoint, Vec<Fact>)>,
    /// Signs nothing, though it is a member.
    pub is_following: bool,
}

impl Model {
    pub fn new(signer: Signer, committee: Committee) -> Self {
        let (objects, locks, effects, receipts, certificates, epoch_ends) = Default::default();
        Self { signer, committee, objects, locks, effects, receipts, certificates, epoch_ends, is_following: false }
    }

    pub fn answer(&mut self, request: Request) -> Option<Response> {
        Some(self.try_answer(request).unwrap_or_else(Response::Refused))
    }

    pub fn vote(&self, statement: Statement) -> Vote {
        Vote::sign_all([&statement], &self.committee, &self.signer).unwrap().remove(0)
    }

    pub fn vouch_for(&self, effects: Effects) -> Response {
        let proof = self.proof(Statement::Effects(effects.digest()), Fact::Effects(effects.digest()));
        Response::Effects { effects, proof, ordered: false }
    }

    pub fn run(&mut self, action: Action) -> Effects {
        let run = action.execute(|input| self.objects.get(&input.id()).cloned()).unwrap();
        self.objects.extend(run.written.into_iter().map(|object| (object.id, object)));
        self.effects.insert(action.digest(), run.effects.clone());
        run.effects
    }

    fn try_answer(&mut self, request: Request) -> Result<Response, Refusal> {
        let known = match &request {
            Request::Transaction(signed) => self.outcome(&signed.transaction.digest()),
            Request::Certificate(certificate) => self.outcome(&certificate.digest()),
            Request::Outcome(digest) | Request::Read { read: Read::Outcome(digest), .. } => self.outcome(digest),
            Request::Unlock(signed) => self.receipt(&signed.request.digest()),
            Request::Receipt(digest) | Request::Read { read: Read::Receipt(digest), .. } => self.receipt(digest),
            _ => None,
        };
        let current = self.committee.epoch();
        let signs_in = |epoch| match self.committee.index_of(&self.signer.key()) {
            _ if epoch != current => Err(Refusal::WrongEpoch { current }),
            Some(_) if !self.is_following => Ok(()),
            _ => Err(Refusal::NotSigning { current }),
        };
        match (known, request) {
            (Some(response), _) => Ok(response),
            (_, Request::Transaction(signed)) => signs_in(current).and_then(|()| self.lock(signed)),
            (_, Request::Certificate(certificate)) => {
                signs_in(certificate.epoch)?;
                self.require_live(certificate.transaction.owned_inputs())?;
                let certificate = certificate.verify(&self.committee, self.signer.verifier())?.into_inner();
                self.certificates.insert(certificate.digest(), certificate.clone());
                let effects = self.run(Action::User(certificate.transaction));
                Ok(self.vouch_for(effects))
            }
            (_, Request::Unlock(signed)) => {
                signs_in(signed.request.epoch)?;
                self.require_live(&signed.request.keys)?;
                let vote = self.vote(Statement::Unlock { request: signed.request.digest(), admitted: Vec::new() });
                Ok(Response::UnlockVote(UnlockVote { admitted: Vec::new(), vote }))
            }
            (_, Request::UnlockCertificate(unlock)) => {
                signs_in(unlock.request.epoch)?;
                let unlock = unlock.verify(&self.committee, self.signer.verifier())?;
                self.release(&unlock.request);
                self.receipt(&unlock.request.digest()).ok_or(Refusal::Pending)
            }
            (_, Request::Read { epoch, read }) => signs_in(epoch).and_then(|()| self.try_answer(read.without_epoch())),
            (_, Request::Query(query)) => self.query(query).map(Response::Answer).ok_or(Refusal::Unknown),
            _ => Err(Refusal::Unknown),
        }
    }

    fn lock(&mut self, signed: SignedTransaction) -> Result<Response, Refusal> {
        let key = *signed.transaction.gas_coin();
        self.require_live([&key])?;
        let holder = self.locks.entry(key).or_insert_with(|| signed.clone()).clone();
        if holder != signed {
            return Err(Refusal::Locked { keys: vec![key], rival: Box::new(holder) });
        }
        Ok(Response::Vote {
            epoch: self.committee.epoch(),
            vote: self.vote(Statement::Transaction(signed.transaction.digest())),
        })
    }

    fn release(&mut self, request: &UnlockRequest) {
        if self.receipts.contains_key(&request.digest()) {
            return;
        }
        let effects =
            self.run(Action::NoOp(NoOp { request: request.digest(), keys: request.keys.clone(), gas: request.gas.id }));
        let spend = |key: &ObjectRef| Spend { key: *key, transaction: effects.transaction, effects: effects.digest() };
        let receipt = Receipt {
            request: request.digest(),
            outcome: UnlockOutcome::Released,
            spends: request.keys.iter().map(spend).collect(),
            no_op: Some(effects.transaction),
            fee: effects.fee,
        };
        self.receipts.insert(request.digest(), receipt);
    }

    fn require_live<'a>(&self, keys: impl IntoIterator<Item = &'a ObjectRef>) -> Result<(), Refusal> {
        keys.into_iter().try_for_each(|key| match self.objects.get(&key.id) {
            Some(object) if object.reference() == *key => Ok(()),
            Some(object) if object.version >= key.version => {
                let spender = self.effects.values().find(|effects| effects.consumed.contains(key));
                Err(Refusal::Spent { key: *key, by: spender.map(|effects| effects.transaction), settled: true })
            }
            _ => Err(Refusal::Missing { id: key.id }),
        })
    }

    fn outcome(&self, digest: &TxDigest) -> Option<Response> {
        Some(self.vouch_for(self.effects.get(digest)?.clone()))
    }

    fn receipt(&self, digest: &UnlockDigest) -> Option<Response> {
        let receipt = self.receipts.get(digest)?.clone();
        let proof = self.proof(Statement::Receipt(receipt.digest()), Fact::Receipt(receipt.digest()));
        let effects = receipt.no_op.iter().map(|no_op| self.effects[no_op].clone()).collect();
        Some(Response::Receipt { receipt, proof, effects })
    }

    fn proof(&self, statement: Statement, fact: Fact) -> Proof {
        let included = self.epoch_ends.iter().find_map(|(checkpoint, facts)| {
            let path = Fact::tree(facts).path(facts.iter().position(|listed| *listed == fact)?);
            Some(Proof::Checkpoint(Box::new(Inclusion { checkpoint: checkpoint.clone(), path })))
        });
        included.unwrap_or_else(|| Proof::Vote { epoch: self.committee.epoch(), vote: self.vote(statement) })
    }

    fn query(&self, query: Query) -> Option<Answer> {
        Some(match query {
            Query::Status => Answer::Status(ValidatorStatus {
                epoch: self.committee.epoch(),
                phase: if self.is_following { Phase::Following } else { Phase::Open },
                round: 0,
                built: 0,
                certified: 0,
                earliest: 1,
                transactions: 0,
                unsettled: 0,
            }),
            Query::Object(id) => Answer::Object(ObjectReport {
                object: self.objects.get(&id).cloned(),
                settled: true,
                holds: Vec::new(),
            }),
            Query::Owned { holder, after } => {
                let held =
                    self.objects.values().filter(|object| object.holder() == Some(holder) && Some(object.id) > after);
                let objects: Vec<_> = held.take(PAGE_OBJECTS).cloned().collect();
                Answer::Owned { more: objects.get(PAGE_OBJECTS - 1).map(|last| last.id), objects }
            }
            Query::Certificate(digest) => Answer::Certificate(self.certificates.get(&digest)?.clone()),
            Query::EpochEnds { from } => Answer::EpochEnds(
                self.epoch_ends.iter().skip(from.0 as usize).take(2).map(|(end, _)| end.clone()).collect(),
            ),
            _ => return None,
        })
    }
}
