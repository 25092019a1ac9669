//! Finds and returns a generator's money from its keys alone, whatever it had in flight when it ended.

use crate::{
    BenchError,
    lane::{Approach, Held, Lane, Party, budget_for},
    stake::{Keys, Stake},
    treasury::gather,
};
use cuttlefish_client::{
    Client,
    wallet::{InFlight, Spender, Wallet},
};
use cuttlefish_crypto::ChainId;
use cuttlefish_protocol::{Address, Amount, Contents, Object, TxDigest, limits::MAX_UNLOCK_KEYS};
use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use std::{cmp::Reverse, collections::HashMap, path::Path, sync::Arc};

const READS_IN_FLIGHT: usize = 128;
const MAX_COLLECTORS: usize = 16;
const MAX_SEARCHES: usize = 8;

/// What became of the money that earlier generators left behind.
#[derive(Debug, Default)]
pub struct Recovered {
    /// What each funder got back.
    pub returned: Vec<(Address, Amount)>,
    /// The keys of these stay in the wallet, for another try.
    pub faults: Vec<BenchError>,
}

/// Whether there may be anything for [`recover_funds`] to do. It asks no validator.
pub fn has_funds_out(wallet: &Wallet, chain: ChainId) -> bool {
    !Stake::files(wallet, chain).is_ok_and(|files| files.is_empty())
}

/// Returns the money of every generator that used this wallet and no longer runs.
pub async fn recover_funds(client: &Client, wallet: &Wallet, note: impl Fn(String)) -> Recovered {
    let mut recovered = Recovered::default();
    let files = Stake::files(wallet, client.chain()).unwrap_or_else(|fault| {
        recovered.faults.push(fault);
        Vec::new()
    });
    for file in files {
        match recover_file(client, wallet, &file, &note).await {
            Ok(returned) => recovered.returned.extend(returned),
            Err(fault) => recovered.faults.push(fault),
        }
    }
    recovered
}

async fn recover_file(
    client: &Client,
    wallet: &Wallet,
    file: &Path,
    note: impl Fn(String),
) -> Result<Option<(Address, Amount)>, BenchError> {
    let Some(stake) = Stake::adopt(wallet, file)? else { return Ok(None) };
    note(format!("looking for the money of an earlier benchmark in its {} accounts", stake.keys.count()));
    let funder = stake.keys.funder;
    let spender = Spender::new(client.clone(), wallet.keyring(&[funder])?).with_journal(wallet.clone());
    let amount = recover(&spender, Some(wallet), &stake.keys).await?;
    stake.discard()?;
    Ok(Some((funder, amount)))
}

/// On success the accounts are empty for good. `spender` is the funder's, and journals in `wallet`.
pub(crate) async fn recover(spender: &Spender, wallet: Option<&Wallet>, keys: &Keys) -> Result<Amount, BenchError> {
    let (client, treasurer) = (spender.client(), keys.treasurer().owner);
    let is_being_funded = |finished: &[TxDigest]| -> Result<Option<bool>, BenchError> {
        let Some(wallet) = wallet else { return Ok(None) };
        let pays = |entry: &InFlight| entry.payments().iter().any(|(to, _)| *to == treasurer);
        let entries = wallet.in_flight_of(client.chain(), keys.funder)?;
        Ok(Some(entries.iter().any(|entry| pays(entry) && !finished.contains(&entry.digest()))))
    };
    let mut finished = Vec::new();
    if is_being_funded(&finished)?.unwrap_or(true) {
        // The funder's own payments may be among them, so they stay in the journal for a command that reports them.
        let unreported = spender.resume_unreported(keys.funder).await;
        finished = unreported.map_err(|error| BenchError::Payment(Arc::new(error)))?.transactions().to_vec();
    }
    let parties = keys.parties().map(|party| (party.owner, Arc::new(party))).collect();
    let amount = Salvage { client, parties, treasurer }.send_all_to(keys.funder).await?;
    if is_being_funded(&finished)?.unwrap_or(false) { Err(BenchError::StillFunding) } else { Ok(amount) }
}

struct Salvage<'a> {
    client: &'a Client,
    parties: HashMap<Address, Arc<Party>>,
    treasurer: Address,
}

impl Salvage<'_> {
    /// A transaction that was in flight can move a coin past a search, or create more. Spending a coin ends whatever was
    /// in flight on it, so the work is done when a second search finds only what the first one merged.
    async fn send_all_to(&self, funder: Address) -> Result<Amount, BenchError> {
        let mut merged = Vec::new();
        for search in 0..MAX_SEARCHES {
            let coins = self.search().await?;
            let is_settled = coins.iter().map(Object::reference).eq(merged.iter().map(|held: &Held| held.reference));
            if search > 0 && is_settled {
                self.join(merged, funder).await?;
                return Ok(coins.first().map_or(Amount::ZERO, |coin| coin.native_value()));
            }
            merged = self.merge(&coins).await?;
        }
        Err(BenchError::Starved)
    }

    /// Every native coin, the largest first. Gives none if none of them could pay for a merge.
    async fn search(&self) -> Result<Vec<Object>, BenchError> {
        let reads = stream::iter(self.parties.keys()).map(|owner| self.client.coins(*owner));
        let mut coins: Vec<Object> = reads.buffer_unordered(READS_IN_FLIGHT).try_concat().await?;
        coins.retain(|coin| matches!(coin.contents, Contents::Coin(_)));
        coins.sort_by_key(|coin| Reverse(coin.native_value()));
        Ok(if coins.first().is_some_and(can_collect) { coins } else { Vec::new() })
    }

    /// The largest coins each collect a share of the others, side by side. Gives one coin at most.
    async fn merge(&self, coins: &[Object]) -> Result<Vec<Held>, BenchError> {
        let large = coins.iter().take(MAX_COLLECTORS).take_while(|coin| can_collect(coin)).count();
        let collectors = large.min(coins.len().div_ceil(MAX_UNLOCK_KEYS));
        let held = |coin: &Object| Held { reference: coin.reference(), owner: coin.owner, is_coin: true };
        let collect = async |first: usize| {
            let share: Vec<_> = coins.iter().skip(first).step_by(collectors).map(held).collect();
            let mut collector = Vec::new();
            for chunk in share.chunks(MAX_UNLOCK_KEYS - 1) {
                collector = self.join([&collector, chunk].concat(), self.treasurer).await?;
            }
            Ok::<_, BenchError>(collector)
        };
        let collected = try_join_all((0..collectors).map(collect)).await?.concat();
        if collected.len() > 1 { self.join(collected, self.treasurer).await } else { Ok(collected) }
    }

    /// Merges the coins into the first, and gives that to `to`.
    async fn join(&self, mut coins: Vec<Held>, to: Address) -> Result<Vec<Held>, BenchError> {
        let party_of = |held: &Held| self.parties.get(&held.owner.address()?).cloned();
        loop {
            coins.retain(|held| party_of(held).is_some());
            if coins.is_empty() {
                return Ok(coins);
            }
            let mut lane = Lane { parties: coins.iter().filter_map(party_of).collect(), objects: coins.clone() };
            let outcome = lane.run(self.client, Approach::Execute, |lane| gather(lane, to)).await;
            let has_moved = !lane.objects.iter().map(|held| held.reference).eq(coins.iter().map(|held| held.reference));
            match outcome {
                Ok(_) => return Ok(lane.objects),
                // An earlier transaction ran first, and other keys must sign now.
                Err(BenchError::Network(_)) if has_moved => coins = lane.objects,
                Err(error) => return Err(error),
            }
        }
    }
}

/// It can pay for the largest merge, and for an unlock first.
fn can_collect(coin: &Object) -> bool {
    coin.native_value().0 >= 2 * budget_for(2 * MAX_UNLOCK_KEYS).0
}
