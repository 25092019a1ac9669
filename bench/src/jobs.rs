//! One operation of each workload.

use crate::{
    BenchError, Settings, Strategy, Workload,
    lane::{Approach, Draft, Lane},
};
use cuttlefish_client::{
    Client, Validator,
    wallet::{Payment, Pool},
};
use cuttlefish_crypto::Signers;
use cuttlefish_protocol::{Address, Amount, Argument, Command, Effects, SignedTransaction, wire::Request};
use futures_util::{StreamExt, future::join, stream::FuturesUnordered};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use std::time::{Duration, Instant};

/// An operation that is final.
pub(crate) struct Done {
    /// `None` for all but one of the payments that share a transaction.
    pub effects: Option<Effects>,
    pub at: Instant,
    /// Spent on making the conflict that the operation then meets.
    pub staging: Duration,
}

/// What all the operations of a run share.
pub(crate) struct Site {
    pub client: Client,
    pub settings: Settings,
    pub pool: Pool,
}

/// `number` counts the operations of the generator.
pub(crate) async fn perform(
    workload: Workload,
    number: u64,
    lane: &mut Lane,
    Site { client, settings, pool }: &Site,
) -> Result<Done, BenchError> {
    let done = |effects| Done { effects: Some(effects), at: Instant::now(), staging: Duration::ZERO };
    let dice = || StdRng::seed_from_u64(settings.seed.rotate_left(32) ^ number);
    match workload {
        Workload::Transfer | Workload::Swap | Workload::Multisig | Workload::Stablecoin | Workload::Batch => {
            lane.run(client, Approach::Execute, pass_on).await.map(done)
        }
        Workload::SharedCounter => increment_as(0, lane, client, Approach::Execute).await,
        Workload::Contract => lane.run(client, Approach::Execute, deposit_and_withdraw).await.map(done),
        Workload::OneAccount => pay_a_stranger(pool, Address(dice().random())).await,
        // Boxed, so that the plain workloads' futures stay small.
        Workload::Unlock => Box::pin(equivocate_and_recover(lane, client)).await,
        Workload::Contention => {
            let (collides, goes_first) = {
                let mut dice = dice();
                (dice.random_bool(settings.conflicts), dice.random())
            };
            Box::pin(contend(lane, client, settings, collides.then_some(goes_first))).await
        }
    }
}

async fn pay_a_stranger(pool: &Pool, stranger: Address) -> Result<Done, BenchError> {
    let paid = pool.pay(Payment::new(stranger, Amount(1))).await.map_err(BenchError::Payment)?;
    let is_first = paid.effects().created().next().is_some_and(|(coin, _)| *coin == paid.coin);
    Ok(Done { effects: is_first.then(|| paid.effects().clone()), at: Instant::now(), staging: Duration::ZERO })
}

/// Every object goes to whom its owner pays.
fn pass_on(lane: &Lane) -> Draft {
    let transfer =
        |(position, held)| Some(Command::Transfer { object: Argument::Input(position), to: lane.party_of(held)?.next });
    Draft { objects: lane.objects.clone(), commands: (0..).zip(&lane.objects).filter_map(transfer).collect() }
}

/// The lane is a coin, a jar and the jar's module. No money stays in the jar, so none is lost with it.
fn deposit_and_withdraw(lane: &Lane) -> Draft {
    let [coin, jar, module] = [0, 1, 2].map(Argument::Input);
    let call = |function: &str| Command::Call {
        module,
        function: function.into(),
        objects: vec![jar, coin],
        arguments: Vec::new(),
    };
    Draft { objects: lane.objects.clone(), commands: vec![call("deposit"), call("withdraw")] }
}

/// The lane's last object is the counter.
fn increment(lane: &Lane, payer: usize) -> Draft {
    let objects = lane.objects.get(payer).into_iter().chain(lane.objects.last()).copied().collect();
    Draft { objects, commands: vec![Command::Increment { counter: Argument::Input(1) }] }
}

async fn equivocate_and_recover(lane: &mut Lane, client: &Client) -> Result<Done, BenchError> {
    let idle = Draft { objects: lane.objects.clone(), commands: Vec::new() };
    let staging =
        split_validators(client, || Ok([lane.sign(client.chain(), pass_on(lane))?, lane.sign(client.chain(), idle)?]));
    let staging = staging.await?;
    let effects = lane.run(client, Approach::Unlock, pass_on).await?;
    Ok(Done { effects: Some(effects), at: Instant::now(), staging })
}

/// Times the first owner. In a collision the second tries just as hard, and wins half the time.
/// `collision` says whether there is one, and whether the first owner goes first in it.
async fn contend(
    lane: &mut Lane,
    client: &Client,
    settings: &Settings,
    collision: Option<bool>,
) -> Result<Done, BenchError> {
    let approach = if settings.strategy == Strategy::WaitForEpoch { Approach::OutwaitLocks } else { Approach::Execute };
    let Some(goes_first) = collision else {
        return increment_as(0, lane, client, approach).await;
    };
    let mut staging = Duration::ZERO;
    if settings.strategy != Strategy::SharedObject {
        let sign = |owner| lane.sign(client.chain(), increment(lane, owner));
        staging = split_validators(client, || Ok([sign(0)?, sign(1)?])).await?;
    }
    let mut rival = lane.clone();
    let (ours, theirs) = if goes_first {
        join(increment_as(0, lane, client, approach), increment_as(1, &mut rival, client, approach)).await
    } else {
        let (theirs, ours) =
            join(increment_as(1, &mut rival, client, approach), increment_as(0, lane, client, approach)).await;
        (ours, theirs)
    };
    lane.merge(&rival);
    theirs.and(ours).map(|done| Done { staging, ..done })
}

async fn increment_as(owner: usize, lane: &mut Lane, client: &Client, approach: Approach) -> Result<Done, BenchError> {
    let effects = lane.run(client, approach, |lane| increment(lane, owner)).await?;
    Ok(Done { effects: Some(effects), at: Instant::now(), staging: Duration::ZERO })
}

/// Has each half of the committee see another transaction first, as when two owners far apart act at once.
async fn split_validators(
    client: &Client,
    sign: impl FnOnce() -> Result<[SignedTransaction; 2], BenchError>,
) -> Result<Duration, BenchError> {
    let (started, committee) = (Instant::now(), client.committee());
    let transactions = sign()?;
    let ask = |member: Validator| {
        let request = Request::Transaction(transactions[usize::from(member.index) % 2].clone());
        async move { client.ask(member.key, request).await.map(|_| member.index) }
    };
    let mut answers: FuturesUnordered<_> = Validator::all(&committee).map(ask).collect();
    let mut heard = Signers::default();
    while let Some(answer) = answers.next().await {
        if answer.is_ok_and(|member| heard.insert(member)) && committee.is_quorum(heard) {
            break;
        }
    }
    Ok(started.elapsed())
}
