use crate::{
    context::Context,
    store::schema::{EPOCH_ENDS, Progress},
};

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
