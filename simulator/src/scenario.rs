//! All that a seed decides before its run starts. Each kind of fault is left out of many runs, so that the common
//! ones do not drown the rest.

use crate::{
    Options,
    agenda::{MS, Micros},
    cast::CAST,
    dice::Dice,
    ordeal::Ordeal,
    siege::SEEDS_PER_SIEGE,
};
use cuttlefish_cores::{Peer, Settings, byzantine::Behaviour};
use cuttlefish_crypto::{Member, Roster, Scheme, Stake, Timestamp, Verifier};
use cuttlefish_protocol::{Allocation, Amount, Genesis, rules::Rules};
use std::{fmt, num::NonZeroU64, sync::Arc, time::Duration};
use strum::IntoEnumIterator;

const HOUR_MS: u64 = 3_600_000;

/// Where and for how long is decided when it happens.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumIter, strum::IntoStaticStr)]
pub enum Mishap {
    #[strum(serialize = "mishap_partition")]
    Partition,
    #[strum(serialize = "mishap_one_way_partition")]
    OneWayPartition,
    /// All that one validator sends is late.
    #[strum(serialize = "mishap_slow_link")]
    SlowLink,
    /// One core of one validator gets no turn.
    #[strum(serialize = "mishap_stalled_core")]
    StalledCore,
    /// A validator dies at one of the next writes of one of its cores, and is soon back.
    #[strum(serialize = "mishap_crash")]
    Crash,
    /// Each honest validator dies just after one of its cores has sent what it signed, and is soon back.
    #[strum(serialize = "mishap_crash_after_voting")]
    CrashAfterVoting,
    /// A validator is down until the network heals.
    #[strum(serialize = "mishap_outage")]
    Outage,
    /// In a siege, an honest validator is down for a quarter of what is left of it.
    #[strum(serialize = "mishap_absence")]
    Absence,
    /// All validators lose power at once.
    #[strum(serialize = "mishap_blackout")]
    Blackout,
    /// A validator loses its store.
    #[strum(serialize = "mishap_wipe")]
    Wipe,
    /// Some operators end the epoch.
    #[strum(serialize = "mishap_early_epoch_end")]
    EarlyEpochEnd,
    /// All operators end the epoch.
    #[strum(serialize = "mishap_epoch_end")]
    EpochEnd,
    /// From now on, honest validators die a few times each in the middle of catching up, pruning or changing epoch.
    #[strum(serialize = "mishap_restlessness")]
    Restlessness,
    /// A validator dies just after it has sent what it signed, and its store loses synced writes.
    #[strum(serialize = "mishap_disk_damage")]
    DiskDamage,
    /// A running validator's clock is set ahead by seconds.
    #[strum(serialize = "mishap_clock_jump")]
    ClockJump,
    /// A validator is restarted with its clock set back to the true time.
    #[strum(serialize = "mishap_clock_correction")]
    ClockCorrection,
    /// One honest member, and all who are not members yet, execute nothing until the network heals.
    #[strum(serialize = "mishap_laggards")]
    Laggards,
}

/// Some bugs need a long chain of events, which a run with faults of all kinds seldom leaves whole. So half of the seeds
/// lean one way, by their remainder modulo 4.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Theme {
    /// Remainders 0 and 1.
    Mixed,
    /// Remainder 2: consensus is quick, and the hostile client races many unlocks against certificates.
    Races,
    /// Remainder 3: validators crash just after they vote, and are asked to vote otherwise.
    Amnesia,
    /// Remainder 1 modulo [`SEEDS_PER_SIEGE`].
    Siege,
}

/// Chances are in percent, and hold until the network heals.
#[derive(Debug, Clone, Copy)]
pub struct Weather {
    /// One way, at most.
    pub delay: Micros,
    pub loss: u32,
    pub duplication: u32,
    pub lateness: u32,
    /// How long a core may wait for its turn, or for its disk.
    pub jitter: Micros,
    /// In bytes a millisecond, for each direction of each link between validators. It never heals.
    pub bandwidth: Option<u64>,
    /// Whether a cut link is reported as down.
    pub cuts_are_noticed: bool,
}

#[derive(Debug, Clone)]
pub struct Validator {
    /// Its place in the cast.
    pub identity: usize,
    /// None if it is honest.
    pub vices: Vec<Behaviour>,
    /// An honest validator that may lose its store. It signs nothing for a while, so it counts towards the third.
    pub is_wipeable: bool,
    pub skew_ms: u64,
    pub settings: Settings,
}

pub struct Scenario {
    pub theme: Theme,
    pub ordeal: Option<Ordeal>,
    pub genesis: Arc<Genesis>,
    /// One for each node. Twins have two.
    pub validators: Vec<Validator>,
    /// The committee that governance will choose.
    pub successor: Option<Roster>,
    /// Whether governance moves the chain from the first rules to the newest.
    pub upgrades: bool,
    /// Validators' signatures are real, and every message is encoded and decoded.
    pub is_realistic: bool,
    pub verifier: Verifier,
    /// How many of the honest clients ask validators to relay their votes: 0, 50 or 100 percent.
    pub relay: u32,
    pub weather: Weather,
    pub mishaps: Vec<(Micros, Mishap)>,
    pub heals_at: Micros,
    pub jobs: u32,
    pub reads: u32,
    pub plots: u32,
}

impl Scenario {
    pub fn draw(seed: u64, options: Options, dice: &mut Dice) -> Self {
        let mut scenario = Self::draw_mixed(options, Ordeal::of(seed) == Some(Ordeal::Handover), dice);
        match seed % 4 {
            1 if seed % SEEDS_PER_SIEGE == 1 && !options.too_many_faulty => {
                while !scenario.suits_a_siege() {
                    scenario = Self::draw_mixed(options, false, dice);
                }
                scenario.lean_to_siege(seed / SEEDS_PER_SIEGE, dice);
            }
            2 => scenario.lean_to_races(dice),
            3 => scenario.lean_to_amnesia(dice),
            _ => {}
        }
        if let Some(ordeal) = Ordeal::of(seed).filter(|_| !options.too_many_faulty) {
            scenario.lean_to_ordeal(ordeal, dice);
        }
        for validator in &mut scenario.validators {
            if validator.vices.contains(&Behaviour::ChoosesBatchSizes) {
                validator.settings.consensus.batch_bytes = 1;
            }
        }
        scenario
    }

    /// Whether the client with this number asks for relay.
    pub fn relays_for(&self, client: u64) -> bool {
        self.relay > 50 * (client % 2) as u32
    }

    fn lean_to_races(&mut self, dice: &mut Dice) {
        (self.theme, self.jobs, self.plots) = (Theme::Races, 1, 10);
        self.weather = Weather { delay: 10 * MS, jitter: MS, loss: 0, lateness: 0, ..self.weather };
        self.mishaps = vec![(dice.range(self.heals_at / 3..self.heals_at), Mishap::EarlyEpochEnd)];
        for validator in &mut self.validators {
            validator.settings.consensus.leader_timeout = Duration::from_millis(20);
        }
    }

    fn lean_to_amnesia(&mut self, dice: &mut Dice) {
        (self.theme, self.plots) = (Theme::Amnesia, self.plots.max(8));
        self.mishaps.extend((0..8).map(|_| (dice.range(0..self.heals_at), Mishap::CrashAfterVoting)));
        for Validator { vices, .. } in &mut self.validators {
            vices.extend(
                (!vices.is_empty() && !vices.contains(&Behaviour::Equivocates)).then_some(Behaviour::Equivocates),
            );
        }
    }

    fn draw_mixed(options: Options, replaces_a_member: bool, dice: &mut Dice) -> Self {
        let size = if options.too_many_faulty { 4 } else { dice.one_of([1, 2, 3, 5, 5, 6, 7, 7]) };
        let size = if dice.percent(75) || replaces_a_member { 4 } else { size };
        let most_stake = if options.too_many_faulty || replaces_a_member { 1 } else { dice.one_of([1, 1, 4]) };
        let roster = draw_roster(0..size, most_stake, dice);
        let first_to_stay = if replaces_a_member { 1 } else { dice.range(0..=1) };
        let successor = ((replaces_a_member || dice.percent(10)) && !options.too_many_faulty)
            .then(|| draw_roster(first_to_stay..size + 1, most_stake, dice));
        let first_rules = if dice.percent(25) { Rules::FIRST } else { Rules::NEWEST };
        let upgrades = first_rules != Rules::NEWEST && dice.percent(70) && !options.too_many_faulty;
        let is_realistic = dice.percent(2);
        let heals_at = dice.range(1000..3000) * MS;

        let rosters: Vec<_> = successor.iter().chain([&roster]).collect();
        let validators = draw_validators(size + usize::from(successor.is_some()), &rosters, options, dice);
        let mut mishaps = draw_mishaps(heals_at, dice);
        if validators.iter().any(|validator| validator.is_wipeable) {
            for _ in 0..dice.range(1..=2) {
                mishaps.push((
                    dice.range(0..heals_at),
                    dice.one_of([Mishap::Wipe, Mishap::DiskDamage, Mishap::DiskDamage]),
                ));
            }
        }
        if successor.is_some() || upgrades {
            mishaps.push((dice.range(heals_at / 3..heals_at), Mishap::EarlyEpochEnd));
        }
        Self {
            theme: Theme::Mixed,
            ordeal: None,
            genesis: Arc::new(draw_genesis(roster, dice).starting_on_rules(first_rules.number)),
            validators,
            successor,
            upgrades,
            is_realistic,
            verifier: if is_realistic { Verifier::new() } else { Verifier::ideal() },
            relay: dice.one_of([0, 50, 100, 100]),
            weather: Weather {
                delay: dice.one_of([10, 20, 40, 60]) * MS,
                loss: dice.one_of([0, 0, 0, 2, 10]),
                duplication: dice.one_of([0, 0, 5]),
                lateness: dice.one_of([0, 0, 2, 10]),
                jitter: dice.one_of([1, 3, 10]) * MS,
                bandwidth: dice.percent(10).then(|| dice.one_of([200, 2000])),
                cuts_are_noticed: dice.percent(50),
            },
            mishaps,
            heals_at,
            jobs: dice.range(1..=5),
            reads: dice.one_of([0, 2, 6]),
            plots: dice.one_of([0, 4, 8, 12]).max(if options.too_many_faulty { 8 } else { 0 }),
        }
    }
}

fn draw_roster(identities: std::ops::Range<usize>, most_stake: u64, dice: &mut Dice) -> Roster {
    let member = |(_, member): &(_, Member)| Member { stake: Stake(dice.range(1..=most_stake)), ..member.clone() };
    Roster::new(CAST.validators[identities].iter().map(member).collect()).expect("the cast's members are well formed")
}

fn draw_genesis(committee: Roster, dice: &mut Dice) -> Genesis {
    let owners = [&CAST.alice, &CAST.bob, &CAST.collective, &CAST.carol, &CAST.carol, &CAST.vault, &CAST.dave];
    let allocations = owners.map(|owner| Allocation { owner: owner.address, coins: 1, amount: Amount(1_000_000_000) });
    Genesis {
        format: Genesis::FORMAT,
        created_ms: Timestamp(dice.range(0..1 << 40)),
        signatures: if dice.percent(15) { Scheme::Bls } else { Scheme::Ed25519 },
        epoch_ms: if dice.percent(35) { dice.range(1000..2500) } else { HOUR_MS },
        auto_unlock_after_ms: dice.range(50..400),
        governance: CAST.collective.address,
        committee,
        allocations: allocations.into(),
        foreign: Vec::new(),
    }
}

fn draw_validators(count: usize, rosters: &[&Roster], options: Options, dice: &mut Dice) -> Vec<Validator> {
    let gc_depth = dice.one_of([2, 3, 6, 200]);
    let most_skew = dice.one_of([0, 50, 5000]);
    let seeds = CAST.validators[..count].iter().map(|(_, it)| Peer { key: it.key, address: it.address.clone() });
    let seeds: Vec<_> = seeds.filter(|_| rosters.len() > 1).collect();
    let honest = |identity| Validator {
        identity,
        vices: Vec::new(),
        is_wipeable: false,
        skew_ms: dice.range(0..=most_skew),
        settings: Settings { seeds: seeds.clone(), ..draw_settings(gc_depth, dice) },
    };
    let mut validators: Vec<_> = (0..count).map(honest).collect();

    let (mut faulty, has_faulty) = (Vec::new(), dice.percent(90) || options.too_many_faulty);
    for identity in dice.shuffled(0..count).into_iter().filter(|_| has_faulty) {
        faulty.push(identity);
        let fits = rosters.iter().all(|roster| holds_under_a_third(&faulty, roster));
        if options.too_many_faulty && faulty.len() <= count / 2 {
            validators[identity].vices = vec![dice.one_of([Behaviour::SignsEverything, Behaviour::Twins])];
        } else if !fits {
            faulty.pop();
        } else if dice.percent(10) {
            validators[identity].is_wipeable = true;
        } else {
            validators[identity].vices = dice.shuffled(Behaviour::iter()).into_iter().take(dice.range(1..=3)).collect();
        }
    }
    let twins: Vec<_> =
        validators.iter().filter(|validator| validator.vices.contains(&Behaviour::Twins)).cloned().collect();
    [validators, twins].concat()
}

fn holds_under_a_third(identities: &[usize], roster: &Roster) -> bool {
    let is_faulty = |member: &&Member| identities.iter().any(|identity| CAST.validators[*identity].1.key == member.key);
    let total: u64 = roster.members().iter().map(|member| member.stake.0).sum();
    3 * roster.members().iter().filter(is_faulty).map(|member| member.stake.0).sum::<u64>() < total
}

fn draw_settings(gc_depth: u64, dice: &mut Dice) -> Settings {
    let mut settings = Settings {
        retain_epochs: NonZeroU64::new(dice.one_of([0, 1, 1, 1, 24])),
        max_unsettled: if dice.percent(5) { 2 } else { 8192 },
        journal_bytes: dice.one_of([1, 1000, 10_000, 4 << 20]),
        cache_bytes: dice.one_of([0, 8 << 20]),
        step_bytes: dice.one_of([0, 2000, 16 << 20]),
        ..Settings::default()
    };
    settings.consensus.gc_depth = gc_depth;
    settings.consensus.leader_timeout = Duration::from_millis(dice.one_of([20, 150, 500]));
    settings.consensus.background_round = Duration::from_millis(dice.one_of([100, 200]));
    settings.consensus.vote_broadcast_limit = if dice.percent(60) { 0 } else { 10 };
    settings
}

fn draw_mishaps(heals_at: Micros, dice: &mut Dice) -> Vec<(Micros, Mishap)> {
    let mut mishaps = Vec::new();
    for mishap in Mishap::iter() {
        let (chance, most) = match mishap {
            Mishap::Partition | Mishap::OneWayPartition | Mishap::SlowLink => (30, 3),
            Mishap::StalledCore => (40, 4),
            Mishap::Crash => (50, 10),
            Mishap::CrashAfterVoting => (10, 3),
            Mishap::Outage => (12, 1),
            Mishap::Blackout => (8, 2),
            Mishap::EarlyEpochEnd => (40, 4),
            Mishap::Restlessness => (15, 1),
            Mishap::ClockJump | Mishap::ClockCorrection => (15, 2),
            Mishap::Wipe | Mishap::EpochEnd | Mishap::DiskDamage | Mishap::Laggards | Mishap::Absence => (0, 1),
        };
        let count = if dice.percent(chance) { dice.range(1..=most) } else { 0 };
        mishaps.extend((0..count).map(|_| (dice.range(0..heals_at), mishap)));
    }
    mishaps
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Genesis { signatures, epoch_ms, committee, .. } = &*self.genesis;
        let stakes = |roster: &Roster| Vec::from_iter(roster.members().iter().map(|member| member.stake.0));
        let kind = if self.is_realistic { "real" } else { "ideal" };
        writeln!(
            f,
            "{:?}: stakes {:?}, then {:?}",
            self.theme,
            stakes(committee),
            self.successor.as_ref().map(stakes)
        )?;
        writeln!(f, "{kind} {signatures} signatures, epochs of {epoch_ms} ms, heals at {} ms", self.heals_at / MS)?;
        writeln!(f, "rules {}{}", self.genesis.first_rules(), if self.upgrades { ", then the newest" } else { "" })?;
        writeln!(f, "relay for {}% of clients", self.relay)?;
        if let Some(ordeal) = self.ordeal {
            writeln!(f, "ordeal: {ordeal:?}")?;
        }
        write!(f, "{:?}", self.weather)?;
        for (node, Validator { identity, vices, skew_ms, settings, .. }) in self.validators.iter().enumerate() {
            let (retain, depth) = (settings.retain_epochs, settings.consensus.gc_depth);
            write!(
                f,
                "\nv{node}: key {identity}, vices {vices:?}, clock +{skew_ms} ms, retains {retain:?}, gc depth {depth}"
            )?;
        }
        Ok(())
    }
}
