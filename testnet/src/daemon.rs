//! How a background process of a testnet cuts itself loose from whatever started it.

use crate::{
    attendance::WATCHDOG,
    error::{Explain, Result},
};
use nix::{
    sys::signal::{Signal, kill},
    unistd::{self, Pid},
};
use std::{
    env,
    fs::{self, File},
    io::{self, Write},
    os::{
        fd::{AsFd, RawFd},
        unix::fs::MetadataExt,
    },
    thread,
    time::Duration,
};

/// Its value is the name of the process.
pub const STDIN_IS_PID_FILE: &str = "CUTTLEFISH_STDIN_IS_PID_FILE";
const WATCH_INTERVAL: Duration = Duration::from_secs(2);

/// The first thing that the program does. It does nothing unless a testnet has started it.
pub fn settle_in() -> Result<()> {
    let Some(name) = env::var_os(STDIN_IS_PID_FILE) else { return Ok(()) };
    // A session of its own keeps a terminal's Ctrl-C and hang-up for whoever attends the testnet.
    let _ = unistd::setsid();
    close_inherited_files();
    // It writes its own pid, so that it can be found even if its parent is killed while starting it.
    let record = || -> io::Result<()> {
        let mut pid_file = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        pid_file.write_all(format!("{}\n", std::process::id()).as_bytes())?;
        // The watchdog may be the one that deletes the folder, and must finish.
        if name != WATCHDOG {
            thread::Builder::new().name("pid-file".into()).spawn(move || stop_when_deleted(&pid_file))?;
        }
        Ok(())
    };
    record().explain("cannot write the pid file")
}

/// Whoever waits for such a pipe to close or such a lock to lapse, as shells and test runners do, would wait for ever.
fn close_inherited_files() {
    let entries = fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    let open: Vec<RawFd> = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|descriptor| *descriptor > 2) {
        // One of them was the listing's own, and is closed already.
        let _ = unistd::close(descriptor);
    }
}

/// Once its folder is deleted, no command could find this process to stop it.
fn stop_when_deleted(pid_file: &File) {
    while !pid_file.metadata().is_ok_and(|file| file.nlink() == 0) {
        thread::sleep(WATCH_INTERVAL);
    }
    let _ = kill(Pid::this(), Signal::SIGKILL);
}
