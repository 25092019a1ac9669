//! What the owner of the committee object can order.

use super::Intent;
use cuttlefish_protocol::{
    Command, ObjectId,
    rules::{Rules, signal},
};

impl Intent {
    /// Moves the chain from rules `current` to the newest that this release knows, from the next epoch on.
    /// Repeating it changes nothing.
    #[doc(hidden)]
    pub fn raising_rules(mut self, current: u32) -> Self {
        for event in (current + 1..=Rules::NEWEST.number).map(signal) {
            self = self.on(ObjectId::COMMITTEE, |emitter| Command::Emit {
                emitter,
                topic: event.topic,
                payload: event.payload,
            });
        }
        self
    }
}
