//! Recovery is quick, however long the faulty validator, Z, has prepared and whatever sizes it chooses.

use crate::{
    faults::load,
    fixtures::{Cast, batch, first_rules, header, is_history, slot},
    network::Network,
};
use cuttlefish_consensus::{
    Message, Parameters, Urgency,
    messages::{Batch, Certificate, Header, Page, Vote},
};
use cuttlefish_crypto::{CommitteeSignature, ValidatorIndex, encoding::encoded_len};
use std::{
    cell::{Cell, RefCell},
    collections::VecDeque,
    rc::Rc,
};

const A: usize = 0;
const B: usize = 1;
const C: usize = 2;
const Z: usize = 3;

/// A network in which the test plays Z, who never talks to C.
struct Plot {
    net: Network,
    votes: Rc<RefCell<Vec<Vote>>>,
    requests_of_c: Rc<Cell<usize>>,
}

impl Plot {
    fn new(parameters: Parameters) -> Self {
        let mut net = Network::new(Cast::ideal(&[1; 4]), parameters, 0);
        net.crash(Z);
        net.nodes[Z].honest = false;
        let (votes, requests_of_c) = (Rc::new(RefCell::new(Vec::new())), Rc::new(Cell::new(0)));
        let (heard, requests) = (votes.clone(), requests_of_c.clone());
        net.filter = Box::new(move |from, to, message| {
            match message {
                Message::Vote(vote) if to == Z && usize::from(vote.slot.author) == Z => {
                    heard.borrow_mut().push(vote.clone());
                }
                Message::Fetch { .. } | Message::FetchPage { .. } if from == C => requests.set(requests.get() + 1),
                _ => {}
            }
            true
        });
        net.set_demand(A, true);
        net.set_demand(B, true);
        Self { net, votes, requests_of_c }
    }

    fn tell_a_and_b(&mut self, message: Message) {
        for node in [A, B] {
            let now = self.net.now;
            self.net.core(node).handle_message(ValidatorIndex(Z as u8), message.clone(), now);
            self.net.set_demand(node, true);
        }
    }

    /// Shows the certificate to A and B alone.
    fn certify(&mut self, header: Header) {
        let certificate = self.gather_votes(header);
        self.tell_a_and_b(Message::Certificate(certificate));
    }

    fn gather_votes(&mut self, header: Header) -> Certificate {
        self.tell_a_and_b(self.net.cast.proposal(&header));
        let mut votes = self.votes.take();
        assert_eq!(votes.len(), 2, "A and B vote for {:?}", header.slot);
        votes.push(self.net.cast.vote(Z as u8, &header));
        let signature = CommitteeSignature::combine(votes.iter().map(|vote| &vote.signature)).unwrap();
        Certificate { header, signature }
    }

    /// A chain of vertices that is 20 rounds behind.
    fn prepare(&mut self, length: u64) {
        for round in 1..=length {
            while self.net.core(A).stats().round < round + 20 {
                self.net.run(10);
            }
            self.certify(header(round, Z as u8, if round == 1 { &[] } else { &[0, 1, 3] }, &[]));
        }
    }

    /// Links to the chain's tip in a vertex that A and B build on, and says nothing more.
    fn strike(&mut self, length: u64) {
        let is_whole = |net: &mut Network, node| net.core(node).recent_dag(1).len() == 3;
        while !(is_whole(&mut self.net, A) && is_whole(&mut self.net, B)) {
            self.net.run(1);
        }
        let round = self.net.core(A).stats().round + 1;
        self.certify(Header { weak_links: vec![slot(length, Z as u8)], ..header(round, Z as u8, &[0, 1, 2], &[]) });
        self.net.announce_link(Z, false);
    }

    /// A, B and C are a quorum on a perfect network.
    fn assert_recovers_within(&mut self, milliseconds: u64) {
        let commits = self.net.log.len();
        self.net.run(milliseconds);
        assert!(self.net.log.len() > commits + 4, "consensus stands still");
        assert!(self.net.latency(C, 200).is_some());
        assert!([A, B, C].into_iter().all(|node| self.net.core(node).stats().rejected_messages == 0));
    }
}

#[test]
fn a_side_chain_that_one_validator_never_saw_comes_in_pages() {
    for length in [1, 250, 2000] {
        let mut plot = Plot::new(first_rules());
        plot.prepare(length);
        assert_eq!(plot.requests_of_c.get(), 0, "the chain was not hidden");
        plot.strike(length);
        plot.assert_recovers_within(800);
        assert!(plot.requests_of_c.get() < 60, "{} requests", plot.requests_of_c.get());
    }
}

#[test]
fn a_restart_in_the_middle_of_a_side_chain_loses_little() {
    for moment in [150, 200, 250, 300] {
        let mut plot = Plot::new(first_rules());
        plot.prepare(400);
        plot.strike(400);
        plot.net.run(moment);
        plot.net.crash(C);
        plot.net.restart(C);
        plot.net.announce_link(C, true);
        plot.assert_recovers_within(1000);
    }
}

#[test]
fn under_the_newest_rules_a_recent_side_chain_does_not_stay_hidden() {
    let mut plot = Plot::new(Parameters::default());
    plot.prepare(250);
    let seen_by_c = plot.net.core(C).recent_dag(200).into_iter().filter(|vertex| usize::from(vertex.author) == Z);
    assert!(seen_by_c.map(|vertex| vertex.round).max() >= Some(245));
    plot.strike(250);
    plot.assert_recovers_within(500);
}

/// Z shows each certificate only when it is too old for A and B to link, and links it from a header that is late.
#[test]
fn nor_does_one_that_is_too_old_for_honest_validators_to_link() {
    let mut plot = Plot::new(Parameters { gc_depth: 20, max_link_age: Some(20), ..Parameters::default() });
    let mut withheld = VecDeque::<Certificate>::new();
    for round in 2..=100 {
        while plot.net.core(A).stats().round < round + 10 {
            plot.net.run(10);
        }
        let mut late = header(round, Z as u8, &[0, 1, 2], &[]);
        if let Some(old) = withheld.pop_front_if(|old| old.header.slot.round + 15 == round) {
            late.weak_links.push(old.header.slot);
            plot.tell_a_and_b(Message::Certificate(old));
        }
        withheld.push_back(plot.gather_votes(late));
    }
    plot.net.run(100);
    let stored_of_z = |node: usize| {
        let keys = plot.net.nodes[node].disk.entries().into_keys();
        keys.filter(|key| key[0] == b'v' && usize::from(key[9]) == Z).count()
    };
    assert_eq!([A, B, C].map(stored_of_z), [84; 3]);
}

#[test]
fn a_large_vertex_that_was_kept_from_one_validator_crosses_slow_links_once() {
    const LARGE: usize = 15 << 20;
    let mut net = Network::of(4);
    net.nodes[Z].honest = false;
    let received = Rc::new(Cell::new(0));
    let counter = received.clone();
    net.filter = Box::new(move |from, to, message| {
        if from != Z && to == C {
            counter.set(counter.get() + encoded_len(message));
        }
        (from, to) != (Z, C)
    });
    net.submit_bytes(Z, vec![0; LARGE].into(), Urgency::Urgent);
    net.bandwidth = Some(20_000);
    net.finish();
    assert_eq!(received.get() / LARGE, 1);
}

/// Each batch takes longer to cross a link than any deadline for it.
#[test]
fn what_is_still_crossing_a_slow_link_is_not_asked_for_again() {
    const BURST: usize = 4 << 20;
    for is_c_away in [false, true] {
        let mut net = Network::of(4);
        net.bandwidth = Some(200);
        for (node, peer) in (0..4).flat_map(|node| (0..4).map(move |peer| (node, peer))) {
            net.core(node).set_knows_pages(ValidatorIndex(peer), true);
        }
        let carried = Rc::new(RefCell::new([[0; 4]; 4]));
        let counter = carried.clone();
        net.filter = Box::new(move |from, to, message| {
            let is_lost = (from, to) == (Z, C);
            counter.borrow_mut()[from][to] += if is_lost { 0 } else { encoded_len(message) };
            !is_lost
        });
        net.nodes[C].paused = is_c_away;
        for part in 0..16 {
            net.submit_bytes(Z, vec![part; BURST / 16].into(), Urgency::Urgent);
        }
        net.run(25_000);
        net.nodes[C].paused = false;
        net.finish();
        let busiest = carried.borrow().iter().flatten().copied().max().unwrap();
        assert!((BURST..BURST * 3 / 2).contains(&busiest), "{:?}", carried.borrow());
    }
}

#[test]
fn a_side_chain_of_vertices_too_large_for_a_page_takes_the_time_of_its_bytes() {
    let mut plot = Plot::new(Parameters { max_item_bytes: 256 << 10, ..first_rules() });
    // Two batches of 200 KiB do not fit in one reply. Z makes the whole chain at once.
    let mut hidden = Vec::new();
    while plot.net.core(A).stats().round < 120 {
        plot.net.run(10);
    }
    for round in 1..=100 {
        let batches = [0, 1].map(|half| batch(Z as u8, vec![2 * round as u8 + half; 200 << 10]));
        for batch in &batches {
            plot.tell_a_and_b(Message::Batch(batch.clone()));
        }
        hidden.extend(batches.iter().map(Batch::reference));
        plot.certify(header(round, Z as u8, if round == 1 { &[] } else { &[0, 1, 3] }, &[&batches[0], &batches[1]]));
    }
    plot.strike(100);
    // 40 MB, at the 80 MB/s that one peer serves.
    plot.assert_recovers_within(1500);
    assert!(plot.net.nodes[C].disk.bytes() > hidden.iter().map(|batch| batch.bytes as usize).sum());
}

/// C is down for a second. Z runs the honest core, has 64 tiny batches in each header, and serves C no history.
#[test]
fn many_tiny_batches_do_not_keep_a_validator_from_catching_up() {
    for rules in [first_rules(), Parameters::default()] {
        let mut net = Network::new(Cast::ideal(&[1; 4]), rules.clone(), 0);
        net.corrupt(Z, &Parameters { batch_bytes: 1, ..rules });
        net.filter = Box::new(|from, to, message| (from, to) != (Z, C) || !is_history(message));
        let load = |net: &mut Network, milliseconds: u64| {
            for _ in 0..milliseconds / 20 {
                let now = net.now;
                while net.core(Z).stats().pending_bytes < 400 * 33 {
                    net.core(Z).submit("z".into(), Urgency::Urgent, now).unwrap();
                }
                net.submit(A, Urgency::Urgent);
                net.run(20);
            }
        };
        net.crash(C);
        net.announce_link(C, false);
        load(&mut net, 1000);
        net.restart(C);
        net.announce_link(C, true);
        load(&mut net, 100);
        let item = net.submit(C, Urgency::Urgent);
        load(&mut net, 1500);
        assert!(net.core(A).stats().round - net.core(C).stats().round <= 2);
        assert!(net.commit_of(&item).is_some());
    }
}

/// How long C takes to catch up with what the others did while it was down.
fn time_to_catch_up(net: &mut Network) -> u64 {
    let (started, commits) = (net.now, net.log.len() as u64);
    net.restart(C);
    net.announce_link(C, true);
    while net.core(C).commits() < commits {
        assert!(net.now.0 - started.0 < 30_000, "C does not catch up");
        net.run(10);
    }
    net.now.0 - started.0
}

fn without_c(parameters: Parameters, items: usize) -> Network {
    let mut net = Network::new(Cast::ideal(&[1; 4]), parameters, 0);
    net.crash(C);
    net.announce_link(C, false);
    load(&mut net, items);
    net.finish();
    net
}

#[test]
fn pages_overlap_and_may_come_in_any_order() {
    let mut net = Network::new(Cast::ideal(&[1; 4]), Parameters { page_bytes: 1000, ..Parameters::default() }, 0);
    net.crash(C);
    net.announce_link(C, false);
    load(&mut net, 600);
    net.finish();
    let pages = Rc::new(Cell::new(0));
    let counter = pages.clone();
    net.filter = Box::new(move |_, _, message| {
        counter.set(counter.get() + u64::from(matches!(message, Message::Page(_))));
        true
    });
    net.delay = 10..=30;
    let round_trips = time_to_catch_up(&mut net) / 40;
    assert!(pages.get() > 50 && round_trips < pages.get() / 2, "{} pages in {round_trips} round trips", pages.get());
}

#[test]
fn a_peer_that_serves_a_sliver_at_a_time_wastes_only_its_turn() {
    let mut net = without_c(Parameters::default(), 300);
    net.nodes[A].honest = false;
    net.filter = Box::new(|from, _, message| match message {
        Message::Page(Page { covered, certificates, .. }) if from == A => {
            *covered = 1;
            certificates.truncate(1);
            true
        }
        message => from != A || !is_history(message),
    });
    assert!(time_to_catch_up(&mut net) < 1500);
}

#[test]
fn honest_peers_that_failed_once_are_asked_again_though_a_slow_one_never_fails() {
    let mut net = without_c(Parameters::default(), 300);
    net.nodes[Z].honest = false;
    let mut has_answered = [false; 2];
    net.filter = Box::new(move |from, _, message| match message {
        Message::Page(Page { covered, certificates, .. }) if from == Z => {
            *covered = 1;
            certificates.truncate(1);
            true
        }
        Message::Page(_) => std::mem::replace(&mut has_answered[from], true),
        message => !is_history(message),
    });
    net.lag = Box::new(|from, _, message, _| 900 * u64::from(from == Z && is_history(message)));
    assert!(time_to_catch_up(&mut net) < 5000);
}

#[test]
fn peers_that_know_no_pages_still_bring_a_validator_up() {
    let mut net = without_c(first_rules(), 300);
    net.filter = Box::new(|_, _, message| !message.is_about_pages());
    assert!(time_to_catch_up(&mut net) < 500);
}
