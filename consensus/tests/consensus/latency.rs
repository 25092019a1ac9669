//! One-way delays from submitting an urgent item to its commit at every running validator.

use crate::{
    fixtures::{Cast, first_rules},
    leaders::is_led_by,
    network::Network,
};
use cuttlefish_consensus::{Message, Parameters, Urgency};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::{collections::VecDeque, time::Duration};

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
    assert_eq!(delays(&mut Network::of(4), &[1], 2000), (4, 6));
    assert_eq!(delays(&mut Network::of(4), &[1], 200), (4, 6));
    assert_eq!(delays(&mut Network::of(7), &[1], 2000), (6, 6));
}

#[test]
fn an_item_given_to_all() {
    assert_eq!(delays(&mut Network::of(4), &[0, 1, 2, 3], 2000), (3, 3));
    assert_eq!(delays(&mut Network::of(4), &[0, 1, 2, 3], 200), (3, 3));
}

#[test]
fn the_first_rules_add_two_delays_after_an_idle_second() {
    let mut net = Network::new(Cast::ideal(&[1; 4]), first_rules(), 0);
    assert_eq!(delays(&mut net, &[0, 1, 2, 3], 2000), (5, 5));
}

/// Urgent items that all of four validators are given at once.
#[derive(Debug, Clone, Copy)]
struct Stream {
    is_one_dead: bool,
    /// Validator 3 sends validator 2 nothing, votes for no honest header, and leads this many milliseconds late.
    attack: Option<u64>,
    /// They come at even intervals, or else at random.
    is_even: bool,
    /// Each is announced one delay before.
    is_expected: bool,
    /// Background items flow too, 50 a second.
    has_background: bool,
}

const FIVE_A_SECOND: Stream =
    Stream { is_one_dead: false, attack: None, is_even: false, is_expected: true, has_background: false };

/// The median and the mean, in delays, until a quorum has committed a copy; under attack, until all have.
fn delays_of(stream: Stream) -> (f64, f64) {
    let parameters = Parameters { background_round: Duration::from_millis(120), ..Parameters::default() };
    let mut net = Network::new(Cast::ideal(&[1; 4]), parameters, 0);
    let running = 4 - usize::from(stream.is_one_dead);
    net.delay = DELAY..=DELAY;
    for node in running..4 {
        net.crash(node);
        net.announce_link(node, false);
    }
    if let Some(lateness) = stream.attack {
        net.lag =
            Box::new(move |from, _, message, core| lateness * u64::from(from == 3 && is_led_by(3, message, core)));
        net.filter = Box::new(|from, to, message| {
            from != 3 || (to != 2 && !matches!(message, Message::Vote(vote) if vote.slot.author.0 != 3))
        });
    }
    net.submit(0, Urgency::Urgent);
    net.run(20 * DELAY);

    let mut dice = ChaCha8Rng::seed_from_u64(1);
    let mut coming = VecDeque::new();
    let mut submitted = Vec::new();
    while submitted.len() < 100 {
        let is_due = if stream.is_even { net.now.0.is_multiple_of(200) } else { dice.random_bool(5.0 / 200.0) };
        if is_due {
            coming.push_back(net.now.0 + DELAY);
            for node in (0..running).filter(|_| stream.is_expected) {
                net.expect_urgent(node);
            }
        }
        if coming.pop_front_if(|due| *due == net.now.0).is_some() {
            submitted.push((net.now, Vec::from_iter((0..running).map(|node| net.submit(node, Urgency::Urgent)))));
        }
        if dice.random_bool(0.25) && stream.has_background {
            net.submit(dice.random_range(0..running), Urgency::Background);
        }
        net.run(5);
    }
    net.finish();

    let mut all = Vec::new();
    for (start, copies) in &submitted {
        let index = copies.iter().map(|item| net.commit_of(item).unwrap().index).min().unwrap();
        let mut times = Vec::from_iter(net.nodes[..running].iter().map(|node| node.commit_times[index as usize]));
        times.sort();
        all.push((times[2 + usize::from(stream.attack.is_some())].0 - start.0) as f64 / DELAY as f64);
    }
    all.sort_by(f64::total_cmp);
    let figures = (all[all.len() / 2], all.iter().sum::<f64>() / all.len() as f64);
    println!("{stream:?}: {figures:.2?}");
    figures
}

#[test]
fn expected_items_at_even_intervals_just_catch_their_anchors() {
    for has_background in [false, true] {
        assert_eq!(delays_of(Stream { is_even: true, has_background, ..FIVE_A_SECOND }).0, 3.0);
    }
}

#[test]
fn at_random_times_they_wait_little_for_one() {
    for has_background in [false, true] {
        let (median, mean) = delays_of(Stream { has_background, ..FIVE_A_SECOND });
        assert!(median <= 3.4 && mean <= 3.7);
    }
}

#[test]
fn unexpected_items_wait_half_a_round() {
    let (median, _) = delays_of(Stream { is_expected: false, has_background: true, ..FIVE_A_SECOND });
    assert!((3.8..=4.2).contains(&median));
}

#[test]
fn expected_items_are_nearly_as_quick_with_a_validator_dead() {
    assert!(delays_of(Stream { is_one_dead: true, has_background: true, ..FIVE_A_SECOND }).0 <= 3.6);
}

/// Of the latenesses tried, 400 ms was the worst. A later leader uses up its credit and sits out.
#[test]
fn a_faulty_validator_adds_four_delays_by_starving_one_and_four_more_by_leading_late() {
    let median = |lateness| delays_of(Stream { attack: Some(lateness), is_even: true, ..FIVE_A_SECOND }).0;
    assert_eq!([0, 400, 650].map(median), [7.0, 11.0, 7.0]);
}

#[test]
fn an_expected_item_costs_three_rounds_of_messages_and_a_false_hint_none() {
    let parameters = Parameters { status_interval: Duration::from_secs(3600), ..Parameters::default() };
    let mut net = Network::new(Cast::ideal(&[1; 4]), parameters, 0);
    net.submit(0, Urgency::Urgent);
    net.finish();
    let before = net.messages_sent;
    for node in 0..4 {
        net.expect_urgent(node);
    }
    net.run(10);
    assert_eq!(net.messages_sent, before);
    for node in 0..4 {
        net.submit(node, Urgency::Urgent);
    }
    net.finish();
    // Over each of 12 links: a batch, and in each round a header, three votes and a certificate.
    assert_eq!(net.messages_sent - before, 12 * (1 + 3 * 5));
}

#[test]
fn endless_false_hints_cost_a_round_trip_a_round_and_no_leader_its_turn() {
    let mut net = Network::of(4);
    net.submit(0, Urgency::Urgent);
    net.finish();
    net.set_demand(0, true);
    let before = net.log.len();
    for _ in 0..2000 {
        for node in 0..4 {
            net.expect_urgent(node);
        }
        net.run(1);
    }
    assert!(net.log.len() - before >= 2000 / 70, "{}", net.log.len() - before);
    assert_eq!(net.core(0).stats().skipped_leaders, 0);
}

#[test]
fn votes_that_go_to_the_author_alone_add_two_delays() {
    let parameters = Parameters { vote_broadcast_limit: 0, ..Parameters::default() };
    assert_eq!(delays(&mut Network::new(Cast::ideal(&[1; 4]), parameters, 0), &[1], 2000), (5, 8));
}

#[test]
fn a_dead_validator_costs_nothing() {
    let mut net = Network::of(4);
    net.crash(3);
    assert_eq!(delays(&mut net, &[1], 2000), (4, 6));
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
