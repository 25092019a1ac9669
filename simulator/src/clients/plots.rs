//! A plot is a few transactions and unlocks on the same objects, each with a random timetable of whom to ask, whom to
//! deliver to, and when to give up. Equivocation, races and abandoned unlocks are all timetables.

use super::{
    Hostile, Move,
    hostile::{Act, Attempt},
    props::Authority,
};
use crate::{
    agenda::{Event, MS},
    coverage::Mark,
    environment::Environment,
    network::Party,
};
use cuttlefish_protocol::{Object, ObjectId};
use std::collections::BTreeMap;

/// Times count tenths of a round trip.
type Timetable = Vec<(u64, Act)>;

impl Hostile {
    pub fn plot(&mut self, newest: impl FnMut(ObjectId) -> Option<Object>, env: &mut Environment) {
        let coins: Vec<_> = env.dice.shuffled(self.props.coins).into_iter().take(2).filter_map(newest).collect();
        if coins.is_empty() || env.is_healed() {
            return;
        }
        if env.dice.percent(20) {
            self.forge(&coins[0], env);
        }
        self.replay_earlier_epochs(env);
        if env.dice.percent(25) {
            return self.plot_race(&coins, env);
        }

        let (transactions, unlocks) = env.dice.one_of([(1, 0), (1, 0), (2, 0), (1, 1), (1, 1), (2, 1), (1, 2), (0, 1)]);
        let mut first = audience(env);
        let mut inputs_so_far: Vec<Object> = Vec::new();
        for _ in 0..transactions {
            let inputs = some_of(&coins, env);
            let equivocates = inputs.iter().any(|input| inputs_so_far.contains(input));
            env.coverage.add(Mark::ClientEquivocations, equivocates.into());
            let attempt = Attempt::Transaction(self.props.signed_transaction(&inputs, env), BTreeMap::new());
            let rest = everyone(env).into_iter().filter(|node| !first.contains(node)).collect();
            let asked =
                std::mem::replace(&mut first, if equivocates || env.dice.percent(50) { rest } else { everyone(env) });
            self.schedule(attempt, transaction_timetable(asked, env), env);
            inputs_so_far.extend(inputs);
        }
        (0..unlocks).for_each(|_| self.plot_unlock(&some_of(&coins, env), &coins, unlock_timetable(env), env));
    }

    /// One validator gets a certificate, and is often cut off from its peers. Then each input is unlocked in turn.
    fn plot_race(&mut self, coins: &[Object], env: &mut Environment) {
        let (all, chosen) = (everyone(env), env.dice.range(0..env.scenario.validators.len()));
        let attempt = Attempt::Transaction(self.props.signed_transaction(coins, env), BTreeMap::new());
        self.schedule(attempt, vec![(0, Act::Ask(all.clone())), (11, Act::Deliver(vec![chosen]))], env);
        for (coin, delivered) in coins.chunks(1).zip([26, 36]) {
            let timetable = vec![(15, Act::Ask(all.clone())), (delivered, Act::Deliver(all.clone()))];
            self.plot_unlock(coin, coin, timetable, env);
        }
        if env.dice.percent(50) {
            let span = env.dice.range(300 * MS..1500 * MS).min(env.scenario.heals_at - env.now());
            let until = env.now() + span;
            for peer in all.into_iter().map(Party::Node) {
                env.network.cut(Party::Node(chosen), peer, until);
                env.network.cut(peer, Party::Node(chosen), until);
            }
            env.agenda.after(span, Event::ProbeLinks);
        }
    }

    fn plot_unlock(&mut self, keys: &[Object], coins: &[Object], timetable: Timetable, env: &mut Environment) {
        let authority = env.dice.one_of([Authority::Owner, Authority::Owner, Authority::CoSigner, Authority::Timeout]);
        // The replacement's inputs may lie outside the keys. Such a request cannot even be decoded, so none is sent.
        let replacement = env.dice.percent(40).then(|| self.props.signed_transaction(&some_of(coins, env), env));
        let epoch = env.monitor.ledger.committee().epoch();
        if let Ok(signed) = self.props.unlock(keys, epoch, authority, replacement, env) {
            self.schedule(Attempt::Unlock(Box::new(signed), BTreeMap::new()), timetable, env);
        }
    }

    fn replay_earlier_epochs(&self, env: &mut Environment) {
        let epoch = env.monitor.ledger.committee().epoch();
        let old = self.attempts.iter().enumerate().filter(|(_, (made_in, _))| made_in.next() == epoch);
        for (attempt, _) in env.dice.subset(25, old) {
            let act = if env.dice.percent(30) { Act::Ask(everyone(env)) } else { delivery(env) };
            let time = env.dice.range(0..40);
            plan(attempt, vec![(time, act)], env);
        }
    }

    pub(super) fn schedule(&mut self, attempt: Attempt, timetable: Timetable, env: &mut Environment) {
        plan(self.attempts.len(), timetable, env);
        self.attempts.push((env.monitor.ledger.committee().epoch(), attempt));
    }
}

fn plan(attempt: usize, timetable: Timetable, env: &mut Environment) {
    let weather = env.scenario.weather;
    let tenth = (2 * weather.delay + 3 * weather.jitter) / 10;
    timetable.into_iter().for_each(|(time, act)| env.agenda.after(time * tenth, Event::Move(Move { attempt, act })));
}

fn transaction_timetable(first: Vec<usize>, env: &mut Environment) -> Timetable {
    let asked = env.dice.one_of([0, 0, 0, 25]);
    let delivered = asked + env.dice.range(10..20);
    let mut timetable = vec![(asked, Act::Ask(first))];
    if env.dice.percent(85) {
        timetable.push((delivered, delivery(env)));
    }
    if env.dice.percent(60) {
        let again = delivered + env.dice.range(0..80);
        timetable.extend([(again, Act::Ask(everyone(env))), (again + env.dice.range(10..40), delivery(env))]);
    }
    timetable
}

fn unlock_timetable(env: &mut Environment) -> Timetable {
    let asked = env.dice.range(0..30);
    let mut timetable = vec![(asked, Act::Ask(audience(env)))];
    if env.dice.percent(25) {
        env.coverage.mark(Mark::ClientWithheldUnlocks);
        return timetable;
    }
    // Sometimes late enough for the delay of a third party's unlock to have passed.
    let again = asked + env.dice.one_of([0, 0, 60]);
    timetable.extend((again > asked).then(|| (again, Act::Ask(everyone(env)))));
    let delivered = again + env.dice.range(10..25);
    timetable.extend([(delivered, delivery(env)), (delivered + env.dice.range(0..40), delivery(env))]);
    timetable
}

fn some_of(coins: &[Object], env: &mut Environment) -> Vec<Object> {
    env.dice.shuffled(coins).into_iter().take(env.dice.range(1..=2)).cloned().collect()
}

pub(super) fn everyone(env: &Environment) -> Vec<usize> {
    (0..env.scenario.validators.len()).collect()
}

fn audience(env: &mut Environment) -> Vec<usize> {
    let (chance, all) = (env.dice.one_of([100, 100, 60]), everyone(env));
    env.dice.subset(chance, all)
}

fn delivery(env: &mut Environment) -> Act {
    let all = everyone(env);
    let count = match env.dice.range(0..5) {
        0 => return Act::Order,
        1 => 1,
        2 | 3 => all.len().div_ceil(2),
        _ => all.len(),
    };
    Act::Deliver(env.dice.shuffled(all).into_iter().take(count).collect())
}
