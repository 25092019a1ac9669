//! Finds certificates that some validators hold and others lack.

use super::{Found, Step, Task};
use crate::{
    Error,
    driver::context::{Context, Errand},
};
use cuttlefish_crypto::ValidatorIndex;
use cuttlefish_protocol::{
    Certificate, ObjectId, ObjectRef, Refusal, TxDigest,
    wire::{Answer, ObjectReport, Query, Request, Response},
};
use std::time::Duration;

/// Whoever needs the certificate looks again, so a silent validator is not waited for.
const PATIENCE: Duration = Duration::from_secs(1);

/// Asks each validator once.
pub enum FetchCertificate {
    /// The ref covers its producer, so any one validator can name that.
    Producing(ObjectRef),
    Of(TxDigest),
}

impl Task for FetchCertificate {
    fn begin(&mut self, cx: &mut Context) -> Step {
        cx.ask_all(Request::Query(match self {
            Self::Producing(output) => Query::Object(output.id),
            Self::Of(digest) => Query::Certificate(*digest),
        }));
        None
    }

    fn handle_response(&mut self, _: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        match (&*self, response) {
            (Self::Producing(output), Response::Answer(Answer::Object(ObjectReport { object: Some(object), .. })))
                if object.reference() == *output =>
            {
                *self = Self::Of(object.producer);
                self.begin(cx)
            }
            (Self::Of(digest), Response::Answer(Answer::Certificate(certificate)))
                if certificate.digest() == *digest =>
            {
                let verified = certificate.verify(cx.committee(), &cx.world.verifier).ok()?;
                Some(Ok(Found::Certificate(verified.into_inner())))
            }
            _ => None,
        }
    }

    fn handle_refusal(&mut self, _: ValidatorIndex, _: Refusal, _: &mut Context) {}

    fn review(&mut self, cx: &mut Context) -> Step {
        (cx.all_others_are_down(cx.round.heard()) || cx.has_come(cx.round.began + PATIENCE))
            .then_some(Err(Error::Unknown))
    }
}

/// Before a validator that lacked an input is asked again, sends it what made that input.
///
/// Waiting until then costs nothing when the others make a quorum, which is the usual case.
pub fn help_laggards<'a>(inputs: impl Iterator<Item = &'a ObjectRef> + Clone, cx: &mut Context) {
    let due = cx.round.due(cx.now());
    let lacking = |(member, refusal): (ValidatorIndex, &Refusal)| match refusal {
        Refusal::Missing { id } if due.contains(member) => Some((member, *inputs.clone().find(|key| key.id == *id)?)),
        _ => None,
    };
    for (member, input) in cx.round.refusals().filter_map(lacking).collect::<Vec<_>>() {
        let ancestry: Vec<_> = cx.world.recent.ancestry(&input).into_iter().cloned().collect();
        if ancestry.is_empty() {
            cx.spawn(Errand::ParentCertificate(input.id), FetchCertificate::Producing(input));
        }
        ancestry.into_iter().for_each(|certificate| cx.offer(member, certificate));
    }
}

pub fn pass_on(id: ObjectId, certificate: &Certificate, cx: &mut Context) {
    for member in cx.round.refusing(|refusal| *refusal == Refusal::Missing { id }).iter() {
        cx.offer(member, certificate.clone());
    }
}
