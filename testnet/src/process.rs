//! A background process of the `cuttlefish` program, known by the folder that holds its `pid` and `log` files.
//!
//! The process has its pid file, locked, as standard input, and the kernel drops that lock when it dies. So a pid is
//! ours exactly while the lock is held, even after a reboot, a reused pid or a copy of the folder.

use crate::{
    daemon::STDIN_IS_PID_FILE,
    error::{Explain, Result, failed},
    files::{self, shown},
};
use cuttlefish_protocol::document::printable;
use nix::{sys::signal::Signal, unistd::Pid};
use std::{
    ffi::OsStr,
    fs::{self, File, TryLockError},
    io::{self, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::{Duration, Instant},
};

/// They are meant for the command that starts a process, which passes on what it needs as arguments.
const WITHHELD_VARIABLES: [&str; 4] =
    ["CUTTLEFISH_DIR", "CUTTLEFISH_WALLET", "CUTTLEFISH_TIMEOUT", "CUTTLEFISH_ALLOW_ORIGIN"];
const POLL: Duration = Duration::from_millis(5);
const TIME_TO_STOP: Duration = Duration::from_secs(15);
const TIME_TO_DIE: Duration = Duration::from_secs(60);
/// How long the allocator keeps freed memory. With its own 10 ms, a busy validator faults the same pages in again and again.
const PURGE_DELAY: &str = "MIMALLOC_PURGE_DELAY";
const PURGE_DELAY_MS: &str = "2000";
const LARGEST_RESUMED_LOG: u64 = 16 << 20;
const LARGEST_TAIL: u64 = 16 << 20;

#[derive(Debug, Clone)]
pub struct Process {
    folder: PathBuf,
}

impl Process {
    pub fn at(folder: PathBuf) -> Self {
        Self { folder }
    }

    /// Needs no other file to be readable, so that a damaged testnet can still be stopped.
    pub fn all_under(dir: &Path) -> Vec<Self> {
        let entries = fs::read_dir(dir).into_iter().flatten().flatten();
        let mut folders: Vec<_> = entries.map(|entry| entry.path()).filter(|path| path.join("pid").is_file()).collect();
        folders.sort();
        folders.into_iter().map(Self::at).collect()
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn name(&self) -> String {
        printable(&self.folder.file_name().unwrap_or_default().to_string_lossy())
    }

    pub fn log_file(&self) -> PathBuf {
        self.folder.join("log")
    }

    fn pid_file(&self) -> PathBuf {
        self.folder.join("pid")
    }

    /// The caller holds the testnet's lock, and has seen that the process is not running.
    ///
    /// It runs in the testnet's folder. Given relative paths, it stays with that folder if the folder is moved.
    pub fn spawn(&self, program: &Path, arguments: &[&OsStr]) -> Result<()> {
        files::create_folder(&self.folder)?;
        let spawn = || -> io::Result<()> {
            if self.log_file().metadata().is_ok_and(|log| log.len() > LARGEST_RESUMED_LOG) {
                fs::rename(self.log_file(), self.folder.join("log.old"))?;
            }
            let log = File::options().create(true).append(true).open(self.log_file())?;
            let pid_file = File::create(self.pid_file())?;
            pid_file.lock()?;
            let mut command = Command::new(program);
            command
                .args(arguments)
                .env(STDIN_IS_PID_FILE, self.name())
                .env(PURGE_DELAY, std::env::var_os(PURGE_DELAY).unwrap_or_else(|| PURGE_DELAY_MS.into()))
                .current_dir(self.folder.parent().unwrap_or(&self.folder));
            for name in WITHHELD_VARIABLES {
                command.env_remove(name);
            }
            let mut child = command.stdin(pid_file).stdout(log.try_clone()?).stderr(log).spawn()?;
            thread::Builder::new().name("reaper".into()).spawn(move || child.wait()).map(drop)
        };
        spawn().explain(format_args!("cannot start {}", shown(&self.folder)))
    }

    pub fn is_running(&self) -> bool {
        is_locked(&self.pid_file())
    }

    /// `None` unless it is running. Waits for one that has only just been started to say.
    pub fn pid(&self) -> Option<Pid> {
        let recorded = || fs::read_to_string(self.pid_file()).ok()?.strip_suffix('\n')?.parse().ok();
        let mut pid = None;
        wait_until(TIME_TO_DIE, || {
            pid = recorded().filter(|pid| *pid > 1).map(Pid::from_raw);
            pid.is_some() || !self.is_running()
        });
        pid.filter(|_| self.is_running())
    }

    /// Known only where there is a `/proc`.
    pub fn is_paused(&self) -> bool {
        let stat = self.pid().and_then(|pid| fs::read_to_string(format!("/proc/{pid}/stat")).ok());
        stat.is_some_and(|stat| stat.rsplit_once(") ").is_some_and(|(_, fields)| fields.starts_with('T')))
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        match self.pid().map(|pid| nix::sys::signal::kill(pid, signal)) {
            None | Some(Ok(()) | Err(nix::errno::Errno::ESRCH)) => Ok(()),
            Some(Err(error)) => Err(failed(format!("cannot send {signal} to {}: {error}", self.name()))),
        }
    }

    pub fn pause(&self) -> Result<()> {
        self.signal(Signal::SIGSTOP)?;
        wait_until(Duration::from_secs(1), || self.is_paused());
        Ok(())
    }

    pub fn kill(&self) -> Result<()> {
        self.signal(Signal::SIGKILL)?;
        self.wait_for_exit()
    }

    pub fn wait_for_exit(&self) -> Result<()> {
        if !wait_until(TIME_TO_DIE, || !self.is_running()) {
            return Err(failed(format!("{} has not exited after {} s", self.name(), TIME_TO_DIE.as_secs())));
        }
        Ok(())
    }

    pub fn kill_all(processes: &[Self]) -> Result<()> {
        processes.iter().try_for_each(|process| process.signal(Signal::SIGKILL))?;
        processes.iter().try_for_each(Self::wait_for_exit)
    }

    /// Asks all at once, and kills those that take too long.
    pub fn stop_all(processes: &[Self]) -> Result<()> {
        for process in processes {
            // A fault shows below, after the others have had their turn.
            let _ = process.signal(Signal::SIGTERM).and_then(|()| process.signal(Signal::SIGCONT));
        }
        wait_until(TIME_TO_STOP, || !processes.iter().any(Self::is_running));
        processes.iter().map(Self::kill).collect::<Vec<_>>().into_iter().collect()
    }

    /// Its last `count` lines, escaped, and the offset at which they end.
    pub fn log_tail(&self, count: usize) -> (Vec<String>, u64) {
        let length = self.log_file().metadata().map_or(0, |log| log.len());
        let start = length.saturating_sub(LARGEST_TAIL);
        let (mut lines, end) = self.log_from(start);
        let cut_short = usize::from(start > 0).min(lines.len());
        (lines.split_off(lines.len().saturating_sub(count).max(cut_short)), end)
    }

    /// The whole lines from `offset` on, escaped, and the offset at which they end.
    pub fn log_from(&self, offset: u64) -> (Vec<String>, u64) {
        let read = || -> io::Result<(u64, Vec<u8>)> {
            let (mut log, mut bytes) = (File::open(self.log_file())?, Vec::new());
            let replaced = log.metadata()?.len() < offset;
            let start = log.seek(SeekFrom::Start(if replaced { 0 } else { offset }))?;
            log.take(LARGEST_TAIL).read_to_end(&mut bytes)?;
            Ok((start, bytes))
        };
        let (start, bytes) = read().unwrap_or_default();
        let whole = bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
        (String::from_utf8_lossy(&bytes[..whole]).lines().map(printable).collect(), start + whole as u64)
    }

    /// For a process that should be running.
    pub fn obituary(&self) -> String {
        let last: String = self.log_tail(8).0.iter().map(|line| format!("\n  {line}")).collect();
        format!("{} exited; {} ends with:{last}", self.name(), shown(&self.log_file()))
    }
}

pub fn is_locked(path: &Path) -> bool {
    File::open(path).is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// Says whether it came to hold.
pub fn wait_until(patience: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + patience;
    while !condition() {
        if Instant::now() > deadline {
            return false;
        }
        thread::sleep(POLL);
    }
    true
}
