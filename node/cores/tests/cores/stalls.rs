//! Missing signatures, and restarts while they are missing, hold no validator up.

use crate::{net::*, probe::*};
use cuttlefish_cores::{
    Counter, PeerMessage, Settings,
    store::{Table, Write, WriteBatch},
};
use cuttlefish_crypto::{Epoch, Verifier, encoding::encode};
use cuttlefish_protocol::{
    Refusal,
    wire::{Answer, Phase, Query, Request, Response},
};
use std::{num::NonZeroU64, time::Duration};

fn pay(net: &mut TestNet) {
    let [coin] = net.coins(ALICE);
    net.settle(&net.transfer(&coin, ALICE, ALICE));
    net.pass(Duration::from_secs(1));
}

/// C is away when the epoch ends. Z then fails for good, and from there on no message is lost.
fn end_an_epoch_without_c_then_lose_z(net: &mut TestNet, signatures_are_lost: bool) {
    net.crash(C);
    // A and B miss Z's signature on the last checkpoint, and learn the certified end from Z through sync.
    [A, B].into_iter().for_each(|index| net.validators[index].misses_signatures = signatures_are_lost);
    net.advance_epoch();
    net.crash(Z);
    [A, B].into_iter().for_each(|index| net.validators[index].misses_signatures = false);
    net.start(C);
    net.pass(Duration::from_secs(20));
}

/// Leaves A and B with checkpoints that only Z has a quorum's signature on.
fn pay_twice_without_c_and_signatures(net: &mut TestNet) {
    net.crash(C);
    [A, B].into_iter().for_each(|index| net.validators[index].misses_signatures = true);
    (0..2).for_each(|_| pay(net));
}

/// A killed process loses its memory, and none of its writes.
fn kill_and_start(net: &mut TestNet, index: usize) {
    net.validators[index].store.write(WriteBatch { writes: Vec::new(), sync: true });
    net.restart(index);
}

fn standings(net: &mut TestNet) -> [(u64, Phase, u64, u64); 3] {
    HONEST.map(|index| net.status(index)).map(|it| (it.epoch.0, it.phase, it.built, it.certified))
}

fn assert_serves_signed_checkpoints(net: &mut TestNet, index: usize, count: usize) {
    let Answer::Checkpoints(page) = net.query(index, Query::Checkpoints { from: 1 }) else { panic!() };
    assert_eq!(page.len(), count);
    page.iter().for_each(|each| each.verify(&net.genesis.first_committee(), &Verifier::ideal()).unwrap());
}

#[test]
fn three_validators_go_on_after_an_epoch_end_that_they_learnt_through_sync() {
    for signatures_are_lost in [false, true] {
        let mut net = TestNet::new();
        pay(&mut net);

        end_an_epoch_without_c_then_lose_z(&mut net, signatures_are_lost);

        assert_eq!(standings(&mut net), [(1, Phase::Open, 2, 2); 3]);
        HONEST.into_iter().for_each(|index| kill_and_start(&mut net, index));
        pay(&mut net);
    }
}

#[test]
fn the_next_epoch_ends_if_the_laggard_took_a_snapshot_instead() {
    let mut net = TestNet::new();
    end_an_epoch_without_c_then_lose_z(&mut net, true);
    assert_eq!((net.count(C, Counter::SnapshotsInstalled), net.status(C).phase), (1, Phase::Open));
    pay(&mut net);

    net.ask_to_end_epoch();
    net.pass(Duration::from_secs(20));

    let statuses = HONEST.map(|index| net.status(index));
    assert_eq!((statuses[A].epoch, statuses[A].phase), (Epoch(2), Phase::Open), "{statuses:#?}");
}

#[test]
fn an_end_gets_the_signature_of_a_validator_that_first_needs_a_snapshot() {
    for has_history in [false, true] {
        let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
        if has_history {
            pay(&mut net);
        }
        net.crash(C);
        for _ in 0..3 {
            pay(&mut net);
            net.advance_epoch();
        }
        let [coin] = net.coins(ALICE);
        net.settle(&net.transfer(&coin, ALICE, BOB));
        net.pass(Duration::from_secs(1));
        // Z helps to order the end, and keeps its signature on it to itself.
        [A, B].into_iter().for_each(|index| net.validators[index].misses_signatures = true);
        net.z_answers = |_| None;
        net.ask_to_end_epoch();
        net.until("the end", |net| [A, B].into_iter().all(|index| net.status(index).phase == Phase::Starting));
        net.crash(Z);
        for index in [A, B] {
            net.validators[index].misses_signatures = false;
            kill_and_start(&mut net, index);
        }

        net.start(C);
        net.pass(Duration::from_secs(20));

        assert_eq!(standings(&mut net).map(|(epoch, phase, ..)| (epoch, phase)), [(4, Phase::Open); 3]);
        assert_eq!((net.count(C, Counter::SnapshotsInstalled), net.count(C, Counter::BadSyncAnswers)), (1, 0));
        assert_eq!(net.rows(A, Table::Origins), []);
        assert_eq!(net.rows(A, Table::Census), net.rows(C, Table::Census));
    }
}

#[test]
fn three_validators_go_on_when_only_z_certified_the_checkpoints_before_the_end() {
    let mut net = TestNet::new();
    pay(&mut net);
    pay_twice_without_c_and_signatures(&mut net);

    end_an_epoch_without_c_then_lose_z(&mut net, true);

    assert_eq!(standings(&mut net), [(1, Phase::Open, 4, 4); 3]);
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 0);
    HONEST.into_iter().for_each(|index| assert_serves_signed_checkpoints(&mut net, index, 4));
}

#[test]
fn a_validator_that_took_a_snapshot_signs_again_what_only_z_had_certified() {
    let mut net = TestNet::new();
    pay_twice_without_c_and_signatures(&mut net);

    end_an_epoch_without_c_then_lose_z(&mut net, true);

    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 1);
    [A, B].into_iter().for_each(|index| assert_serves_signed_checkpoints(&mut net, index, 3));
}

#[test]
fn one_honest_holder_is_enough_for_history_that_nobody_can_sign_again() {
    let mut net = TestNet::new();
    pay(&mut net);
    pay_twice_without_c_and_signatures(&mut net);
    net.advance_epoch();
    [B, Z].into_iter().for_each(|index| net.crash(index));
    net.validators[A].misses_signatures = false;

    net.start(C);
    net.pass(Duration::from_secs(20));

    let status = net.status(C);
    assert_eq!((status.phase, status.built, status.certified), (Phase::Open, 4, 4));
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 0);
    assert_eq!(net.ask(A, Request::Query(Query::Checkpoints { from: 2 })), Refusal::Unknown.into());
}

#[test]
fn a_peer_that_lacks_a_signature_and_is_busy_does_not_count_as_having_pruned() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
    net.validators[Z].archive = true;
    net.restart(Z);
    pay(&mut net);
    net.crash(C);
    (0..3).for_each(|_| net.advance_epoch());
    net.crash(B);
    net.z_answers = |response| {
        Some(match response {
            Response::Answer(Answer::Checkpoints(_)) => Refusal::Unknown.into(),
            Response::Answer(Answer::Ancestors(_)) => Refusal::Busy { retry_after_ms: 100 }.into(),
            other => other,
        })
    };

    net.start(C);
    net.pass(Duration::from_secs(10));

    assert_eq!((net.status(C).built, net.count(C, Counter::SnapshotsInstalled)), (1, 0));
}

#[test]
fn a_doctored_chain_of_ancestors_is_refused() {
    let mut net = TestNet::new();
    pay(&mut net);
    net.crash(C);
    (0..2).for_each(|_| pay(&mut net));
    net.advance_epoch();
    [A, B].into_iter().for_each(|index| net.crash(index));
    net.z_answers = |response| {
        Some(match response {
            Response::Answer(Answer::Checkpoints(_)) => Refusal::Pending.into(),
            Response::Answer(Answer::Ancestors(mut chain)) => {
                chain[0].timestamp.0 += 1;
                Response::Answer(Answer::Ancestors(chain))
            }
            other => other,
        })
    };

    net.start(C);
    net.pass(Duration::from_secs(5));

    assert!(net.count(C, Counter::BadSyncAnswers) > 0);
    assert_eq!(net.status(C).built, 1);
}

#[test]
fn a_peer_that_answers_a_run_in_part_or_knows_no_runs_still_brings_every_checkpoint() {
    let in_part: fn(Response) -> Option<Response> = |mut response| {
        if let Response::Answer(Answer::Run(contents)) = &mut response {
            contents.truncate(2);
        }
        Some(response)
    };
    let not_at_all: fn(Response) -> Option<Response> = |response| match response {
        Response::Answer(Answer::Run(_)) => Some(Refusal::Unsupported { wire: 1 }.into()),
        other => Some(other),
    };
    for answers in [in_part, not_at_all] {
        let mut net = TestNet::new();
        pay(&mut net);
        net.crash(C);
        (0..6).for_each(|_| pay(&mut net));
        net.advance_epoch();
        [A, B].into_iter().for_each(|index| net.crash(index));
        net.z_answers = answers;

        net.start(C);
        net.pass(Duration::from_secs(1));

        assert_eq!((net.count(C, Counter::FollowedCheckpoints), net.count(C, Counter::BadSyncAnswers)), (7, 0));
    }
}

#[test]
fn a_validator_whose_signatures_are_pruned_everywhere_certifies_again_however_often_it_restarts() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
    net.validators[C].misses_signatures = true;
    for _ in 0..3 {
        pay(&mut net);
        net.advance_epoch();
        for _ in 0..20 {
            net.pass(Duration::from_millis(30));
            kill_and_start(&mut net, C);
        }
    }
    net.validators[C].misses_signatures = false;

    net.crash(B);
    pay(&mut net);
    net.advance_epoch();

    let status = net.status(C);
    assert_eq!((status.epoch, status.certified), (Epoch(4), status.built));
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 0);
}

/// Release 0.1.0 could prune past its watermark, and then lose in a restart why it had.
#[test]
fn a_store_that_was_pruned_past_its_watermark_certifies_again() {
    let mut net = TestNet::with(Settings { retain_epochs: NonZeroU64::new(1), ..Settings::default() });
    for _ in 0..3 {
        pay(&mut net);
        net.advance_epoch();
    }
    net.pass(Duration::from_secs(1));
    let (certified, earliest) = (3u64, net.status(C).earliest);
    assert!(earliest > certified + 1);
    let value = [certified.to_le_bytes(), earliest.to_le_bytes()].concat();
    let writes = vec![Write::Put { table: Table::Meta, key: b"watermarks".into(), value }];
    net.validators[C].store.write(WriteBatch { writes, sync: true });

    net.restart(C);
    net.crash(B);
    pay(&mut net);
    net.advance_epoch();

    let status = net.status(C);
    assert_eq!(status.certified, status.built);
}

#[test]
fn a_validator_signs_again_only_the_ancestors_of_a_certified_end_and_only_so_often() {
    let mut net = TestNet::new();
    (0..2).for_each(|_| pay(&mut net));
    net.advance_epoch();
    let Answer::Ancestors(chain) = net.query(A, Query::Ancestors { from: 1, last: 2 }) else { panic!() };
    let mut forged = chain.clone();
    forged[0].transactions += 1;
    let mut probe = Probe::open(&net, copy_of_a(&net));
    let mut signatures_for = |asker: usize, chain: &[_]| {
        let told = probe.hear(net.validators[asker].signer.key(), PeerMessage::SignAgain { chain: chain.to_vec() });
        told.iter().filter(|message| matches!(message, PeerMessage::CheckpointSignature { .. })).count()
    };

    assert_eq!(signatures_for(Z, &forged), 0);
    assert_eq!(signatures_for(C, &chain[..1]), 0);
    assert_eq!(signatures_for(B, &chain), 2);
    assert_eq!(signatures_for(B, &chain), 0);
}

#[test]
fn the_messages_for_history_without_signatures_keep_their_encodings() {
    let queries = [Query::Run { first: 1, last: 2 }, Query::Ancestors { from: 3, last: 4 }];
    let answers = [Answer::Run(vec![Vec::new()]), Answer::Ancestors(Vec::new())];
    let appeal = PeerMessage::SignAgain { chain: Vec::new() };

    assert!(queries.iter().all(|query| query.since() == 2) && appeal.since() == 2);
    let encodings = queries.iter().map(encode).chain(answers.iter().map(encode)).chain([encode(&appeal)]);
    insta::assert_snapshot!(encodings.map(|bytes| format!("{bytes:?}")).collect::<Vec<_>>().join("\n"));
}
