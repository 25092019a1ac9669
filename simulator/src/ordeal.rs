//! Runs that make room for a slow attack: the weather is calm, and one validator is Byzantine in the one way that
//! matters. Who suffers, when, and by how much is still drawn.

use crate::{
    agenda::{MS, Micros},
    cast::CAST,
    dice::Dice,
    scenario::{Mishap, Scenario, Weather},
};
use cuttlefish_cores::byzantine::Behaviour;
use cuttlefish_protocol::{Allocation, Amount, Genesis};
use std::{num::NonZeroU64, sync::Arc, time::Duration};

/// What each of the hostile client's own coins holds. Nobody else uses them.
pub const HOARD_COIN: Amount = Amount(777_777);
const HOARD_COINS: u32 = 40;
/// About the most that one transaction can carry.
pub const HOARD_OBJECT_BYTES: usize = 120 << 10;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ordeal {
    /// A Byzantine validator aims at the slowest honest one as an epoch ends, and validators restart as they catch up.
    Ambush,
    /// The hostile client kills a certificate and grows its inputs, for a Byzantine validator to order again and again.
    Replays,
    /// The hostile client stores megabytes while a validator is away. If `is_pruned`, that one needs a snapshot.
    /// If `is_slow`, links take half a minute to carry the hoard.
    Hoard { is_pruned: bool, is_slow: bool },
    /// A Byzantine validator sends a peer more batches than it has room for.
    Stuffing,
    /// Clients read while a Byzantine validator lies to them, and the honest ones restart.
    Readers,
    /// The same as one member replaces another, while the newcomer and an old member lag.
    Handover,
    /// No validator is Byzantine, and one has a disk that keeps losing synced writes.
    FailingDisk,
}

impl Ordeal {
    /// A hoard costs as much as many other runs, so few seeds have one.
    pub fn of(seed: u64) -> Option<Self> {
        match seed % 64 {
            8 | 24 | 40 | 56 => Some(Self::Ambush),
            12 | 44 => Some(Self::Replays),
            20 | 52 => Some(Self::Readers),
            4 | 36 => Some(Self::Handover),
            16 | 48 => Some(Self::FailingDisk),
            28 => Some(Self::Hoard { is_pruned: seed % 128 == 28, is_slow: seed % 512 >= 384 }),
            60 => Some(Self::Stuffing),
            _ => None,
        }
    }
}

impl Scenario {
    /// How long this run's hoard takes to cross a link once.
    pub(crate) fn hoard_crossing(&self) -> Micros {
        let bandwidth = self.weather.bandwidth.filter(|_| matches!(self.ordeal, Some(Ordeal::Hoard { .. })));
        bandwidth.map_or(0, |rate| u64::from(HOARD_COINS) * HOARD_OBJECT_BYTES as u64 * MS / rate)
    }

    /// Leaves a run with no Byzantine validator as it is.
    pub(crate) fn lean_to_ordeal(&mut self, ordeal: Ordeal, dice: &mut Dice) {
        let has_twins = self.validators.iter().any(|validator| validator.vices.contains(&Behaviour::Twins));
        if has_twins || self.validators.iter().all(|validator| validator.vices.is_empty()) {
            return;
        }
        self.ordeal = Some(ordeal);
        self.weather = Weather { delay: 10 * MS, jitter: MS, loss: 0, lateness: 0, ..self.weather };
        self.heals_at = 4000 * MS;
        self.plots = 0;
        let mut genesis = Genesis { epoch_ms: 3_600_000, ..Genesis::clone(&self.genesis) };
        let vices = match ordeal {
            Ordeal::Ambush => vec![Behaviour::AmbushesTheSlowest],
            Ordeal::Replays => vec![Behaviour::ChoosesSizes],
            Ordeal::Hoard { .. } => vec![Behaviour::ChoosesSizes, Behaviour::LiesInSync],
            Ordeal::Stuffing => vec![Behaviour::Floods],
            Ordeal::Readers | Ordeal::Handover => vec![Behaviour::HidesWrites, Behaviour::ListsSlivers],
            Ordeal::FailingDisk => Vec::new(),
        };
        for validator in self.validators.iter_mut().filter(|validator| !validator.vices.is_empty()) {
            validator.vices = vices.clone();
            validator.is_wipeable = ordeal == Ordeal::FailingDisk;
        }
        if matches!(ordeal, Ordeal::Replays | Ordeal::Hoard { .. }) {
            genesis.allocations.push(Allocation { owner: CAST.carol.address, coins: HOARD_COINS, amount: HOARD_COIN });
            for validator in &mut self.validators {
                validator.settings.max_unsettled = dice.one_of([64, 8192]);
                if matches!(ordeal, Ordeal::Hoard { is_pruned: true, .. }) {
                    validator.settings.retain_epochs = Some(NonZeroU64::MIN);
                }
            }
        }
        if matches!(ordeal, Ordeal::Hoard { is_slow: true, .. }) {
            self.weather.bandwidth = Some(200);
        }
        self.genesis = Arc::new(genesis);
        self.mishaps = match ordeal {
            Ordeal::Ambush => {
                self.jobs = 8;
                vec![(dice.range(1000 * MS..2500 * MS), Mishap::EpochEnd), (0, Mishap::Restlessness)]
            }
            Ordeal::Replays => vec![(dice.range(3000 * MS..self.heals_at), Mishap::EpochEnd)],
            Ordeal::Stuffing => {
                self.heals_at = 1000 * MS;
                Vec::new()
            }
            Ordeal::Hoard { .. } => vec![(0, Mishap::Outage), (3000 * MS, Mishap::EpochEnd), (0, Mishap::Restlessness)],
            Ordeal::Readers => {
                self.heals_at = 1500 * MS;
                self.weather.jitter = 10 * MS;
                self.jobs = 8;
                self.reads = 8;
                let mishaps = [Mishap::Blackout; 6].into_iter().chain([Mishap::SlowLink; 2]);
                mishaps.map(|mishap| (dice.range(0..self.heals_at), mishap)).collect()
            }
            Ordeal::Handover => {
                self.heals_at = 2500 * MS;
                self.jobs = 8;
                self.reads = 16;
                // The epoch must end well before the laggards wake.
                for validator in &mut self.validators {
                    validator.settings.consensus.leader_timeout = Duration::from_millis(20);
                }
                vec![(0, Mishap::Laggards), (dice.range(800 * MS..1200 * MS), Mishap::EpochEnd)]
            }
            Ordeal::FailingDisk => {
                self.heals_at = 1500 * MS;
                self.plots = 8;
                (0..3).map(|_| (dice.range(0..self.heals_at), Mishap::DiskDamage)).collect()
            }
        };
    }
}
