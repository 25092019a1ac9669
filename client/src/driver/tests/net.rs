//! A driver among scripted validators, on a clock that the test moves.

use super::model::Model;
use crate::{
    Committees, Error, Finalized, TransactionBuilder, Unlocked,
    driver::{Driver, Operation, Output},
};
use cuttlefish_crypto::{
    ChainId, Committee, CommitteeSignature, Digest, Epoch, Roster, Scheme, Signer, Stake, Timestamp, ValidatorKeys,
    Verifier,
};
use cuttlefish_protocol::{
    Address, Amount, CertifiedCheckpoint, Checkpoint, CheckpointDigest, Contents, Fact, Object, ObjectData, ObjectId,
    Owner, SignedTransaction, SignedUnlock, StateAccumulator, TxDigest, UnlockRequest, UnlockRequestData, Version,
    Witness,
    wire::{Request, Response},
};
use std::time::Duration;

pub const CHAIN: ChainId = ChainId([7; 32]);
pub const ALICE: Address = Address([1; 32]);
pub const BOB: Address = Address([2; 32]);
pub const CAROL: Address = Address([3; 32]);
pub const TIMEOUT: Duration = Duration::from_secs(30);
const ROUND_TRIP: Duration = Duration::from_millis(2);
/// Four members, and as many who can take over.
const VALIDATORS: u8 = 8;

type Script = Box<dyn FnMut(&mut Model, Request) -> Option<Response>>;

pub struct Net {
    pub driver: Driver,
    pub models: Vec<Model>,
    /// What each validator was sent.
    pub logs: Vec<Vec<Request>>,
    pub now: Timestamp,
    /// How long the last operation took.
    pub took: Duration,
    scripts: Vec<Script>,
}

pub fn roster(members: impl IntoIterator<Item = (u8, u64)>) -> Roster {
    let member = |(seed, stake)| ValidatorKeys::from_seed([seed; 32]).member(format!("host-{seed}:1"), Stake(stake));
    Roster::new(members.into_iter().map(member).collect()).unwrap()
}

pub fn transfer(coin: &Object, to: Address) -> SignedTransaction {
    let mut builder = TransactionBuilder::new(CHAIN, coin);
    builder.transfer(builder.gas(), to);
    SignedTransaction::new(builder.build().unwrap(), [])
}

pub fn unlock_of(coin: &Object, epoch: u64) -> SignedUnlock {
    let gas = coin.reference();
    let request = UnlockRequestData { chain: CHAIN, epoch: Epoch(epoch), keys: vec![gas], gas, replacement: None };
    let (witness, replacement_witness) = (Witness::default(), Witness::default());
    SignedUnlock { request: UnlockRequest::new(request).unwrap(), witness, replacement_witness, attached: Vec::new() }
}

pub fn coin(number: u16, version: u64, owner: Address) -> Object {
    let id = ObjectId(Digest::of("test-coin", &number).0);
    let (owner, contents) = (Owner::Policy(owner), Contents::Coin(Amount(1000)));
    Object::new(ObjectData { id, version: Version(version), owner, contents, producer: TxDigest([0; 32]) })
}

impl Net {
    pub fn new() -> Self {
        Self::with([1; 4], Scheme::Ed25519, Verifier::ideal())
    }

    pub fn with(stakes: [u64; 4], scheme: Scheme, verifier: Verifier) -> Self {
        let committee = Committee::new(CHAIN, Epoch(0), scheme, roster((0..).zip(stakes)));
        let model =
            |seed| Model::new(Signer::new(ValidatorKeys::from_seed([seed; 32]), verifier.clone()), committee.clone());
        let mut net = Self {
            models: (0..VALIDATORS).map(model).collect(),
            driver: Driver::new(Committees::new(committee), verifier, Timestamp(0)),
            logs: vec![Vec::new(); VALIDATORS.into()],
            now: Timestamp(0),
            took: Duration::ZERO,
            scripts: (0..VALIDATORS).map(|_| Box::new(Model::answer) as Script).collect(),
        };
        (0..4).for_each(|validator| net.link(validator, true));
        net
    }

    /// A coin of Alice's that every validator has.
    pub fn coin(&mut self, number: u16) -> Object {
        let coin = coin(number, 1, ALICE);
        self.models.iter_mut().for_each(|model| drop(model.objects.insert(coin.id, coin.clone())));
        coin
    }

    pub fn script(&mut self, validator: usize, script: impl FnMut(&mut Model, Request) -> Option<Response> + 'static) {
        self.scripts[validator] = Box::new(script);
    }

    pub fn silence(&mut self, validator: usize) {
        self.script(validator, |_, _| None);
    }

    pub fn kill(&mut self, validator: usize) {
        self.silence(validator);
        self.link(validator, false);
    }

    pub fn revive(&mut self, validator: usize) {
        self.script(validator, Model::answer);
        self.link(validator, true);
    }

    pub fn link(&mut self, validator: usize, up: bool) {
        self.driver.handle_link(&self.models[validator].signer.key(), up, self.now);
    }

    pub fn lock_at(&mut self, validators: &[usize], signed: &SignedTransaction) {
        validators.iter().for_each(|at| drop(self.models[*at].answer(Request::Transaction(signed.clone()))));
    }

    /// A client that remembers nothing of the last one.
    pub fn replace_driver(&mut self) {
        let verifier = self.models[0].signer.verifier().clone();
        self.driver = Driver::new(self.driver.committees().clone(), verifier, self.now);
        (0..4).for_each(|validator| self.link(validator, true));
    }

    /// Certifies what validator 0 has run, and moves everyone to the next epoch.
    pub fn end_epoch(&mut self, next: Option<Roster>) {
        let Model { committee, effects, receipts, epoch_ends, .. } = self.models[0].clone();
        let effects = effects.values().map(|effects| Fact::Effects(effects.digest()));
        let facts: Vec<_> = effects.chain(receipts.values().map(|receipt| Fact::Receipt(receipt.digest()))).collect();
        let next = next.unwrap_or_else(|| committee.roster().clone());
        let checkpoint = Checkpoint {
            epoch: committee.epoch(),
            sequence: epoch_ends.len() as u64 + 1,
            previous: CheckpointDigest([0; 32]),
            timestamp: self.now,
            root: Fact::tree(&facts).root(),
            transactions: 0,
            state: StateAccumulator::empty(Amount::ZERO).summary(),
            next_committee: Some(next.clone()),
        };
        let payload = checkpoint.payload(&committee);
        let signatures: Vec<_> =
            self.models.iter().filter_map(|model| model.signer.sign(&committee, &payload)).collect();
        let end = CertifiedCheckpoint { checkpoint, signature: CommitteeSignature::combine(&signatures).unwrap() };
        for model in &mut self.models {
            model.epoch_ends.push((end.clone(), facts.clone()));
            model.committee = committee.succeeded_by(next.clone());
            model.locks.clear();
        }
    }

    /// Delivers what the driver has to send. With nothing to send, moves the clock to its next timer.
    pub fn step(&mut self) {
        let mut responses = Vec::new();
        while let Some((key, requests)) = self.driver.poll_requests() {
            let validator = self.models.iter().position(|model| model.signer.key() == key).unwrap();
            for (id, request) in requests {
                self.logs[validator].push(request.clone());
                let response = self.scripts[validator](&mut self.models[validator], request);
                responses.extend(response.map(|response| (validator, key, id, response)));
            }
        }
        self.now =
            if responses.is_empty() { self.driver.poll_timeout().unwrap_or(self.now) } else { self.now + ROUND_TRIP };
        // The last validator, which tests corrupt, is heard first.
        responses.sort_by_key(|(validator, ..)| std::cmp::Reverse(*validator));
        responses
            .into_iter()
            .for_each(|(_, key, id, response)| self.driver.handle_response(&key, id, response, self.now));
        self.driver.handle_timeout(self.now);
    }

    pub fn start(&mut self, operation: Operation) {
        self.driver.start(operation, TIMEOUT, self.now);
    }

    pub fn finish(&mut self) -> Result<Output, Error> {
        let started = self.now;
        for _ in 0..100_000 {
            if let Some((_, result)) = self.driver.poll_finished() {
                self.took = self.now.since(started);
                return result;
            }
            self.step();
        }
        panic!("the driver spins without finishing");
    }

    pub fn run(&mut self, operation: Operation) -> Result<Output, Error> {
        self.start(operation);
        self.finish()
    }

    pub fn finalized(&mut self) -> Result<Finalized, Error> {
        let Output::Finalized(finalized) = self.finish()? else { panic!("not a transaction") };
        Ok(*finalized)
    }

    pub fn execute(&mut self, signed: &SignedTransaction) -> Result<Finalized, Error> {
        self.start(Operation::Execute(signed.clone()));
        self.finalized()
    }

    pub fn unlock(&mut self, signed: SignedUnlock) -> Result<Unlocked, Error> {
        let Output::Unlocked(unlocked) = self.run(Operation::Unlock(Box::new(signed)))? else {
            panic!("not an unlock")
        };
        Ok(*unlocked)
    }

    pub fn read(&mut self, id: ObjectId) -> Result<Option<Object>, Error> {
        let Output::Object(object) = self.run(Operation::Object(id))? else { panic!("not an object") };
        Ok(object)
    }

    pub fn count(&self, validator: usize, wanted: impl Fn(&Request) -> bool) -> usize {
        self.logs[validator].iter().filter(|request| wanted(request)).count()
    }
}
