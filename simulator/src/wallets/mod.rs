//! The SDK's own wallet, with its journal, in some of the runs.
//!
//! Two wallets hold one key and share nothing else, so they are rivals for its coins. Each is killed at its writes
//! and between them. One may stay away until validators have pruned what it sent, and each completes transactions
//! that the other has abandoned, as anybody who has seen them can.

mod host;
mod process;
mod user;

use crate::{
    agenda::{Event, MS, Micros},
    cast::CAST,
    coverage::Mark,
    dice::Dice,
    environment::Environment,
    network::Party,
    scenario::{Scenario, Theme},
    violation::{Verdict, require},
};
use cuttlefish_client::{
    Client, NetworkConfig,
    driver::Operation,
    host::{Host, Moment},
    wallet::{Keyring, Spender},
};
use cuttlefish_crypto::{Epoch, PublicKey};
use cuttlefish_protocol::{
    Address, Allocation, Amount, Command, Entry, EntryId, SignedTransaction, Status, TxDigest,
    wire::{RequestId, Response},
};
use process::Process;
use std::{collections::BTreeMap, num::NonZeroU64, sync::Arc, time::Duration};
use user::{COIN, Order, User};

const RUNS_WITH_WALLETS: u32 = 30;
const TIMEOUT: Duration = Duration::from_secs(4);
/// Enough for every order to be a large one.
const COINS: u32 = 12;

#[derive(Default)]
pub struct Wallets(Vec<Wallet>);

struct Wallet {
    party: Party,
    /// Apart from the run's, which a run without wallets uses as if there were none.
    dice: Dice,
    user: User,
    state: State,
    lives: u64,
    /// The process dies then, if no write has killed it before.
    dies_at: Option<Micros>,
    /// It dies soon after it first sends a transaction, and stays away for this many epochs.
    absence: Option<u64>,
    last_sent: Option<SignedTransaction>,
    /// What the other wallet has abandoned, and this one is to complete.
    errands: Vec<SignedTransaction>,
    timer: Option<Micros>,
}

enum State {
    Running(Box<Process>),
    DownUntil(Micros),
    AwayUntil(Epoch),
}

impl Wallets {
    /// Adds their account to the genesis. They are the clients from number `first` on.
    pub fn draw(seed: u64, first: usize, scenario: &mut Scenario) -> Self {
        let mut dice = Dice::new(!seed);
        if scenario.ordeal.is_some() || scenario.theme == Theme::Siege || !dice.percent(RUNS_WITH_WALLETS) {
            return Self::default();
        }
        let allocation = Allocation { owner: CAST.erin.address, coins: COINS, amount: Amount(COIN) };
        Arc::make_mut(&mut scenario.genesis).allocations.push(allocation);
        let absence = dice.percent(40).then(|| dice.one_of([2, 3, 3, 4]));
        for validator in scenario.validators.iter_mut().filter(|_| absence.is_some()) {
            validator.settings.retain_epochs = Some(NonZeroU64::MIN);
        }
        let wallet = |(index, absence)| Wallet {
            party: Party::Client(first + index),
            user: User::new((0..dice.range(1..=3)).map(|_| Order::draw(&mut dice)).collect()),
            state: State::DownUntil(dice.range(0..scenario.heals_at / 4)),
            dice: Dice::new(dice.range(0..u64::MAX)),
            lives: 0,
            dies_at: None,
            absence,
            last_sent: None,
            errands: Vec::new(),
            timer: None,
        };
        Self([absence, None].into_iter().enumerate().map(wallet).collect())
    }

    pub fn parties(&self) -> Vec<Party> {
        self.0.iter().map(|wallet| wallet.party).collect()
    }

    /// Lets each do what is due.
    pub fn handle_timer(&mut self, env: &mut Environment) {
        (0..self.0.len()).for_each(|index| self.run(index, env));
    }

    pub fn handle_response(
        &mut self,
        to: Party,
        from: &PublicKey,
        id: RequestId,
        response: Response,
        env: &mut Environment,
    ) {
        let Some(index) = self.0.iter().position(|wallet| wallet.party == to) else { return };
        if let State::Running(process) = &mut self.0[index].state {
            process.handle_response(from, id, response, env);
            self.run(index, env);
        }
    }

    pub fn handle_links(&mut self, party: Party, reachable: &[PublicKey], env: &mut Environment) {
        for wallet in self.0.iter_mut().filter(|wallet| wallet.party == party) {
            let State::Running(process) = &mut wallet.state else { continue };
            for (_, member) in &CAST.validators {
                process.driver.handle_link(&member.key, reachable.contains(&member.key), env.clock(0));
            }
        }
        self.handle_timer(env);
    }

    /// Whether one waits for more epochs to end.
    pub fn is_one_away(&self) -> bool {
        self.0.iter().any(|wallet| matches!(wallet.state, State::AwayUntil(_)))
    }

    pub fn unfinished(&self) -> Option<String> {
        self.0.iter().find_map(|wallet| {
            let memory = wallet.user.memory();
            Some(format!("the wallet {} has not finished {:?}", wallet.party, memory.orders.front()?))
        })
    }

    /// No order has paid twice. If `is_over`, each that was reported has also been paid by the transaction named.
    pub fn check(&self, is_over: bool, env: &Environment) -> Verdict {
        let has_paid = |transaction: &TxDigest| {
            let entry = env.monitor.ledger.entry(&EntryId::Transaction(*transaction));
            matches!(entry, Some((Entry::Transaction { effects, .. }, _)) if effects.status == Status::Success)
        };
        for wallet in &self.0 {
            let (memory, mut paid) = (wallet.user.memory(), BTreeMap::new());
            for (transaction, payees) in memory.payees.iter().filter(|(transaction, _)| has_paid(transaction)) {
                for payee in payees {
                    let earlier = paid.insert(*payee, *transaction);
                    require!(
                        earlier.is_none(),
                        PaidOnce,
                        "{earlier:?} and {transaction:?} both paid the order to {payee:?}"
                    );
                }
            }
            for (payee, transaction) in memory.told.iter().filter(|_| is_over) {
                let is_true = paid.get(payee) == Some(transaction);
                require!(is_true, PaidOnce, "{transaction:?} was reported as paying {payee:?}, and did not");
            }
        }
        Ok(())
    }

    fn run(&mut self, index: usize, env: &mut Environment) {
        let Some(abandoned) = self.0[index].run(env) else { return };
        let other = (index + 1) % self.0.len();
        self.0[other].errands.push(abandoned);
        self.run(other, env);
    }
}

impl Wallet {
    /// If it crashes, it may give a transaction for somebody else to complete.
    fn run(&mut self, env: &mut Environment) -> Option<SignedTransaction> {
        match self.state {
            State::DownUntil(time) if time <= env.now() => self.start(env),
            State::AwayUntil(epoch) if epoch <= env.monitor.ledger.committee().epoch() => {
                // Validators prune a moment after the epoch has begun.
                self.state = State::DownUntil(env.now() + 500 * MS);
            }
            _ => {}
        }
        let mut abandoned = None;
        if let State::Running(process) = &mut self.state {
            for abandoned in self.errands.drain(..) {
                process.driver.start(Operation::Execute(abandoned), TIMEOUT, env.clock(0));
            }
            let disk = &self.user.disk;
            process.run(self.party, || disk.has_crashed(), env);
            for signed in process.sent.drain(..) {
                self.user.memory().payees.insert(signed.transaction.digest(), payees_of(&signed));
                if self.last_sent.replace(signed).is_none() && self.absence.is_some() {
                    self.dies_at = Some(env.now() + self.dice.range(0..2 * env.scenario.weather.delay));
                }
            }
            if disk.has_crashed() || self.dies_at.is_some_and(|time| time <= env.now()) {
                abandoned = self.crash(env);
            }
        }
        let mut memory = self.user.memory();
        memory.marks.drain(..).for_each(|mark| env.coverage.mark(mark));
        memory.lines.drain(..).for_each(|line| env.note(format_args!("{} says: {line}", self.party)));
        drop(memory);
        self.set_timer(env);
        abandoned
    }

    fn start(&mut self, env: &mut Environment) {
        self.lives += 1;
        self.dies_at = None;
        if !env.is_healed() && self.dice.percent(60) {
            let moment = self.dice.one_of([Moment::Before, Moment::During, Moment::After]);
            self.user.disk.set_trap(Some((self.dice.range(0..16), moment)));
        } else if !env.is_healed() {
            self.dies_at = Some(env.now() + self.dice.range(0..800 * MS));
        }
        let process = Process::new(self.lives, self.dice.range(0..u64::MAX), env);
        let config = NetworkConfig::new(env.scenario.genesis.as_ref().clone());
        let client = Client::hosted(config, env.scenario.verifier.clone(), process.machine.clone());
        let spender = Spender::new(client.with_timeout(TIMEOUT), Keyring::of(CAST.erin.keys.clone()));
        process.machine.spawn(Box::pin(self.user.clone().work(spender, process.machine.clone())));
        self.state = State::Running(Box::new(process));
    }

    fn crash(&mut self, env: &mut Environment) -> Option<SignedTransaction> {
        env.coverage.add(Mark::WalletCrashesAtAWrite, self.user.disk.has_crashed().into());
        env.note(format_args!("{} crashes", self.party));
        let last_sent = self.last_sent.take();
        self.state = match self.absence.take_if(|_| last_sent.is_some()) {
            Some(epochs) => State::AwayUntil(Epoch(env.monitor.ledger.committee().epoch().0 + epochs)),
            None => State::DownUntil(env.now() + self.dice.range(MS..300 * MS)),
        };
        self.user.disk.restart(self.dice.percent(60)).expect("a disk in memory does not fail");
        last_sent.filter(|_| self.dice.percent(75))
    }

    fn set_timer(&mut self, env: &mut Environment) {
        let until = |time: Micros| time.saturating_sub(env.now());
        let wait = match &self.state {
            State::Running(process) => process.next_wait(env).into_iter().chain(self.dies_at.map(until)).min(),
            State::DownUntil(time) => Some(until(*time)),
            State::AwayUntil(_) => Some(100 * MS),
        };
        self.timer.take_if(|due| *due <= env.now());
        if let Some(wait) = wait.map(|wait| wait.max(1))
            && self.timer.is_none_or(|due| env.now() + wait < due)
        {
            self.timer = Some(env.now() + wait);
            env.agenda.after(wait, Event::WalletTimer);
        }
    }
}

fn payees_of(signed: &SignedTransaction) -> Vec<Address> {
    let payee = |command: &Command| if let Command::Transfer { to, .. } = command { Some(*to) } else { None };
    signed.transaction.commands.iter().filter_map(payee).collect()
}
