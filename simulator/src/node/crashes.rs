use super::{Node, new_store};
use crate::{
    agenda::{Event, Micros},
    coverage::Mark,
    environment::Environment,
};
use cuttlefish_cores::Role;
use std::sync::Arc;

/// A point in a step that writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    BeforeWrite,
    /// The batch may have been applied, but is not synced.
    DuringWrite,
    AfterWrite,
    AfterSending,
}

/// A crash that waits for a write.
#[derive(Debug, Clone, Copy)]
pub struct Trap {
    pub role: Role,
    pub moment: Moment,
    pub writes_to_spare: u32,
    pub downtime: Micros,
}

impl Node {
    pub(super) fn springs_trap(&mut self, role: Role, moment: Moment, env: &mut Environment) -> bool {
        let Some(trap) = self.trap.as_mut().filter(|trap| (trap.role, trap.moment) == (role, moment)) else {
            return false;
        };
        if env.is_healed() || trap.writes_to_spare > 0 {
            trap.writes_to_spare = trap.writes_to_spare.saturating_sub(1);
            return false;
        }
        let downtime = trap.downtime;
        self.trap = None;
        env.coverage.mark(Mark::CrashesAtAWrite);
        env.note(format_args!("{} is struck in its {role:?} core, {moment:?}", self.party()));
        self.crash(downtime, env);
        true
    }

    /// A killed process leaves its unsynced writes as they are. A power cut loses a tail of them, often all.
    pub fn crash(&mut self, downtime: Micros, env: &mut Environment) {
        if self.process.take().is_none() {
            return;
        }
        let mut lost = 0;
        if env.dice.percent(80) {
            let unsynced = self.store.unsynced_batches();
            lost = if env.dice.percent(50) { unsynced } else { env.dice.range(0..=unsynced) };
            self.store = Arc::new(self.store.after_crash(unsynced - lost));
        }
        env.coverage.add(Mark::BatchesLostInCrashes, lost as u64);
        self.damage_if_failing(env);
        env.monitor.commits.forget(self.index);
        env.monitor.pace.forget(self.index);
        env.note(format_args!("{} crashes, and loses {lost} batches", self.party()));
        env.agenda.after(downtime / 2, Event::ProbeLinks);
        env.agenda.after(downtime, Event::Start { node: self.index });
    }

    pub fn wipe(&mut self, downtime: Micros, env: &mut Environment) {
        self.crash(downtime, env);
        env.note(format_args!("{} loses its store", self.party()));
        self.store = new_store(&env.scenario, self.key(), false);
        self.disk = Default::default();
        self.was_wiped = true;
    }
}
