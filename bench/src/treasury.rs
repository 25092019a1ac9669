//! Takes money from the funding account, makes lanes with it, and gives back what is left.

use crate::{
    BenchError, Settings, Workload,
    blueprint::{Blueprint, Item},
    lane::{Approach, Draft, Held, Lane, PARTS_PER_CALL, budget_for},
    recovery::recover,
    stake::Stake,
};
use cuttlefish_client::{
    Client, ErrorCode,
    wallet::{Intent, Pool, Purse, Spender, Wallet},
};
use cuttlefish_protocol::{
    Address, Amount, Argument, Command, ObjectRef, Owner, Status,
    limits::{MAX_COMMANDS, MAX_UNLOCK_KEYS},
};
use futures_util::{StreamExt, stream};
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep};

/// An item takes up to two commands.
const ITEMS_PER_TRANSACTION: usize = MAX_COMMANDS / 2;
pub(crate) const BALLAST_PER_TRANSACTION: u64 = 1000;
/// Well within the fuel of one transaction.
const JARS_PER_TRANSACTION: usize = 32;
const JAR_MODULE: &[u8] = include_bytes!("../../contracts/released/jar.wasm");
const SWEEPS_IN_FLIGHT: usize = 16;
const RETRY_PAUSE: Duration = Duration::from_millis(500);
const SMALL_AMOUNT: Amount = Amount(100);
const GAS: Argument = Argument::Input(0);

pub(crate) struct Treasury {
    spender: Spender,
    /// Where the keys are kept. It is also where `spender` journals.
    pub wallet: Option<Wallet>,
    stake: Stake,
    books: Books,
    funder: Address,
    address: Address,
    /// Its coins, of which the first pays.
    purse: Lane,
    capability: Option<Held>,
    counter: Option<Held>,
    module: Option<Held>,
}

/// Whether the purse and the lanes hold all the money that has been taken.
#[derive(Default)]
struct Books {
    /// Transactions that were begun and not seen to end. They may have made coins that nobody here knows of.
    open: usize,
    lanes: usize,
    has_drawn: bool,
}

impl Treasury {
    pub fn new(spender: Spender, funder: Address, wallet: Option<Wallet>) -> Self {
        let stake = Stake::new(funder);
        let party = stake.keys.treasurer();
        let (address, purse) = (party.owner, Lane { parties: vec![Arc::new(party)], objects: Vec::new() });
        let books = Books::default();
        Self { spender, wallet, stake, books, funder, address, purse, capability: None, counter: None, module: None }
    }

    pub fn has_drawn(&self) -> bool {
        self.books.has_drawn
    }

    fn client(&self) -> &Client {
        self.spender.client()
    }

    /// A pool of the funder's own coins.
    pub fn pool(&self) -> Pool {
        self.spender.pool(Purse::native(self.funder), self.funder)
    }

    /// Adds `count` lanes to `lanes`, each with money for `operations`.
    pub async fn make_lanes(
        &mut self,
        (workload, count, operations): (Workload, usize, u64),
        settings: &Settings,
        lanes: &mut impl Extend<Lane>,
    ) -> Result<(), BenchError> {
        if workload == Workload::OneAccount {
            lanes.extend(std::iter::repeat_n(Lane { parties: Vec::new(), objects: Vec::new() }, count));
            return Ok(());
        }
        self.make_common_objects(workload).await?;
        let currency = self.capability.map(|capability| capability.reference.id);
        let items = Blueprint::new(workload, settings, currency, &mut self.stake.keys).items;
        let (parts, per_transaction) = match workload {
            Workload::Contract => (3 + 2 * (1 + PARTS_PER_CALL), JARS_PER_TRANSACTION),
            _ => (2 * items.len(), (ITEMS_PER_TRANSACTION / items.len()).max(1)),
        };
        let amount = Amount(budget_for(parts).0.saturating_mul(operations));
        let cost = |item: &Item| if matches!(item, Item::Coin(_)) { amount } else { SMALL_AMOUNT };
        let each = items.iter().map(cost).fold(Amount::ZERO, Amount::saturating_add);
        self.draw(Amount(each.0.saturating_mul(count as u64)), count.div_ceil(per_transaction) as u64).await?;

        for made in (0..count).step_by(per_transaction) {
            let blueprints =
                std::iter::repeat_with(|| Blueprint::new(workload, settings, currency, &mut self.stake.keys));
            let blueprints: Vec<_> = blueprints.take(per_transaction.min(count - made)).collect();
            self.save_keys()?;
            let all_items = blueprints.iter().flat_map(|blueprint| &blueprint.items);
            let commands = (0..).zip(all_items).flat_map(|(position, item)| self.commands_for(*item, position, amount));
            let mut created = self.run(commands.collect()).await?.into_iter();
            self.books.lanes += blueprints.len();
            let common = match workload {
                Workload::SharedCounter => self.counter,
                Workload::Contract => self.module,
                _ => None,
            };
            lanes.extend(blueprints.into_iter().map(|Blueprint { parties, items }| {
                let own = items.iter().zip(created.by_ref());
                let own = own
                    .map(|(item, held)| Held { is_coin: matches!(item, Item::Coin(_) | Item::SmallCoin(_)), ..held });
                Lane { parties: parties.into_iter().map(Arc::new).collect(), objects: own.chain(common).collect() }
            }));
        }
        Ok(())
    }

    pub async fn fund_ballast(&mut self, objects: u64) -> Result<(), BenchError> {
        self.draw(Amount::ZERO, objects.div_ceil(BALLAST_PER_TRANSACTION)).await
    }

    /// Creates objects that nobody has the keys to, each under an account of its own.
    pub async fn make_ballast(&mut self, objects: u64) -> Result<(), BenchError> {
        let commands = (0..objects).map(|_| Command::CreateCounter { owner: Address(rand::random()) });
        self.run(commands.collect()).await.map(drop)
    }

    /// Sends the lanes' money and its own back to the funder, and starts afresh. It waits out an outage as long as the
    /// client's timeout. After an error the keys stay in the wallet, for [`recover_funds`](crate::recover_funds).
    pub async fn close(&mut self, lanes: Vec<Lane>) -> Result<(), BenchError> {
        let fresh = Self::new(self.spender.clone(), self.funder, self.wallet.clone());
        let mut old = std::mem::replace(self, fresh);
        if old.books.has_drawn {
            let deadline = Instant::now() + old.client().timeout();
            let knows_every_coin = old.books.open == 0 && old.books.lanes == lanes.len();
            if !knows_every_coin || old.sweep(lanes.into_iter()).await.is_err() {
                old.recover_until(deadline).await?;
            }
        }
        old.stake.discard()
    }

    async fn recover_until(&self, deadline: Instant) -> Result<(), BenchError> {
        loop {
            match recover(&self.spender, self.wallet.as_ref(), &self.stake.keys).await {
                Err(error)
                    if matches!(error.code(), ErrorCode::NoQuorum | ErrorCode::Timeout)
                        && Instant::now() < deadline =>
                {
                    sleep(RETRY_PAUSE).await;
                }
                outcome => return outcome.map(drop),
            }
        }
    }

    fn save_keys(&mut self) -> Result<(), BenchError> {
        let chain = self.client().chain();
        self.wallet.as_ref().map_or(Ok(()), |wallet| self.stake.save(wallet, chain))
    }

    /// The quick way to give the money back, which reads nothing.
    async fn sweep(&mut self, lanes: impl Iterator<Item = Lane>) -> Result<(), BenchError> {
        let (client, address) = (self.client().clone(), self.address);
        let sweep = |mut group: Lane| {
            let client = client.clone();
            async move { group.run(&client, Approach::Execute, |group| gather(group, address)).await.map(|_| group) }
        };
        let mut sweeps = stream::iter(grouped(lanes)).map(sweep).buffer_unordered(SWEEPS_IN_FLIGHT);
        while let Some(swept) = sweeps.next().await {
            self.purse.objects.extend(swept?.objects.first());
        }
        if !self.purse.objects.is_empty() {
            self.consolidate().await?;
            self.run(vec![Command::Transfer { object: GAS, to: self.funder }]).await?;
            self.purse.objects.clear();
        }
        Ok(())
    }

    /// Takes `amount`, and the fees of so many of the largest transactions and of one more to give the rest back.
    async fn draw(&mut self, amount: Amount, transactions: u64) -> Result<(), BenchError> {
        let amount = amount.saturating_add(Amount(budget_for(MAX_COMMANDS + 2).0.saturating_mul(transactions + 1)));
        let intent = Intent::new(self.funder).pay(Purse::native(self.funder), self.address, amount);
        self.save_keys()?;
        self.books.has_drawn = true;
        self.books.open += 1;
        let effects = self.spender.run(&intent).await.map_err(|error| BenchError::Funding(Box::new(error)))?.effects;
        if let Status::Aborted { cause, .. } = effects.status {
            return Err(BenchError::Aborted(cause));
        }
        let ours = effects.written.iter().filter(|(_, owner)| *owner == Owner::Policy(self.address));
        self.purse.objects.extend(ours.map(|written| Held { is_coin: true, ..held(written) }));
        self.consolidate().await?;
        self.books.open -= 1;
        Ok(())
    }

    async fn consolidate(&mut self) -> Result<(), BenchError> {
        let (client, address) = (self.client().clone(), self.address);
        while self.purse.objects.len() > 1 {
            self.purse.run(&client, Approach::Execute, |purse| gather(purse, address)).await?;
        }
        Ok(())
    }

    async fn make_common_objects(&mut self, workload: Workload) -> Result<(), BenchError> {
        if workload == Workload::Stablecoin && self.capability.is_none() {
            self.draw(Amount::ZERO, 1).await?;
            let create = Command::CreateCurrency { issuer: self.address, name: "bench".into() };
            self.capability = self.run(vec![create]).await?.pop();
        }
        if workload == Workload::SharedCounter && self.counter.is_none() {
            self.draw(Amount::ZERO, 1).await?;
            self.counter = self.run(self.commands_for(Item::SharedCounter, 0, Amount::ZERO)).await?.pop();
        }
        if workload == Workload::Contract && self.module.is_none() {
            self.draw(Amount::ZERO, 1).await?;
            self.module = self.run(vec![Command::Publish { code: JAR_MODULE.into() }]).await?.pop();
        }
        Ok(())
    }

    /// `position` counts the objects that the transaction has created before.
    fn commands_for(&self, item: Item, position: u16, amount: Amount) -> Vec<Command> {
        let object = Argument::Created(position);
        match item {
            Item::Coin(to) => vec![Command::Split { coin: GAS, amount }, Command::Transfer { object, to }],
            Item::SmallCoin(to) => self.commands_for(Item::Coin(to), position, SMALL_AMOUNT),
            Item::RegulatedCoin(to) => vec![Command::Mint { capability: Argument::Input(1), amount: SMALL_AMOUNT, to }],
            Item::Counter(owner) => vec![Command::CreateCounter { owner }],
            Item::SharedCounter => vec![Command::CreateCounter { owner: self.address }, Command::Share { object }],
            Item::Jar(owner) => vec![Command::Call {
                module: Argument::Input(1 + u16::from(self.capability.is_some())),
                function: "open".into(),
                objects: Vec::new(),
                arguments: vec![owner.0.to_vec().into()],
            }],
        }
    }

    /// Runs commands on the paying coin, the capability and the module, and gives what they create.
    async fn run(&mut self, commands: Vec<Command>) -> Result<Vec<Held>, BenchError> {
        let objects =
            self.purse.objects.first().copied().into_iter().chain(self.capability).chain(self.module).collect();
        let mut lane = Lane { parties: self.purse.parties.clone(), objects };
        let draft = |lane: &Lane| Draft { objects: lane.objects.clone(), commands: commands.clone() };
        self.books.open += 1;
        let effects = lane.run(self.client(), Approach::Execute, draft).await;
        self.purse.merge(&lane);
        self.capability = self.capability.and(lane.objects.get(1).copied());
        let created = effects?.created().map(held).collect();
        self.books.open -= 1;
        Ok(created)
    }
}

fn held(&(reference, owner): &(ObjectRef, Owner)) -> Held {
    Held { reference, owner, is_coin: false }
}

/// The coins of whole lanes, few enough together that one unlock could free them.
fn grouped(lanes: impl Iterator<Item = Lane>) -> Vec<Lane> {
    let mut groups: Vec<Lane> = Vec::new();
    for mut lane in lanes {
        lane.objects.retain(|held| held.is_coin);
        match groups.last_mut().filter(|group| group.objects.len() + lane.objects.len() <= MAX_UNLOCK_KEYS) {
            Some(group) => {
                group.parties.extend(lane.parties);
                group.objects.extend(lane.objects);
            }
            None => groups.push(lane),
        }
    }
    groups
}

/// Merges as many coins as one transaction takes into the first, and gives that away.
pub(crate) fn gather(lane: &Lane, to: Address) -> Draft {
    let objects: Vec<_> = lane.objects.iter().take(ITEMS_PER_TRANSACTION).copied().collect();
    let merges =
        (1..).zip(objects.iter().skip(1)).map(|(from, _)| Command::Merge { into: GAS, from: Argument::Input(from) });
    Draft { commands: merges.chain([Command::Transfer { object: GAS, to }]).collect(), objects }
}
