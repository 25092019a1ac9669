use super::{Step, Task, done};
use crate::{
    Error, Validator,
    driver::{Output, context::Context},
};
use cuttlefish_crypto::{PublicKey, Signers, ValidatorIndex};
use cuttlefish_protocol::{
    Refusal,
    wire::{Request, Response},
};
use std::{collections::BTreeMap, time::Duration};

/// How long a link must have been away to be given up on.
const ABSENCE: Duration = Duration::from_secs(3);
/// What even a link that has long been away gets, in case it is just coming back.
const LEAST_WAIT: Duration = Duration::from_millis(250);

/// Collects raw responses. Only `Busy` and silence are retried.
pub struct Ask {
    only: Option<PublicKey>,
    request: Request,
    ends_at_a_quorum: bool,
    responses: BTreeMap<PublicKey, Response>,
}

impl Ask {
    pub fn new(only: Option<PublicKey>, request: Request) -> Self {
        Self { only, request, ends_at_a_quorum: false, responses: BTreeMap::new() }
    }

    pub fn a_quorum(request: Request) -> Self {
        Self { ends_at_a_quorum: true, ..Self::new(None, request) }
    }

    fn has_enough(&self, cx: &Context) -> bool {
        let responded = self.responses.keys().filter_map(|key| cx.committee().index_of(key));
        self.ends_at_a_quorum && cx.committee().is_quorum(responded.collect())
    }

    fn asks(&self, key: &PublicKey) -> bool {
        self.only.is_none_or(|only| only == *key)
    }

    fn unanswered(&self, cx: &Context) -> Vec<Validator> {
        let waits = |validator: &Validator| self.asks(&validator.key) && !self.responses.contains_key(&validator.key);
        Validator::all(cx.committee()).filter(waits).collect()
    }

    fn take(&mut self, validator: &Validator, cx: &Context) -> Result<Response, Error> {
        let busy = cx.round.refusals().find(|(member, _)| *member == validator.index);
        let response = self.responses.remove(&validator.key).or_else(|| Some(busy?.1.clone().into()));
        response.ok_or_else(|| {
            let absent = cx.world.links.absent_since(&validator.key).is_some();
            let cause = if absent { "cannot be reached" } else { "did not answer in time" };
            Error::Unreachable { address: validator.address.clone(), cause: cause.into() }
        })
    }
}

impl Task for Ask {
    fn begin(&mut self, cx: &mut Context) -> Step {
        let members: Signers = self.unanswered(cx).iter().map(|validator| validator.index).collect();
        cx.ask(members, self.request.clone());
        self.only.filter(|key| cx.committee().index_of(key).is_none()).map(|key| Err(Error::NotAMember(key)))
    }

    fn handle_response(&mut self, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
        self.responses.insert(cx.committee().member(member)?.key, response);
        None
    }

    fn handle_refusal(&mut self, member: ValidatorIndex, refusal: Refusal, cx: &mut Context) {
        match refusal {
            Refusal::Busy { .. } => cx.round.note_refusal(member, refusal, cx.world.now),
            _ => drop(self.handle_response(member, refusal.into(), cx)),
        }
    }

    fn review(&mut self, cx: &mut Context) -> Step {
        let given_up = |validator: Validator| match cx.world.links.absent_since(&validator.key) {
            Some(since) => (since + ABSENCE).max(cx.started + LEAST_WAIT).min(cx.deadline),
            None => cx.deadline,
        };
        // Links may come up or go down meanwhile, so each time is looked at as it comes.
        let next = self.unanswered(cx).into_iter().map(given_up).filter(|time| *time > cx.now()).min();
        if !self.has_enough(cx) && next.is_some_and(|time| !cx.has_come(time)) {
            return None;
        }
        let asked: Vec<_> = Validator::all(cx.committee()).filter(|validator| self.asks(&validator.key)).collect();
        done(Output::Responses(
            asked.into_iter().map(|validator| (validator.clone(), self.take(&validator, cx))).collect(),
        ))
    }

    fn needs_quorum(&self) -> bool {
        false
    }
}
