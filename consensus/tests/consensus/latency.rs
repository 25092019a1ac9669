//! One-way delays from submitting an urgent item to its commit at every running validator.

use crate::{fixtures::Cast, network::Network};
use cuttlefish_consensus::{Parameters, Urgency};

const DELAY: u64 = 50;

/// The best and worst case over five trials, in which different validators lead.
fn delays(net: &mut Network, submitters: &[usize], pause: u64) -> (u64, u64) {
    net.delay = DELAY..=DELAY;
    let mut measure = |extra_rounds: u64| {
        net.set_demand(0, true);
        net.run(extra_rounds * 3 * DELAY + 1);
        net.submit(0, Urgency::Urgent);
        net.set_demand(0, false);
        net.run(12 * DELAY + pause);
        let start = net.now;
        let items: Vec<_> = submitters.iter().map(|node| net.submit(*node, Urgency::Urgent)).collect();
        net.run(16 * DELAY);
        let index = items.iter().filter_map(|item| net.commit_of(item)).map(|commit| commit.index).min().unwrap();
        let times = net.nodes.iter().filter(|node| node.core.is_some()).map(|node| node.commit_times[index as usize]);
        (times.max().unwrap().0 - start.0).div_ceil(DELAY)
    };
    let all: Vec<_> = (0..5).map(&mut measure).collect();
    (*all.iter().min().unwrap(), *all.iter().max().unwrap())
}

#[test]
fn an_item_given_to_one_validator() {
    assert_eq!(delays(&mut Network::of(4), &[1], 2000), (6, 6));
    assert_eq!(delays(&mut Network::of(4), &[1], 200), (4, 6));
    assert_eq!(delays(&mut Network::of(7), &[1], 2000), (6, 6));
}

#[test]
fn an_item_given_to_all() {
    assert_eq!(delays(&mut Network::of(4), &[0, 1, 2, 3], 2000), (5, 5));
    assert_eq!(delays(&mut Network::of(4), &[0, 1, 2, 3], 200), (3, 3));
}

#[test]
fn votes_that_go_to_the_author_alone_add_two_delays() {
    let parameters = Parameters { vote_broadcast_limit: 0, ..Parameters::default() };
    assert_eq!(delays(&mut Network::new(Cast::ideal(&[1; 4]), parameters, 0), &[1], 2000), (8, 8));
}

#[test]
fn a_dead_validator_costs_nothing() {
    let mut net = Network::of(4);
    net.crash(3);
    assert_eq!(delays(&mut net, &[1], 2000), (6, 6));
    assert_eq!(net.core(1).stats().skipped_leaders, 0);
}

#[test]
fn a_dead_leader_is_waited_for_once_and_not_at_all_if_its_link_is_down() {
    for link_is_down in [false, true] {
        let mut net = Network::of(4);
        net.crash(0);
        net.announce_link(0, !link_is_down);
        let item = net.submit(1, Urgency::Urgent);
        net.run(200);
        assert_eq!(net.commit_of(&item).is_some(), link_is_down);
        net.set_demand(1, true);
        net.run(2000);
        assert!(net.commit_of(&item).is_some());
        assert_eq!(net.core(1).stats().skipped_leaders, 1);
    }
}
