use crate::{
    context::Context,
    store::schema::{EPOCH_ENDS, Progress},
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Refusal, planted};

/// A validator's part in the epoch of its settled state.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// The previous epoch's last checkpoint is not certified yet.
    Starting,
    Signing,
    /// It is not a member, may not sign, or the epoch is already over. It never signs in this epoch again.
    Following,
    /// The object tables are being replaced from a snapshot.
    Installing,
}

/// Reads only facts that never change back, so a restart cannot return to an epoch that was left.
pub(crate) fn stage_of(context: &Context, progress: &Progress) -> Stage {
    let has_ended = |epoch| EPOCH_ENDS.contains(&*context.store, &epoch);
    if progress.installing {
        Stage::Installing
    } else if has_ended(progress.epoch) {
        Stage::Following
    } else if !progress.epoch.previous().is_none_or(has_ended) {
        Stage::Starting
    } else if context.signs_in(progress.epoch, &progress.roster) {
        Stage::Signing
    } else {
        Stage::Following
    }
}

/// Whether this validator's word may count in a read by a quorum of epoch `asked`. Such a quorum must include one that
/// has each final write, so this one must have all of the earlier epochs, and all that it has signed in this one.
pub(crate) fn may_answer_read(asked: Epoch, current: Epoch, stage: Stage, has_overlay: bool) -> Result<(), Refusal> {
    if asked != current && !planted!(ReadInAnyEpoch) {
        return Err(Refusal::WrongEpoch { current });
    }
    if matches!(stage, Stage::Following | Stage::Installing) && !planted!(ReadInAnyEpoch) {
        return Err(Refusal::NotSigning { current });
    }
    if !has_overlay && !planted!(ReadBeforeOverlay) {
        return Err(Refusal::Busy { retry_after_ms: 20 });
    }
    Ok(())
}
