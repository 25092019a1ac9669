//! A disk in memory that dies at a chosen write, for tests and the simulator.

use super::{Disk, Lock, MemoryDisk};
use parking_lot::Mutex;
use std::{
    collections::BTreeMap,
    io::{self, BufRead},
    path::{Path, PathBuf},
};

/// How much of the fatal write is done.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Moment {
    Before,
    During,
    After,
}

#[derive(Default)]
pub struct CrashingDisk {
    files: MemoryDisk,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// With the number of writes to spare.
    trap: Option<(u32, Moment)>,
    has_crashed: bool,
    /// For each file with unsynced bytes, where they begin.
    unsynced: BTreeMap<PathBuf, u64>,
}

impl CrashingDisk {
    /// Puts a file there, whatever the trap.
    #[cfg(test)]
    pub(crate) fn preload(&self, path: &Path, bytes: &[u8]) {
        self.files.replace(path, bytes).unwrap();
    }

    /// A sync counts as a write.
    pub fn set_trap(&self, trap: Option<(u32, Moment)>) {
        self.state.lock().trap = trap;
    }

    /// From then on every write fails, until [`restart`](Self::restart).
    pub fn has_crashed(&self) -> bool {
        self.state.lock().has_crashed
    }

    /// A killed process leaves its unsynced writes as they are, and a power cut loses them.
    pub fn restart(&self, is_power_cut: bool) -> io::Result<()> {
        let mut state = self.state.lock();
        (state.trap, state.has_crashed) = (None, false);
        while is_power_cut && let Some((path, offset)) = state.unsynced.pop_first() {
            self.files.write_end(&path, offset, &[])?;
        }
        Ok(())
    }

    /// `write` is told whether it is cut short.
    fn step(&self, write: impl FnOnce(&mut State, bool) -> io::Result<()>) -> io::Result<()> {
        let mut state = self.state.lock();
        let moment = match &mut state.trap {
            Some((0, moment)) => *moment,
            Some((spare, _)) => {
                *spare -= 1;
                return write(&mut state, false);
            }
            None => return write(&mut state, false),
        };
        if !state.has_crashed && moment != Moment::Before {
            write(&mut state, moment == Moment::During)?;
        }
        state.has_crashed = true;
        Err(io::Error::other("the process has crashed"))
    }
}

impl Disk for CrashingDisk {
    fn read(&self, path: &Path, offset: u64) -> io::Result<Box<dyn BufRead>> {
        self.files.read(path, offset)
    }

    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        self.step(|state, is_cut_short| {
            if is_cut_short {
                return Ok(());
            }
            state.unsynced.remove(path);
            self.files.replace(path, bytes)
        })
    }

    fn write_end(&self, path: &Path, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.step(|state, is_cut_short| {
            let start = state.unsynced.entry(path.to_owned()).or_insert(offset);
            *start = offset.min(*start);
            self.files.write_end(path, offset, if is_cut_short { &bytes[..bytes.len() / 2] } else { bytes })
        })
    }

    fn sync(&self, path: &Path) -> io::Result<()> {
        self.step(|state, is_cut_short| {
            if !is_cut_short {
                state.unsynced.remove(path);
            }
            Ok(())
        })
    }

    fn try_lock(&self, path: &Path) -> io::Result<Option<Lock>> {
        self.files.try_lock(path)
    }
}
