//! Nothing that a client or a peer sends grows memory, disk or a commit without bound.

use crate::{
    fixtures::{Cast, Solo, batch, header},
    network::Network,
};
use cuttlefish_consensus::{Message, Parameters, SubmitError, Urgency, messages::Header};
use cuttlefish_crypto::{Timestamp, ValidatorIndex, encoding::encoded_len};

const MIB: usize = 1 << 20;

fn small_items() -> Parameters {
    Parameters { max_item_bytes: MIB, ..Parameters::default() }
}

#[test]
fn submit_refuses_oversized_items_and_keeps_headroom_for_urgent_ones() {
    let parameters = Parameters { max_item_bytes: 1000, max_pending_bytes: 4000, ..Parameters::default() };
    let mut solo = Solo::new(&Cast::ideal(&[1; 4]), 0, parameters);
    let mut submit = |bytes, urgency| solo.core.submit(vec![0; bytes].into(), urgency, solo.now);
    assert_eq!(submit(1001, Urgency::Urgent), Err(SubmitError::TooLarge));
    assert_eq!((0..9).filter(|_| submit(1000, Urgency::Background).is_ok()).count(), 4);
    assert_eq!((0..9).filter(|_| submit(1000, Urgency::Urgent).is_ok()).count(), 2);
    assert_eq!(submit(0, Urgency::Urgent), Err(SubmitError::Busy));
}

#[test]
fn unreferenced_batches_stay_off_the_disk_and_crowd_out_only_their_author() {
    let mut solo = Solo::new(&Cast::ideal(&[1; 4]), 0, small_items());
    let (honest, writes) = (batch(2, "item"), solo.disk.writes());
    solo.receive(2, Message::Batch(honest.clone()));
    for filler in 0..20 {
        solo.receive(1, Message::Batch(batch(1, vec![filler; MIB])));
        assert!(solo.core.stats().buffered_bytes <= 8 * MIB as u64 + 100);
    }
    assert_eq!(solo.disk.writes(), writes);
    assert!(solo.votes_for(&header(1, 2, &[], &[&honest])));

    solo.now.0 += 60_000;
    solo.flush();
    assert_eq!(solo.core.stats().buffered_bytes, 0);
}

#[test]
fn floods_of_future_rounds_and_rival_headers_are_not_kept() {
    let mut solo = Solo::of_four();
    let writes = solo.disk.writes();
    for round in (2..300).chain([u64::MAX]) {
        for rival in 0..3 {
            let flood = Header { timestamp: Timestamp(rival), ..header(round, 1, &[1, 2, 3], &[]) };
            assert!(!solo.votes_for(&flood));
        }
        solo.receive(1, Message::FetchHistory { from: round, held: Vec::new() });
    }
    assert!(solo.core.stats().buffered_bytes < 1000);
    let mut last = Vec::new();
    for _ in 0..20 {
        solo.now.0 += 1000;
        last = solo.flush();
    }
    assert!(matches!(last[..], [(_, Message::Status(_))]), "we keep asking: {last:?}");
    assert_eq!((solo.core.stats().buffered_bytes, solo.disk.writes()), (0, writes));
}

#[test]
fn the_batches_of_a_header_that_is_never_certified_leave_the_disk() {
    let mut solo = Solo::new(&Cast::ideal(&[1, 9, 9, 9, 1]), 0, Parameters { gc_depth: 2, ..small_items() });
    let abandoned = batch(4, vec![0; MIB]);
    solo.receive(4, Message::Batch(abandoned.clone()));
    assert!(solo.votes_for(&header(1, 4, &[], &[&abandoned])));
    assert!(solo.disk.bytes() > MIB);
    for (round, author) in (1..8).flat_map(|round| [1, 2, 3].map(|author| (round, author))) {
        solo.receive_vertex(&header(round, author, if round == 1 { &[] } else { &[1, 2, 3] }, &[]));
    }
    assert!(solo.disk.bytes() < MIB / 10);
}

#[test]
fn a_greedy_peer_is_served_its_allowance_and_others_still_theirs() {
    let mut solo = Solo::of_four();
    let large = batch(1, vec![0; MIB]);
    solo.receive(1, Message::Batch(large.clone()));
    solo.receive_vertex(&header(1, 1, &[], &[&large]));
    let mut served = |peer, requests| {
        for _ in 0..requests {
            solo.core.handle_message(
                ValidatorIndex(peer),
                Message::FetchHistory { from: 0, held: Vec::new() },
                solo.now,
            );
        }
        solo.flush().iter().map(|(_, message)| encoded_len(message)).sum::<usize>() / MIB
    };
    assert!((1..=9).contains(&served(2, 1000)));
    assert_eq!(served(3, 1), 1);
}

#[test]
fn a_large_history_is_split_into_bounded_commits_and_can_be_fetched() {
    let mut net = Network::new(Cast::ideal(&[1; 4]), small_items(), 0);
    net.crash(3);
    for filler in 0..15 {
        net.submit_bytes(usize::from(filler % 3), vec![filler; MIB].into(), Urgency::Background);
    }
    net.finish();
    net.restart(3);
    net.finish();
    assert!(net.log.iter().all(|commit| commit.batches.len() <= 3));
    assert!(net.log.windows(2).any(|pair| pair[0].round == pair[1].round));
}

#[test]
fn equal_items_are_each_ordered() {
    let mut solo = Solo::new(&Cast::ideal(&[1]), 0, Parameters { batch_bytes: 1, ..Parameters::default() });
    for _ in 0..100 {
        solo.core.submit("same".into(), Urgency::Urgent, solo.now).unwrap();
    }
    (0..4).for_each(|_| drop(solo.flush()));
    assert_eq!(solo.commits().iter().map(|commit| commit.batches.len()).sum::<usize>(), 100);
}
