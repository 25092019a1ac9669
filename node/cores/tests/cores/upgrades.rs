//! Changing the rules of a running chain.

use crate::net::*;
use cuttlefish_cores::{Counter, Fault, Item, Settings};
use cuttlefish_crypto::encoding::encode;
use cuttlefish_protocol::{
    Argument, Certificate, Command, Event, ObjectId, Quorum, SignedTransaction, Statement, Status, Vote,
    rules::{Rules, UnknownRules, signal},
    wire::{Answer, Phase, Query},
};
use std::{num::NonZeroU64, sync::Arc, time::Duration};

fn on_rules_1() -> TestNet {
    TestNet::on_rules(1, Settings::default())
}

/// Alice is the governance of a test's network.
fn emit_signal(net: &mut TestNet, number: u32) {
    let ([gas], committee) = (net.coins(ALICE), net.object_at(A, ObjectId::COMMITTEE));
    let Event { topic, payload, .. } = signal(number);
    let emit = Command::Emit { emitter: Argument::Input(1), topic, payload };
    assert_eq!(net.settle(&net.transaction(&[&gas, &committee], vec![emit], &[ALICE])).status, Status::Success);
}

fn rules_at(net: &mut TestNet, index: usize) -> u32 {
    let Answer::Rules(report) = net.query(index, Query::Rules) else { panic!("not a report of the rules") };
    report.current
}

fn pay(net: &mut TestNet) {
    let [coin] = net.coins(BOB);
    net.settle(&net.transfer(&coin, BOB, BOB));
}

#[test]
fn a_signal_changes_the_rules_from_the_next_epoch_also_across_a_restart() {
    let mut net = on_rules_1();
    emit_signal(&mut net, 2);
    net.pass(Duration::from_secs(2));
    net.restart(B);
    assert_eq!(ALL.map(|index| rules_at(&mut net, index)), [1; 4]);

    net.advance_epoch();
    net.restart(B);

    assert_eq!(ALL.map(|index| rules_at(&mut net, index)), [2; 4]);
    pay(&mut net);
}

#[test]
fn the_same_words_from_another_object_change_nothing() {
    let mut net = on_rules_1();
    let [coin] = net.coins(ALICE);
    let Event { topic, payload, .. } = signal(2);
    net.settle(&net.transaction(
        &[&coin],
        vec![Command::Emit { emitter: Argument::Input(0), topic, payload }],
        &[ALICE],
    ));

    net.advance_epoch();

    assert_eq!(rules_at(&mut net, A), 1);
}

#[test]
fn a_validator_that_was_away_catches_up_across_the_change() {
    for (retained, means) in [(24, Counter::FollowedCheckpoints), (1, Counter::SnapshotsInstalled)] {
        let mut net =
            TestNet::on_rules(1, Settings { retain_epochs: NonZeroU64::new(retained), ..Settings::default() });
        pay(&mut net);
        net.pass(Duration::from_secs(2));
        net.crash(Z);
        emit_signal(&mut net, 2);
        for _ in 0..3 {
            net.advance_epoch();
            pay(&mut net);
        }

        net.start(Z);

        net.until("Z to sign", |net| {
            net.status(Z).epoch == net.committee.epoch() && net.status(Z).phase == Phase::Open
        });
        assert!(net.count(Z, means) > 0, "it caught up without {means:?}");
        assert_eq!(rules_at(&mut net, Z), 2);
        net.crash(B);
        net.advance_epoch();
    }
}

#[test]
fn unknown_rules_stop_a_validator_once_the_last_epoch_is_certified_and_again_at_each_start() {
    let (mut net, unknown) = (TestNet::new(), Rules::NEWEST.number + 1);
    emit_signal(&mut net, unknown);
    pay(&mut net);

    net.ask_to_end_epoch();

    net.until("all to stop", |net| net.running().len() < 2);
    let stopped: Vec<_> = ALL.into_iter().filter(|index| !net.running().contains(index)).collect();
    for index in stopped {
        assert_eq!(net.validators[index].fault.take(), Some(Fault::UnknownRules(UnknownRules(unknown))));
        net.start(index);
        assert_eq!(net.validators[index].fault, Some(Fault::UnknownRules(UnknownRules(unknown))));
    }
}

#[test]
fn under_rules_2_consensus_does_without_links_of_wire_1() {
    for (rules, is_heard) in [(1, true), (2, false)] {
        let mut net = TestNet::on_rules(rules, Settings::default());
        net.validators[C].wire = 1;
        net.crash(Z);
        let [coin] = net.coins(ALICE);
        let payment = net.certify(HONEST, &net.transfer(&coin, ALICE, BOB));

        net.order(&payment);

        assert_eq!(net.status(A).transactions == 1, is_heard, "under rules {rules}");
        assert_eq!(net.validators[A].consensus_wire, rules);
    }
}

/// Release 0.1.0 convicts whoever orders what it cannot decode. If a later release did not do the same under rules 1,
/// one faulty validator could fork a committee that runs both.
#[test]
fn under_rules_1_any_item_that_release_0_1_0_does_not_know_convicts_its_author() {
    const KINDS_OF_ITEM: u8 = 3;
    const KINDS_OF_COMMAND: u8 = 18;
    let mut net = on_rules_1();

    net.order_bytes(Z, [&[KINDS_OF_ITEM][..], &[0]].concat());

    assert_eq!(net.count(A, Counter::InvalidItems), 1);
    // A new kind needs a field in `Rules`, and must be refused without it.
    let is_unknown = |error: String, kinds: u8| error.contains(&format!("variant index 0 <= i < {kinds}"));
    let item = Item::decode(&[100]).unwrap_err().to_string();
    let command = cuttlefish_crypto::encoding::decode::<Command>(&encode(&100u8)).unwrap_err().to_string();
    assert!(is_unknown(item.clone(), KINDS_OF_ITEM), "{item}");
    assert!(is_unknown(command.clone(), KINDS_OF_COMMAND), "{command}");
}

#[test]
fn an_item_whose_votes_share_paths_settles_only_under_rules_that_allow_it() {
    for rules in Rules::ALL {
        let mut net = TestNet::on_rules(rules.number, Settings::default());
        let payments = net.coins::<8>(ALICE).map(|coin| net.transfer(&coin, ALICE, BOB));
        let statements = payments.each_ref().map(|signed| Statement::Transaction(signed.transaction.digest()));
        let votes =
            HONEST.map(|voter| Vote::sign_all(&statements, &net.committee, &net.validators[voter].signer).unwrap());
        let certify = |(place, signed): (usize, SignedTransaction)| {
            let votes = Quorum::new(votes.iter().map(|votes| votes[place].clone()).collect(), &net.committee);
            Arc::new(Certificate { epoch: net.committee.epoch(), transaction: signed.transaction, votes })
        };
        let item = Item::Certificates(payments.into_iter().enumerate().map(certify).collect());
        let shared = item.encode_under(Rules::NEWEST);
        assert!(shared.len() < item.encode().len());

        net.order_bytes(Z, shared.into());

        let counts = [Counter::SettledTransactions, Counter::InvalidItems].map(|counter| net.count(A, counter));
        assert_eq!(counts, if rules == Rules::FIRST { [0, 1] } else { [8, 0] });
    }
}
