//! Validators that carry each other's votes. No time passes unless a test says so, so no deadline helps it.

use crate::{net::*, scripts::refusal};
use cuttlefish_cores::{Counter, Relay, RelayedVote, Ticket};
use cuttlefish_crypto::Verifier;
use cuttlefish_protocol::{
    Certificate, EntryId, Refusal, SignedTransaction, SignedTree, TxDigest, UnlockOutcome,
    wire::{Request, Response},
};
use std::time::Duration;

const DEADLINE: Duration = Duration::from_secs(1);

impl TestNet {
    fn send_relayed<const N: usize>(&mut self, to: [usize; N], signed: &SignedTransaction) -> [Ticket; N] {
        to.map(|index| self.send(index, Request::RelayedTransaction(signed.clone())))
    }

    /// One message delay between validators.
    fn deliver_relays(&mut self) {
        self.deliver_relays_if(|_, _| true);
    }

    fn deliver_relays_if(&mut self, arrives: impl Fn(usize, usize) -> bool) {
        let sent: Vec<_> = self.relays.extract_if(.., |(from, to, _)| arrives(*from, *to)).collect();
        sent.into_iter().for_each(|(from, to, relay)| self.relay(from, to, relay));
    }

    fn relay_by_z(&self, votes: Vec<RelayedVote>) -> Relay {
        let statements = votes.iter().map(RelayedVote::statement);
        let signed = SignedTree::sign(statements, &self.committee, &self.validators[Z].signer).unwrap();
        Relay { epoch: self.committee.epoch(), votes, signature: Some(signed.signature().clone()), declined: vec![] }
    }

    #[track_caller]
    fn assert_certified(&mut self, ticket: Ticket, signed: &SignedTransaction) -> Certificate {
        let reply = self.reply(ticket);
        let Some(Response::Certified { effects, votes, ordered: false, .. }) = reply else { panic!("{reply:?}") };
        assert_eq!(effects.transaction, signed.transaction.digest());
        let certificate = Certificate { epoch: self.committee.epoch(), transaction: signed.transaction.clone(), votes };
        certificate.verify(&self.committee, &Verifier::ideal()).unwrap().into_inner()
    }
}

fn with_a_payment() -> (TestNet, SignedTransaction) {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let signed = net.transfer(&coin, ALICE, BOB);
    (net, signed)
}

fn vote_on(signed: &SignedTransaction) -> RelayedVote {
    RelayedVote::Transaction(signed.transaction.digest())
}

#[test]
fn a_payment_takes_three_delays_and_one_message_between_each_pair() {
    let (mut net, signed) = with_a_payment();

    let tickets = net.send_relayed(ALL, &signed);
    assert_eq!(tickets.map(|ticket| net.reply(ticket)), [None, None, None, None]);
    assert_eq!(net.relays.len(), 4 * 3);
    net.deliver_relays();

    tickets.into_iter().for_each(|ticket| _ = net.assert_certified(ticket, &signed));
    assert!(net.relays.is_empty());
}

#[test]
fn a_bundle_takes_no_more_messages_and_a_bad_member_costs_the_others_nothing() {
    let mut net = TestNet::new();
    let coins: [_; 8] = net.coins(ALICE);
    let mut bundle = coins.map(|coin| net.transfer(&coin, ALICE, BOB)).to_vec();
    bundle[2].witness.signatures[0].1.0[0] ^= 1;
    bundle[5] = SignedTransaction::new(bundle[5].transaction.clone(), [&BOB.key()]);

    // Each validator is sent another order, and none all eight.
    let sent = ALL.map(|index| {
        let order: Vec<_> = (0..7).map(|place| (place + 2 * index) % 8).collect();
        let tickets = net.send_together(index, order.iter().map(|it| Request::RelayedTransaction(bundle[*it].clone())));
        order.into_iter().zip(tickets).collect::<Vec<_>>()
    });
    assert_eq!(net.relays.len(), 4 * 3);
    net.deliver_relays();

    for (place, ticket) in sent.into_iter().flatten() {
        match place {
            2 => assert!(matches!(refusal(net.reply(ticket).unwrap()), Refusal::Invalid(_))),
            5 => assert!(matches!(refusal(net.reply(ticket).unwrap()), Refusal::Unauthorized { .. })),
            _ => _ = net.assert_certified(ticket, &bundle[place]),
        }
    }
}

#[test]
fn a_silent_or_selective_validator_costs_no_deadline() {
    for heard_by in [None, Some(A)] {
        let (mut net, signed) = with_a_payment();
        let [tickets @ .., _] = net.send_relayed(ALL, &signed);

        net.deliver_relays_if(|from, to| from == Z && Some(to) == heard_by);
        net.deliver_relays_if(|from, _| from != Z);

        tickets.into_iter().for_each(|ticket| _ = net.assert_certified(ticket, &signed));
    }
}

#[test]
fn votes_that_come_before_the_request_count_and_the_validator_still_sends_its_own() {
    let (mut net, signed) = with_a_payment();
    let early = net.send_relayed([B, C], &signed);
    net.relay(Z, A, net.relay_by_z(vec![vote_on(&signed)]));
    net.deliver_relays();

    let [late] = net.send_relayed([A], &signed);

    net.assert_certified(late, &signed);
    net.deliver_relays();
    early.into_iter().for_each(|ticket| _ = net.assert_certified(ticket, &signed));
}

#[test]
fn a_forged_vote_is_dropped_and_counting_goes_on() {
    let (mut net, signed) = with_a_payment();
    let [ticket, ..] = net.send_relayed(HONEST, &signed);
    let other = net.relay_by_z(vec![RelayedVote::Transaction(TxDigest([9; 32]))]);
    net.relay(Z, A, Relay { votes: vec![vote_on(&signed)], ..other });

    net.deliver_relays_if(|from, _| from == B);
    assert_eq!((net.reply(ticket), net.count(A, Counter::RelayForgers)), (None, 1));
    net.deliver_relays();

    net.assert_certified(ticket, &signed);
}

#[test]
fn anothers_vote_does_not_count_for_whoever_replays_it() {
    let (mut net, signed) = with_a_payment();
    let [ticket, _] = net.send_relayed([A, B], &signed);
    let (_, _, of_b) = net.relays.iter().find(|(from, ..)| *from == B).unwrap().clone();

    net.relay(Z, A, of_b);
    net.deliver_relays();

    assert_eq!((net.reply(ticket), net.count(A, Counter::Admissions)), (None, 0));
}

#[test]
fn without_a_quorum_the_client_gets_the_votes_and_carries_on() {
    let (mut net, signed) = with_a_payment();
    let tickets = net.send_relayed(HONEST, &signed);
    net.relays.clear();

    net.pass(DEADLINE - Duration::from_millis(1));
    assert_eq!(tickets.map(|ticket| net.reply(ticket)), [None, None, None]);
    net.pass(Duration::from_millis(1));

    assert!(tickets.into_iter().all(|ticket| matches!(net.reply(ticket), Some(Response::Vote { .. }))));
    net.finalize_at(HONEST, &signed);
}

#[test]
fn a_split_vote_is_answered_without_a_deadline() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let (ours, rival) = (net.transfer(&coin, ALICE, BOB), net.transfer(&coin, ALICE, CAROL));
    [C, Z].into_iter().for_each(|index| _ = net.vote_at(index, &rival).unwrap());

    let [a, b, c, z] = net.send_relayed(ALL, &ours);
    assert!([c, z].into_iter().all(|ticket| matches!(refusal(net.reply(ticket).unwrap()), Refusal::Locked { .. })));
    net.deliver_relays();

    assert!([a, b].into_iter().all(|ticket| matches!(net.reply(ticket), Some(Response::Vote { .. }))));
}

#[test]
fn a_split_vote_waits_only_briefly_for_a_silent_validator() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.vote_at(C, &net.transfer(&coin, ALICE, CAROL)).unwrap();
    let [ticket, ..] = net.send_relayed(HONEST, &net.transfer(&coin, ALICE, BOB));
    net.deliver_relays();
    assert_eq!(net.reply(ticket), None);

    net.pass(DEADLINE / 4);

    assert!(matches!(net.reply(ticket), Some(Response::Vote { .. })));
}

#[test]
fn a_validator_that_refused_still_runs_what_the_others_certify() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.vote_at(A, &net.transfer(&coin, ALICE, CAROL)).unwrap();

    net.send_relayed(ALL, &net.transfer(&coin, ALICE, BOB));
    net.deliver_relays();

    assert_eq!(net.everywhere(coin.id).holder(), Some(BOB.address()));
}

#[test]
fn asking_again_relays_nothing_more() {
    let (mut net, signed) = with_a_payment();
    let first = net.send_relayed(ALL, &signed);
    let again = net.send_relayed(ALL, &signed);
    assert_eq!(net.relays.len(), 4 * 3);
    net.deliver_relays();
    let afterwards = net.send_relayed(ALL, &signed);

    [first, again, afterwards].into_iter().flatten().for_each(|ticket| _ = net.assert_certified(ticket, &signed));
    assert!(net.relays.is_empty());
}

#[test]
fn a_relayed_vote_and_its_admission_survive_a_power_cut() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let signed = net.transfer(&coin, ALICE, BOB);
    net.send_relayed(HONEST, &signed);
    net.deliver_relays_if(|_, to| to == B);

    net.restart(A);
    net.restart(B);

    assert!(matches!(net.vote_at(A, &net.transfer(&coin, ALICE, CAROL)), Err(Refusal::Locked { .. })));
    let listed = net.unlock_vote_at(B, &net.request(&[&coin], ALICE)).unwrap().admitted;
    assert_eq!(Vec::from_iter(listed.iter().map(Certificate::digest)), [signed.transaction.digest()]);
}

#[test]
fn a_flag_keeps_a_relayed_certificate_off_the_fast_path() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    net.unlock_vote_at(A, &net.request(&[&coin], ALICE)).unwrap();
    let signed = net.transfer(&coin, ALICE, BOB);

    let [flagged, free, _] = net.send_relayed(HONEST, &signed);
    net.deliver_relays();

    assert_eq!(net.reply(flagged), None);
    let certificate = net.assert_certified(free, &signed);
    net.order(&certificate);
    assert!(matches!(net.reply(flagged), Some(Response::Certified { ordered: true, .. })));
}

#[test]
fn an_unlock_carries_what_a_relayed_vote_lists() {
    let mut net = TestNet::new();
    let [coin] = net.coins(ALICE);
    let certificate = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));
    let unlock = Box::new(net.request(&[&coin], ALICE));
    net.deliver_to(A, &certificate).unwrap();
    net.pass(Duration::from_secs(4));
    net.submitting = true;

    let tickets = HONEST.map(|index| net.send(index, Request::RelayedUnlock(unlock.clone())));
    net.deliver_relays();
    net.pass(DEADLINE / 2);

    for ticket in tickets {
        let Some(Response::Receipt { receipt, .. }) = net.reply(ticket) else { panic!("no receipt") };
        assert_eq!(receipt.outcome, UnlockOutcome::Executed);
    }
    assert_eq!(net.count(B, Counter::CarriedCertificates), 1);
}

#[test]
fn votes_count_only_in_their_epoch_and_its_end_answers_the_waiters() {
    let (mut net, signed) = with_a_payment();
    let [waiter, ..] = net.send_relayed(HONEST, &signed);
    let old = std::mem::take(&mut net.relays);
    net.advance_epoch();
    assert!(matches!(refusal(net.reply(waiter).unwrap()), Refusal::WrongEpoch { .. }));

    let [ticket] = net.send_relayed([A], &signed);
    for (from, to, relay) in old {
        net.relay(from, to, relay.clone());
        net.relay(from, to, Relay { epoch: net.committee.epoch(), ..relay });
    }

    assert!(!matches!(net.reply(ticket), Some(Response::Certified { .. })));
    assert_eq!(net.count(A, Counter::Admissions), 0);
}

#[test]
fn a_peers_flood_pushes_out_only_its_own_votes() {
    let (mut net, signed) = with_a_payment();
    net.send_relayed([B], &signed);
    net.deliver_relays();
    net.relay(Z, A, net.relay_by_z(vec![vote_on(&signed)]));
    for message in 0..16u8 {
        let unknown = |place: u16| {
            let [low, high] = place.to_le_bytes();
            EntryId::Transaction(TxDigest(std::array::from_fn(|at| [message, low, high][at % 3])))
        };
        let declined = (0..1024).map(unknown).collect();
        net.relay(Z, A, Relay { epoch: net.committee.epoch(), votes: Vec::new(), signature: None, declined });
    }

    let [ticket, _] = net.send_relayed([A, C], &signed);
    assert_eq!(net.reply(ticket), None);
    net.deliver_relays();

    net.assert_certified(ticket, &signed);
}

#[test]
fn a_validator_that_has_the_certificate_already_does_not_leave_its_peers_to_the_deadline() {
    let (mut net, signed) = with_a_payment();
    let certificate = net.certify([B, C, Z], &signed);
    net.deliver_to(A, &certificate).unwrap();

    let [_, ticket, _] = net.send_relayed(HONEST, &signed);
    net.deliver_relays();
    net.pass(DEADLINE / 4);

    assert!(matches!(net.reply(ticket), Some(Response::Vote { .. })));
}

#[test]
fn a_retry_on_an_idle_network_is_relayed_once_the_first_is_forgotten() {
    let (mut net, signed) = with_a_payment();
    net.send_relayed(HONEST, &signed);
    net.relays.clear();
    net.pass(3 * DEADLINE);

    let tickets = net.send_relayed(HONEST, &signed);
    net.deliver_relays();

    tickets.into_iter().for_each(|ticket| _ = net.assert_certified(ticket, &signed));
}
