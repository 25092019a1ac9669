//! Faulty validators can neither take over the leaders' turns nor make much of their own.

use crate::{
    fixtures::{Cast, Disk, Solo, batch, header, is_history},
    network::Network,
};
use cuttlefish_consensus::{Commit, Consensus, Message, Parameters, Recipient, Urgency, messages::Header};
use cuttlefish_crypto::ValidatorIndex;
use rand::RngExt;
use std::time::Duration;

const DELAY: u64 = 10;

fn turns_of(commits: &[Commit], size: usize) -> Vec<usize> {
    Vec::from_iter((0..size).map(|node| commits.iter().filter(|commit| usize::from(commit.leader) == node).count()))
}

pub fn is_led_by(node: usize, message: &Message, core: &Consensus<Disk>) -> bool {
    let Message::Proposal { header, .. } = message else { return false };
    core.expected_leader(header.slot.round).is_some_and(|leader| usize::from(leader) == node)
}

#[test]
fn turns_go_by_stake_and_survive_restarts() {
    let mut net = Network::new(Cast::ideal(&[6, 3, 2, 1]), Parameters::default(), 0);
    // With no delay and a pause between rounds, every vertex is a parent.
    net.delay = 0..=0;
    for node in 0..4 {
        net.set_demand(0, true);
        net.run(1525);
        net.restart(node);
    }
    assert_eq!(turns_of(&net.log[..120], 4), [60, 30, 20, 10]);
}

/// Each honest validator in turn is made late, just as it is about to lead.
#[test]
fn however_many_leaders_are_skipped_a_quorum_goes_on_leading() {
    for (size, faulty) in [(4, 1), (7, 2)] {
        let mut net = Network::of(size);
        net.set_demand(size - 1, true);
        for victim in 0..size - faulty {
            net.lag = Box::new(move |from, _, message, core| {
                2000 * u64::from(from == victim && is_led_by(from, message, core))
            });
            let skipped = net.core(0).stats().skipped_leaders;
            while net.core(0).stats().skipped_leaders == skipped {
                net.run(50);
            }
        }
        net.lag = Box::new(|_, _, _, _| 0);
        net.run(1000);
        let before = net.log.len();
        net.run(3000);

        let turns = turns_of(&net.log[before..], size);
        assert!(turns.iter().filter(|turns| **turns > 0).count() >= size - faulty, "{turns:?}");
        let (by_faulty, all) = (turns[size - faulty..].iter().sum::<usize>(), turns.iter().sum::<usize>());
        assert!(2 * by_faulty * size <= 3 * faulty * (all + size), "{turns:?}");
    }
}

/// Z keeps one large batch from each honest leader in turn, and is then slow, but always just in time.
#[test]
fn a_faulty_validator_cannot_become_the_only_leader() {
    const Z: usize = 3;
    let mut net = Network::of(4);
    net.nodes[Z].honest = false;
    for large in 0..9 {
        let victim = usize::from(large / 3);
        net.filter = Box::new(move |from, to, message| {
            let is_kept = matches!(message, Message::Batch(_) | Message::Proposal { .. }) || is_history(message);
            (from, to) != (Z, victim) || !is_kept
        });
        net.submit_bytes(Z, vec![large; 10 << 20].into(), Urgency::Urgent);
        for _ in 0..net.rng.random_range(3..7) {
            net.submit((victim + 1) % 3, Urgency::Urgent);
            net.run(20);
        }
        let rest = net.rng.random_range(3000..4000);
        net.run(rest);
    }
    assert_eq!(net.core(0).stats().skipped_leaders, 0);
    net.heal();

    net.corrupt(Z, &Parameters { min_round: Duration::from_millis(450), ..Parameters::default() });
    let before = net.log.len();
    assert!(median_latency(&mut net) <= 2 * median_latency(&mut Network::of(4)));
    let turns = turns_of(&net.log[before..], 4);
    assert!(turns[..Z].iter().all(|honest| *honest + 1 >= turns[Z]), "{turns:?}");
}

/// Of urgent items that are given to validator 0, one after another. `meanwhile` runs before each.
fn median_latency_while(net: &mut Network, meanwhile: impl Fn(&mut Network)) -> u64 {
    let mut latencies = Vec::new();
    for _ in 0..25 {
        meanwhile(net);
        latencies.push(net.latency(0, 10_000).expect("consensus stands still"));
        let pause = net.rng.random_range(0..6 * DELAY);
        net.run(pause);
    }
    latencies.sort();
    latencies[12]
}

fn median_latency(net: &mut Network) -> u64 {
    median_latency_while(net, |_| {})
}

/// What the faulty validators do. They are the last of the committee.
#[derive(Debug, Clone, Copy, Default)]
struct Attack {
    /// By how many milliseconds their headers are late when they lead.
    lateness: u64,
    /// They send the last honest validator nothing, and vote for no honest header.
    starves: bool,
    /// Each of their vertices is too large for a page.
    is_large: bool,
    /// Validator 0 gets their certificates at once, and the others this many milliseconds late. Their anchors may then
    /// lack support, and yet not be skipped.
    favours_one_by: u64,
}

/// An unlock takes four delays besides consensus: the request, the votes, the certificate and the receipt.
fn median_unlock(size: usize, vote_broadcast_limit: usize, attack: Attack) -> u64 {
    let parameters = Parameters { vote_broadcast_limit, page_bytes: 1000, batch_bytes: 1000, ..Parameters::default() };
    let mut net = Network::new(Cast::ideal(&vec![1; size]), parameters, 0);
    let honest = size - (size - 1) / 3;
    for node in &mut net.nodes[honest..] {
        node.honest = false;
    }
    net.lag = Box::new(move |from, to, message, core| match message {
        Message::Certificate(_) if from >= honest && (1..honest).contains(&to) => attack.favours_one_by,
        _ => attack.lateness * u64::from(from >= honest && is_led_by(from, message, core)),
    });
    net.filter = Box::new(move |from, to, message| {
        let is_for_honest = matches!(message, Message::Vote(vote) if usize::from(vote.slot.author) < honest);
        !attack.starves || from < honest || (to != honest - 1 && !is_for_honest)
    });
    let latency = median_latency_while(&mut net, |net| {
        for node in (honest..size).filter(|_| attack.is_large) {
            while net.core(node).stats().pending_bytes < 500_000 {
                let now = net.now;
                net.core(node).submit(vec![0; 1000].into(), Urgency::Urgent, now).unwrap();
            }
        }
    });
    let turns = turns_of(&net.log, size);
    println!("{attack:?}: {} ms, turns {turns:?}", 4 * DELAY + latency);
    assert!(turns[..honest].iter().all(|turns| 2 * size * turns >= net.log.len()), "an honest leader was benched");
    4 * DELAY + latency
}

fn assert_within_twice_the_healthy_median(size: usize, vote_broadcast_limit: usize, latenesses: &[u64]) {
    let healthy = median_unlock(size, vote_broadcast_limit, Attack::default());
    for &lateness in latenesses {
        for starves in [false, true] {
            let attack = Attack { lateness, starves, ..Attack::default() };
            assert!(median_unlock(size, vote_broadcast_limit, attack) <= 2 * healthy);
        }
    }
}

/// A leader that stays silent with its link up.
const NEVER: u64 = 60_000;

#[test]
fn one_of_four_cannot_double_the_median_unlock() {
    assert_within_twice_the_healthy_median(4, 10, &[25, 45, 150, 450, NEVER]);
}

#[test]
fn nor_when_votes_go_to_the_author_alone() {
    assert_within_twice_the_healthy_median(4, 0, &[25, 45, 150, 450, NEVER]);
}

#[test]
fn nor_can_two_of_seven() {
    assert_within_twice_the_healthy_median(7, 10, &[45, NEVER]);
}

#[test]
fn nor_with_anchors_that_only_one_validator_sees_in_time() {
    let healthy = median_unlock(4, 0, Attack::default());
    for lateness in [0, 15, 25] {
        assert!(median_unlock(4, 0, Attack { lateness, favours_one_by: NEVER, ..Attack::default() }) <= 2 * healthy);
    }
}

#[test]
fn nor_with_vertices_that_are_too_large_for_a_page() {
    for vote_broadcast_limit in [0, 10] {
        let unlock = |attack| median_unlock(4, vote_broadcast_limit, attack);
        assert!(
            unlock(Attack { lateness: 45, starves: true, is_large: true, favours_one_by: 0 })
                <= 2 * unlock(Attack::default())
        );
    }
}

#[test]
fn leaders_are_still_waited_for_when_the_network_turns_slow() {
    let mut net = Network::of(4);
    net.set_demand(0, true);
    net.run(2000);
    net.lag = Box::new(|from, _, message, core| 700 * u64::from(is_led_by(from, message, core)));
    net.run(10_000);
    let commits = net.log.len();
    net.run(20_000);
    assert!(net.log.len() > commits + 5);
}

/// Validator 0 of seven, for whom the test plays the others, in rounds that take two delays. Validator 6 has a large
/// batch in every round, which it may have kept from any leader. Gives how long each late leader was waited for.
fn waits_for_late_leaders(late: &[u8], lateness: u64) -> Vec<u64> {
    let parameters = Parameters { leader_timeout: Duration::from_millis(100), ..Parameters::default() };
    let mut solo = Solo::new(&Cast::ideal(&[1; 7]), 0, parameters);
    let (everyone, large) = ([0, 1, 2, 3, 4, 5, 6], batch(6, vec![0; 1 << 20]));
    let own_header = |sent: Vec<(Recipient, Message)>| {
        sent.into_iter().find_map(|(_, message)| match message {
            Message::Proposal { header, .. } => Some(header),
            _ => None,
        })
    };
    let deliver = |solo: &mut Solo, header: &Header| {
        let certificate = solo.cast.certificate(&everyone, header);
        solo.core.handle_message(ValidatorIndex(1), Message::Certificate(certificate), solo.now);
    };
    let mut waits = Vec::new();
    solo.core.submit("first".into(), Urgency::Urgent, solo.now).unwrap();
    let mut own = own_header(solo.flush()).unwrap();
    for round in 1..=50 {
        let parents = if round == 1 { &[][..] } else { &everyone };
        let leader = solo.core.expected_leader(round).map(|leader| leader.0).filter(|leader| late.contains(leader));
        solo.now.0 += 2 * DELAY;
        solo.core.submit("next".into(), Urgency::Urgent, solo.now).unwrap();
        solo.core.handle_message(ValidatorIndex(6), Message::Batch(large.clone()), solo.now);
        deliver(&mut solo, &own);
        deliver(&mut solo, &header(round, 6, parents, &[&large]));
        for author in (1..6).filter(|author| Some(*author) != leader) {
            deliver(&mut solo, &header(round, author, parents, &[]));
        }
        let mut next = own_header(solo.flush());
        if let Some(leader) = leader {
            let since = solo.now.0;
            while next.is_none() && solo.now.0 < since + lateness {
                solo.now.0 += 5;
                next = own_header(solo.flush());
            }
            waits.push(solo.now.0 - since);
            deliver(&mut solo, &header(round, leader, parents, &[]));
            next = next.or(own_header(solo.flush()));
        }
        own = next.unwrap();
    }
    waits
}

#[test]
fn a_colluders_large_batches_do_not_excuse_a_late_leader_for_long() {
    let waits = waits_for_late_leaders(&[5], 90);
    assert_eq!((waits[0], waits[waits.len() - 1]), (90, 3 * DELAY), "{waits:?}");
}

#[test]
fn large_batches_do_excuse_late_leaders_that_are_too_many_to_be_all_faulty() {
    let waits = waits_for_late_leaders(&[1, 3, 5], 90);
    assert!(waits.len() > 15 && waits.iter().all(|wait| *wait == 90), "{waits:?}");
}
