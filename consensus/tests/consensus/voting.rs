//! What one validator signs, and what it refuses.

use crate::fixtures::{Cast, Solo, batch, header, slot};
use cuttlefish_consensus::{
    Message, Parameters, Recipient, Urgency,
    messages::{Header, Vote},
};
use cuttlefish_crypto::{Scheme, Timestamp, ValidatorIndex, Verifier, encoding::encode};

fn proposals(sent: Vec<(Recipient, Message)>) -> Vec<Header> {
    let header = |(_, message)| if let Message::Proposal { header, .. } = message { Some(header) } else { None };
    sent.into_iter().filter_map(header).collect()
}

fn propose(solo: &mut Solo, item: &'static str) -> Vec<Header> {
    solo.core.submit(item.into(), Urgency::Urgent, solo.now).unwrap();
    proposals(solo.flush())
}

pub fn votes_for_a_rival_after_a_crash() -> bool {
    let mut solo = Solo::of_four();
    // Our own header comes first, so that its sync does not cover the vote.
    propose(&mut solo, "own");
    let first = header(1, 1, &[], &[]);
    assert!(solo.votes_for(&first));
    solo.crash_and_restart();
    let votes_for_rival = solo.votes_for(&Header { timestamp: Timestamp(7), ..first.clone() });
    assert_ne!(solo.votes_for(&first), votes_for_rival);
    votes_for_rival
}

#[test]
fn a_vote_survives_a_crash_and_a_rival_is_refused() {
    assert!(!votes_for_a_rival_after_a_crash());
}

#[test]
fn a_header_survives_a_crash_and_is_repeated() {
    let mut solo = Solo::of_four();
    let sent = propose(&mut solo, "first");
    assert_eq!(proposals(solo.crash_and_restart()), [&sent[..]; 3].concat());
    assert_eq!(propose(&mut solo, "second"), []);
}

#[test]
fn nothing_leaves_before_its_writes_were_handed_out() {
    let mut solo = Solo::of_four();
    solo.core.handle_message(ValidatorIndex(1), solo.cast.proposal(&header(1, 1, &[], &[])), solo.now);
    assert_eq!(solo.core.written(), []);
    assert!(solo.core.take_writes(solo.now).sync);
    assert!(solo.core.written().iter().any(|(_, message)| matches!(message, Message::Vote(_))));
}

#[test]
fn a_vote_waits_for_the_batches_and_parents() {
    let mut solo = Solo::of_four();
    let batch = batch(1, "item");
    let proposed = header(2, 1, &[1, 2, 3], &[&batch]);
    solo.receive_vertex(&header(1, 1, &[], &[]));
    solo.receive_vertex(&header(1, 2, &[], &[]));
    assert!(!solo.votes_for(&proposed));

    solo.now.0 += 100;
    let fetch = Message::Fetch { vertices: vec![slot(1, 3)], batches: vec![(slot(2, 1), batch.reference().digest)] };
    assert!(solo.flush().contains(&(Recipient::One(ValidatorIndex(1)), fetch)));
    solo.receive(1, Message::Batch(batch));
    assert!(!solo.votes_for(&proposed));
    solo.receive_vertex(&header(1, 3, &[], &[]));
    assert!(solo.votes_for(&proposed));
}

#[test]
fn only_its_author_can_send_or_name_a_batch() {
    let mut solo = Solo::of_four();
    let (real, forged) = (batch(1, "real"), batch(3, "forged"));
    solo.receive(1, Message::Batch(real.clone()));
    solo.receive(2, Message::Batch(real.clone()));
    solo.receive(2, Message::Batch(forged.clone()));
    assert!(!solo.votes_for(&header(1, 2, &[], &[&real])));
    assert!(!solo.votes_for(&header(1, 3, &[], &[&forged])));
    assert!(solo.votes_for(&header(1, 1, &[], &[&real])));
}

#[test]
fn a_header_cannot_understate_its_batch() {
    let mut solo = Solo::of_four();
    let batch = batch(1, vec![0; 1000]);
    let mut understated = header(1, 1, &[], &[&batch]);
    understated.batches[0].bytes = 1;
    solo.receive(1, Message::Batch(batch));
    assert!(!solo.votes_for(&understated));
}

#[test]
fn malformed_messages_are_counted_and_change_nothing() {
    let mut solo = Solo::of_four();
    let (cast, good, item) = (solo.cast.clone(), header(1, 1, &[], &[]), batch(1, "item"));
    let mut oversized = header(1, 1, &[], &[&item, &batch(1, "other")]);
    oversized.batches.iter_mut().for_each(|batch| batch.bytes = 9 << 20);
    let malformed = [
        header(0, 1, &[], &[]),
        header(1, 1, &[1, 2, 3], &[]),
        header(2, 1, &[1, 2], &[]),
        header(2, 1, &[1, 2, 3, 9], &[]),
        header(1, 1, &[], &[&item, &item]),
        Header { weak_links: vec![slot(2, 1)], ..header(3, 1, &[1, 2, 3], &[]) },
        oversized,
    ];
    let mut bad: Vec<_> = malformed.iter().map(|header| (1, cast.proposal(header))).collect();
    bad.extend(malformed.iter().map(|header| (1, Message::Certificate(cast.certificate(&[1, 2, 3], header)))));
    let mut relabelled = cast.certificate(&[1, 2, 3], &good);
    relabelled.header.timestamp = Timestamp(7);
    bad.extend([
        (2, cast.proposal(&good)),
        (0, cast.proposal(&header(1, 0, &[], &[]))),
        (200, Message::Batch(batch(200, "stranger"))),
        (2, Message::Vote(cast.vote(3, &good))),
        (2, Message::Certificate(cast.certificate(&[1, 2], &good))),
        (3, Message::Certificate(relabelled)),
    ]);
    let writes = solo.disk.writes();
    for (count, (from, message)) in (1..).zip(bad) {
        assert_eq!(solo.receive(from, message.clone()), [], "{message:?}");
        assert_eq!(solo.core.stats().rejected_messages, count, "{message:?}");
    }
    assert_eq!(solo.disk.writes(), writes);
}

#[test]
fn a_forged_vote_does_not_spoil_a_certificate() {
    for scheme in [Scheme::Ed25519, Scheme::Bls] {
        let cast = Cast::new(&[1; 4], scheme, Verifier::new);
        let mut solo = Solo::new(&cast, 0, Parameters::default());
        let own = propose(&mut solo, "item").remove(0);
        let signature = cast.vote(1, &header(1, 1, &[], &[])).signature;
        solo.receive(1, Message::Vote(Vote { signature, ..cast.vote(1, &own) }));
        assert_eq!(solo.receive(2, Message::Vote(cast.vote(2, &own))), []);
        let sent = solo.receive(3, Message::Vote(cast.vote(3, &own)));
        assert_eq!(sent, [(Recipient::Others, Message::Certificate(cast.certificate(&[0, 2, 3], &own)))]);
        assert_eq!(solo.core.stats().rejected_messages, 1);
    }
}

#[test]
fn a_fetched_vertex_counts_only_with_its_own_batch() {
    let mut solo = Solo::of_four();
    let real = batch(1, "real");
    let certificates = vec![solo.cast.certificate(&[1, 2, 3], &header(1, 1, &[], &[&real]))];
    let reply = |batch| Message::Vertices { certificates: certificates.clone(), batches: vec![encode(&batch).into()] };
    solo.receive(2, reply(batch(1, "fake")));
    assert_eq!(solo.core.recent_dag(5), []);
    solo.receive(3, reply(real));
    assert_eq!(solo.core.recent_dag(5)[0].batches, 1);
}

#[test]
fn our_certificate_goes_to_everyone_also_when_a_peer_assembled_it_first() {
    let mut solo = Solo::of_four();
    let own = propose(&mut solo, "item").remove(0);
    let certificate = Message::Certificate(solo.cast.certificate(&[0, 2, 3], &own));
    assert_eq!(solo.receive(3, certificate.clone()), [(Recipient::Others, certificate)]);
}
