//! One state machine for each kind of operation.

mod ask;
mod execute;
mod fetch;
mod follow;
mod object;
mod outcome;
mod owned;
mod unlock;

pub(super) use ask::Ask;
pub(super) use execute::Execute;
pub(super) use follow::Follow;
pub(super) use object::ReadObject;
pub(super) use outcome::FindOutcome;
pub(super) use owned::ListOwned;
pub(super) use unlock::Unlock;

use super::{
    Output,
    context::{Context, Errand},
};
use crate::Error;
use cuttlefish_crypto::ValidatorIndex;
use cuttlefish_protocol::{Certificate, Refusal, wire::Response};

pub(super) enum Found {
    Output(Output),
    /// Verified for the current epoch.
    Certificate(Certificate),
}

/// `Some` ends the task.
pub(super) type Step = Option<Result<Found, Error>>;

pub(super) trait Task: Send {
    /// Puts the first question. Called again in each new epoch, where no earlier vote counts.
    fn begin(&mut self, cx: &mut Context) -> Step;

    /// Anything but a refusal. The member is not asked again unless the task says so.
    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step;

    fn handle_refusal(&mut self, member: ValidatorIndex, refusal: Refusal, cx: &mut Context) {
        cx.round.note_refusal(member, refusal, cx.world.now);
    }

    fn handle_errand(&mut self, _errand: Errand, _found: Result<Found, Error>, _cx: &mut Context) -> Step {
        None
    }

    /// Called after every event, and before requests that are due leave.
    fn review(&mut self, cx: &mut Context) -> Step;

    /// Whether it is pointless to go on while no quorum is connected.
    fn needs_quorum(&self) -> bool {
        true
    }
}

fn done(output: Output) -> Step {
    Some(Ok(Found::Output(output)))
}

/// For a response that is forged or beside the point.
fn discard(member: ValidatorIndex, cx: &mut Context) -> Step {
    cx.retry(member);
    None
}
