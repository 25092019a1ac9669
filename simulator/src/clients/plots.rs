//! A plot is a few transactions and unlocks on the same objects, each with a random timetable of whom to ask, whom to
//! deliver to, and when to give up. Equivocation, races and abandoned unlocks are all timetables.

use super::{
    Hostile, Move,
    hostile::{Act, Attempt},
    props::{Authority, well_formed},
};
use crate::{
    agenda::{Event, MS, Micros},
    coverage::Mark,
    environment::Environment,
    network::Party,
    scenario::Theme,
};
use cuttlefish_crypto::Signers;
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
        if env.dice.percent(if env.scenario.theme == Theme::Races { 75 } else { 20 }) {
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

    /// Gives a certificate to just enough validators to make it final, or to one, which may be cut off from its
    /// peers. Then it unlocks each coin in turn, before they have had the certificate ordered.
    fn plot_race(&mut self, coins: &[Object], env: &mut Environment) {
        let all = everyone(env);
        let mut holders = self.bare_quorum(env);
        match (self.cut_off, holders.first()) {
            (Some((node, until)), _) if env.now() < until => holders = vec![node],
            (_, Some(&node)) if env.dice.percent(25) => {
                self.cut_off = Some((node, cut_off(node, env)));
                holders = vec![node];
            }
            _ if env.dice.percent(25) => holders.truncate(1),
            _ => {}
        }
        let attempt = Attempt::Transaction(self.props.signed_transaction(&some_of(coins, env), env), BTreeMap::new());
        self.schedule(attempt, vec![(0, Act::Ask(all.clone())), (11, Act::Deliver(holders))], env);
        for (key, ready) in coins.chunks(1).zip([26, env.dice.one_of([32, 120])]) {
            let mut timetable = vec![(15, Act::Ask(all.clone())), (ready, Act::Strip)];
            timetable.extend([(ready + 2, Act::Order), (ready + 4, Act::Deliver(all.clone()))]);
            self.plot_unlock(key, coins, timetable, env);
        }
    }

    /// Honest nodes that make a quorum with the accomplices, and no more.
    fn bare_quorum(&self, env: &mut Environment) -> Vec<usize> {
        let nodes = everyone(env);
        let committee = env.monitor.ledger.committee();
        let seat = |node: usize| Some((node, committee.index_of(&env.network.key_of(Party::Node(node))?)?));
        let (honest, byzantine): (Vec<_>, Vec<_>) =
            nodes.into_iter().filter_map(seat).partition(|(node, _)| env.scenario.validators[*node].vices.is_empty());
        let mut signers: Signers = byzantine.into_iter().map(|(_, index)| index).collect();
        let is_needed = |(_, index): &(usize, _)| !committee.is_quorum(signers) && signers.insert(*index);
        env.dice.shuffled(honest).into_iter().take_while(is_needed).map(|(node, _)| node).collect()
    }

    /// Spends what an unlock left, at every validator, whether or not it has settled the unlock.
    pub fn plot_spend(&mut self, coin: Option<Object>, env: &mut Environment) {
        let Some(coin) = coin else { return };
        let attempt = Attempt::Transaction(self.props.signed_transaction(&[coin], env), BTreeMap::new());
        self.schedule(attempt, vec![(3, Act::Ask(everyone(env))), (14, Act::Deliver(everyone(env)))], env);
    }

    fn plot_unlock(&mut self, keys: &[Object], coins: &[Object], timetable: Timetable, env: &mut Environment) {
        let authority = env.dice.one_of([Authority::Owner, Authority::Owner, Authority::CoSigner, Authority::Timeout]);
        let replacement = env.dice.percent(50).then(|| self.props.signed_transaction(&some_of(coins, env), env));
        let epoch = env.monitor.ledger.committee().epoch();
        // A request whose replacement spends more than its keys cannot even be decoded, so that one is left out.
        let signed = self.props.unlock(keys, epoch, authority, replacement, env);
        let signed = well_formed(signed.or_else(|_| self.props.unlock(keys, epoch, authority, None, env)));
        self.schedule(Attempt::Unlock(Box::new(signed), BTreeMap::new()), timetable, env);
    }

    fn replay_earlier_epochs(&self, env: &mut Environment) {
        let epoch = env.monitor.ledger.committee().epoch();
        let old = self.attempts.iter().enumerate().filter(|(_, (made_in, _))| made_in.next() == epoch);
        for (attempt, (_, made)) in env.dice.subset(25, old) {
            let act = match (made, env.dice.range(0..4)) {
                (_, 0) => Act::Ask(everyone(env)),
                (Attempt::Unlock(..), 1 | 2) => Act::Order,
                _ => delivery(env),
            };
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

/// Clients still reach it. Says until when.
fn cut_off(node: usize, env: &mut Environment) -> Micros {
    let span = env.dice.range(300 * MS..900 * MS).min(env.scenario.heals_at - env.now());
    let until = env.now() + span;
    for peer in everyone(env).into_iter().map(Party::Node) {
        env.network.cut(Party::Node(node), peer, until);
        env.network.cut(peer, Party::Node(node), until);
    }
    env.agenda.after(span, Event::ProbeLinks);
    until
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
