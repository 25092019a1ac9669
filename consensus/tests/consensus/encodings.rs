//! A change to these snapshots breaks running networks or stored epochs, and needs a new format version.

use crate::fixtures::{Cast, Solo, batch, header, slot};
use cuttlefish_consensus::{
    Message, Parameters, Urgency,
    messages::{Header, Page, Status},
};
use cuttlefish_crypto::{
    Scheme, ValidatorIndex, Verifier,
    encoding::{decode, encode},
};

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn messages() {
    let [cast, bls] = [Scheme::Ed25519, Scheme::Bls].map(|scheme| Cast::new(&[1; 4], scheme, Verifier::new));
    let batch = batch(1, "item");
    let header = Header { weak_links: vec![slot(1, 3)], ..header(3, 1, &[0, 1, 2], &[&batch]) };
    let certificate = cast.certificate(&[0, 1, 3], &header);
    let messages = [
        ("batch", Message::Batch(batch.clone())),
        ("proposal", cast.proposal(&header)),
        ("vote", Message::Vote(cast.vote(2, &header))),
        ("certificate", Message::Certificate(certificate.clone())),
        ("bls certificate", Message::Certificate(bls.certificate(&[0, 1, 3], &header))),
        ("status", Message::Status(Status { round: 3, authors: header.parents, commits: 2 })),
        (
            "fetch",
            Message::Fetch { vertices: vec![slot(1, 3)], batches: vec![(header.slot, batch.reference().digest)] },
        ),
        ("fetch history", Message::FetchHistory { from: 2, held: vec![header.parents] }),
        ("vertices", Message::Vertices { certificates: vec![certificate], batches: vec![encode(&batch).into()] }),
    ];
    let line = |(name, message): &(&str, Message)| {
        assert_eq!(decode(&encode(message)).as_ref(), Ok(message));
        format!("{name}: {}\n", hex(&encode(message)))
    };
    insta::assert_snapshot!(messages.iter().map(line).collect::<String>());
}

#[test]
fn storage() {
    let mut solo = Solo::new(&Cast::new(&[1], Scheme::Ed25519, Verifier::new), 0, Parameters::default());
    solo.core.submit("item".into(), Urgency::Urgent, solo.now).unwrap();
    (0..3).for_each(|_| drop(solo.flush()));
    assert_eq!(solo.core.commits(), 1);
    let line =
        |(key, value): (&Vec<u8>, &Vec<u8>)| format!("{} {}: {}\n", char::from(key[0]), hex(&key[1..]), hex(value));
    insta::assert_snapshot!(solo.disk.entries().iter().map(line).collect::<String>());
}

#[test]
fn pages_and_turns() {
    let cast = Cast::new(&[3, 2, 2, 2], Scheme::Ed25519, Verifier::new);
    let batch = batch(1, "item");
    let certificates = vec![cast.certificate(&[0, 1, 3], &header(1, 1, &[], &[&batch]))];
    let fetch = Message::FetchPage { request: 7, slots: vec![slot(1, 1), slot(1, 2)] };
    let page = Message::Page(Page { request: 7, covered: 2, certificates, batches: vec![encode(&batch).into()] });

    let mut solo = Solo::new(&cast, 0, Parameters::default());
    for (round, author) in (1..=4).flat_map(|round| [0, 1, 2, 3].map(|author| (round, author))) {
        let vertex = header(round, author, if round == 1 { &[] } else { &[0, 1, 2, 3] }, &[]);
        solo.core.handle_message(
            ValidatorIndex(1),
            Message::Certificate(cast.certificate(&[0, 1, 2], &vertex)),
            solo.now,
        );
    }
    solo.flush();
    let turns = &solo.disk.entries()[&b"t"[..]];
    let (fetch, page, turns) = (hex(&encode(&fetch)), hex(&encode(&page)), hex(turns));
    insta::assert_snapshot!(format!("fetch page: {fetch}\npage: {page}\nturns: {turns}"));
}
