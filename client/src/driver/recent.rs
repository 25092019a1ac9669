//! The certificates that this client finished lately, kept for validators that lag.

use cuttlefish_protocol::{Certificate, Effects, ObjectRef};
use std::{collections::HashMap, sync::Arc};

const BYTES_PER_GENERATION: usize = 4 << 20;
const BYTES_PER_VOTE: usize = 400;
const BYTES_PER_OUTPUT: usize = 100;
/// Consensus brings a validator that is further behind.
const MAX_ANCESTORS: usize = 8;

#[derive(Default)]
pub(super) struct Recent {
    newer: HashMap<ObjectRef, Arc<Certificate>>,
    older: HashMap<ObjectRef, Arc<Certificate>>,
    bytes: usize,
}

impl Recent {
    pub fn insert(&mut self, certificate: &Certificate, effects: &Effects) {
        if self.bytes > BYTES_PER_GENERATION {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
            self.bytes = 0;
        }
        self.bytes += 2 * certificate.transaction.bytes().len()
            + BYTES_PER_VOTE * certificate.votes.signers().len()
            + BYTES_PER_OUTPUT * effects.written.len();
        let shared = Arc::new(certificate.clone());
        self.newer.extend(effects.written.iter().map(|(output, _)| (*output, shared.clone())));
    }

    /// The certificate that made `output` and its nearest ancestors, oldest first.
    pub fn ancestry(&self, output: &ObjectRef) -> Vec<&Certificate> {
        let producer = |output: &ObjectRef| self.newer.get(output).or_else(|| self.older.get(output)).map(Arc::as_ref);
        let mut found: Vec<&Certificate> = producer(output).into_iter().collect();
        for position in 0..MAX_ANCESTORS {
            let Some(&child) = found.get(position) else { break };
            for parent in child.transaction.inputs.iter().filter_map(|input| producer(input.reference()?)) {
                if found.len() < MAX_ANCESTORS && found.iter().all(|known| known.digest() != parent.digest()) {
                    found.push(parent);
                }
            }
        }
        found.reverse();
        found
    }
}
