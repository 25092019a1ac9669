//! Checks each buffer of a validator against its limit, and against the messages that can have filled it.

use crate::{
    network::{Packet, Party},
    violation::{Verdict, require},
};
use cuttlefish_consensus::Message;
use cuttlefish_cores::{Gauge, PeerMessage, Settings};
use cuttlefish_crypto::{Epoch, encoding::encoded_len};
use cuttlefish_protocol::{limits::CHECKPOINT_BYTES, wire::Request};
use std::collections::BTreeMap;

const MIB: usize = 1 << 20;
/// The largest item or execution of any run. The one that reaches a limit may pass it.
const LARGEST: usize = 512 << 10;
/// What an item of a batch takes in memory beyond its bytes.
const FOR_EACH_ITEM: usize = 32;
/// A transaction is kept both encoded and decoded, and a certificate is counted as if each signer had a signature.
const DECODED: usize = 4;
/// One peer's waiting headers and certificates, and five pages of history.
const VERTEX_BYTES_PER_PEER: usize = 12 * MIB;
/// Five runs, each a page and one checkpoint.
const FETCHED_BYTES: usize = 5 * (MIB / 2 + CHECKPOINT_BYTES + LARGEST);

/// The bytes that a validator has been sent, by where they can end up.
#[derive(Default)]
pub(super) struct Received {
    /// Whatever can bring it an item for its queue. That is on disk, so this outlasts a restart.
    items: usize,
    /// Whatever can bring it another's item to order. So does this.
    ordered: usize,
    answers: usize,
    consensus: BTreeMap<(Epoch, Party), FromPeer>,
}

#[derive(Default)]
struct FromPeer {
    batches: usize,
    vertices: usize,
}

impl Received {
    pub fn add(&mut self, from: Party, packet: &Packet) {
        match packet {
            Packet::Peer(PeerMessage::Consensus { epoch, message }) => self.add_consensus(from, *epoch, message),
            Packet::Request(_, Request::Query(_) | Request::Read { .. }) => {}
            Packet::Request(_, request) => self.items += encoded_len(request),
            Packet::Peer(message) => self.items += encoded_len(message),
            Packet::Response(_, response) => self.answers += encoded_len(response),
        }
    }

    fn add_consensus(&mut self, from: Party, epoch: Epoch, message: &Message) {
        let (batches, vertices) = match message {
            Message::Batch(batch) => (batch.items.iter().map(|item| item.len() + FOR_EACH_ITEM).sum(), 0),
            Message::Proposal { .. } | Message::Certificate(_) | Message::Vertices { .. } | Message::Page(_) => {
                (0, encoded_len(message))
            }
            _ => return,
        };
        let peer = self.consensus.entry((epoch, from)).or_default();
        peer.batches += batches;
        peer.vertices += vertices;
        self.ordered += batches + vertices;
    }

    /// Forgets what only memory can have held.
    pub fn restart(&mut self) {
        self.answers = 0;
        self.consensus.clear();
    }

    pub fn check(&self, party: Party, settings: &Settings, gauge: Gauge, held: u64) -> Verdict {
        if held == 0 {
            return Ok(());
        }
        let most = match gauge {
            // A small transaction can leave large objects here, so only the limit bounds it.
            Gauge::OverlayBytes => settings.max_overlay_bytes() + LARGEST,
            // Unlocks have the most room.
            Gauge::UnsettledBytes => (3 * settings.max_unsettled_bytes() + LARGEST).min(DECODED * self.items),
            Gauge::ParkedBytes => settings.cache_bytes.min(self.items + self.ordered),
            Gauge::FollowBacklogBytes => FETCHED_BYTES.min(self.answers),
            Gauge::ConsensusPendingBytes => settings.consensus.max_pending_bytes * 3 / 2 + LARGEST,
            Gauge::ConsensusBufferedBytes => self.most_buffered(settings),
            _ => return Ok(()),
        };
        require!(held <= most as u64, Cost, "{party} holds {held} {gauge:?}, and may hold {most}");
        Ok(())
    }

    /// No peer can use another's room, and nothing stays from one epoch's consensus to the next.
    fn most_buffered(&self, settings: &Settings) -> usize {
        let batch_bytes_per_peer = settings.consensus.max_item_bytes.max(4 * MIB) + FOR_EACH_ITEM + 4 * MIB;
        let (mut most, mut sum, mut current) = (0, 0, Epoch(0));
        for ((epoch, _), FromPeer { batches, vertices }) in &self.consensus {
            if *epoch != current {
                (sum, current) = (0, *epoch);
            }
            sum += batch_bytes_per_peer.min(*batches) + VERTEX_BYTES_PER_PEER.min(DECODED * vertices);
            most = most.max(sum);
        }
        most
    }
}
