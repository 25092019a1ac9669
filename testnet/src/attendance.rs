//! Ties a testnet's processes to the life of the command that attends them, however that command ends.
//!
//! The command holds a lock, and a watchdog process waits for it. If the command dies without cleaning up, the
//! watchdog gets the lock and stops every process of the testnet, also those that are paused or were started later.

use crate::{
    error::{Explain, Result, failed},
    files,
    process::{Process, is_locked},
};
use nix::unistd::Pid;
use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Write},
    path::{Path, PathBuf},
};

pub const WATCHDOG: &str = "watchdog";

pub struct Attendance {
    dir: PathBuf,
    throwaway: bool,
    watchdog: Option<Pid>,
    _lock: File,
}

impl Attendance {
    /// The caller holds the testnet's lock, and has seen that it is not attended.
    pub(crate) fn begin(program: &Path, dir: &Path, throwaway: bool) -> Result<Self> {
        let watchdog = watchdog(dir);
        files::create_folder(watchdog.folder())?;
        // A command whose testnet was taken down from elsewhere may still hold the old file.
        files::remove(&lock_file(dir))?;
        let lock = File::create(lock_file(dir)).and_then(|file| file.lock().map(|()| file));
        let lock = lock.explain("cannot create the watchdog's lock")?;
        let mut arguments = ["testnet", "watchdog", "--dir"].map(OsStr::new).to_vec();
        arguments.push(dir.as_os_str());
        arguments.extend(throwaway.then_some(OsStr::new("--delete")));
        watchdog.spawn(program, &arguments)?;
        let pid = watchdog.pid().ok_or_else(|| failed(watchdog.obituary()))?;
        Ok(Self { dir: dir.to_owned(), throwaway, watchdog: Some(pid), _lock: lock })
    }

    /// False once the testnet has been taken down from elsewhere.
    pub fn lasts(&self) -> bool {
        self.watchdog.is_some() && watchdog(&self.dir).pid() == self.watchdog
    }

    /// Leaves the testnet running.
    pub fn detach(self) -> Result<()> {
        if self.lasts() { watchdog(&self.dir).kill() } else { Ok(()) }
    }
}

impl Drop for Attendance {
    fn drop(&mut self) {
        if (self.throwaway || self.lasts())
            && let Err(error) = stop_everything(&self.dir, self.throwaway)
        {
            let _ = writeln!(io::stderr(), "warning: {error}");
        }
    }
}

/// Whether a live command attends the testnet. Waits for the watchdog of a dead one to finish.
pub fn is_attended(dir: &Path) -> Result<bool> {
    if watchdog(dir).is_running() && is_locked(&lock_file(dir)) {
        return Ok(true);
    }
    watchdog(dir).wait_for_exit().map(|()| false)
}

/// The watchdog goes last, in case this process is killed half-way.
pub fn stop_everything(dir: &Path, delete: bool) -> Result<()> {
    stop_services(dir, delete)?;
    watchdog(dir).kill()?;
    if delete { files::remove(dir) } else { Ok(()) }
}

/// What the watchdog process does.
pub fn watch(dir: &Path, delete: bool) -> Result<()> {
    // The folder may be moved meanwhile, and this process runs in it.
    let here = Path::new(".");
    File::open(lock_file(here)).and_then(|file| file.lock_shared()).explain("cannot wait for the attendant")?;
    stop_services(here, delete)?;
    if delete { files::remove(dir) } else { Ok(()) }
}

/// Every process of the testnet but the watchdog.
pub fn services(dir: &Path) -> Vec<Process> {
    Process::all_under(dir).into_iter().filter(|process| process.folder() != watchdog(dir).folder()).collect()
}

fn stop_services(dir: &Path, discarding: bool) -> Result<()> {
    if discarding { Process::kill_all(&services(dir)) } else { Process::stop_all(&services(dir)) }
}

fn watchdog(dir: &Path) -> Process {
    Process::at(dir.join(WATCHDOG))
}

fn lock_file(dir: &Path) -> PathBuf {
    watchdog(dir).folder().join("attendant")
}
