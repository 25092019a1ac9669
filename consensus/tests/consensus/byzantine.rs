//! Validators with less than a third of the stake that lie, withhold and equivocate.

use crate::{
    faults::{cut_random_links, load, seeds, shallow},
    fixtures::{Cast, batch, is_history},
    network::Network,
};
use cuttlefish_consensus::{Message, Parameters, Urgency, messages::Page};
use cuttlefish_crypto::{Timestamp, encoding::encode};
use rand::RngExt;
use std::time::Duration;

#[test]
fn twins_cannot_fork_or_stall_the_others() {
    let mut rivals_refused = 0;
    for seed in seeds(8) {
        let parameters =
            Parameters { leader_timeout: Duration::from_millis(30), ..shallow([2, 50][seed as usize % 2]) };
        let mut net = Network::new(Cast::ideal(&[1; 4]), parameters, seed);
        let faulty = net.rng.random_range(0..4);
        net.add_node(faulty as u8);
        (net.nodes[faulty].honest, net.nodes[4].honest, net.delay) = (false, false, 1..=20);
        for _ in 0..5 {
            load(&mut net, 20);
            cut_random_links(&mut net);
        }
        net.heal();
        net.crash(faulty);
        net.crash(4);
        net.finish();
        rivals_refused += net.core((faulty + 1) % 4).stats().rejected_messages;
    }
    assert!(rivals_refused > 0);
}

#[test]
fn what_one_commits_all_commit_when_a_faulty_validator_falls_silent() {
    for seed in seeds(40) {
        let mut net = Network::new(Cast::ideal(&[1; 4]), Parameters::default(), seed);
        let faulty = seed as usize % 4;
        let (favourite, victim) = ((faulty + 1) % 4, (faulty + 2) % 4);
        (net.nodes[faulty].honest, net.delay) = (false, 1..=20);
        let mut budget = net.rng.random_range(0..60);
        net.filter = Box::new(move |from, to, _| {
            budget -= i32::from(from == faulty);
            to != victim && (from != faulty || budget > 0 || (to == favourite && budget > -12))
        });
        net.submit(faulty, Urgency::Urgent);
        net.run(400);
        net.crash(faulty);
        net.heal();
        net.finish();
    }
}

#[test]
fn an_author_that_withholds_its_batches_from_one_validator_does_not_hold_it_up() {
    let mut net = Network::of(4);
    net.nodes[0].honest = false;
    net.filter = Box::new(|from, to, message| {
        (from, to) != (0, 1) || !(matches!(message, Message::Batch(_)) || is_history(message))
    });
    let item = net.submit(0, Urgency::Urgent);
    load(&mut net, 30);
    net.finish();
    assert!(net.commit_of(&item).is_some());
}

#[test]
fn a_peer_that_lies_during_catch_up_is_passed_over() {
    let lies: [fn(&mut Message); 5] = [
        |message| {
            if let Message::Vertices { certificates, .. } | Message::Page(Page { certificates, .. }) = message {
                certificates.iter_mut().for_each(|certificate| certificate.header.timestamp = Timestamp(1));
            }
        },
        |message| match message {
            Message::Vertices { batches, .. } | Message::Page(Page { batches, .. }) => {
                batches.fill(encode(&batch(0, "invented")).into())
            }
            Message::Batch(batch) => batch.items.push("invented".into()),
            _ => {}
        },
        |message| match message {
            Message::Vertices { certificates, .. } | Message::Page(Page { certificates, .. }) => certificates.clear(),
            Message::Status(status) => status.round = u64::MAX,
            _ => {}
        },
        |message| match message {
            Message::Page(page) => page.covered = [0, u32::MAX][page.request as usize % 2],
            Message::Vertices { certificates, .. } => certificates.clear(),
            _ => {}
        },
        |message| {
            if let Message::Vertices { certificates, .. } | Message::Page(Page { certificates, .. }) = message {
                certificates.drain(..certificates.len() / 2);
            }
        },
    ];
    for lie in lies {
        let mut net = Network::new(Cast::ideal(&[1; 4]), shallow(2), 0);
        net.crash(3);
        load(&mut net, 60);
        net.nodes[0].honest = false;
        net.filter = Box::new(move |from, to, message| {
            if (from, to) == (0, 3) {
                lie(message);
            }
            true
        });
        net.restart(3);
        net.finish();
        assert!(net.nodes[3].commit_times.len() > 40);
    }
}
