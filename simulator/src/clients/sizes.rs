//! Plots of a hostile client that chooses sizes: small messages about large objects, and large ones.

use super::{
    Hostile, Move,
    hostile::{Act, Attempt},
    plots::everyone,
    props::{Authority, owners, sign, well_formed},
};
use crate::{
    agenda::{Event, MS},
    cast::CAST,
    environment::Environment,
    ordeal::{HOARD_COIN, HOARD_OBJECT_BYTES, Ordeal},
};
use cuttlefish_client::{TransactionBuilder, dry_run};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{Amount, Object, SignedTransaction};
use std::collections::BTreeMap;

impl Hostile {
    pub fn plot_with_sizes(&mut self, env: &mut Environment) {
        let coins = Vec::from_iter(env.scenario.genesis.objects().filter(|object| object.coin() == Some(HOARD_COIN)));
        match env.scenario.ordeal {
            Some(Ordeal::Replays) => self.kill_and_grow(&coins, env),
            Some(Ordeal::Hoard { .. }) => self.hoard(&coins, env),
            _ => {}
        }
    }

    /// Leaves a certificate that is dead, though its gas coin is live, and whose other inputs have grown.
    fn kill_and_grow(&mut self, coins: &[Object], env: &mut Environment) {
        let all = everyone(env);
        let count = env.dice.range(1..=6);
        let (creation, mut objects) = self.build(&coins[..1], env, |builder| {
            for _ in 0..count {
                builder.create_data(CAST.carol.address, Vec::new());
            }
        });
        self.at(transaction(creation), [(100, Act::Ask(all.clone())), (200, Act::Deliver(all.clone()))], env);

        objects[0] = coins[1].clone();
        let (doomed, _) = self.build(&objects, env, |_| {});
        self.at(transaction(doomed), [(400, Act::Ask(all.clone())), (1500, Act::Deliver(all.clone()))], env);

        objects[0] = coins[2].clone();
        let size = env.dice.range(HOARD_OBJECT_BYTES / 2..=HOARD_OBJECT_BYTES) / count;
        let (growth, _) = self.build(&objects, env, |builder| {
            for object in &objects[1..] {
                let input = builder.input(object);
                builder.set_data(input, vec![7; size]);
            }
        });
        let unlock = well_formed(self.props.unlock(&objects, Epoch(0), Authority::Owner, Some(growth), env));
        let unlock = Attempt::Unlock(Box::new(unlock), BTreeMap::new());
        self.at(unlock, [(500, Act::Ask(all.clone())), (600, Act::Deliver(all))], env);
    }

    /// Has more than a checkpoint's worth of large objects ordered at once, and then touches many of them at once.
    fn hoard(&mut self, coins: &[Object], env: &mut Environment) {
        let all = everyone(env);
        for coin in coins {
            let (creation, outputs) = self.build(std::slice::from_ref(coin), env, |builder| {
                builder.create_data(CAST.carol.address, vec![7; HOARD_OBJECT_BYTES]);
            });
            self.at(transaction(creation), [(100, Act::Ask(all.clone())), (400, Act::Order)], env);
            if env.dice.percent(60) {
                let (touch, _) = self.build(&outputs, env, |_| {});
                self.at(transaction(touch), [(2000, Act::Ask(all.clone())), (2200, Act::Deliver(all.clone()))], env);
            }
        }
    }

    /// The first input pays. Gives what it writes too.
    fn build(
        &self,
        inputs: &[Object],
        env: &mut Environment,
        add_commands: impl FnOnce(&mut TransactionBuilder),
    ) -> (SignedTransaction, Vec<Object>) {
        let mut builder = TransactionBuilder::new(self.props.chain, &inputs[0]);
        for input in inputs {
            builder.input(input);
        }
        add_commands(&mut builder);
        let transaction = well_formed(builder.budget(Amount(10_000)).build());
        let written = dry_run(&transaction, inputs).expect("these are its inputs").written;
        (sign(transaction, &owners(inputs), env), written)
    }

    /// Times are in milliseconds.
    fn at(&mut self, made: Attempt, timetable: [(u64, Act); 2], env: &mut Environment) {
        let attempt = self.attempts.len();
        self.attempts.push((Epoch(0), made));
        for (time, act) in timetable {
            env.agenda.after(time * MS, Event::Move(Move { attempt, act }));
        }
    }
}

fn transaction(signed: SignedTransaction) -> Attempt {
    Attempt::Transaction(signed, BTreeMap::new())
}
