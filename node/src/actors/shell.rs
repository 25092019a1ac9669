//! The one actor, which can hold any core.

use super::{
    mailboxes::Wake,
    meter::{self, Bills},
    pacer::{MIN_HOLD, Pace},
    router,
};
use crate::{NodeError, RocksStore, admission::Admitted, hub::Hub, metrics::ActorMetrics};
use actix::{Actor, AsyncContext, Context, Handler, Recipient, SpawnHandle};
use cuttlefish_cores::{Core, Message, Output, Role};
use cuttlefish_crypto::Timestamp;
use cuttlefish_protocol::Refusal;
use std::{
    sync::Arc,
    time::{Duration, Instant},
};

/// Ingress takes no more requests into a step after this many rounds or this long, so that urgent ones wait little.
const MAX_ROUNDS: usize = 12;
const MAX_INTAKE: Duration = Duration::from_millis(10);
/// A core's timer is looked at again this often, in case the wall clock has jumped ahead.
const MAX_SLEEP: Duration = Duration::from_secs(5);

pub(super) struct Seat<C: Core> {
    pub role: Role,
    pub core: C,
    /// Unwraps a message for this role.
    pub input: fn(Message) -> Option<C::Input>,
    pub pace: Option<Pace>,
    pub hub: Arc<Hub>,
    pub store: Arc<RocksStore>,
}

pub(super) struct Shell<C: Core> {
    seat: Seat<C>,
    bell: Recipient<Wake>,
    metrics: ActorMetrics,
    /// Input gathers until then.
    held_until: Instant,
    alarm: Option<(Instant, SpawnHandle)>,
}

/// What one step of ingress took from admission.
#[derive(Default)]
struct Intake {
    signed_bytes: usize,
    has_more: bool,
}

impl<C: Core + Unpin + 'static> Shell<C> {
    pub fn new(seat: Seat<C>, context: &mut Context<Self>) -> Self {
        let metrics = seat.hub.metrics.actor(seat.role);
        Self { seat, bell: context.address().recipient(), metrics, held_until: Instant::now(), alarm: None }
    }

    fn step(&mut self, context: &mut Context<Self>) {
        if self.seat.hub.halt.is_raised() {
            return;
        }
        let (started, now) = (Instant::now(), self.seat.hub.clock.now());
        let mail = self.seat.hub.mailboxes.take(self.seat.role, self.bell.clone());
        let refusals = self.feed_mail(mail.messages, now);
        let intake = if self.seat.role == Role::Ingress { self.take_requests(started, now) } else { Intake::default() };
        let synced = match self.write() {
            Ok(synced) => synced,
            Err(error) => return self.seat.hub.fail(error),
        };
        let mut outputs = self.seat.core.written();
        outputs.extend(refusals);
        self.metrics.read_bytes.inc_by(meter::take_read() as u64);
        let replied = outputs.iter().any(|output| matches!(output, Output::Reply(..)));
        router::route(&self.seat.hub, outputs, intake.signed_bytes);
        drop(mail.leases);
        self.metrics.step_seconds.observe(started.elapsed().as_secs_f64());

        let was_costly = if self.seat.role == Role::Ingress { intake.signed_bytes > 0 } else { synced || replied };
        if let Some(pace) = self.seat.pace.filter(|_| was_costly) {
            let spacing = pace.spacing(self.seat.hub.load.lock().per_second(started));
            self.metrics.spacing_seconds.set(spacing.as_secs_f64());
            self.held_until = started + spacing;
        }
        self.plan(intake.has_more, context);
    }

    /// Gives the replies to the requests that it refused instead.
    fn feed_mail(&mut self, messages: Vec<Message>, now: Timestamp) -> Vec<Output> {
        let (mut bills, mut refusals) = (Bills::default(), Vec::new());
        for message in messages {
            let ticket = message.ticket();
            if let Some(ticket) = ticket
                && message.may_be_refused()
                && bills.is_overdrawn(&self.seat.hub.admission, ticket)
            {
                refusals.push(Output::Reply(ticket, Refusal::Busy { retry_after_ms: 500 }.into()));
                continue;
            }
            self.feed(message, now);
            let read = meter::take_read();
            self.metrics.read_bytes.inc_by(read as u64);
            if let Some(ticket) = ticket {
                bills.charge(&self.seat.hub.admission, ticket, read);
            }
        }
        refusals
    }

    fn feed(&mut self, message: Message, now: Timestamp) {
        let input = (self.seat.input)(message).expect("mail is sorted by role");
        self.metrics.inputs.inc();
        self.seat.core.handle(input, now);
    }

    fn take_requests(&mut self, started: Instant, now: Timestamp) -> Intake {
        let hub = self.seat.hub.clone();
        let (congested, mut intake) = (hub.mailboxes.is_congested(), Intake::default());
        for _ in 0..MAX_ROUNDS {
            let mut admission = hub.admission.lock();
            let round = admission.next_round(congested);
            intake.has_more = admission.is_ready(congested);
            drop(admission);
            intake.signed_bytes += round.signed_bytes;
            for Admitted { ticket, mut request, operator } in round.requests {
                if let Some(byzantine) = &hub.byzantine {
                    let mut byzantine = byzantine.lock();
                    request = byzantine.as_heard(request);
                    byzantine.request(ticket, &request);
                }
                self.feed(Message::request(ticket, request, operator), now);
            }
            if !intake.has_more || started.elapsed() > MAX_INTAKE {
                break;
            }
        }
        intake
    }

    /// Says whether it synced.
    fn write(&mut self) -> Result<bool, NodeError> {
        let batch = self.seat.core.take_writes(self.seat.hub.clock.now()).map_err(NodeError::Fault)?;
        self.metrics.written_bytes.inc_by(self.seat.store.apply(&batch.writes)? as u64);
        if batch.sync {
            let started = Instant::now();
            self.seat.store.sync()?;
            self.metrics.sync_seconds.observe(started.elapsed().as_secs_f64());
        }
        Ok(batch.sync)
    }

    /// Arranges the step that is due even if nothing arrives. A core with work left over is not held.
    fn plan(&mut self, has_more: bool, context: &mut Context<Self>) {
        let Seat { role, core, hub, .. } = &self.seat;
        let sleep = if has_more { Some(Duration::ZERO) } else { core.next_wake().map(|at| at.since(hub.clock.now())) };
        if let Some((_, alarm)) = self.alarm.take() {
            context.cancel_future(alarm);
        }
        match sleep {
            Some(Duration::ZERO) => {
                self.held_until = Instant::now();
                hub.mailboxes.ring(*role);
            }
            Some(sleep) => self.step_by(self.held_until.max(Instant::now() + sleep.min(MAX_SLEEP)), context),
            None => {}
        }
    }

    fn step_by(&mut self, due: Instant, context: &mut Context<Self>) {
        if self.alarm.is_some_and(|(set_for, _)| set_for <= due) {
            return;
        }
        let alarm = context.run_later(due.saturating_duration_since(Instant::now()), |shell, context| {
            shell.alarm = None;
            shell.step(context);
        });
        if let Some((_, later)) = self.alarm.replace((due, alarm)) {
            context.cancel_future(later);
        }
    }
}

impl<C: Core + Unpin + 'static> Actor for Shell<C> {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        self.step(context);
    }
}

impl<C: Core + Unpin + 'static> Handler<Wake> for Shell<C> {
    type Result = ();

    fn handle(&mut self, _: Wake, context: &mut Context<Self>) {
        if self.held_until > Instant::now() + MIN_HOLD {
            self.step_by(self.held_until, context);
        } else {
            self.step(context);
        }
    }
}
