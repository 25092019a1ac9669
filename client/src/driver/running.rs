//! What every operation does alike: retrying after refusals, and giving up.

use super::{
    OperationId,
    context::{Context, Errand, World},
    links::State,
    objections,
    round::Round,
    tasks::{Found, Step, Task},
};
use crate::Error;
use cuttlefish_crypto::{Signers, Timestamp, ValidatorIndex};
use cuttlefish_protocol::{Refusal, wire::Response};
use std::{collections::BTreeMap, time::Duration};

/// Longer than a validator takes to restart and be dialled again.
const NO_QUORUM_PATIENCE: Duration = Duration::from_secs(4);

pub(super) struct Running {
    pub task: Box<dyn Task>,
    pub round: Round,
    pub started: Timestamp,
    pub deadline: Timestamp,
    /// When its entry in the driver's timers fires.
    pub timer: Option<Timestamp>,
    /// Since when members that do not sign, with those that are absent, have blocked a quorum.
    pub declined_since: Option<Timestamp>,
    pub parent: Option<(OperationId, Errand)>,
    pub errands: BTreeMap<Errand, OperationId>,
}

pub(super) enum Event {
    /// The operation starts, or the epoch has changed.
    Begin,
    Response(ValidatorIndex, Response),
    Errand(Errand, Result<Found, Error>),
    Review,
}

pub(super) enum Progress {
    Done(Result<Found, Error>),
    Waiting { wake: Timestamp, spawned: Vec<(Errand, Box<dyn Task>)> },
}

impl Running {
    pub fn handle(&mut self, event: Event, world: &mut World) -> Progress {
        let Self { task, round, errands, declined_since, .. } = self;
        let (started, deadline) = (self.started, self.deadline);
        let mut cx = Context { world, round, started, deadline, errands, spawned: Vec::new(), wake: deadline };
        let step = match event {
            Event::Begin => task.begin(&mut cx),
            Event::Response(member, response) => respond(task.as_mut(), member, response, &mut cx),
            Event::Errand(errand, found) => task.handle_errand(errand, found, &mut cx),
            Event::Review => {
                cx.stop_relaying_if_futile();
                None
            }
        };
        let step = step.or_else(|| task.review(&mut cx));
        if let Some(result) = step.or_else(|| give_up(task.as_ref(), declined_since, &mut cx)) {
            return Progress::Done(result);
        }
        let Context { world, round, spawned, wake, .. } = cx;
        round.send_due(world.committees.current(), &mut world.links, world.now);
        Progress::Waiting { wake: round.next_due().map_or(wake, |due| due.min(wake)), spawned }
    }
}

fn respond(task: &mut dyn Task, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
    let response = cx.round.interpret(member, response, cx.world.now)?;
    let Response::Refused(refusal) = response else {
        return task.handle_response(member, response, cx);
    };
    if let Refusal::WrongEpoch { current }
    | Refusal::EpochChanging { current }
    | Refusal::NotSigning { current }
    | Refusal::Expired { current, .. } = refusal
    {
        cx.note_epoch(member, current);
    }
    if let Refusal::Unsupported { .. } = refusal
        && let Some(key) = cx.committee().member(member).map(|member| member.key)
    {
        cx.world.links.note_cannot_relay(&key);
        cx.stop_relaying_if_futile();
    }
    task.handle_refusal(member, refusal, cx);
    None
}

fn give_up(task: &dyn Task, declined_since: &mut Option<Timestamp>, cx: &mut Context) -> Step {
    let out_of_time = cx.now() >= cx.deadline;
    let absent = absent_by(cx, cx.now());
    // One that names an earlier epoch is catching up, and may sign when it arrives.
    let declining = cx.round.refusing(|refusal| *refusal == Refusal::NotSigning { current: cx.epoch() });
    let is_blocked = task.needs_quorum() && cx.committee().blocks_quorum(absent.union(declining));
    let declined = objections::hold(declined_since, is_blocked && !declining.is_empty(), cx.now());

    if is_blocked
        && let Some(since) = absent_since(cx).into_iter().chain(declined).min()
        && (out_of_time || cx.has_come(since.max(cx.started) + NO_QUORUM_PATIENCE))
    {
        let not_signing = cx.validators(declining.iter().filter(|member| !absent.contains(*member)).collect());
        return Some(Err(Error::NoQuorum { unreachable: cx.validators(absent), not_signing }));
    }
    out_of_time.then(|| Err(objections::at_deadline(cx).unwrap_or_else(|| timed_out(cx))))
}

fn absent_by(cx: &Context, time: Timestamp) -> Signers {
    let absent = |state| matches!(state, State::Connecting(since) | State::Down(since) if since <= time);
    cx.world.links.members(cx.committee(), absent)
}

/// Since when absent members alone have blocked a quorum.
fn absent_since(cx: &Context) -> Option<Timestamp> {
    let times = cx.committee().roster().members().iter().filter_map(|member| cx.world.links.absent_since(&member.key));
    times.filter(|time| cx.committee().blocks_quorum(absent_by(cx, *time))).min()
}

fn timed_out(cx: &Context) -> Error {
    let refusing = cx.round.refusing(|_| true);
    let silent = cx.round.awaited().iter().filter(|member| !refusing.contains(*member)).collect();
    let refusals = cx.round.refusals().map(|(_, refusal)| refusal.clone());
    Error::TimedOut {
        silent: cx.validators(silent),
        refusals: cx.validators(refusing).into_iter().zip(refusals).collect(),
    }
}
