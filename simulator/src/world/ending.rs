//! What a healed network must achieve, one thing after another, while the Byzantine validators carry on.

use super::World;
use crate::{
    agenda::{Event, MS, Micros},
    clients::Goal,
    coverage::Mark,
    network::Packet,
    violation::{Verdict, require},
};
use cuttlefish_crypto::Epoch;
use cuttlefish_protocol::{
    ObjectId,
    wire::{Order, Phase, RulesReport},
};

const REVIEW_INTERVAL: Micros = 100 * MS;
/// For all of it together.
const PATIENCE: Micros = 90_000 * MS;

#[derive(Debug, Clone, Copy)]
pub(super) enum Awaited {
    /// Honest clients finish what they began.
    Jobs,
    /// A client unlocks every contested coin, and then spends them all.
    Sweep,
    /// With nothing else to drive it, every request up to this time is answered and all that settled is certified.
    Rest(Micros),
    /// Every honest validator gets past this epoch.
    EpochEnd(Epoch),
}

impl World<'_> {
    pub(super) fn review(&mut self) -> Verdict {
        let Some(awaited) = self.awaited else { return Ok(()) };
        self.env.agenda.after(REVIEW_INTERVAL, Event::Review);
        self.check_rules()?;
        self.wallets.check(false, &self.env)?;
        if self.wallets.is_one_away() {
            self.end_epoch();
        }
        self.check_recovery()?;
        // An operator who has closed one validator's epoch has to see it through.
        if let Some(epoch) = self.closing.filter(|epoch| *epoch == self.env.monitor.ledger.committee().epoch()) {
            for node in &mut self.nodes {
                if node.status().is_some_and(|status| status.phase == Phase::Open) {
                    node.obey(Order::EndEpoch(epoch), &mut self.env);
                }
            }
        }
        if let Some(obstacle) = self.obstacle(awaited).or_else(|| self.missing_signature()) {
            let waited = self.env.now() - self.env.scenario.heals_at;
            require!(waited < PATIENCE, Progress, "{} s after the network healed, {obstacle}", waited / MS / 1000);
            return Ok(());
        }
        self.env.note(format_args!("achieved: {awaited:?}"));
        self.awaited = match awaited {
            Awaited::Jobs => {
                self.clients[0].begin(Goal::Sweep, &mut self.env)?;
                Some(Awaited::Sweep)
            }
            Awaited::Sweep => Some(Awaited::Rest(self.env.now())),
            Awaited::Rest(_) => Some(self.end_epoch()),
            Awaited::EpochEnd(_) if self.wiped_validator_still_waits()? => Some(self.end_epoch()),
            Awaited::EpochEnd(_) => self.audit().map(|()| None)?,
        };
        Ok(())
    }

    fn check_rules(&mut self) -> Verdict {
        for node in self.nodes.iter_mut().filter(|node| node.is_honest()) {
            let Some(RulesReport { epoch, current, .. }) = node.rules() else { continue };
            let chosen = self.env.monitor.ledger.rules().get(epoch.0 as usize);
            require!(chosen == Some(&current), Agreement, "{} runs epoch {epoch} by rules {current}", node.party());
        }
        Ok(())
    }

    fn end_epoch(&mut self) -> Awaited {
        let epoch = self.env.monitor.ledger.committee().epoch();
        self.closing = Some(epoch);
        Awaited::EpochEnd(epoch)
    }

    fn obstacle(&mut self, awaited: Awaited) -> Option<String> {
        let (answered_by, epoch) = match awaited {
            Awaited::Jobs | Awaited::Sweep => {
                return self
                    .clients
                    .iter()
                    .find_map(|client| client.unfinished())
                    .or_else(|| self.wallets.unfinished());
            }
            Awaited::Rest(time) => (time, Epoch(0)),
            Awaited::EpochEnd(epoch) => (0, epoch.next()),
        };
        let Some(needed) = self.env.monitor.ledger.checkpoint_with_everything() else {
            return Some("a settled entry is in no checkpoint".into());
        };
        self.nodes.iter_mut().filter(|node| node.is_honest()).find_map(|node| {
            let party = node.party();
            if let Some((_, request)) = node.oldest_request().filter(|(since, _)| *since < answered_by) {
                return Some(format!("{party} has not answered {}", Packet::Request(0, request.clone())));
            }
            // It answers no reads while it installs a snapshot.
            let status = node.newest(ObjectId::COMMITTEE).and(node.status());
            let has_arrived = status.as_ref().is_some_and(|status| {
                status.certified >= needed && status.epoch >= epoch && status.phase != Phase::Starting
            });
            (!has_arrived).then(|| format!("{party} has not reached checkpoint {needed} and epoch {epoch}: {status:?}"))
        })
    }

    /// It signs again two epochs after the one in which it has heard from a quorum, which may take it a moment.
    fn wiped_validator_still_waits(&mut self) -> Result<bool, crate::Violation> {
        let committee = self.env.monitor.ledger.committee();
        let wiped = self.nodes.iter_mut().filter(|node| node.was_wiped && committee.index_of(&node.key()).is_some());
        let phases: Vec<_> = wiped.map(|node| node.status().map(|status| status.phase)).collect();
        if phases.iter().all(|phase| matches!(phase, Some(Phase::Open | Phase::Closing))) {
            self.env.coverage.add(Mark::WipedValidatorsSigningAgain, phases.len() as u64);
            return Ok(false);
        }
        let waited = self.env.now() - self.env.scenario.heals_at;
        require!(waited < PATIENCE, Progress, "a wiped validator still signs nothing in epoch {}", committee.epoch());
        Ok(true)
    }

    fn audit(&self) -> Verdict {
        let monitor = &self.env.monitor;
        self.wallets.check(true, &self.env)?;
        monitor.finality.check_reports(&monitor.ledger)?;
        let mut honest = self.nodes.iter().filter(|node| node.is_honest());
        honest.try_for_each(|node| monitor.ledger.compare_with_store(node.index, &*node.store))
    }
}
