//! Lies to clients, and to peers that catch up.

use super::{Behaviour, Traitor};
use crate::{dice::Dice, environment::Environment};
use cuttlefish_protocol::{
    Refusal, UnlockRequest,
    wire::{Answer, Request, Response},
};

impl Traitor {
    /// `None` leaves the response as it is.
    pub(super) fn lie(&self, request: &Request, honest: &Response, env: &mut Environment) -> Option<Response> {
        match (request, honest) {
            (Request::Unlock(signed) | Request::RelayedUnlock(signed), _)
                if self.has(Behaviour::InventsCertificates) =>
            {
                self.invent_certificate(&signed.request, env)
            }
            (_, Response::Certified { .. }) if self.has(Behaviour::LiesInRelay) => self.forge_quorum(honest, env),
            (Request::Read { read, .. }, _) => self.lie_in_read(*read, env),
            (_, Response::Answer(answer)) if self.has(Behaviour::LiesInSync) => mislead(answer.clone(), &mut env.dice),
            _ => None,
        }
    }

    fn invent_certificate(&self, request: &UnlockRequest, env: &mut Environment) -> Option<Response> {
        let committee = env.monitor.ledger.committee_of(request.epoch)?;
        let real = self.certificates.iter().rfind(|it| request.keys.iter().any(|key| it.transaction.consumes(key)));
        let listed = real.filter(|_| env.dice.percent(60)).cloned().or_else(|| {
            let seen = self.transactions.iter().rfind(|it| request.keys.iter().any(|key| it.consumes(key)));
            self.certify_alone(seen.or(self.transactions.last())?, committee)
        })?;
        self.byzantine.unlock_vote(request.digest(), Some(listed), committee)
    }
}

/// Every part keeps its signature, so that only the checks on how the parts fit together can tell.
fn mislead(mut answer: Answer, dice: &mut Dice) -> Option<Response> {
    fn jumble<T: Clone>(list: &mut Vec<T>, dice: &mut Dice) {
        match dice.range(0..4) {
            0 => list.clear(),
            1 => list.reverse(),
            2 => list.extend(list.first().cloned()),
            _ => *list = list.iter().skip(1).cloned().collect(),
        }
    }
    match &mut answer {
        Answer::Checkpoints(_) | Answer::Contents(_) if dice.percent(40) => return Some(Refusal::Unknown.into()),
        Answer::Checkpoints(page) | Answer::EpochEnds(page) => jumble(page, dice),
        Answer::Contents(entries) => jumble(entries, dice),
        Answer::Run(contents) => jumble(contents, dice),
        Answer::Ancestors(chain) => jumble(chain, dice),
        Answer::Snapshot(sequence) => *sequence = sequence.saturating_sub(dice.one_of([0, 0, 1])),
        Answer::Chunk(chunk) => jumble(&mut chunk.objects, dice),
        _ => return None,
    }
    Some(Response::Answer(answer))
}
