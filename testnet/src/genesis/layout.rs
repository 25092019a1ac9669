//! Writes a new network: its genesis, a wallet, and one self-contained folder per validator.

use super::accounts;
use crate::{
    context::{Context, GENESIS_FILE},
    error::{Explain, Result, failed, usage},
    files::{self, shown},
    program,
    settings::{DEFAULT_AUTO_UNLOCK, DEFAULT_EPOCH, DEFAULT_STAKE, DEFAULT_VALIDATORS, Funding, Settings},
    snapshots::UNFINISHED_REVERT,
};
use cuttlefish_client::wallet::{Account, Recipients, StoreError, Wallet, now, spelled_out};
use cuttlefish_config::Config;
use cuttlefish_crypto::{Roster, Stake, ValidatorKeys};
use cuttlefish_protocol::{
    Address, Allocation, Amount, ForeignChain, Genesis,
    policy::{Policy, Vocabulary},
    rules::Rules,
    timeline::Timeline,
};
use std::{
    io::{self, Write},
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

pub const CONFIG_FILE: &str = "node.toml";
pub const GOVERNANCE: &str = "governance";
/// While it exists, the validators' folders are leftovers that have signed nothing.
pub const UNFINISHED_MARKER: &str = "genesis.unfinished";
const GOVERNORS: [&str; 3] = ["governor-1", "governor-2", "governor-3"];
const LARGE_COIN: Amount = Amount(1_000_000_000_000);
const TEST_ACCOUNTS: [(&str, u32, Amount); 5] = [
    ("alice", 8, LARGE_COIN),
    ("bob", 8, LARGE_COIN),
    ("carol", 8, LARGE_COIN),
    ("dave", 8, LARGE_COIN),
    ("faucet", 64, Amount(1000 * LARGE_COIN.0)),
];

/// Where one validator is reached, and what it binds.
pub struct Seat {
    pub address: String,
    pub config: Config,
}

pub fn validator_folder(dir: &Path, index: usize) -> PathBuf {
    dir.join(format!("validator-{index}"))
}

/// The size of the first committee. `addresses` is how many were listed, if any were.
pub fn committee_size(settings: &Settings, addresses: Option<usize>) -> Result<usize> {
    let stakes = Some(settings.stakes.len()).filter(|stakes| *stakes > 0);
    let size = settings.validators.or(addresses).or(stakes).unwrap_or(DEFAULT_VALIDATORS);
    for (flag, listed) in [("--addresses", addresses), ("--stakes", stakes)] {
        if let Some(listed) = listed.filter(|listed| *listed != size) {
            return Err(usage(format!("{flag} lists {listed} values for {size} validators")));
        }
    }
    Ok(size)
}

pub fn check_byzantine(settings: &Settings, exists: impl Fn(usize) -> bool) -> Result<()> {
    match settings.byzantine.iter().find(|chosen| !exists(chosen.index)) {
        Some(chosen) => Err(usage(format!("--byzantine: there is no validator {}; they count from 0", chosen.index))),
        None => Ok(()),
    }
}

/// The caller holds the folder's lock. The genesis file comes last, after `write_own_files`, so a folder that has one
/// is complete.
pub fn create(
    context: &Context,
    settings: &Settings,
    seats: Vec<Seat>,
    test_accounts: bool,
    write_own_files: impl FnOnce() -> Result<()>,
) -> Result<Genesis> {
    check_byzantine(settings, |index| index < seats.len())?;
    let keys: Vec<_> = seats.iter().map(|_| cuttlefish_config::generate_keys()).collect();
    let stakes = settings.stakes.iter().copied().chain(std::iter::repeat(DEFAULT_STAKE));
    let member = |((seat, keys), stake): ((&Seat, &ValidatorKeys), Stake)| keys.member(seat.address.clone(), stake);
    let committee = Roster::new(seats.iter().zip(&keys).zip(stakes).map(member).collect()).map_err(usage)?;
    let genesis = compose(&context.wallet()?, settings, committee, test_accounts)?;

    let marker = context.dir.join(UNFINISHED_MARKER);
    let leftovers = marker.exists();
    for (index, seat) in seats.iter().enumerate() {
        let folder = validator_folder(&context.dir, index);
        for path in [&seat.config.key, &seat.config.store].map(|name| folder.join(name)) {
            if leftovers {
                files::remove(&path)?;
            } else if path.exists() {
                return Err(failed(format!(
                    "{} belongs to an earlier network; move it away, or choose another --dir",
                    shown(&path)
                )));
            }
        }
    }
    files::write(&marker, "")?;
    write_own_files()?;
    // An interrupted reset may have left those of an earlier network.
    for name in [Timeline::FILE, UNFINISHED_REVERT] {
        files::remove(&context.dir.join(name))?;
    }
    for (index, (mut seat, keys)) in seats.into_iter().zip(&keys).enumerate() {
        settings.configure(index, &mut seat.config);
        create_validator(&context.program, &validator_folder(&context.dir, index), &genesis, keys, &seat.config)?;
    }
    files::write(&context.dir.join(GENESIS_FILE), &genesis.to_toml().map_err(failed)?)?;
    files::remove(&marker)?;
    set_client_delay(context, settings)?;
    Ok(genesis)
}

/// The program writes the key file and the store, so that this crate needs no RocksDB. The store may sign at once, which
/// is safe only because the keys are new.
pub fn create_validator(
    program: &Path,
    folder: &Path,
    genesis: &Genesis,
    keys: &ValidatorKeys,
    config: &Config,
) -> Result<()> {
    files::create_folder(folder)?;
    files::keep_out_of_git(folder)?;
    files::write(&folder.join(&config.genesis), &genesis.to_toml().map_err(failed)?)?;
    files::write(&folder.join(CONFIG_FILE), &config.to_toml()?)?;
    let (input, mut secret) = io::pipe()?;
    secret.write_all(&keys.identity().seed())?;
    drop(secret);
    let mut command = Command::new(program);
    command.args(["node", "create", "--config"]).arg(std::path::absolute(folder.join(CONFIG_FILE))?).stdin(input);
    program::run_all(vec![command]).explain(format_args!("cannot create {}", shown(folder)))
}

pub fn set_client_delay(context: &Context, settings: &Settings) -> Result<()> {
    settings.delay.map_or(Ok(()), |delay| context.edit_network(|network| network.delay = delay))
}

fn compose(wallet: &Wallet, settings: &Settings, committee: Roster, test_accounts: bool) -> Result<Genesis> {
    let foreign = foreign_chains(settings)?;
    let test_accounts = TEST_ACCOUNTS.iter().filter(|_| test_accounts);
    let test_accounts = test_accounts.map(|&(name, coins, amount)| Funding { account: name.into(), coins, amount });
    let mut allocations = Vec::new();
    for Funding { account, coins, amount } in test_accounts.chain(settings.fund.iter().cloned()) {
        let owner =
            spelled_out(&account)?.map_or_else(|| accounts::ensure(wallet, settings.seed.as_deref(), &account), Ok)?;
        allocations.push(Allocation { owner, coins, amount });
    }
    let governance = appoint_governance(wallet, settings)?;
    // Changing the committee costs a fee.
    allocations.push(Allocation { owner: governance, coins: 2, amount: LARGE_COIN });
    let genesis = Genesis {
        format: Genesis::FORMAT,
        created_ms: now(),
        signatures: settings.signatures.unwrap_or_default(),
        epoch_ms: milliseconds(settings.epoch.unwrap_or(DEFAULT_EPOCH)),
        auto_unlock_after_ms: milliseconds(settings.auto_unlock_after.unwrap_or(DEFAULT_AUTO_UNLOCK)),
        governance,
        committee,
        allocations,
        foreign,
    };
    let genesis = genesis.starting_on_rules(Rules::NEWEST.number);
    genesis.check().map_err(usage)?;
    check_owners(wallet, &genesis)?;
    Ok(genesis)
}

fn check_owners(wallet: &Wallet, genesis: &Genesis) -> Result<()> {
    let recipients = Recipients::default().with_genesis(genesis).with_accounts(wallet.inventory()?.accounts.values());
    for &Allocation { owner, .. } in &genesis.allocations {
        if let Some(refusal) = recipients.refusal(owner) {
            let flag = if owner == genesis.governance { "--governance" } else { "--fund" };
            return Err(usage(format!("{flag}: {owner:.8}... cannot own anything safely: {refusal}")));
        }
    }
    Ok(())
}

fn appoint_governance(wallet: &Wallet, settings: &Settings) -> Result<Address> {
    let owner = match &settings.governance {
        Some(owner) => owner.to_owned(),
        None => {
            GOVERNORS.iter().try_for_each(|name| accounts::ensure(wallet, settings.seed.as_deref(), name).map(drop))?;
            format!("2 of ({})", GOVERNORS.map(|name| format!("key({name})")).join(", "))
        }
    };
    if !owner.contains('(') {
        return governance_address(wallet, &owner);
    }
    let policy = governance_policy(wallet, &owner)?;
    let root = policy.root();
    match wallet.add(GOVERNANCE, &Account::Policy(policy)) {
        Err(StoreError::NameTaken(_)) if wallet.address(GOVERNANCE)? == root => Ok(root),
        added => Ok(added?),
    }
}

pub fn governance_address(wallet: &Wallet, owner: &str) -> Result<Address> {
    if owner.contains('(') { Ok(governance_policy(wallet, owner)?.root()) } else { Ok(wallet.address(owner)?) }
}

fn governance_policy(wallet: &Wallet, text: &str) -> Result<Policy> {
    let key_of = |name: &str| wallet.account(name).ok()?.public_key();
    let parsed = Policy::parse(text, &Vocabulary { key_of: &key_of, chain: None, now: now() });
    parsed.map_err(|error| usage(format!("--governance: {error}")))
}

pub fn foreign_chains(settings: &Settings) -> Result<Vec<ForeignChain>> {
    let mut chains = Vec::new();
    for path in &settings.foreign {
        let file = if path.is_dir() { path.join(GENESIS_FILE) } else { path.clone() };
        let other = cuttlefish_config::read_genesis(&file).explain("--foreign")?;
        let chain = ForeignChain { chain: other.chain(), committee: other.committee };
        if !chains.contains(&chain) {
            chains.push(chain);
        }
    }
    Ok(chains)
}

pub fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
