//! The moves of a client, honest or not, that the tests are written in.

use crate::net::{A, ALL, Orderable, TestNet, User, Z};
use cuttlefish_cores::Item;
use cuttlefish_crypto::{Epoch, ValidatorIndex, Verifier};
use cuttlefish_protocol::{
    Address, Amount, Argument, Certificate, Command, Effects, Entry, EntryId, Input, Object, ObjectId, ObjectRef,
    Quorum, Receipt, Refusal, SignedTransaction, SignedUnlock, Statement, Transaction, TransactionData,
    UnlockCertificate, UnlockRequest, UnlockRequestData, UnlockVote, Vote, Witness,
    wire::{Answer, Hold, Order, Phase, Query, Request, Response, ValidatorStatus},
};
use std::sync::Arc;

impl From<&Certificate> for Orderable {
    fn from(certificate: &Certificate) -> Self {
        Self(Item::Certificates(vec![Arc::new(certificate.clone())]))
    }
}

impl From<&UnlockCertificate> for Orderable {
    fn from(unlock: &UnlockCertificate) -> Self {
        Self(Item::Unlock(Arc::new(unlock.clone())))
    }
}

pub fn give(input: u16, to: User) -> Command {
    Command::Transfer { object: Argument::Input(input), to: to.address() }
}

pub fn refusal(response: Response) -> Refusal {
    match response {
        Response::Refused(refusal) => refusal,
        other => panic!("expected a refusal, got {other:?}"),
    }
}

impl TestNet {
    pub fn owned_at(&mut self, index: usize, holder: Address) -> Vec<Object> {
        let (mut all, mut after) = (Vec::new(), None);
        loop {
            let Answer::Owned { objects, more } = self.query(index, Query::Owned { holder, after }) else { panic!() };
            all.extend(objects);
            after = more;
            if more.is_none() {
                return all;
            }
        }
    }

    pub fn coins<const N: usize>(&mut self, user: User) -> [Object; N] {
        let coins = self.owned_at(A, user.address()).into_iter().filter(|object| object.coin().is_some());
        coins.take(N).collect::<Vec<_>>().try_into().unwrap()
    }

    pub fn object_at(&mut self, index: usize, id: ObjectId) -> Object {
        let Answer::Object(report) = self.query(index, Query::Object(id)) else { panic!() };
        report.object.unwrap()
    }

    /// The object, on which all running validators must agree.
    pub fn everywhere(&mut self, id: ObjectId) -> Object {
        let copies: Vec<_> = self.running().into_iter().map(|index| self.object_at(index, id)).collect();
        assert!(copies.iter().all(|copy| *copy == copies[0]), "validators disagree: {copies:?}");
        copies[0].clone()
    }

    pub fn holds_at(&mut self, index: usize, id: ObjectId) -> Vec<Hold> {
        let Answer::Object(report) = self.query(index, Query::Object(id)) else { panic!() };
        report.holds
    }

    /// The first input pays.
    pub fn transaction(&self, inputs: &[&Object], commands: Vec<Command>, signers: &[User]) -> SignedTransaction {
        let data = TransactionData {
            chain: self.committee.chain(),
            inputs: inputs.iter().map(|object| Input::naming(object)).collect(),
            gas: 0,
            budget: Amount(5000),
            last_epoch: Epoch(100),
            nonce: 0,
            commands,
        };
        SignedTransaction::new(
            Transaction::new(data).unwrap(),
            &signers.iter().map(|user| user.key()).collect::<Vec<_>>(),
        )
    }

    pub fn transfer(&self, coin: &Object, from: User, to: User) -> SignedTransaction {
        self.transaction(&[coin], vec![give(0, to)], &[from])
    }

    pub fn vote_at(&mut self, index: usize, signed: &SignedTransaction) -> Result<Vote, Refusal> {
        match self.ask(index, Request::Transaction(signed.clone())) {
            Response::Vote { vote, .. } => Ok(vote),
            other => Err(refusal(other)),
        }
    }

    /// Z signs anything.
    pub fn byzantine_vote(&self, statement: &Statement) -> Vote {
        Vote::sign_all([statement], &self.committee, &self.validators[Z].signer).unwrap().remove(0)
    }

    pub fn certify(&mut self, voters: [usize; 3], signed: &SignedTransaction) -> Certificate {
        let votes = voters.map(|index| match index {
            Z => self.byzantine_vote(&Statement::Transaction(signed.transaction.digest())),
            _ => self.vote_at(index, signed).unwrap(),
        });
        let votes = Quorum::new(votes.into(), &self.committee);
        Certificate { epoch: self.committee.epoch(), transaction: signed.transaction.clone(), votes }
    }

    /// The effects, if the validator runs the certificate at once.
    pub fn deliver_to(&mut self, index: usize, certificate: &Certificate) -> Option<Effects> {
        let ticket = self.send(index, Request::Certificate(certificate.clone()));
        self.reply(ticket).map(|response| match response {
            Response::Effects { effects, .. } => effects,
            other => panic!("expected effects, got {other:?}"),
        })
    }

    pub fn finalize_at(&mut self, validators: [usize; 3], signed: &SignedTransaction) -> Certificate {
        let certificate = self.certify(validators, signed);
        let effects = validators.map(|index| self.deliver_to(index, &certificate).unwrap());
        assert!(effects.iter().all(|each| *each == effects[0]));
        certificate
    }

    /// Certifies and orders it, and gives its effects.
    pub fn settle(&mut self, signed: &SignedTransaction) -> Effects {
        let voters = self.running()[..3].try_into().unwrap();
        let certificate = self.certify(voters, signed);
        self.order(&certificate);
        self.effects(&certificate).unwrap()
    }

    /// A settled entry, on which all running validators must agree.
    fn entry(&mut self, id: EntryId) -> Option<Entry> {
        let running = self.running();
        let record = |index| match self.ask(index, Request::Query(Query::Record(id))) {
            Response::Answer(Answer::Record(record)) => Some(record.entry),
            _ => None,
        };
        let copies: Vec<_> = running.into_iter().map(record).collect();
        assert!(copies.iter().all(|copy| *copy == copies[0]), "validators disagree: {copies:?}");
        copies[0].clone()
    }

    pub fn effects(&mut self, certificate: &Certificate) -> Option<Effects> {
        let Entry::Transaction { effects, .. } = self.entry(EntryId::Transaction(certificate.digest()))? else {
            panic!()
        };
        Some(effects)
    }

    pub fn receipt(&mut self, unlock: &UnlockCertificate) -> Option<Receipt> {
        let Entry::Unlock(receipt) = self.entry(EntryId::Unlock(unlock.request.digest()))? else { panic!() };
        Some(receipt)
    }

    /// The first key pays.
    pub fn request(&self, keys: &[&Object], signer: User) -> SignedUnlock {
        self.request_replacing(keys, None, signer)
    }

    pub fn request_replacing(&self, keys: &[&Object], with: Option<&SignedTransaction>, signer: User) -> SignedUnlock {
        let keys: Vec<ObjectRef> = keys.iter().map(|object| object.reference()).collect();
        let (chain, epoch) = (self.committee.chain(), self.committee.epoch());
        let replacement = with.map(|signed| signed.transaction.clone());
        let request = UnlockRequest::new(UnlockRequestData { chain, epoch, gas: keys[0], keys, replacement }).unwrap();
        let mut witness = Witness::default();
        witness.sign(&signer.key(), request.digest().0);
        let replacement_witness = with.map(|signed| signed.witness.clone()).unwrap_or_default();
        SignedUnlock { request, witness, replacement_witness, attached: Vec::new() }
    }

    pub fn unlock_vote_at(&mut self, index: usize, signed: &SignedUnlock) -> Result<UnlockVote, Refusal> {
        match self.ask(index, Request::Unlock(Box::new(signed.clone()))) {
            Response::UnlockVote(vote) => {
                vote.verify(&signed.request, ValidatorIndex(index as u8), &self.committee, &Verifier::ideal()).unwrap();
                Ok(vote)
            }
            other => Err(refusal(other)),
        }
    }

    /// Z's vote hides whatever it has run.
    pub fn certify_unlock(&mut self, voters: [usize; 3], signed: &SignedUnlock) -> UnlockCertificate {
        let empty = Statement::Unlock { request: signed.request.digest(), admitted: Vec::new() };
        let votes = voters.map(|index| match index {
            Z => UnlockVote { admitted: Vec::new(), vote: self.byzantine_vote(&empty) },
            _ => self.unlock_vote_at(index, signed).unwrap(),
        });
        UnlockCertificate::new(signed.request.clone(), votes)
    }

    pub fn unlock_at(&mut self, voters: [usize; 3], signed: &SignedUnlock) -> Receipt {
        let unlock = self.certify_unlock(voters, signed);
        self.order(&unlock);
        self.receipt(&unlock).unwrap()
    }

    pub fn ask_to_end_epoch(&mut self) {
        for index in self.running() {
            self.ask(index, Request::Operator(Order::EndEpoch(self.committee.epoch())));
        }
    }

    pub fn await_next_epoch(&mut self) {
        let next = self.committee.epoch().next();
        self.until("the next epoch", |net| {
            let has_begun = |status: ValidatorStatus| status.epoch == next && status.phase != Phase::Starting;
            net.running().into_iter().all(|index| has_begun(net.status(index)))
        });
        let Answer::EpochEnds(ends) = self.query(A, Query::EpochEnds { from: self.committee.epoch() }) else {
            panic!()
        };
        self.committee = ends[0].verify_epoch_end(&self.committee, &Verifier::ideal()).unwrap();
    }

    pub fn advance_epoch(&mut self) {
        self.ask_to_end_epoch();
        self.await_next_epoch();
    }

    pub fn assert_untouched(&mut self, id: ObjectId) {
        ALL.into_iter().for_each(|index| assert_eq!(self.holds_at(index, id), []));
    }
}
