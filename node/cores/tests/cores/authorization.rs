use crate::{net::*, scripts::*};
use cuttlefish_protocol::{
    Address, Argument, Command, Event, Object, ObjectData, Refusal, UnlockOutcome, Version,
    policy::{Policy, Rule, Term},
};
use std::time::Duration;

fn key(user: User) -> Policy {
    Policy::leaf(Term::PublicKey(user.key().public()))
}

/// One of Alice's coins, given to `owner`.
fn coin_under(net: &mut TestNet, owner: Address) -> Object {
    let [coin] = net.coins(ALICE);
    net.settle(&net.transaction(&[&coin], vec![Command::Transfer { object: Argument::Input(0), to: owner }], &[ALICE]));
    net.everywhere(coin.id)
}

#[test]
fn two_signatures_meet_a_threshold_of_two() {
    let mut net = TestNet::new();
    let policy = Policy::branch(Rule::Threshold(2), [ALICE, BOB, CAROL].map(key));
    let coin = coin_under(&mut net, policy.root());
    let [one, two] = [&[BOB][..], &[BOB, CAROL]].map(|signers| {
        let mut signed = net.transaction(&[&coin], vec![give(0, DAVE)], signers);
        signed.witness.policies.push(policy.clone());
        signed
    });

    assert_eq!(net.vote_at(A, &one), Err(Refusal::Unauthorized { id: coin.id }));
    net.finalize_at(HONEST, &two);
}

#[test]
fn an_event_counts_only_once_it_has_settled() {
    let mut net = TestNet::new();
    let [emitter] = net.coins(BOB);
    let event = Event { emitter: emitter.id, topic: "delivered".into(), payload: "box 7".into() };
    let policy = Policy::leaf(Term::EventOccurred { chain: net.committee.chain(), event: event.key() });
    let escrow = coin_under(&mut net, policy.root());
    let mut claim = net.transaction(&[&escrow], vec![give(0, CAROL)], &[]);
    claim.witness.policies.push(policy);
    let emit = Command::Emit { emitter: Argument::Input(0), topic: event.topic, payload: event.payload };
    let emitted = net.finalize_at(HONEST, &net.transaction(&[&emitter], vec![emit], &[BOB]));
    assert_eq!(net.vote_at(A, &claim), Err(Refusal::Unauthorized { id: escrow.id }));

    net.order(&emitted);

    net.finalize_at(HONEST, &claim);
}

#[test]
fn a_stranger_sets_neither_a_lock_nor_a_flag() {
    let mut net = TestNet::new();
    let ([hers], [his]) = (net.coins(ALICE), net.coins(BOB));
    let theft = net.transaction(&[&his, &hers], vec![give(1, BOB)], &[BOB]);
    let mut with_own_claim = net.request(&[&his, &hers], BOB);
    with_own_claim.attached.push(theft.clone());
    let requests = [net.request(&[&hers], BOB), net.request(&[&his, &hers], BOB), with_own_claim];

    for _ in 0..2 {
        assert_eq!(net.vote_at(A, &theft), Err(Refusal::Unauthorized { id: hers.id }));
        for request in &requests {
            assert_eq!(net.unlock_vote_at(A, request), Err(Refusal::Unauthorized { id: hers.id }));
        }
        net.pass(AUTO_UNLOCK);
    }

    net.assert_untouched(hers.id);
    net.assert_untouched(his.id);
}

#[test]
fn a_co_signer_can_unlock_the_other_partys_input_but_not_pay_with_it() {
    let mut net = TestNet::new();
    let ([hers, unrelated], [his]) = (net.coins(ALICE), net.coins(BOB));
    let swap = net.transaction(&[&hers, &his], vec![give(0, BOB), give(1, ALICE)], &[ALICE, BOB]);
    let [by_co_signer, at_his_cost, without_her_side] =
        [[&hers, &his], [&his, &hers], [&unrelated, &his]].map(|keys| {
            let mut request = net.request(&keys, ALICE);
            request.attached.push(swap.clone());
            request
        });

    assert_eq!(net.unlock_vote_at(A, &at_his_cost), Err(Refusal::Unauthorized { id: his.id }));
    assert!(matches!(net.unlock_vote_at(A, &without_her_side), Err(Refusal::TooEarly { .. })));
    assert_eq!(net.unlock_at(HONEST, &by_co_signer).outcome, UnlockOutcome::Released);

    let bumped = net.everywhere(his.id);
    assert_eq!((bumped.version, bumped.coin()), (his.version.next(), Some(COIN)));
}

#[test]
fn a_shared_input_makes_nobody_a_party_to_a_transaction() {
    let mut net = TestNet::new();
    let ([maker, hers], [his]) = (net.coins(ALICE), net.coins(BOB));
    let commands =
        vec![Command::CreateCounter { owner: ALICE.address() }, Command::Share { object: Argument::Created(0) }];
    let created = net.settle(&net.transaction(&[&maker], commands, &[ALICE])).created().next().unwrap().0;
    let counter = net.everywhere(created.id);
    let increment =
        net.transaction(&[&hers, &counter], vec![Command::Increment { counter: Argument::Input(1) }], &[ALICE]);
    let [through_the_counter, directly] = [&[&his, &counter, &hers][..], &[&his, &hers]].map(|keys| {
        let mut request = net.request(keys, BOB);
        request.attached.push(increment.clone());
        request
    });

    assert_eq!(net.unlock_vote_at(A, &through_the_counter), Err(Refusal::WrongKind { id: counter.id }));
    assert!(matches!(net.unlock_vote_at(A, &directly), Err(Refusal::TooEarly { .. })));
    net.assert_untouched(hers.id);
}

#[test]
fn a_child_is_a_key_only_beside_its_parent_and_never_the_gas() {
    let mut net = TestNet::new();
    let [parent, other] = net.coins(BOB);
    let child = coin_under(&mut net, Address::of_parent(parent.id));
    let refused = Err(Refusal::Unauthorized { id: child.id });

    assert_eq!(net.unlock_vote_at(A, &net.request(&[&other, &child], BOB)), refused);
    assert_eq!(net.unlock_vote_at(A, &net.request(&[&child, &parent], BOB)), refused);
    assert!(net.unlock_vote_at(A, &net.request(&[&parent, &child], BOB)).is_ok());
}

#[test]
fn the_auto_unlock_delay_is_read_when_voting_and_never_after_consensus() {
    let mut net = TestNet::new();
    let ([stuck], [gas]) = (net.coins(ALICE), net.coins(BOB));
    let payment = net.transfer(&stuck, ALICE, CAROL);
    [A, C].into_iter().for_each(|index| drop(net.vote_at(index, &payment).unwrap()));
    let mut request = net.request(&[&gas, &stuck], BOB);
    request.attached.push(payment);
    net.pass(AUTO_UNLOCK - Duration::from_millis(1));
    assert_eq!(net.unlock_vote_at(A, &request), Err(Refusal::TooEarly { id: stuck.id, retry_after_ms: 1 }));
    // B first sees the transaction now, so its timer runs on long after the others'.
    assert_eq!(net.unlock_vote_at(B, &request), Err(Refusal::TooEarly { id: stuck.id, retry_after_ms: 10_000 }));
    net.pass(Duration::from_millis(1));

    net.unlock_at([A, C, Z], &request);

    assert_eq!(net.everywhere(stuck.id).version, stuck.version.next());
}

#[test]
fn an_auto_unlock_timer_that_began_on_a_fast_clock_begins_again_once_the_clock_is_put_right() {
    let mut net = TestNet::new();
    let ([stuck], [gas]) = (net.coins(ALICE), net.coins(BOB));
    net.validators[A].clock_ahead = 3 * AUTO_UNLOCK;
    net.vote_at(A, &net.transfer(&stuck, ALICE, CAROL)).unwrap();
    net.validators[A].clock_ahead = Duration::ZERO;
    net.restart(A);
    let request = net.request(&[&gas, &stuck], BOB);

    assert_eq!(net.unlock_vote_at(A, &request), Err(Refusal::TooEarly { id: stuck.id, retry_after_ms: 10_000 }));
    net.pass(AUTO_UNLOCK);
    assert!(net.unlock_vote_at(A, &request).is_ok());
}

#[test]
fn time_terms_read_each_validators_own_clock() {
    let mut net = TestNet::new();
    let policy = Policy::leaf(Term::AfterTime(net.now + Duration::from_secs(60)));
    let coin = coin_under(&mut net, policy.root());
    let mut claim = net.transaction(&[&coin], vec![give(0, BOB)], &[]);
    claim.witness.policies.push(policy);
    net.validators[B].clock_ahead = Duration::from_secs(60);

    assert_eq!(net.vote_at(A, &claim), Err(Refusal::Unauthorized { id: coin.id }));
    assert!(net.vote_at(B, &claim).is_ok());
}

#[test]
fn an_issuer_cannot_take_what_a_holder_keeps_under_a_regulated_coin() {
    let mut net = TestNet::new();
    let [gas] = net.coins(CAROL);
    let commands = vec![
        Command::CreateCurrency { issuer: CAROL.address(), name: "usd".into() },
        Command::Mint { capability: Argument::Created(0), amount: COIN, to: BOB.address() },
    ];
    let effects = net.settle(&net.transaction(&[&gas], commands, &[CAROL]));
    let [gas, capability, regulated] = [0, 1, 2].map(|at| net.everywhere(effects.written[at].0.id));
    let (child, [his]) = (coin_under(&mut net, Address::of_parent(regulated.id)), net.coins(BOB));
    let mut theft = net.transaction(&[&gas, &capability, &regulated, &child], vec![give(3, CAROL)], &[CAROL]);
    theft.witness.policies.push(Policy::regulated(Policy::Hidden(BOB.address()), capability.id));
    let mut by_holder = net.transaction(&[&his, &regulated, &child], vec![give(2, DAVE)], &[BOB]);
    by_holder.witness.policies.push(Policy::regulated(key(BOB), capability.id));

    assert_eq!(net.vote_at(A, &theft), Err(Refusal::Unauthorized { id: child.id }));
    assert!(net.vote_at(A, &by_holder).is_ok());
}

#[test]
fn attached_transactions_are_charged_for_objects_that_they_name_wrongly() {
    let mut net = TestNet::new();
    let ([hers], [mut gas]) = (net.coins(ALICE), net.coins(BOB));
    let create = Command::CreateData { owner: BOB.address(), data: vec![0; 120 << 10].into() };
    let created = net.settle(&net.transaction(&[&gas], vec![create], &[BOB])).created().next().unwrap().0;
    gas = net.everywhere(gas.id);
    let misnamed = Object::new(ObjectData { version: Version(1), ..ObjectData::clone(&net.everywhere(created.id)) });
    let mut request = net.request(&[&gas, &hers], BOB);
    request.attached = vec![net.transaction(&[&hers, &misnamed], vec![], &[]); 64];

    assert!(matches!(net.unlock_vote_at(A, &request), Err(Refusal::InputsTooLarge { .. })));
}
