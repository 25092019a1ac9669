//! Background rounds are fewer where they are dearer, as far as demand and the load allow.

use crate::{
    fixtures::{Cast, Solo, header},
    network::Network,
};
use cuttlefish_consensus::{Message, Parameters, Urgency};
use cuttlefish_crypto::{Scheme, Timestamp, ValidatorIndex, Verifier};
use std::time::Duration;

/// As a validator sets it up, with 50 ms links.
fn committee(size: usize, scheme: Scheme) -> Network {
    let parameters = Parameters { background_round: Duration::from_millis(120), ..Parameters::default() };
    let mut net = Network::new(Cast::new(&vec![1; size], scheme, Verifier::ideal), parameters, 0);
    net.delay = 50..=50;
    net
}

/// Gives an item of this size to each validator in turn, 20 a second. Counts the rounds.
fn rounds_in_three_seconds(net: &mut Network, bytes: usize) -> u64 {
    let before = net.core(0).stats().round;
    for turn in 0..60 {
        let item = [&net.now.0.to_le_bytes()[..], &vec![0; bytes]].concat();
        net.submit_bytes(turn % net.nodes.len(), item.into(), Urgency::Background);
        net.run(50);
    }
    net.core(0).stats().round - before
}

#[test]
fn a_light_load_takes_fewer_rounds_in_a_large_committee_and_under_bls() {
    let committees = [(4, Scheme::Ed25519), (7, Scheme::Ed25519), (16, Scheme::Ed25519), (4, Scheme::Bls)];
    let rounds = committees.map(|(size, scheme)| rounds_in_three_seconds(&mut committee(size, scheme), 1000));
    assert_eq!(rounds, [20, 8, 4, 5]);
}

#[test]
fn a_heavy_load_does_not() {
    assert_eq!(rounds_in_three_seconds(&mut committee(4, Scheme::Bls), 128 << 10), 18);
}

#[test]
fn a_background_round_of_sixteen_is_three_messages_a_link_and_certificates_of_a_bare_quorum() {
    let mut net = committee(16, Scheme::Ed25519);
    net.run(100);
    net.filter = Box::new(|_, _, message| {
        if let Message::Certificate(certificate) = message {
            assert_eq!(certificate.signature.signers().len(), 11);
        }
        true
    });
    let before = net.messages_sent;
    net.submit(0, Urgency::Background);
    net.run(700);
    assert_eq!((net.core(0).stats().round, net.messages_sent - before), (1, 15 + 3 * 16 * 15));
}

/// Follows the commits as the ledger does: it cuts a checkpoint at the first that is 500 ms after the last cut, and has
/// demand until then.
#[derive(Default)]
struct Cutter {
    commits: usize,
    last_cut: Timestamp,
    uncut_since: Option<Timestamp>,
    longest_wait: Duration,
}

impl Cutter {
    fn follow(&mut self, net: &mut Network) {
        for commit in &net.log[self.commits..] {
            if !commit.batches.is_empty() {
                self.uncut_since.get_or_insert(net.now);
            }
            if !commit.is_stale
                && commit.timestamp.since(self.last_cut) >= Duration::from_millis(500)
                && let Some(since) = self.uncut_since.take()
            {
                self.last_cut = commit.timestamp;
                self.longest_wait = self.longest_wait.max(net.now.since(since));
            }
        }
        if self.commits < net.log.len() {
            self.commits = net.log.len();
            for node in 0..net.nodes.len() {
                net.set_demand(node, self.uncut_since.is_some());
            }
        }
    }

    /// Background items flow meanwhile, if `is_loaded`.
    fn run(&mut self, net: &mut Network, milliseconds: u64, is_loaded: bool) {
        for step in 0..milliseconds as usize / 10 {
            if is_loaded && step % 5 == 0 {
                net.submit(step / 5 % net.nodes.len(), Urgency::Background);
            }
            net.run(10);
            self.follow(net);
        }
    }
}

#[test]
fn what_is_ordered_is_cut_within_a_second_and_rounds_then_thin_out_again() {
    for is_loaded in [false, true] {
        let (mut net, mut cutter) = (committee(4, Scheme::Bls), Cutter::default());
        for pause in [2000, 330, 1500, 120, 470, 910, 210, 640, 3000] {
            for node in 0..4 {
                net.submit(node, Urgency::Urgent);
            }
            cutter.run(&mut net, pause, is_loaded);
        }
        let before = net.core(0).stats().round;
        cutter.run(&mut net, 6000, is_loaded);
        assert!(net.core(0).stats().round - before <= 10);
        cutter.run(&mut net, 3000, false);
        assert_eq!(cutter.uncut_since, None);
        // The checkpoint's signatures take one more delay.
        assert!((500..=950).contains(&cutter.longest_wait.as_millis()), "{:?}", cutter.longest_wait);
    }
}

#[test]
fn a_forged_certificate_does_not_spoil_those_that_are_checked_with_it() {
    for scheme in [Scheme::Ed25519, Scheme::Bls] {
        let cast = Cast::new(&[1; 4], scheme, Verifier::new);
        let mut solo = Solo::new(&cast, 0, Parameters::default());
        let headers = [1, 2, 3].map(|author| header(1, author, &[], &[]));
        assert!(headers.iter().all(|header| solo.votes_for(header)));
        let mut certificates = headers.map(|header| cast.certificate(&[1, 2, 3], &header));
        certificates[1].signature = certificates[0].signature.clone();
        for certificate in certificates {
            solo.core.handle_message(certificate.header.slot.author, Message::Certificate(certificate), solo.now);
        }
        solo.flush();
        let authors = Vec::from_iter(solo.core.recent_dag(1).iter().map(|vertex| vertex.author));
        assert_eq!((authors, solo.core.stats().rejected_messages), ([1, 3].map(ValidatorIndex).to_vec(), 1));
    }
}
