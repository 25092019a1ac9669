//! A genesis never changes, so flags that ask for another one are an error rather than ignored.

use super::{
    accounts,
    layout::{foreign_chains, governance_address, milliseconds},
};
use crate::{Result, Settings, context::Context};
use cuttlefish_protocol::{Allocation, Genesis};
use humantime::format_duration;

/// Each flag that the genesis does not bear out, with what the genesis says instead.
pub fn contradictions(context: &Context, settings: &Settings, genesis: &Genesis) -> Result<Vec<String>> {
    let mut found = Vec::new();
    let members = genesis.committee.members();
    if settings.validators.is_some_and(|size| size != members.len()) {
        found.push(format!("--validators: it began with {}", members.len()));
    }
    if !settings.stakes.is_empty() && !members.iter().map(|member| &member.stake).eq(&settings.stakes) {
        let stakes: Vec<_> = members.iter().map(|member| member.stake.0.to_string()).collect();
        found.push(format!("--stakes: it began with {}", stakes.join(",")));
    }
    if settings.signatures.is_some_and(|scheme| scheme != genesis.signatures) {
        found.push(format!("--signatures: it uses {}", genesis.signatures));
    }
    for (flag, wanted, actual) in [
        ("--epoch", settings.epoch, genesis.epoch_duration()),
        ("--auto-unlock-after", settings.auto_unlock_after, genesis.auto_unlock_after()),
    ] {
        if wanted.is_some_and(|wanted| milliseconds(wanted) != milliseconds(actual)) {
            found.push(format!("{flag}: it uses {}", format_duration(actual)));
        }
    }
    if let Some(seed) = &settings.seed {
        let alice = accounts::seeded(seed, "alice").address();
        if !genesis.allocations.iter().any(|allocation| allocation.owner == alice) {
            found.push("--seed: its accounts have other keys".into());
        }
    }
    for funding in &settings.fund {
        let owner = context.wallet()?.address(&funding.account).ok();
        let allocation = owner.map(|owner| Allocation { owner, coins: funding.coins, amount: funding.amount });
        if !allocation.is_some_and(|allocation| genesis.allocations.contains(&allocation)) {
            found.push(format!("--fund: it made no such coins for {}", funding.account));
        }
    }
    if let Some(owner) = &settings.governance
        && governance_address(&context.wallet()?, owner)? != genesis.governance
    {
        found.push(format!("--governance: it began with {}", genesis.governance));
    }
    for foreign in foreign_chains(settings)?.iter().filter(|foreign| !genesis.foreign.contains(foreign)) {
        found.push(format!("--foreign: it did not register chain {}", foreign.chain));
    }
    Ok(found)
}
