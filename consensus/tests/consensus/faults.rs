//! Loss, partitions, pauses and crashes.

use crate::{fixtures::Cast, network::Network};
use cuttlefish_consensus::{Message, Parameters, Urgency};
use rand::RngExt;
use std::{cell::Cell, rc::Rc};

pub fn shallow(gc_depth: u64) -> Parameters {
    Parameters { gc_depth, ..Parameters::default() }
}

/// Gives an item to a random running node every 20 ms.
pub fn load(net: &mut Network, items: usize) {
    for _ in 0..items {
        let (node, urgent) = (net.rng.random_range(0..net.nodes.len()), net.rng.random_bool(0.5));
        if net.nodes[node].core.is_some() && !net.nodes[node].paused {
            net.submit(node, if urgent { Urgency::Urgent } else { Urgency::Background });
        }
        net.run(20);
    }
}

/// Cuts a random fifth of the links, each in one direction.
pub fn cut_random_links(net: &mut Network) {
    let cut: Vec<_> = (0..64).map(|_| net.rng.random_bool(0.2)).collect();
    net.filter = Box::new(move |from, to, _| !cut[8 * from + to]);
}

/// `CONSENSUS_SEEDS=1000` widens a search.
pub fn seeds(default: u64) -> impl Iterator<Item = u64> {
    let count = std::env::var("CONSENSUS_SEEDS").map_or(default, |count| count.parse().unwrap());
    (0..count).inspect(|seed| println!("seed {seed}"))
}

fn stormy_run(seed: u64) -> Network {
    let stakes = [&[1; 4][..], &[1], &[1; 5], &[1; 7], &[5, 4, 3, 2, 1], &[9, 1, 1, 1], &[1; 4]][seed as usize % 7];
    let parameters = Parameters {
        vote_broadcast_limit: [10, 0][seed as usize % 2],
        leader_timeout: std::time::Duration::from_millis([5, 50, 500, 20, 100][seed as usize % 5]),
        max_link_age: [Some(200), None, Some(5), Some(200)][seed as usize % 4],
        fair_leaders: seed % 4 != 1,
        stale_commits: seed % 4 != 1,
        ..shallow([2, 4, 50][seed as usize % 3])
    };
    let mut net = Network::new(Cast::ideal(stakes), parameters, seed);
    net.delay = 1..=net.rng.random_range(1..40);
    for _ in 0..10 {
        net.loss = [0.0, 0.02, 0.2][net.rng.random_range(0..3)];
        let node = net.rng.random_range(0..stakes.len());
        match net.rng.random_range(0..5) {
            0 => cut_random_links(&mut net),
            1 => net.crash(node),
            2 => net.nodes[node].paused = true,
            _ => revive(&mut net),
        }
        load(&mut net, 7);
        if net.nodes[node].core.is_some() && !net.nodes[node].paused {
            net.expect_urgent(node);
        }
        load(&mut net, 8);
    }
    revive(&mut net);
    net.finish();
    net
}

fn revive(net: &mut Network) {
    net.filter = Box::new(|_, _, _| true);
    for node in 0..net.nodes.len() {
        net.nodes[node].paused = false;
        if net.nodes[node].core.is_none() {
            net.restart(node);
        }
    }
}

#[test]
fn after_any_storm_all_agree_and_nothing_is_lost_or_repeated() {
    for seed in seeds(21) {
        let mut net = stormy_run(seed);
        assert!((0..net.nodes.len()).all(|node| net.core(node).stats().rejected_messages == 0));
    }
}

#[test]
fn a_seed_replays_exactly() {
    let (first, second) = (stormy_run(0), stormy_run(0));
    assert_eq!((first.log, first.nodes[0].disk.entries()), (second.log, second.nodes[0].disk.entries()));
}

#[test]
fn the_network_resumes_after_all_crash_at_once() {
    for moment in 0..12 {
        let mut net = Network::of(4);
        let item = net.submit(1, Urgency::Urgent);
        net.run(7 * moment);
        (0..4).for_each(|node| net.crash(node));
        net.run(100);
        revive(&mut net);
        net.finish();
        assert!(net.commit_of(&item).is_some(), "an item in a synced header was lost");
    }
}

#[test]
fn an_item_of_a_validator_paused_past_the_floor_is_ordered_once() {
    for head_start in [0, 10, 20, 30] {
        let mut net = Network::new(Cast::ideal(&[1; 4]), shallow(2), 0);
        net.submit(3, Urgency::Background);
        net.run(head_start);
        net.nodes[3].paused = true;
        net.set_demand(0, true);
        net.run(1000);
        net.set_demand(0, false);
        assert!(net.core(0).stats().round > 15);
        net.nodes[3].paused = false;
        net.finish();
    }
}

#[test]
fn a_validator_that_is_always_late_still_gets_its_items_ordered() {
    let mut net = Network::of(4);
    // Each of its headers is lost the first time, so its vertices never become parents.
    let mut seen = std::collections::BTreeSet::new();
    net.filter = Box::new(move |from, to, message| match message {
        Message::Proposal { header, .. } if from == 3 => !seen.insert((to, header.slot)),
        _ => true,
    });
    net.set_demand(0, true);
    let item = net.submit(3, Urgency::Background);
    net.run(700);
    assert!(net.commit_of(&item).is_some());
    assert!(net.core(0).recent_dag(100).iter().all(|vertex| vertex.parents.len() < 4));
}

#[test]
fn a_validator_far_behind_catches_up_in_bulk_with_flat_memory_while_load_goes_on() {
    let mut net = Network::new(Cast::ideal(&[1; 4]), shallow(4), 0);
    net.crash(3);
    load(&mut net, 300);
    let (missed, requests) = (net.log.len(), Rc::new(Cell::new(0)));
    assert!(missed > 200);
    let counter = requests.clone();
    net.filter = Box::new(move |_, _, message| {
        counter.set(
            counter.get()
                + u32::from(matches!(
                    message,
                    Message::Fetch { .. } | Message::FetchHistory { .. } | Message::FetchPage { .. }
                )),
        );
        true
    });
    net.restart(3);
    load(&mut net, 25);
    assert!(net.nodes[3].commit_times.len() + 2 >= net.log.len());
    assert!(net.log.len() >= missed + 20, "the others slowed down");
    assert!(requests.get() < 30 && net.nodes[3].peak_buffered < 20_000);
    assert!(net.core(3).recent_dag(u64::MAX).len() < 40);
    net.finish();
}

#[test]
fn a_validator_alone_neither_spins_nor_grows() {
    let mut net = Network::of(4);
    (1..4).for_each(|node| net.crash(node));
    net.submit(0, Urgency::Urgent);
    let writes = net.nodes[0].disk.writes();
    net.run(100_000);
    assert_eq!(net.nodes[0].disk.writes(), writes);
    assert!(net.messages_sent < 100 * 3 * 3);
    revive(&mut net);
    net.finish();
}
