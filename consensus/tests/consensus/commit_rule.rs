//! The commit rule on drawn DAGs, one round to a line.
//!
//! `B:ACD` is B's vertex with parents A, C and D; a bare `B` has all four. `+D1` adds a weak link, `@5` sets the
//! clock, and a leading `?` makes it a header that is never certified. A leads round 2, and turns go on from there.

use crate::fixtures::{Cast, Solo, batch, first_rules, header, slot};
use cuttlefish_consensus::{Commit, Message, Parameters};
use cuttlefish_crypto::Timestamp;
use rand::{SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

const EQUAL: [u64; 4] = [100; 4];

fn messages(cast: &Cast, drawing: &str) -> Vec<(u8, Message)> {
    let mut messages = Vec::new();
    for (round, line) in (1..).zip(drawing.trim().lines()) {
        for word in line.split_whitespace() {
            let (certified, word) = (!word.starts_with('?'), word.trim_start_matches('?'));
            let (word, clock) = word.split_once('@').unwrap_or((word, "0"));
            let (word, weak) = word.split_once('+').unwrap_or((word, ""));
            let (name, parents) = word.split_once(':').unwrap_or((word, if round == 1 { "" } else { "ABCD" }));
            let author = name.as_bytes()[0] - b'A';
            let batch = batch(author, format!("{name}{round}"));
            let mut header = header(round, author, &Vec::from_iter(parents.bytes().map(|p| p - b'A')), &[&batch]);
            header.timestamp = Timestamp(clock.parse().unwrap());
            header.weak_links =
                weak.as_bytes().chunks(2).map(|link| slot((link[1] - b'0').into(), link[0] - b'A')).collect();
            let vertex = || Message::Certificate(cast.certificate(&[0, 1, 2, 3], &header));
            messages.push((author, if certified { vertex() } else { cast.proposal(&header) }));
            messages.push((author, Message::Batch(batch)));
        }
    }
    messages
}

/// What a fifth validator of negligible stake commits, which must be the same in any order of delivery. With equal
/// stakes, these drawings are short enough to come out the same with either choice of leaders too.
fn observe(stakes: [u64; 4], gc_depth: u64, drawing: &str) -> Vec<Commit> {
    observe_with(stakes, Parameters { gc_depth, ..first_rules() }, drawing)
}

fn observe_with(
    stakes: [u64; 4],
    Parameters { gc_depth, stale_commits, .. }: Parameters,
    drawing: &str,
) -> Vec<Commit> {
    let cast = Cast::ideal(&[&stakes[..], &[1]].concat());
    let mut messages = messages(&cast, drawing);
    let deliver = |seed: u64| {
        let rules = if stakes == EQUAL && seed.is_multiple_of(2) { Parameters::default() } else { first_rules() };
        let mut observer = Solo::new(&cast, 4, Parameters { gc_depth, stale_commits, ..rules });
        for (from, message) in &messages {
            observer.receive(*from, message.clone());
        }
        assert_eq!(observer.core.stats().rejected_messages, 0, "the drawing is malformed");
        messages.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        observer.commits()
    };
    let mut outcomes: Vec<_> = (0..8).map(deliver).collect();
    outcomes.dedup();
    assert_eq!(outcomes.len(), 1, "the order of delivery mattered: {outcomes:#?}");
    outcomes.remove(0)
}

fn names(commits: &[Commit]) -> Vec<String> {
    let name = |commit: &Commit| {
        Vec::from_iter(commit.batches.iter().map(|batch| String::from_utf8_lossy(&batch.items[0]))).join(" ")
    };
    commits.iter().map(name).collect()
}

pub fn order(drawing: &str) -> Vec<String> {
    names(&observe(EQUAL, 50, drawing))
}

#[test]
fn a_full_dag_commits_an_anchor_in_every_round_and_leaders_take_turns() {
    let dag = "A B C D\n".repeat(7);
    let expected = ["A1 B1 C1 D1 A2", "B2 C2 D2 B3", "A3 C3 D3 C4", "A4 B4 D4 D5", "A5 B5 C5 A6"];
    assert_eq!(order(&dag), expected);
}

#[test]
fn two_of_four_certified_children_commit_an_anchor() {
    let dag = "
        A     B     C D
        A     B     C D
        A:ABC B:ABC";
    assert_eq!(order(dag), ["A1 B1 C1 D1 A2"]);
}

pub const ONE_CHILD: &str = "
    A     B     C     D
    A     B     C     D
    A:ABC B:BCD C:BCD D:BCD";

#[test]
fn one_of_four_does_not() {
    assert_eq!(order(ONE_CHILD), [""; 0]);
}

#[test]
fn support_is_weighed_by_stake() {
    assert_eq!(names(&observe([140, 100, 100, 70], 50, "A B C D\nA B C D\nA")), ["A1 B1 C1 D1 A2"]);
    assert_eq!(names(&observe([200, 100, 60, 60], 50, "A B C D\nA B C D\nC D")), [""; 0]);
}

#[test]
fn uncertified_headers_commit_an_anchor_only_as_a_quorum() {
    assert_eq!(order("A B C D\nA B C D\n?A ?B ?D"), ["A1 B1 C1 D1 A2"]);
    assert_eq!(order("A B C D\nA B C D\n?A ?B ?D:BCD"), [""; 0]);
    assert_eq!(order("A B C D\nA B C D\nA ?B"), [""; 0]);
}

#[test]
fn a_later_anchor_first_commits_the_one_that_it_reaches() {
    let dag = "
        A     B     C     D
        A     B     C     D
        A:ABC B:BCD C:BCD D:BCD
        A     B     C     D
        A     B     C     D";
    assert_eq!(order(dag), ["A1 B1 C1 D1 A2", "B2 C2 D2 B3", "A3 C3 D3 C4"]);
}

#[test]
fn an_anchor_out_of_reach_is_skipped_and_its_leader_benched() {
    let dag = "
        A     B     C     D
        A     B     C     D
        A:ABC B:BCD C:BCD D:BCD
        A     B:BCD C     D
        A     B     C     D
        A     B     C     D
        A     B     C     D
        A     B     C     D";
    let expected = ["A1 B1 C1 D1 B2 C2 D2 B3 C3 D3 B4", "A2 A3 A4 C4 D4 C5", "A5 B5 D5 D6", "A6 B6 C6 B7"];
    assert_eq!(order(dag), expected);
}

#[test]
fn a_validator_that_misses_a_round_is_passed_over_as_leader() {
    let dag = "
        A           C     D
        A:ACD       C:ACD D:ACD
        A:ACD       C:ACD D:ACD
        A:ACD       C:ACD D:ACD";
    assert_eq!(order(dag), ["A1 C1 D1 A2", "C2 D2 C3"]);
}

#[test]
fn a_weak_link_orders_a_straggler_unless_it_is_below_the_floor() {
    let dag = "
        A     B        C     D
        A:ABC B:ABC    C:ABC
        A:ABC B:ABC    C:ABC
        A:ABC B:ABC    C:ABC
        A:ABC+D1 B:ABC C:ABC
        A:ABC B:ABC    C:ABC";
    assert_eq!(names(&observe(EQUAL, 50, dag))[3], "D1 A4 B4 A5");
    assert_eq!(names(&observe(EQUAL, 2, dag))[3], "A4 B4 A5");
}

#[test]
fn an_anchor_long_after_its_parents_leaves_its_items_to_the_next_or_orders_them_as_stale() {
    let dag = "
        A      B      C      D
        A@5000 B@5000 C@5000 D@5000
        A@5010 B@5010 C@5010 D@5010
        A@5020 B@5020 C@5020 D@5020";
    assert_eq!(order(dag), ["A1 B1 C1 D1", "A2 B2 C2 D2 B3"]);

    let commits = observe_with(EQUAL, Parameters::default(), dag);
    assert_eq!(names(&commits), ["A1 B1 C1 D1 A2", "B2 C2 D2 B3"]);
    assert_eq!([commits[0].is_stale, commits[1].is_stale], [true, false]);
    assert_eq!(commits[1].timestamp, Timestamp(5000));
}

#[test]
fn time_goes_on_when_every_round_is_slow() {
    let dag = "
        A@2000 B@2000 C@2000 D@2000
        A@4000 B@4000 C@4000 D@4000
        A@6000 B@6000 C@6000 D@6000
        A@8000 B@8000 C@8000 D@8000";
    let commits = observe_with(EQUAL, Parameters::default(), dag);
    assert_eq!(Vec::from_iter(commits.iter().map(|it| (it.timestamp.0, it.is_stale))), [(2000, true), (4000, true)]);
}

#[test]
fn time_is_the_weighted_median_of_the_parents_and_never_falls() {
    let dag = "
        A@10 B@20 C@999999 D@0
        A@5  B@5  C@5      D@5
        A@30 B@40 C@50     D@60
        A    B    C        D
        A    B    C        D";
    let times = |stakes| Vec::from_iter(observe(stakes, 50, dag).iter().map(|commit| commit.timestamp.0));
    assert_eq!(times(EQUAL), [20, 20, 50]);
    assert_eq!(times([500, 100, 100, 100]), [10, 10, 30]);
}
