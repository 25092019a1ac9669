use crate::{
    Abort,
    limits::{MAX_CREATED_OBJECTS, MAX_EVENT_BYTES, MAX_EVENTS, MAX_STORED_BYTES, MAX_WRITTEN_BYTES},
};
use serde::{Deserialize, Serialize};

/// Something that one transaction may produce only so much of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[non_exhaustive]
pub enum Output {
    #[strum(to_string = "new objects")]
    Objects,
    #[strum(to_string = "events")]
    Events,
    #[strum(to_string = "bytes of events")]
    EventBytes,
    #[strum(to_string = "bytes written by contracts")]
    StoredBytes,
    #[strum(to_string = "bytes of objects and events")]
    WrittenBytes,
}

impl Output {
    pub fn limit(self) -> usize {
        match self {
            Self::Objects => MAX_CREATED_OBJECTS,
            Self::Events => MAX_EVENTS,
            Self::EventBytes => MAX_EVENT_BYTES,
            Self::StoredBytes => MAX_STORED_BYTES,
            Self::WrittenBytes => MAX_WRITTEN_BYTES,
        }
    }

    pub(super) fn allow(self, total: usize) -> Result<(), Abort> {
        if total <= self.limit() { Ok(()) } else { Err(Abort::TooMuch(self)) }
    }
}
