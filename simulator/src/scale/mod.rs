//! Measures a committee of any size: the validator's own cores and the SDK's own driver, with real signatures and
//! encodings, on a geography's delays and in virtual time. Nothing goes wrong here, and nothing is random.
//!
//! Time passes on the wire, in each host's uplink and in syncs. Computing takes almost none, so a latency is a floor
//! that a committee with fast enough processors approaches.

mod client;
mod figures;
mod validator;
mod wire;
mod workload;

pub use figures::{Figures, Latencies, Traffic, Volume};
pub use workload::Workload;

use client::Client;
use cuttlefish_crypto::{Roster, Scheme, Signer, Stake, Timestamp, ValidatorKeys, Verifier};
use cuttlefish_geography::Geography;
use cuttlefish_protocol::{Allocation, Amount, Genesis, rules::Rules};
use std::{sync::Arc, time::Duration};
use validator::Validator;
use wire::{Event, Host, Wire};

/// The load runs this long before anything is counted, so that consensus is in its stride.
pub const WARM_UP: Duration = Duration::from_secs(3);
/// And up to this long afterwards, so that the last operations that count meet the same load as the first.
const COOL_DOWN: Duration = Duration::from_secs(2);
/// Longer than any run, so that nothing is due to an epoch's end.
const EPOCH_MS: u64 = 24 * 3600 * 1000;

#[derive(Debug, Clone)]
pub struct Plan {
    pub validators: usize,
    pub signatures: Scheme,
    /// Only its regions count, and the delays that its rules add.
    pub geography: Geography,
    pub workload: Workload,
    /// Whether validators relay their votes, or the client carries them.
    pub relay: bool,
    /// Operations a second, evenly spaced, from one client.
    pub rate: u32,
    pub duration: Duration,
    /// What each host can send, to all others together.
    pub uplink_bits_per_second: u64,
    pub sync: Duration,
}

/// `progress` gets the virtual time. It fails if a core or an operation does, so figures are always of a whole run.
pub fn measure(plan: &Plan, mut progress: impl FnMut(Duration)) -> Result<Figures, String> {
    let keys: Vec<_> = (0..plan.validators).map(|index| ValidatorKeys::from_seed([index as u8; 32])).collect();
    let genesis = Arc::new(genesis(plan, &keys)?);
    let mut wire = Wire::new(plan, keys.iter().map(|keys| keys.identity().public()).collect());
    // With one memory for all, a signature is known from the moment that it is made. That changes no answer.
    let verifier = Verifier::new();
    let start = |(index, keys)| Validator::start(index, &genesis, Signer::new(keys, verifier.clone()), plan, &mut wire);
    let mut validators = keys.into_iter().enumerate().map(start).collect::<Result<Vec<_>, _>>()?;
    let mut client = Client::start(plan, &genesis, verifier, &mut wire)?;

    while !client.is_done(&wire) {
        match wire.advance().ok_or("the network came to rest with operations unfinished")? {
            Event::Arrival { from, to: Host::Validator(to), packet } => validators[to].receive(from, packet, &mut wire),
            Event::Arrival { from, to: Host::Client, packet } => client.receive(from, packet, &mut wire)?,
            Event::Turn { validator, role } => validators[validator].take_turn(role, &mut wire)?,
            Event::Operation => {
                progress(wire.now());
                client.begin_operation(&mut wire)?;
            }
            Event::ClientTimer => client.handle_timer(&mut wire)?,
        }
    }
    Figures::new(plan, client.into_latencies(), wire.tally())
}

fn genesis(plan: &Plan, keys: &[ValidatorKeys]) -> Result<Genesis, String> {
    let member = |(index, keys): (usize, &ValidatorKeys)| keys.member(format!("validator-{index}:9000"), Stake(1));
    // Each operation has a coin of its own, and one more pays for the counter.
    let coins = ((WARM_UP + plan.duration + COOL_DOWN).as_secs_f64() * f64::from(plan.rate)).ceil() as u32 + 1;
    let genesis = Genesis {
        format: Genesis::FORMAT,
        created_ms: Timestamp(wire::START_MS),
        signatures: plan.signatures,
        epoch_ms: EPOCH_MS,
        auto_unlock_after_ms: EPOCH_MS,
        governance: workload::RECIPIENT,
        committee: Roster::new(keys.iter().enumerate().map(member).collect()).map_err(|error| error.to_string())?,
        allocations: vec![Allocation { owner: workload::payer(), coins, amount: Amount(1_000_000) }],
        foreign: Vec::new(),
    };
    Ok(genesis.starting_on_rules(Rules::NEWEST.number))
}
