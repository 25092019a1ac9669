//! Clients that use the SDK's driver as a wallet does. Each job must end once the network heals.

use super::{
    Props,
    conditions::{self, Expected, Step},
    contracts,
    props::{Authority, owners, sign, well_formed},
};
use crate::{
    Invariant,
    agenda::{Event, Micros},
    cast::CAST,
    coverage::Mark,
    dice::Dice,
    environment::Environment,
    monitor::Finals,
    network::{Packet, Party},
    violation::Verdict,
};
use cuttlefish_client::{
    Committees, Error, Finalized,
    driver::{Driver, Operation, OperationId, Output},
    dry_run,
};
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::{
    Address, EntryId, Object, ObjectId, Refusal, SignedTransaction,
    wire::{RequestId, Response},
};
use std::{
    collections::{BTreeMap, VecDeque},
    rc::Rc,
    time::Duration,
};

const TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Debug, Clone)]
pub enum Goal {
    SetUp,
    /// Chooses the scenario's next committee and rules.
    Govern,
    /// Ends when the transaction is final or dead. If it meets a lock, it becomes the replacement of an unlock.
    Transact(Vec<ObjectId>),
    /// Ends only with a receipt.
    Unlock(Vec<ObjectId>, Authority),
    /// Unlocks every contested coin, and then spends them in one transaction that must become final.
    Sweep,
    /// The second half of a sweep.
    SpendAll,
    Read(ObjectId),
    /// Reads an account's objects, from this page to the last.
    List(Address, Option<ObjectId>),
    /// Sends these, one after another.
    Script(VecDeque<Step>),
}

impl Goal {
    pub fn draw(props: &Props, dice: &mut Dice) -> Self {
        if dice.percent(65) {
            return Self::Transact(props.some_inputs(dice));
        }
        let authority = dice.one_of([Authority::Owner, Authority::CoSigner, Authority::Timeout]);
        Self::Unlock(dice.shuffled(props.coins)[..2].to_vec(), authority)
    }

    pub fn reads(props: &Props, dice: &mut Dice) -> Vec<Self> {
        if dice.percent(30) {
            return vec![Self::List(dice.one_of(CAST.accounts()).address, None)];
        }
        props.coins.map(Self::Read).into()
    }

    pub fn conditions(props: &Props, env: &mut Environment) -> Self {
        Self::Script(conditions::script(props.chain, props.daves_coin.clone(), env))
    }
}

struct Job {
    goal: Goal,
    /// In reverse.
    to_read: Vec<ObjectId>,
    objects: Vec<Object>,
    last_error: Option<Error>,
}

pub struct Client {
    index: usize,
    props: Rc<Props>,
    driver: Driver,
    jobs: BTreeMap<OperationId, (Job, Operation)>,
    /// For each read under way, what could be final when it began.
    finals: BTreeMap<OperationId, Finals>,
    timer: Option<Micros>,
}

impl Client {
    pub fn new(index: usize, props: Rc<Props>, env: &Environment) -> Self {
        let committees = Committees::new(env.scenario.genesis.first_committee());
        let mut driver = Driver::new(committees, env.scenario.verifier.clone(), env.clock(0));
        driver.set_relay(env.scenario.relays_for(index as u64));
        Self { index, props, driver, jobs: BTreeMap::new(), finals: BTreeMap::new(), timer: None }
    }

    pub fn begin(&mut self, goal: Goal, env: &mut Environment) -> Verdict {
        self.start_over(goal, None, env);
        self.drive(env)
    }

    pub fn unfinished(&self) -> Option<String> {
        let (Job { goal, last_error, .. }, _) = self.jobs.values().next()?;
        let error = last_error.as_ref().map_or("none".into(), Error::to_string);
        Some(format!("{} has not finished {goal:?}; its last error: {error}", Party::Client(self.index)))
    }

    pub fn handle_response(
        &mut self,
        from: &PublicKey,
        id: RequestId,
        response: Response,
        env: &mut Environment,
    ) -> Verdict {
        self.driver.handle_response(from, id, response, env.clock(0));
        self.drive(env)
    }

    pub fn handle_links(&mut self, links: impl Iterator<Item = (PublicKey, bool)>, env: &mut Environment) -> Verdict {
        links.for_each(|(key, up)| self.driver.handle_link(&key, up, env.clock(0)));
        self.drive(env)
    }

    pub fn handle_timer(&mut self, env: &mut Environment) -> Verdict {
        if self.timer.take_if(|due| *due == env.now()).is_none() {
            return Ok(());
        }
        self.driver.handle_timeout(env.clock(0));
        self.drive(env)
    }

    fn drive(&mut self, env: &mut Environment) -> Verdict {
        while let Some(lie) = self.driver.poll_lie() {
            env.monitor.finality.observe_accusation(&lie)?;
        }
        while let Some((id, result)) = self.driver.poll_finished() {
            if let Some((job, operation)) = self.jobs.remove(&id) {
                if let (Some(before), Ok(output)) = (self.finals.remove(&id), &result) {
                    check_read(&operation, output, &before, env)?;
                }
                self.go_on(job, operation, result, env)?;
            }
        }
        while let Some((key, requests)) = self.driver.poll_requests() {
            for (id, request) in requests {
                env.send_to_key(Party::Client(self.index), &key, Packet::Request(id, request));
            }
        }
        if let Some(wait) = self.driver.poll_timeout().map(|time| env.until(time, 0).max(1))
            && self.timer.is_none_or(|due| env.now() + wait < due)
        {
            self.timer = Some(env.now() + wait);
            env.agenda.after(wait, Event::DriverTimer { client: self.index });
        }
        Ok(())
    }

    fn start_over(&mut self, goal: Goal, last_error: Option<Error>, env: &mut Environment) {
        let ids = match &goal {
            Goal::SetUp | Goal::Govern | Goal::Read(_) | Goal::List(..) | Goal::Script(_) => &[][..],
            Goal::Transact(ids) | Goal::Unlock(ids, _) => ids,
            Goal::Sweep | Goal::SpendAll => &self.props.coins,
        };
        let to_read = ids.iter().rev().copied().collect();
        self.read_or_act(Job { goal, to_read, objects: Vec::new(), last_error }, env);
    }

    fn read_or_act(&mut self, mut job: Job, env: &mut Environment) {
        let operation = match (job.to_read.pop(), &job.goal) {
            (Some(id), _) => Operation::Object(id),
            (None, Goal::SetUp) => Operation::Execute(sign(self.props.set_up.clone(), &[CAST.carol.address], env)),
            (None, Goal::Govern) => Operation::Execute(self.props.governance(env)),
            (None, Goal::Transact(_) | Goal::SpendAll) => {
                Operation::Execute(self.props.signed_transaction(&job.objects, env))
            }
            (None, Goal::Unlock(_, authority)) => self.unlock(&job.objects, *authority, None, env),
            (None, Goal::Read(id)) => Operation::Object(*id),
            (None, Goal::List(holder, after)) => Operation::Owned { holder: *holder, after: *after },
            (None, Goal::Script(steps)) => {
                let Some(step) = steps.front() else { return };
                Operation::Execute(step.signed.clone())
            }
            (None, Goal::Sweep) => self.unlock(&job.objects, Authority::Owner, None, env),
        };
        self.start(job, operation, env);
    }

    fn unlock(
        &self,
        keys: &[Object],
        by: Authority,
        replacement: Option<SignedTransaction>,
        env: &mut Environment,
    ) -> Operation {
        let epoch = self.driver.committees().current().epoch();
        Operation::Unlock(Box::new(well_formed(self.props.unlock(keys, epoch, by, replacement, env))))
    }

    fn start(&mut self, job: Job, operation: Operation, env: &mut Environment) {
        let id = self.driver.start(operation.clone(), TIMEOUT, env.clock(0));
        if matches!(operation, Operation::Object(_) | Operation::Owned { .. }) {
            self.finals.insert(id, env.monitor.finality.finals.clone());
        }
        self.jobs.insert(id, (job, operation));
    }

    fn go_on(
        &mut self,
        mut job: Job,
        operation: Operation,
        result: Result<Output, Error>,
        env: &mut Environment,
    ) -> Verdict {
        let party = Party::Client(self.index);
        match (result, operation) {
            (result @ (Ok(_) | Err(Error::Refused(Refusal::Unauthorized { .. }))), _)
                if matches!(job.goal, Goal::Script(_)) =>
            {
                return self.go_on_with_script(job, result.ok(), env);
            }
            (Ok(Output::Object(_)), _) if matches!(job.goal, Goal::Read(_)) => {}
            (Ok(Output::Page(page)), Operation::Owned { holder, .. }) => {
                if page.next.is_some() {
                    self.start_over(Goal::List(holder, page.next), None, env);
                }
            }
            (Err(error), operation) => {
                env.note(format_args!("{party} is told: {error}"));
                return self.recover(job, operation, error, env);
            }
            (Ok(Output::Object(Some(object))), _) => {
                job.objects.push(object);
                self.read_or_act(job, env);
            }
            (Ok(Output::Object(None)), Operation::Object(id)) if !self.props.coins.contains(&id) => {
                self.read_or_act(job, env)
            }
            (Ok(Output::Finalized(finalized)), Operation::Execute(signed)) => {
                env.note(format_args!("{party} has final effects of {:?}", signed.transaction));
                self.follow_up(job, &signed, *finalized, env);
            }
            (Ok(Output::Unlocked(unlocked)), Operation::Unlock(signed)) => {
                env.note(format_args!("{party} has a receipt for {:?}", signed.request.digest()));
                unlocked.effects.into_iter().for_each(|effects| env.monitor.finality.report_final(effects));
                env.coverage.mark(match job.goal {
                    Goal::Unlock(_, Authority::CoSigner) if !signed.attached.is_empty() => Mark::UnlocksByCoSigner,
                    Goal::Unlock(_, Authority::Timeout) if !signed.attached.is_empty() => Mark::UnlocksByTimeout,
                    _ => Mark::UnlocksByOwner,
                });
                if matches!(job.goal, Goal::Sweep) {
                    self.start_over(Goal::SpendAll, None, env);
                }
            }
            (Ok(output), operation) => {
                return Err(Invariant::Finality.broken(format_args!("{party} was told {output:?} for {operation:?}")));
            }
        }
        Ok(())
    }

    /// `output` is `None` if the step's policy did not hold.
    fn go_on_with_script(&mut self, job: Job, output: Option<Output>, env: &mut Environment) -> Verdict {
        let Goal::Script(mut steps) = job.goal else { return Ok(()) };
        let Some(step) = steps.pop_front() else { return Ok(()) };
        match (output, step.expected) {
            (Some(Output::Finalized(finalized)), Expected::Final | Expected::Either) => {
                env.monitor.finality.report_final(finalized.effects);
                step.mark.into_iter().for_each(|mark| env.coverage.mark(mark));
            }
            (None, Expected::Refused | Expected::Either) => env.coverage.mark(Mark::SpendsRefusedByATerm),
            (None, Expected::Final) => steps.push_front(step),
            (Some(output), _) => return Err(Invariant::Authorisation.broken(format_args!("{step:?} gave {output:?}"))),
        }
        self.start_over(Goal::Script(steps), job.last_error, env);
        Ok(())
    }

    /// Often spends the outputs at once, before consensus has seen the transaction that made them.
    fn follow_up(&mut self, mut job: Job, signed: &SignedTransaction, finalized: Finalized, env: &mut Environment) {
        let owners = owners(&job.objects);
        contracts::marks(&signed.transaction, &finalized.effects.status).for_each(|mark| env.coverage.mark(mark));
        env.monitor.finality.report_final(finalized.effects);
        env.coverage.mark(Mark::FinalTransactions);
        env.coverage.add(Mark::FinalSharedTransactions, signed.transaction.has_shared_inputs().into());
        env.coverage.add(Mark::FinalMultiOwnerTransactions, owners.iter().any(|owner| *owner != owners[0]).into());
        env.coverage.add(Mark::FinalCollectiveTransactions, owners.contains(&CAST.collective.address).into());
        if !env.is_healed()
            && env.dice.percent(60)
            && let Ok(run) = dry_run(&signed.transaction, &job.objects)
        {
            job.objects = run.written.into_iter().filter(|object| self.props.coins.contains(&object.id)).collect();
            self.read_or_act(job, env);
        }
    }

    fn recover(&mut self, mut job: Job, operation: Operation, error: Error, env: &mut Environment) -> Verdict {
        job.last_error = Some(error.clone());
        let is_over = matches!(job.goal, Goal::Transact(_));
        match (error, operation) {
            (Error::Locked(_), Operation::Execute(signed)) if !job.objects.is_empty() => {
                let unlock = self.unlock(&job.objects, Authority::Owner, Some(signed), env);
                job.goal = if is_over { job.goal } else { Goal::Sweep };
                self.start(job, unlock, env);
            }
            (Error::Superseded { .. }, Operation::Execute(signed)) if is_over => {
                env.coverage.mark(Mark::ProvedDeadTransactions);
                env.monitor.finality.report_dead(signed.transaction.digest());
            }
            (Error::Stale { .. }, Operation::Execute(_)) if is_over || matches!(job.goal, Goal::Script(_)) => {}
            // It ran, and was pruned before the client heard so. No retry can tell it more.
            (Error::Stale { by: None, .. }, Operation::Execute(signed))
                if matches!(job.goal, Goal::SetUp | Goal::Govern)
                    && env.monitor.ledger.entry(&EntryId::Transaction(signed.transaction.digest())).is_some() => {}
            (Error::Superseded { .. } | Error::Stale { .. } | Error::EpochEnded { .. }, _)
                if !job.objects.is_empty() =>
            {
                self.start_over(job.goal, job.last_error, env);
            }
            (
                Error::TimedOut { .. }
                | Error::NoQuorum { .. }
                | Error::Stale { .. }
                | Error::Refused(Refusal::Missing { .. } | Refusal::TooEarly { .. }),
                operation,
            ) => self.start(job, operation, env),
            (error, _) => {
                return Err(Invariant::Progress.broken(format_args!("an authorised {:?} failed: {error}", job.goal)));
            }
        }
        Ok(())
    }
}

fn check_read(operation: &Operation, output: &Output, before: &Finals, env: &mut Environment) -> Verdict {
    let (reads, authority) = (&env.monitor.reads, &env.monitor.authority);
    match (operation, output) {
        (Operation::Object(id), Output::Object(found)) => {
            env.coverage.mark(Mark::CheckedReads);
            reads.check_object(*id, found.as_ref(), before, authority)
        }
        (Operation::Owned { holder, after }, Output::Page(page)) => {
            env.coverage.mark(Mark::CheckedPages);
            reads.check_page(*holder, *after, page, before, authority)
        }
        _ => Ok(()),
    }
}
