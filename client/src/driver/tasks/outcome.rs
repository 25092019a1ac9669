use super::{Step, Task, discard, done};
use crate::{
    Error, Finalized,
    driver::{Output, context::Context, objections, tally::Tally},
};
use cuttlefish_crypto::ValidatorIndex;
use cuttlefish_protocol::{
    Effects, TxDigest,
    wire::{Read, Response},
};

/// Waits for the final effects of a transaction that somebody else has sent.
pub struct FindOutcome {
    digest: TxDigest,
    effects: Tally<Effects>,
}

impl FindOutcome {
    pub fn new(digest: TxDigest) -> Self {
        Self { digest, effects: Tally::default() }
    }
}

impl Task for FindOutcome {
    fn begin(&mut self, cx: &mut Context) -> Step {
        self.effects = Tally::default();
        cx.read_from_all(Read::Outcome(self.digest));
        None
    }

    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        match response {
            Response::Effects { effects, proof, ordered } if effects.transaction == self.digest => {
                // It may yet undo a fast execution, and then it knows nothing of the transaction.
                cx.retry(member);
                let (effects, proof, path) = self.effects.add(member, effects, proof, ordered, cx)?;
                done(Output::Finalized(Box::new(Finalized { effects, proof, path, certificate: None })))
            }
            _ => discard(member, cx),
        }
    }

    fn review(&mut self, cx: &mut Context) -> Step {
        objections::nobody_knows(cx).then_some(Err(Error::Unknown))
    }
}
