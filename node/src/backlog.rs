//! The bytes that the cores have handed to the main thread, and that it has not sent yet.

use crate::halt::Halt;
use parking_lot::{Condvar, Mutex};
use std::time::Duration;

/// With this much waiting, a core waits before it adds a step's output.
const MAX_BYTES: usize = 32 << 20;
/// Nothing rings when the validator halts, so a waiting core looks this often.
const LOOK_FOR_HALT: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Backlog {
    bytes: Mutex<usize>,
    has_shrunk: Condvar,
}

impl Backlog {
    /// Blocks while it is full, unless the validator has halted. The main thread must never call it.
    pub fn add(&self, added: usize, halt: &Halt) {
        let mut bytes = self.bytes.lock();
        while *bytes >= MAX_BYTES && !halt.is_raised() {
            self.has_shrunk.wait_for(&mut bytes, LOOK_FOR_HALT);
        }
        *bytes += added;
    }

    pub fn remove(&self, sent: usize) {
        *self.bytes.lock() -= sent;
        self.has_shrunk.notify_all();
    }

    pub fn bytes(&self) -> usize {
        *self.bytes.lock()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::{sync::Barrier, thread};

    #[test]
    fn it_never_holds_more_than_its_bound_and_one_step() {
        const STEP: usize = 5 << 20;
        let (backlog, (halt, _)) = (Backlog::default(), Halt::new());
        let mut most = 0;
        thread::scope(|scope| {
            scope.spawn(|| (0..100).for_each(|_| backlog.add(STEP, &halt)));
            for left in (1..=100).rev() {
                while backlog.bytes() < MAX_BYTES.min(left * STEP) {
                    thread::yield_now();
                }
                most = most.max(backlog.bytes());
                backlog.remove(STEP);
            }
        });
        assert!(most < MAX_BYTES + STEP);
    }

    #[test]
    fn a_halt_frees_a_core_that_waits() {
        let (backlog, (halt, _), started) = (Backlog::default(), Halt::new(), Barrier::new(2));
        backlog.add(MAX_BYTES, &halt);
        thread::scope(|scope| {
            scope.spawn(|| {
                started.wait();
                backlog.add(1, &halt);
            });
            started.wait();
            halt.raise();
        });
        assert_eq!(backlog.bytes(), MAX_BYTES + 1);
    }
}
