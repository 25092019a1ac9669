//! In the end a validator has a signature on every checkpoint that it keeps, if there is one to be had.

use super::World;
use crate::{monitor::decode, node::Node};
use cuttlefish_cores::store::{Lookup, Table};
use cuttlefish_crypto::CommitteeSignature;
use cuttlefish_protocol::Checkpoint;
use std::collections::BTreeMap;

/// How many checkpoints before an epoch's end its committee signs again.
const SIGNED_AGAIN: usize = 3;

impl World<'_> {
    pub(super) fn missing_signature(&mut self) -> Option<String> {
        let kept: Vec<_> = self.nodes.iter_mut().map(kept_checkpoints).collect();
        let committee = self.env.monitor.ledger.committee();
        let members = self.nodes.iter().filter(|node| committee.index_of(&node.key()).is_some());
        let members: Vec<_> = members.map(|node| &kept[node.index]).collect();
        let can_sign_again = self.env.scenario.successor.is_none() && self.nodes.iter().all(|node| !node.was_wiped);

        for (node, own) in kept.iter().enumerate() {
            let mut blocked_epoch = None;
            for (sequence, (checkpoint, _)) in own.iter().filter(|(_, (_, is_signed))| !is_signed) {
                // A gap is filled from its start.
                if blocked_epoch.replace(checkpoint.epoch) == Some(checkpoint.epoch) {
                    continue;
                }
                let is_held = members.iter().any(|other| other.get(sequence).is_some_and(|(_, is_signed)| *is_signed));
                let is_near_its_end =
                    own.range(sequence..).take(SIGNED_AGAIN + 1).any(|(_, (later, _))| later.next_committee.is_some());
                if is_held || (is_near_its_end && can_sign_again) {
                    return Some(format!("v{node} has no signature on checkpoint {sequence}"));
                }
            }
        }
        None
    }
}

/// The certified ones of an honest validator, each with whether it has a signature of its own.
fn kept_checkpoints(node: &mut Node) -> BTreeMap<u64, (Checkpoint, bool)> {
    let Some(status) = node.status().filter(|_| node.is_honest()) else { return BTreeMap::new() };
    let row = |sequence: u64| {
        let row = node.store.get(Table::Checkpoints, &sequence.to_be_bytes())?;
        let (checkpoint, signature): (Checkpoint, Option<CommitteeSignature>) = decode(&row);
        Some((sequence, (checkpoint, signature.is_some())))
    };
    (status.earliest..=status.certified).filter_map(row).collect()
}
