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
use cuttlefish_crypto::{Timestamp, ValidatorIndex};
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
        let Self { task, round, errands, .. } = self;
        let (started, deadline) = (self.started, self.deadline);
        let mut cx = Context { world, round, started, deadline, errands, spawned: Vec::new(), wake: deadline };
        let step = match event {
            Event::Begin => task.begin(&mut cx),
            Event::Response(member, response) => respond(task.as_mut(), member, response, &mut cx),
            Event::Errand(errand, found) => task.handle_errand(errand, found, &mut cx),
            Event::Review => None,
        };
        if let Some(result) = step.or_else(|| task.review(&mut cx)).or_else(|| give_up(task.as_ref(), &mut cx)) {
            return Progress::Done(result);
        }
        let Context { world, round, spawned, wake, .. } = cx;
        round.send_due(world.committees.current(), &mut world.links, world.now);
        Progress::Waiting { wake: round.next_due().map_or(wake, |due| due.min(wake)), spawned }
    }
}

fn respond(task: &mut dyn Task, member: ValidatorIndex, response: Response, cx: &mut Context) -> Step {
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
    task.handle_refusal(member, refusal, cx);
    None
}

fn give_up(task: &dyn Task, cx: &mut Context) -> Step {
    let absent_by = |cx: &Context, time: Timestamp| {
        let absent = |state| matches!(state, State::Connecting(since) | State::Down(since) if since <= time);
        Some(cx.world.links.members(cx.committee(), absent)).filter(|members| cx.committee().blocks_quorum(*members))
    };
    let out_of_time = cx.now() >= cx.deadline;
    if let Some(absent) = absent_by(cx, cx.now()).filter(|_| task.needs_quorum()) {
        let members = absent.iter().filter_map(|index| cx.committee().member(index));
        let times = members.filter_map(|member| cx.world.links.absent_since(&member.key));
        let blocked_since = times.filter(|time| absent_by(cx, *time).is_some()).min()?;
        if out_of_time || cx.has_come(blocked_since.max(cx.started) + NO_QUORUM_PATIENCE) {
            return Some(Err(Error::NoQuorum { unreachable: cx.validators(absent) }));
        }
    }
    out_of_time.then(|| Err(objections::at_deadline(cx).unwrap_or_else(|| timed_out(cx))))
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
