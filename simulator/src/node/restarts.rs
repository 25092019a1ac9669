//! Crashes at the steps of catching up, pruning and changing epoch. Most of those come after the network has healed, so
//! these crashes are limited by number and not by time.

use super::Node;
use crate::{agenda::MS, coverage::Mark, environment::Environment};
use cuttlefish_cores::{
    Role,
    store::{Table, Write, WriteBatch},
};

/// The long task, if any, of which this write is a step.
pub(super) fn task_of(role: Role, batch: &WriteBatch) -> Option<Mark> {
    batch.writes.iter().find_map(|write| match (role, write) {
        (_, Write::Put { table: Table::Incoming, .. } | Write::DeleteRange { table: Table::Incoming, .. }) => {
            Some(Mark::RestartsInASnapshot)
        }
        (Role::Executor, Write::Put { table: Table::Census, .. }) => Some(Mark::RestartsInACensus),
        (Role::Executor, Write::Put { table: Table::Meta, key, .. }) if key == b"unfinished-commit" => {
            Some(Mark::RestartsInACommit)
        }
        (Role::Checkpointer, Write::Put { table: Table::Meta, key, .. }) if key == b"gaps" => {
            Some(Mark::RestartsInAGap)
        }
        (Role::Checkpointer, Write::Delete { table: Table::Checkpoints, .. }) => Some(Mark::RestartsInPruning),
        (_, Write::Put { table: Table::EpochEnds, .. } | Write::DeleteRange { table: Table::Origins, .. }) => {
            Some(Mark::RestartsAtAnEpochChange)
        }
        _ => None,
    })
}

impl Node {
    /// Perhaps crashes, just after such a write.
    pub(super) fn restarts_in(&mut self, task: Option<Mark>, env: &mut Environment) -> bool {
        let Some(task) = task else { return false };
        let left = match task {
            Mark::RestartsInASnapshot | Mark::RestartsInAGap if self.is_honest() => &mut self.rare_restarts_left,
            _ => &mut self.restarts_left,
        };
        if *left == 0 || !env.dice.percent(40) {
            return false;
        }
        *left -= 1;
        env.coverage.mark(task);
        env.note(format_args!("{} is struck: {task:?}", self.party()));
        self.crash(env.dice.range(MS..50 * MS), env);
        true
    }
}
