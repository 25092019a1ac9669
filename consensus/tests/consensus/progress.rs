//! Healthy committees order everything, and rest when there is nothing to order.

use crate::{
    fixtures::{Cast, Solo},
    network::Network,
};
use cuttlefish_consensus::{Message, Parameters, Urgency, messages::Status};
use cuttlefish_crypto::{Scheme, Signers, Verifier};

fn order_from_everyone(mut net: Network) {
    for turn in 0..2 * net.nodes.len() {
        net.submit(turn % net.nodes.len(), if turn % 3 == 0 { Urgency::Urgent } else { Urgency::Background });
        net.run(15);
    }
    net.finish();
    assert!(net.nodes.iter().flat_map(|node| &node.core).all(|core| core.stats().rejected_messages == 0));
}

#[test]
fn committees_of_every_shape_order_every_item_once() {
    for stakes in [&[1][..], &[1; 2], &[1; 4], &[1; 5], &[1; 7], &[9, 1, 1, 1], &[5, 4, 3, 2, 1]] {
        for vote_broadcast_limit in [0, 10] {
            let parameters = Parameters { vote_broadcast_limit, ..Parameters::default() };
            order_from_everyone(Network::new(Cast::ideal(stakes), parameters, 0));
        }
    }
}

#[test]
fn real_signatures_of_both_schemes_work() {
    for scheme in [Scheme::Ed25519, Scheme::Bls] {
        order_from_everyone(Network::new(Cast::new(&[1; 4], scheme, Verifier::new), Parameters::default(), 0));
    }
}

#[test]
fn an_idle_network_writes_nothing_and_only_exchanges_status() {
    let mut net = Network::of(4);
    net.submit(0, Urgency::Urgent);
    net.finish();
    let (writes, messages) = (net.nodes[0].disk.writes(), net.messages_sent);
    net.run(60_000);
    assert_eq!(net.nodes[0].disk.writes(), writes);
    assert_eq!(net.messages_sent - messages, 60 * 4 * 3);
}

#[test]
fn the_demand_of_one_validator_brings_commits_at_the_background_pace() {
    let mut net = Network::of(4);
    net.delay = 1..=1;
    net.set_demand(2, true);
    net.run(1000);
    assert!((18..=21).contains(&net.log.len()), "{}", net.log.len());
    assert!(net.nodes[0].disk.syncs() <= 2 * 21 + 1, "more than two syncs a round");
    net.set_demand(2, false);
    net.finish();
}

#[test]
fn sustained_urgent_load_keeps_to_the_minimum_round_time() {
    let mut net = Network::of(4);
    net.delay = 0..=0;
    for _ in 0..250 {
        net.submit(0, Urgency::Urgent);
        net.run(2);
    }
    assert!((50..=55).contains(&net.core(0).stats().round), "{:?}", net.core(0).stats());
    net.finish();
}

#[test]
fn an_item_after_an_idle_spell_never_gets_a_time_from_before_it() {
    let mut net = Network::of(4);
    for _ in 0..6 {
        let (submitted, items) = (net.now, [0, 1, 2, 3].map(|node| net.submit(node, Urgency::Urgent)));
        net.finish();
        let commits = items.iter().map(|item| net.commit_of(item).unwrap());
        let times = Vec::from_iter(commits.filter(|commit| !commit.is_stale).map(|commit| commit.timestamp));
        assert!(times.len() >= 3 && times.iter().all(|time| *time >= submitted));
    }
}

#[test]
fn a_peer_that_stays_ahead_in_commits_makes_us_run_rounds() {
    let mut solo = Solo::of_four();
    solo.receive(1, Message::Status(Status { round: 0, authors: Signers::default(), commits: 1 }));
    let proposes = [(); 2].map(|()| {
        solo.now.0 += 1000;
        solo.flush().iter().any(|(_, message)| matches!(message, Message::Proposal { .. }))
    });
    assert_eq!(proposes, [false, true]);
}

#[test]
fn setting_the_clock_back_does_not_stop_rounds() {
    let mut solo = Solo::new(&Cast::ideal(&[1]), 0, Parameters::default());
    solo.core.set_demand(true, solo.now);
    solo.flush();
    solo.now.0 -= 500_000;
    solo.flush();
    assert_eq!(solo.core.next_wake().unwrap().since(solo.now), Parameters::default().background_round);
}

#[test]
fn the_explorer_view_is_the_same_after_a_restart() {
    let mut net = Network::of(4);
    net.submit(1, Urgency::Urgent);
    net.finish();
    let view = net.core(0).recent_dag(100);
    assert_eq!(view.iter().filter(|vertex| vertex.anchor).count(), net.log.len());
    assert!(view.iter().any(|vertex| vertex.batches == 1 && vertex.commit == Some(0)));
    net.restart(0);
    assert_eq!(net.core(0).recent_dag(100), view);
    assert_eq!(net.core(0).recent_dag(1).len(), 4);
}
