//! Lies in a quorum's reads that no signature or format gives away.

use super::Traitor;
use crate::environment::Environment;
use cuttlefish_cores::byzantine::Behaviour;
use cuttlefish_protocol::{
    ObjectId, Refusal,
    wire::{Answer, ObjectReport, Read, Response},
};

impl Traitor {
    /// It answers in whatever epoch it is asked about. `None` leaves the response as it is.
    pub(super) fn lie_in_read(&self, read: Read, env: &mut Environment) -> Option<Response> {
        let answer = match read {
            Read::Owned { after, .. } if self.has(Behaviour::ListsSlivers) => {
                Answer::Owned { objects: Vec::new(), more: Some(just_after(after)) }
            }
            _ if !self.has(Behaviour::HidesWrites) => return None,
            Read::Object(id) => {
                let outdated = env.monitor.reads.outdated(id, &env.monitor.finality.finals);
                let object = env.dice.one_of([outdated.first(), outdated.last()]).copied().cloned();
                Answer::Object(ObjectReport { object, settled: true, holds: Vec::new() })
            }
            Read::Owned { .. } => Answer::Owned { objects: Vec::new(), more: None },
            Read::Outcome(_) | Read::Receipt(_) => return Some(Refusal::Unknown.into()),
        };
        Some(Response::Answer(answer))
    }
}

fn just_after(id: Option<ObjectId>) -> ObjectId {
    let ObjectId(mut bytes) = id.unwrap_or(ObjectId([0; 32]));
    bytes[31] = bytes[31].saturating_add(1);
    ObjectId(bytes)
}
