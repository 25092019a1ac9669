//! One account's transactions, in order, on coins that wait for a time or an event, and on a regulated coin.

use super::props::well_formed;
use crate::{agenda::MS, cast::CAST, coverage::Mark, environment::Environment};
use cuttlefish_client::{TransactionBuilder, dry_run};
use cuttlefish_crypto::ChainId;
use cuttlefish_protocol::{
    Abort, Amount, Event, Object, SignedTransaction, Status,
    policy::{Policy, Rule, Term},
};
use std::{collections::VecDeque, time::Duration};

#[derive(Debug, Clone)]
pub struct Step {
    pub signed: SignedTransaction,
    pub expected: Expected,
    pub mark: Option<Mark>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expected {
    /// It is sent again until then.
    Final,
    Refused,
    /// Its time may have run out.
    Either,
}

/// Each transaction is built on a dry run of the one before.
struct Script<'a, 'b> {
    chain: ChainId,
    gas: Object,
    steps: VecDeque<Step>,
    env: &'a mut Environment<'b>,
}

pub fn script(chain: ChainId, gas: Object, env: &mut Environment) -> VecDeque<Step> {
    let mut within = |most| env.clock(0) + Duration::from_micros(env.dice.range(0..most));
    let (start, limit) = (within(800 * MS), within(6000 * MS));
    let event = Event { emitter: gas.id, topic: "delivered".into(), payload: "parcel".into() };
    let terms = [Term::EventOccurred { chain, event: event.key() }, Term::AfterTime(start), Term::BeforeTime(limit)];
    let mut script = Script { chain, gas, steps: VecDeque::new(), env };

    let mut builder = script.builder();
    for term in terms {
        builder.pay(builder.gas(), Amount(10), held_by(term).root());
    }
    let capability = builder.create_currency(CAST.dave.address, "token");
    builder.mint(capability, Amount(100), CAST.dave.address);
    let created = script.run(builder, None, None);
    let [on_event, after, before, capability, token] = created.try_into().expect("it creates these objects");

    let (signed, _) = script.sign(script.merging(&on_event), Some(held_by(terms[0])), Some(terms[0]));
    script.steps.push_back(Step { signed, expected: Expected::Refused, mark: None });
    let mut builder = script.builder();
    builder.emit(builder.gas(), event.topic, event.payload);
    script.run(builder, None, None);
    script.spend(&on_event, terms[0], Expected::Final, Mark::FinalSpendsAfterAnEvent);
    script.spend(&after, terms[1], Expected::Final, Mark::FinalSpendsAfterATime);
    script.regulate(capability, token);
    // Last, since a refusal may leave the gas coin locked.
    script.spend(&before, terms[2], Expected::Either, Mark::FinalSpendsBeforeATime);
    script.steps
}

fn held_by(term: Term) -> Policy {
    Policy::branch(Rule::And, [CAST.dave.own_policy(), Policy::leaf(term)])
}

impl Script<'_, '_> {
    fn builder(&self) -> TransactionBuilder {
        let mut builder = TransactionBuilder::new(self.chain, &self.gas);
        builder.budget(Amount(10_000));
        builder
    }

    fn merging(&self, coin: &Object) -> TransactionBuilder {
        let mut builder = self.builder();
        let coin = builder.input(coin);
        builder.merge(builder.gas(), coin);
        builder
    }

    fn spend(&mut self, coin: &Object, term: Term, expected: Expected, mark: Mark) {
        let (signed, (_, mut written)) = self.sign(self.merging(coin), Some(held_by(term)), Some(term));
        self.gas = written.remove(0);
        self.steps.push_back(Step { signed, expected, mark: Some(mark) });
    }

    /// The holder pays, the issuer blocks the rest, and the holder's next payment aborts.
    fn regulate(&mut self, capability: Object, mut token: Object) {
        let owner = || Some(Policy::regulated(CAST.dave.own_policy(), capability.id));
        let paying = |script: &Self, token: &Object| {
            let mut builder = script.builder();
            let token = builder.input(token);
            builder.pay(token, Amount(30), CAST.alice.address);
            builder
        };
        token = self.run(paying(self, &token), owner(), Some(Mark::FinalRegulatedPayments)).remove(0);

        let mut builder = self.builder();
        let (issuer, coin) = (builder.input(&capability), builder.input(&token));
        builder.set_blocked(issuer, coin, true);
        let by_the_issuer = Policy::regulated(Policy::Hidden(CAST.dave.address), capability.id);
        token = self.run(builder, Some(by_the_issuer), None).remove(1);

        let (signed, (status, mut written)) = self.sign(paying(self, &token), owner(), None);
        assert!(matches!(status, Status::Aborted { cause: Abort::Blocked(_), .. }), "a blocked coin paid: {status:?}");
        self.gas = written.remove(0);
        self.steps.push_back(Step { signed, expected: Expected::Final, mark: Some(Mark::FinalBlockedPayments) });
    }

    /// Gives what it writes besides the gas coin.
    fn run(&mut self, builder: TransactionBuilder, policy: Option<Policy>, mark: Option<Mark>) -> Vec<Object> {
        let (signed, (_, mut written)) = self.sign(builder, policy, None);
        self.gas = written.remove(0);
        self.steps.push_back(Step { signed, expected: Expected::Final, mark });
        written
    }

    fn sign(
        &mut self,
        builder: TransactionBuilder,
        policy: Option<Policy>,
        term: Option<Term>,
    ) -> (SignedTransaction, (Status, Vec<Object>)) {
        let mut signed = super::props::sign(well_formed(builder.build()), &[CAST.dave.address], self.env);
        signed.witness.policies.extend(policy);
        if let Some(term) = term {
            self.env.monitor.terms.hold_back(signed.transaction.digest(), term);
        }
        let run = dry_run(&signed.transaction, builder.objects()).expect("the builder has every input");
        (signed, (run.effects.status, run.written))
    }
}
