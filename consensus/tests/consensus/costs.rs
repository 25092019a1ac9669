//! What a message makes a validator read, write or send is bounded by its size, or charged to its sender.

use crate::{
    fetching::beyond_repair,
    fixtures::{Cast, Solo, batch, first_rules, header, slot},
};
use cuttlefish_consensus::{
    Message, Parameters,
    messages::{Batch, Certificate, Header, Page, Status},
};
use cuttlefish_crypto::{
    Signers, ValidatorIndex,
    encoding::{encode, encoded_len},
};

const MIB: usize = 1 << 20;

/// Validator 0 of five, with a DAG of this many rounds by validators 1 to 3. Validator 4 has no vertex.
pub fn with_rounds(rounds: u64, parameters: Parameters) -> Solo {
    let mut solo = Solo::new(&Cast::ideal(&[1, 9, 9, 9, 1]), 0, parameters);
    for (round, author) in (1..=rounds).flat_map(|round| [1, 2, 3].map(|author| (round, author))) {
        solo.receive_vertex(&header(round, author, if round == 1 { &[] } else { &[1, 2, 3] }, &[]));
    }
    solo
}

/// Vertices of validator 4 that all name one batch.
fn naming(solo: &Solo, batch: &Batch) -> Vec<Certificate> {
    (2..=20).map(|round| solo.cast.certificate(&[1, 2, 3], &header(round, 4, &[1, 2, 3], &[batch]))).collect()
}

#[test]
fn a_batch_that_many_certificates_name_is_written_as_often_as_it_is_sent() {
    let (mut solo, large) = (with_rounds(20, Parameters::default()), batch(4, vec![0; MIB]));
    for certificate in naming(&solo, &large) {
        solo.receive(4, Message::Certificate(certificate));
    }
    solo.receive(4, Message::Batch(large.clone()));
    assert_eq!(solo.disk.bytes() / MIB, 1);

    let (certificates, batches) = (naming(&solo, &large), vec![encode(&large).into(); 2]);
    solo.receive(4, Message::Vertices { certificates, batches });
    assert_eq!(solo.disk.bytes() / MIB, 3);
}

/// A header of validator 4 with 127 old links that are stored, and one that is not.
fn with_old_links(round: u64) -> Header {
    let stored = (1..=50).flat_map(|round| [1, 2, 3].map(|author| slot(round, author))).take(127);
    Header { weak_links: stored.chain([slot(1, 4)]).collect(), ..header(round, 4, &[1, 2, 3], &[]) }
}

#[test]
fn the_old_links_of_a_waiting_header_are_looked_up_once() {
    let mut solo = with_rounds(60, Parameters { gc_depth: 2, ..first_rules() });
    assert!(!solo.votes_for(&with_old_links(61)));
    let reads = solo.disk.reads();
    for _ in 0..20 {
        solo.now.0 += 1;
        solo.votes_for(&with_old_links(61));
    }
    assert_eq!(solo.disk.reads(), reads);
}

/// Validator 4 fills its room for waiting certificates, so that a forged one in its page waits unverified.
#[test]
fn the_old_links_of_a_page_that_waits_are_charged_to_its_sender() {
    let mut solo = with_rounds(260, Parameters { gc_depth: 2, ..Parameters::default() });
    for round in (2..=256).chain([260]) {
        solo.receive(4, beyond_repair(&solo, round, 1));
    }
    solo.receive(4, Message::Status(Status { round: 261, authors: Signers::only(ValidatorIndex(4)), commits: 0 }));
    solo.now.0 += 50;
    let asked = solo.flush().into_iter().find_map(|(_, message)| match message {
        Message::FetchPage { request, slots } => Some((request, slots.len() as u32)),
        _ => None,
    });
    let (request, covered) = asked.unwrap();
    let weak_links = (100..228).map(|round| slot(round, 1)).collect();
    let forged = solo.cast.certificate(&[4], &Header { weak_links, ..header(261, 4, &[1, 2, 3, 4], &[]) });
    solo.receive(4, Message::Page(Page { request, covered, certificates: vec![forged], batches: Vec::new() }));

    let reads = solo.disk.reads();
    for _ in 0..200 {
        solo.flush();
    }
    assert!((1..=8192 + 128).contains(&(solo.disk.reads() - reads)), "{} reads", solo.disk.reads() - reads);
}

#[test]
fn no_flood_reads_more_than_its_sender_is_allowed() {
    let old = Cast::ideal(&[1, 9, 9, 9, 1]).certificate(&[1, 2, 3], &header(1, 1, &[], &[]));
    let absent = |count: u64| Vec::from_iter((1..=count).map(|round| slot(round, 4)));
    let floods = [
        Message::Certificate(old.clone()),
        Message::Vertices { certificates: vec![old; 128], batches: Vec::new() },
        Message::Fetch { vertices: absent(128), batches: Vec::new() },
        Message::Fetch { vertices: Vec::new(), batches: vec![(slot(1, 4), batch(4, "").reference().digest); 128] },
        Message::FetchPage { request: 0, slots: absent(512) },
        Cast::ideal(&[1, 9, 9, 9, 1]).proposal(&header(12, 1, &[1, 2, 3], &[])),
    ];
    for flood in floods {
        let mut solo = with_rounds(12, Parameters { gc_depth: 2, ..Parameters::default() });
        let reads = solo.disk.reads();
        let copies = if matches!(flood, Message::Certificate(_) | Message::Proposal { .. }) { 10_000 } else { 100 };
        for _ in 0..copies {
            solo.core.handle_message(ValidatorIndex(1), flood.clone(), solo.now);
        }
        solo.flush();
        assert!((1..=8192 + 512).contains(&(solo.disk.reads() - reads)), "{} reads", solo.disk.reads() - reads);
    }
}

#[test]
fn an_overdraft_is_paid_off_and_a_request_waits_for_that() {
    let (mut solo, large) = (Solo::of_four(), batch(1, vec![0; 15 * MIB]));
    solo.receive(1, Message::Batch(large.clone()));
    solo.receive_vertex(&header(1, 1, &[], &[&large]));
    let wanted = vec![(slot(1, 1), large.reference().digest); 128];
    let mut sent = solo.receive(2, Message::Fetch { vertices: Vec::new(), batches: wanted });
    for _ in 0..20 {
        solo.now.0 += 20;
        sent.extend(solo.flush());
    }
    // 8 MiB at once and 32 MiB in 400 ms.
    assert_eq!(sent.iter().map(|(_, message)| encoded_len(message)).sum::<usize>() / MIB, 45);
}

#[test]
fn a_large_vertex_does_not_keep_others_out_of_a_reply() {
    // A reply holds 96 KiB, so one of these sizes just fills it.
    for half in (45 << 10..49 << 10).step_by(256) {
        let parameters = Parameters { max_item_bytes: 64 << 10, ..Parameters::default() };
        let mut solo = Solo::new(&Cast::ideal(&[1; 4]), 0, parameters);
        let halves = [0, 1].map(|filler| batch(1, vec![filler; half]));
        for half in &halves {
            solo.receive(1, Message::Batch(half.clone()));
        }
        solo.receive_vertex(&header(1, 1, &[], &[&halves[0], &halves[1]]));
        solo.receive_vertex(&header(1, 2, &[], &[]));
        let sent = solo.receive(3, Message::Fetch { vertices: vec![slot(1, 1), slot(1, 2)], batches: Vec::new() });
        assert!(matches!(&sent[..], [(_, Message::Vertices { certificates, .. })] if certificates.len() == 2));
    }
}

#[test]
fn a_link_beyond_the_age_limit_is_refused_only_where_there_is_one() {
    for (max_link_age, is_valid) in [(None, true), (Some(6), true), (Some(5), false)] {
        let mut solo = with_rounds(6, Parameters { max_link_age, ..Parameters::default() });
        let linking = Header { weak_links: vec![slot(1, 1)], ..header(7, 4, &[1, 2, 3], &[]) };
        assert_eq!(solo.votes_for(&linking), is_valid);
        assert_eq!(solo.core.stats().rejected_messages, u64::from(!is_valid));
    }
}
