use super::{Step, Task, discard, done};
use crate::driver::{Output, context::Context};
use cuttlefish_crypto::{Signers, ValidatorIndex};
use cuttlefish_protocol::wire::{Answer, Query, Request, Response};

/// Ends when a quorum is in no later epoch than the one we know.
#[derive(Default)]
pub struct Follow {
    not_ahead: Signers,
}

impl Task for Follow {
    fn begin(&mut self, cx: &mut Context) -> Step {
        self.not_ahead = Signers::default();
        cx.ask_all(Request::Query(Query::Status));
        None
    }

    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        let Response::Answer(Answer::Status(status)) = response else { return discard(member, cx) };
        if status.epoch > cx.epoch() {
            cx.note_epoch(member, status.epoch);
            return discard(member, cx);
        }
        self.not_ahead.insert(member);
        None
    }

    fn review(&mut self, cx: &mut Context) -> Step {
        cx.committee().is_quorum(self.not_ahead).then(|| done(Output::Committee(cx.committee().clone())))?
    }
}
