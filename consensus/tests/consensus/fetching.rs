//! Whom a validator asks for what holds it up. No faulty peer can keep it from asking an honest one.

use crate::{
    costs::with_rounds,
    fixtures::{Solo, batch, header, slot},
};
use cuttlefish_consensus::{
    Message, Parameters, Recipient,
    messages::{Batch, Header, Slot},
};

/// The peers that are asked for a vertex, or for a batch of it, within this many milliseconds.
fn asked_for(solo: &mut Solo, wanted: Slot, milliseconds: u64) -> Vec<u8> {
    solo.now.0 += milliseconds;
    let mut peers = Vec::new();
    for _ in 0..2 {
        for (recipient, message) in solo.flush() {
            if let (Recipient::One(peer), Message::Fetch { vertices, batches }) = (recipient, message)
                && (vertices.contains(&wanted) || batches.iter().any(|(slot, _)| *slot == wanted))
            {
                peers.push(peer.0);
            }
        }
    }
    peers
}

fn linking(round: u64, author: u8, link: Slot) -> Header {
    Header { weak_links: vec![link], ..header(round, author, &[1, 2, 3], &[]) }
}

#[test]
fn a_vertex_that_everyone_links_to_is_asked_of_one_peer_and_then_of_another() {
    let mut solo = with_rounds(1, Parameters::default());
    for author in 1..=3 {
        assert!(!solo.votes_for(&header(2, author, &[1, 2, 3, 4], &[])));
    }
    assert_eq!(asked_for(&mut solo, slot(1, 4), 50), [1]);
    let later = asked_for(&mut solo, slot(1, 4), 250);
    assert!(later.contains(&2) && !later.contains(&3), "{later:?}");
}

#[test]
fn asking_its_author_for_a_vertex_does_not_put_off_asking_others() {
    let mut solo = with_rounds(3, Parameters::default());
    solo.votes_for(&linking(4, 4, slot(1, 4)));
    assert_eq!(asked_for(&mut solo, slot(1, 4), 50), [4]);
    solo.votes_for(&linking(4, 2, slot(1, 4)));
    assert_eq!(asked_for(&mut solo, slot(1, 4), 50), [2]);
}

#[test]
fn a_withheld_batch_is_asked_of_the_first_peer_that_builds_on_it() {
    let mut solo = with_rounds(3, Parameters::default());
    let withheld = header(1, 4, &[], &[&batch(4, vec![0; 10 << 20])]);
    solo.receive(4, Message::Certificate(solo.cast.certificate(&[1, 2, 3], &withheld)));
    let mut asked = asked_for(&mut solo, slot(1, 4), 50);
    solo.votes_for(&linking(4, 1, slot(1, 4)));
    asked.extend(asked_for(&mut solo, slot(1, 4), 50));
    assert!(asked.contains(&1), "{asked:?}");
}

#[test]
fn many_quick_answers_do_not_make_up_for_a_missing_one() {
    let mut solo = with_rounds(3, Parameters::default());
    solo.votes_for(&linking(4, 1, slot(1, 4)));
    assert_eq!(asked_for(&mut solo, slot(1, 4), 50), [1]);
    asked_for(&mut solo, slot(1, 4), 250);

    let batches: Vec<Batch> = (0..64).map(|item| batch(1, vec![item])).collect();
    let padded = header(5, 1, &[1, 2, 3], &Vec::from_iter(&batches));
    solo.receive(1, Message::Certificate(solo.cast.certificate(&[1, 2, 3], &padded)));
    for peer in asked_for(&mut solo, slot(5, 1), 50) {
        for batch in &batches {
            solo.receive(peer, Message::Batch(batch.clone()));
        }
    }

    solo.votes_for(&linking(6, 1, slot(2, 4)));
    assert_eq!(asked_for(&mut solo, slot(2, 4), 50), [1]);
    solo.votes_for(&linking(6, 3, slot(2, 4)));
    assert_eq!(asked_for(&mut solo, slot(2, 4), 50), [3]);
}

/// Its voters deleted the batches with the round, since its author showed them no certificate.
pub fn beyond_repair(solo: &Solo, round: u64, bytes: usize) -> Message {
    let header = header(round, 4, &[1, 2, 3], &[&batch(4, vec![0; bytes])]);
    Message::Certificate(solo.cast.certificate(&[1, 2, 3], &header))
}

#[test]
fn a_certificate_that_nobody_can_complete_ties_up_only_its_sender() {
    let mut solo = with_rounds(10, Parameters { gc_depth: 2, ..Parameters::default() });
    solo.receive(4, beyond_repair(&solo, 2, 10 << 20));
    asked_for(&mut solo, slot(2, 4), 50);
    solo.votes_for(&linking(11, 1, slot(9, 4)));
    assert_eq!(asked_for(&mut solo, slot(9, 4), 50), [1]);
}

#[test]
fn a_peer_that_relays_a_certificate_first_cannot_push_it_out() {
    let mut solo = with_rounds(260, Parameters { gc_depth: 2, ..Parameters::default() });
    let item = batch(1, "item");
    let honest = Message::Certificate(solo.cast.certificate(&[1, 2, 3], &header(261, 1, &[1, 2, 3], &[&item])));
    solo.receive(4, honest.clone());
    solo.receive(1, honest);
    for round in 2..=257 {
        solo.receive(4, beyond_repair(&solo, round, 1));
    }
    solo.receive(1, Message::Batch(item));
    assert_eq!(solo.core.stats().round, 261);
}

#[test]
fn a_batch_that_went_to_its_certificate_is_not_asked_for_again_for_its_header() {
    let mut solo = with_rounds(3, Parameters::default());
    let item = batch(1, "item");
    let proposed = Header { batches: vec![item.reference()], ..linking(4, 1, slot(1, 4)) };
    solo.receive(1, Message::Batch(item));
    solo.votes_for(&proposed);
    solo.receive_vertex(&proposed);
    assert_eq!(asked_for(&mut solo, slot(4, 1), 50), []);
}

#[test]
fn batches_that_a_peer_only_names_buy_it_no_time_to_send_a_vertex() {
    let mut solo = with_rounds(3, Parameters::default());
    let mut padded = Header { batches: vec![batch(1, "item").reference()], ..linking(4, 1, slot(1, 4)) };
    padded.batches[0].bytes = 16 << 20;
    solo.votes_for(&padded);
    assert_eq!(asked_for(&mut solo, slot(1, 4), 1100), [1]);
    solo.votes_for(&linking(4, 2, slot(1, 4)));
    assert_eq!(asked_for(&mut solo, slot(1, 4), 250), [2]);
}
