//! Takes a step's outputs where they belong.

use crate::{admission::cost, hub::Hub, transport::Outgoing};
use cuttlefish_cores::{Output, PeerMessage};
use cuttlefish_protocol::{document::printable, wire::Frame};
use std::sync::atomic::Ordering::Relaxed;

/// `request_bytes` is what the clients' requests behind these outputs were charged.
pub(super) fn route(hub: &Hub, outputs: Vec<Output>, request_bytes: usize) {
    if hub.halt.is_raised() {
        return;
    }
    let (mut messages, mut outgoing) = (Vec::new(), Vec::new());
    for output in outputs {
        let Some(output) = corrupt(hub, output, &mut outgoing) else { continue };
        match output {
            Output::Send(message) => messages.push(message),
            Output::Reply(ticket, response) => {
                outgoing.push(Outgoing::Reply { ticket, extra_cost: cost::of_response(&response), response });
            }
            Output::Tell { to, message } => {
                let since = match message {
                    PeerMessage::Consensus { .. } => message.since().max(hub.consensus_wire.load(Relaxed)),
                    _ => message.since(),
                };
                outgoing.push(Outgoing::Frame { to, since, bytes: Frame::encode_peer(&message.encode()) });
            }
            Output::Ask { peer, id, query } => outgoing.push(Outgoing::Ask { peer, id, query }),
            Output::ConsensusWire(version) => hub.consensus_wire.store(version, Relaxed),
            Output::Peers(peers) => outgoing.push(Outgoing::Peers(peers)),
            Output::CutOff(peers) => outgoing.push(Outgoing::CutOff(peers)),
            Output::Count(counter, amount) => hub.metrics.cores.count(counter, amount),
            Output::Gauge(gauge, value) => hub.metrics.cores.set(gauge, value),
            Output::LeaderTurns { leader, committed, skipped } => {
                hub.metrics.members.count_turns(leader, committed, skipped)
            }
            Output::Notice(line) => tracing::info!("{}", printable(&line)),
        }
    }
    // The cores first: a client that has its effects must find every core already told.
    if !messages.is_empty() {
        hub.mailboxes.deliver_requests(messages, request_bytes);
    }
    if !outgoing.is_empty() {
        hub.send(outgoing);
    }
}

fn corrupt(hub: &Hub, output: Output, outgoing: &mut Vec<Outgoing>) -> Option<Output> {
    let Some(byzantine) = &hub.byzantine else { return Some(output) };
    let ticket = if let Output::Reply(ticket, _) = &output { Some(*ticket) } else { None };
    let output = byzantine.lock().output(output);
    outgoing.extend(ticket.filter(|_| output.is_none()).map(Outgoing::NoReply));
    output
}
