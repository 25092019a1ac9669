//! Fetching a snapshot of many chunks, from a peer that is far away, busy or lying.

use crate::{costs::make, net::*};
use cuttlefish_cores::{Counter, store::Table};
use cuttlefish_protocol::{
    Argument, Command, Refusal,
    wire::{Answer, Response},
};
use std::{cell::Cell, time::Duration};

const ROUND_TRIP: Duration = Duration::from_millis(200);

/// An epoch has ended with 13 chunks of objects and 4 of events. C has none of it, and only Z can serve it.
fn with_c_far_behind() -> TestNet {
    let mut net = TestNet::new();
    net.crash(C);
    let [maker] = net.coins(ALICE);
    for round in 0..64 {
        let emit = |count| Command::Emit {
            emitter: Argument::Input(0),
            topic: format!("{round}-{count}"),
            payload: "".into(),
        };
        let create = Command::CreateData { owner: BOB.address(), data: vec![7; 120 << 10].into() };
        let maker = net.object_at(A, maker.id);
        make(&mut net, &maker, (0..128).map(emit).chain([create]).collect());
    }
    net.advance_epoch();
    [A, B].into_iter().for_each(|index| net.crash(index));
    net.z_delay = ROUND_TRIP;
    net
}

fn await_the_snapshot(net: &mut TestNet) {
    net.until("a snapshot", |net| net.count(C, Counter::SnapshotsInstalled) == 1);
    assert_eq!(net.owned_at(C, BOB.address()), net.owned_at(Z, BOB.address()));
    assert_eq!(net.rows(C, Table::Census), net.rows(Z, Table::Census));
}

#[test]
fn a_snapshots_chunks_are_fetched_several_at_a_time() {
    let mut net = with_c_far_behind();
    let began = net.now;

    net.start(C);

    await_the_snapshot(&mut net);
    // Three go before the first chunk.
    let round_trips = net.now.since(began).div_duration_f32(ROUND_TRIP);
    assert!(round_trips < 10.0, "it took {round_trips} round trips");
    assert_eq!(net.count(C, Counter::BadSyncAnswers), 0);
}

#[test]
fn a_peer_that_is_busy_now_and_then_does_not_undo_the_download() {
    thread_local!(static CHUNKS: Cell<u32> = const { Cell::new(0) });
    let mut net = with_c_far_behind();
    net.z_answers = |response| {
        let is_chunk = matches!(response, Response::Answer(Answer::Chunk(_)));
        let is_busy = is_chunk && CHUNKS.replace(CHUNKS.get() + 1) % 16 < 9;
        Some(if is_busy { Refusal::Busy { retry_after_ms: 100 }.into() } else { response })
    };

    net.start(C);

    await_the_snapshot(&mut net);
}

#[test]
fn a_peer_that_is_always_busy_or_leaves_out_a_part_loses_its_turn() {
    let busy: fn(Response) -> Option<Response> = |response| match response {
        Response::Answer(Answer::Chunk(_)) => Some(Refusal::Busy { retry_after_ms: u32::MAX }.into()),
        other => Some(other),
    };
    let without_an_event: fn(Response) -> Option<Response> = |mut response| {
        if let Response::Answer(Answer::Chunk(chunk)) = &mut response
            && !chunk.events.is_empty()
        {
            chunk.events.remove(0);
        }
        Some(response)
    };
    let mut net = with_c_far_behind();
    net.start(C);

    net.z_answers = without_an_event;
    net.until("a bad answer", |net| net.count(C, Counter::BadSyncAnswers) > 0);
    net.z_answers = busy;
    net.pass(Duration::from_secs(2));
    assert_eq!(net.count(C, Counter::SnapshotsInstalled), 0);
    let restarted = net.now;
    net.start(A);

    await_the_snapshot(&mut net);
    assert!(net.now.since(restarted) < Duration::from_secs(5));
}
