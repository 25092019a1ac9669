use crate::net::*;
use cuttlefish_cores::{Counter, Settings};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    Argument, Command, Refusal,
    wire::{Answer, Phase, Query, Request, Response},
};
use std::{num::NonZeroU64, time::Duration};

/// Settles a payment that also makes, deletes and emits something.
fn make_history(net: &mut TestNet) {
    let [gas, merged] = net.coins(ALICE);
    let commands = vec![
        Command::Merge { into: Argument::Input(0), from: Argument::Input(1) },
        Command::Split { coin: Argument::Input(0), amount: COIN },
        Command::Emit { emitter: Argument::Input(0), topic: net.now.0.to_string(), payload: "".into() },
    ];
    net.settle(&net.transaction(&[&gas, &merged], commands, &[ALICE]));
}

fn await_same_state(net: &mut TestNet, index: usize) {
    net.until("catching up", |net| {
        let (ahead, behind) = (net.status(A), net.status(index));
        (ahead.epoch, ahead.built, ahead.transactions) == (behind.epoch, behind.certified, behind.transactions)
    });
    assert_eq!(net.owned_at(index, ALICE.address()), net.owned_at(A, ALICE.address()));
}

fn assert_needed_for_a_quorum(net: &mut TestNet, index: usize) {
    net.crash(B);
    make_history(net);
    net.advance_epoch();
    assert_eq!(net.status(index).phase, Phase::Open);
}

#[test]
fn within_an_epoch_a_validator_catches_up_from_commits() {
    let mut net = TestNet::new();
    net.crash(C);
    (0..3).for_each(|_| make_history(&mut net));

    net.start(C);

    await_same_state(&mut net, C);
    assert_eq!(net.count(C, Counter::FollowedCheckpoints), 0);
    assert_needed_for_a_quorum(&mut net, C);
}

#[test]
fn across_epochs_it_catches_up_from_checkpoints() {
    let mut net = TestNet::new();
    make_history(&mut net);
    net.crash(C);
    for _ in 0..2 {
        make_history(&mut net);
        net.advance_epoch();
    }
    make_history(&mut net);

    net.start(C);

    await_same_state(&mut net, C);
    assert_eq!((net.count(C, Counter::FollowedCheckpoints), net.count(C, Counter::SnapshotsInstalled)), (4, 0));
    assert_needed_for_a_quorum(&mut net, C);
}

#[test]
fn with_no_checkpoint_of_its_own_it_takes_a_snapshot() {
    let mut net = TestNet::new();
    net.crash(C);
    make_history(&mut net);
    net.advance_epoch();
    make_history(&mut net);

    net.start(C);

    await_same_state(&mut net, C);
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 1);
    assert_needed_for_a_quorum(&mut net, C);
}

#[test]
fn past_the_retention_it_catches_up_from_a_snapshot_even_if_all_its_peers_restarted() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
    make_history(&mut net);
    net.crash(C);
    for _ in 0..3 {
        make_history(&mut net);
        net.advance_epoch();
    }
    make_history(&mut net);
    [A, B, Z].into_iter().for_each(|index| net.restart(index));
    net.pass(Duration::from_secs(1));
    assert_eq!(net.ask(A, Request::Query(Query::Checkpoints { from: 2 })), Refusal::Unknown.into());

    net.start(C);

    await_same_state(&mut net, C);
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 1);
    assert_needed_for_a_quorum(&mut net, C);
}

#[test]
fn an_archive_stays_behind_rather_than_delete_its_history() {
    let settings = Settings { retain_epochs: NonZeroU64::new(1), keeps_history: true, ..Settings::default() };
    let mut net = TestNet::with(settings);
    net.validators[C].archive = true;
    make_history(&mut net);
    make_history(&mut net);
    net.crash(C);
    (0..3).for_each(|_| net.advance_epoch());

    net.start(C);
    net.pass(Duration::from_secs(60));

    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 0);
    assert!(matches!(net.query(C, Query::Contents { sequence: 1 }), Answer::Contents(entries) if entries.len() == 1));

    net.settings.keeps_history = false;
    net.restart(C);
    await_same_state(&mut net, C);
}

#[test]
fn a_peer_that_offers_old_checkpoints_and_withholds_their_contents_cannot_put_off_a_snapshot() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
    net.validators[Z].archive = true;
    net.restart(Z);
    net.z_answers = |response| {
        Some(response)
            .filter(|it| !matches!(it, Response::Answer(Answer::Contents(_) | Answer::Run(_) | Answer::Chunk(_))))
    };
    make_history(&mut net);
    net.crash(C);
    (0..3).for_each(|_| net.advance_epoch());

    net.start(C);

    await_same_state(&mut net, C);
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 1);
}

#[test]
fn a_validator_goes_on_when_the_signatures_of_its_own_checkpoints_are_pruned_everywhere() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
    net.validators[C].misses_signatures = true;
    for _ in 0..3 {
        make_history(&mut net);
        net.advance_epoch();
    }
    assert_eq!(net.status(C).built, net.status(A).built);
    assert!(net.count(C, Counter::VouchedCheckpoints) >= 2);

    net.validators[C].misses_signatures = false;

    await_same_state(&mut net, C);
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 0);
    assert_needed_for_a_quorum(&mut net, C);
}

#[test]
fn a_wiped_validator_follows_and_signs_again_two_epochs_later() {
    let mut net = TestNet::new();
    make_history(&mut net);
    net.advance_epoch();
    net.wipe(Z);
    net.start(Z);
    net.pass(Duration::from_secs(1));

    for epoch in [1, 2] {
        await_same_state(&mut net, Z);
        let [coin] = net.coins(BOB);
        assert_eq!(
            net.vote_at(Z, &net.transfer(&coin, BOB, ALICE)),
            Err(Refusal::NotSigning { current: Epoch(epoch) })
        );
        net.advance_epoch();
    }

    assert_eq!(net.count(Z, Counter::SnapshotsInstalled), 1);
    assert_needed_for_a_quorum(&mut net, Z);
}

#[test]
fn the_network_resumes_after_every_validator_loses_power() {
    let mut net = TestNet::new();
    let [coin] = net.coins(BOB);
    make_history(&mut net);
    let payment = net.finalize_at(HONEST, &net.transfer(&coin, BOB, CAROL));
    net.submitting = true;

    ALL.into_iter().for_each(|index| net.crash(index));
    HONEST.into_iter().for_each(|index| net.start(index));
    net.pass(Duration::from_secs(5));

    assert!(net.effects(&payment).is_some());
    assert_eq!(HONEST.map(|index| net.status(index).transactions), [2; 3]);
}
