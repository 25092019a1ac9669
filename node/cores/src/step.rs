use crate::{Output, store::WriteBatch};
use cuttlefish_crypto::{Epoch, Timestamp};
use cuttlefish_protocol::{CheckpointDigest, TxDigest, rules::UnknownRules};

/// One step of a core is: any number of [`Core::handle`] calls, [`Step::take_writes`], applying that
/// batch to the store, and [`Step::written`]. Nothing leaves a core but through the last call.
///
/// Every core takes one step when it opens. Outputs reach each other core in the order given,
/// and before any later output of the same step leaves the process.
pub trait Step: Send {
    /// Ends a batch of inputs and fires due timers. A fault stops the validator, with nothing written or sent.
    fn take_writes(&mut self, now: Timestamp) -> Result<WriteBatch, Fault>;

    /// Call once the batch is applied, and on disk with all earlier writes if it asks for a sync.
    fn written(&mut self) -> Vec<Output>;

    /// When to take a step even with no input. A time in the past means at once.
    fn next_wake(&self) -> Option<Timestamp> {
        None
    }
}

pub trait Core: Step {
    type Input: Send + 'static;

    fn handle(&mut self, input: Self::Input, now: Timestamp);
}

/// Why a validator must stop. Only `UnknownRules` can happen while less than a third of the stake is faulty and the
/// store is intact.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("checkpoint {sequence} is {ours} here, but a quorum certified {certified}")]
    CheckpointMismatch { sequence: u64, ours: CheckpointDigest, certified: CheckpointDigest },
    #[error("certified checkpoint {sequence} does not follow from the state here")]
    CheckpointUnfit { sequence: u64 },
    #[error("transaction {parent} was undone after its child {child} had run")]
    UndoneParent { parent: TxDigest, child: TxDigest },
    #[error("epoch {epoch} ended with {count} items still parked")]
    ParkedAtEpochEnd { epoch: Epoch, count: usize },
    #[error("the store has lost {0}")]
    Lost(String),
    #[error(transparent)]
    UnknownRules(UnknownRules),
}
