//! The wire version that brought each message. None goes down a link of an older version, whose other end could not
//! decode it, nor anything else in its frame.

use super::{Answer, Order, Query, Request, Response};
use crate::{Invalid, Refusal};

/// The newest version. A program also speaks every earlier one.
pub const WIRE_FORMAT: u32 = 2;

impl Request {
    pub fn since(&self) -> u32 {
        match self {
            Self::Transaction(_)
            | Self::Certificate(_)
            | Self::Unlock(_)
            | Self::UnlockCertificate(_)
            | Self::Outcome(_)
            | Self::Receipt(_) => 1,
            Self::Query(query) => query.since(),
            Self::Operator(order) => order.since(),
            Self::Read { .. } | Self::RelayedTransaction(_) | Self::RelayedUnlock(_) => 2,
        }
    }
}

impl Order {
    fn since(&self) -> u32 {
        match self {
            Self::EndEpoch(_) | Self::CutOff(_) => 1,
            Self::MoveClock { .. } => 2,
        }
    }
}

impl Query {
    pub fn since(&self) -> u32 {
        match self {
            Self::Status
            | Self::Object(_)
            | Self::Owned { .. }
            | Self::History { .. }
            | Self::Certificate(_)
            | Self::Record(_)
            | Self::Event(_)
            | Self::Checkpoints { .. }
            | Self::Contents { .. }
            | Self::EpochEnds { .. }
            | Self::Snapshot(_)
            | Self::Chunk { .. }
            | Self::Dag => 1,
            Self::Rules | Self::Run { .. } | Self::Ancestors { .. } => 2,
            Self::Names(_) | Self::Activity { .. } => 2,
        }
    }
}

impl Response {
    /// What to send instead on a link of version `wire`, if that is too old for this response.
    pub fn stand_in(&self, wire: u32) -> Option<Self> {
        let text = match self {
            _ if self.since() <= wire => return None,
            Self::Refused(refusal) => refusal.to_string(),
            _ => format!("the answer needs wire format {}", self.since()),
        };
        Some(Refusal::Invalid(Invalid::Malformed(text)).into())
    }

    fn since(&self) -> u32 {
        match self {
            Self::Vote { .. } | Self::UnlockVote(_) | Self::Effects { .. } | Self::Receipt { .. } | Self::Done => 1,
            Self::Certified { .. } => 2,
            Self::Answer(answer) => answer.since(),
            Self::Refused(refusal) => refusal.since(),
        }
    }
}

impl Answer {
    fn since(&self) -> u32 {
        match self {
            Self::Status(_)
            | Self::Object(_)
            | Self::Owned { .. }
            | Self::History(_)
            | Self::Certificate(_)
            | Self::Record(_)
            | Self::Event(_)
            | Self::Checkpoints(_)
            | Self::Contents(_)
            | Self::EpochEnds(_)
            | Self::Snapshot(_)
            | Self::Chunk(_)
            | Self::Dag(_) => 1,
            Self::Rules(_) | Self::Run(_) | Self::Ancestors(_) => 2,
            Self::Names(_) | Self::Activity(_) => 2,
        }
    }
}

impl Refusal {
    fn since(&self) -> u32 {
        match self {
            Self::Invalid(_)
            | Self::Busy { .. }
            | Self::WrongEpoch { .. }
            | Self::EpochChanging { .. }
            | Self::NotSigning { .. }
            | Self::Expired { .. }
            | Self::Missing { .. }
            | Self::Spent { .. }
            | Self::WrongKind { .. }
            | Self::InputsTooLarge { .. }
            | Self::Unauthorized { .. }
            | Self::GasNotACoin { .. }
            | Self::InsufficientGas { .. }
            | Self::Locked { .. }
            | Self::TooEarly { .. }
            | Self::UnlockPending { .. }
            | Self::Pending
            | Self::Unknown
            | Self::NotOperator => 1,
            Self::Unsupported { .. } | Self::FixedClock => 2,
        }
    }
}
