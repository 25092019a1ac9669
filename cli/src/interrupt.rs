//! Ending a command on Ctrl-C in a way that lets it clean up.

use anyhow::{Result, anyhow};
use nix::sys::signal::{SigSet, Signal};
use std::{
    fs,
    future::pending,
    sync::{Arc, LazyLock},
};
use tokio::signal::unix::{SignalKind, signal};

/// A bit for each signal that this process was started to ignore. Known only where there is a `/proc`.
static IGNORED_AT_START: LazyLock<u64> = LazyLock::new(|| {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0)
});

fn was_ignored(signal: Signal) -> bool {
    *IGNORED_AT_START & (1 << (signal as i32 - 1)) != 0
}

/// Call it before any thread starts. A parent may have left signals blocked, so that nothing could stop this process,
/// or SIGCHLD ignored, so that it could not wait for a child.
pub fn undo_inheritance() -> Result<()> {
    SigSet::empty().thread_set_mask()?;
    if was_ignored(Signal::SIGCHLD) {
        signal_hook::flag::register(Signal::SIGCHLD as i32, Arc::default())?;
    }
    Ok(())
}

/// From this call on, SIGINT, SIGTERM and SIGHUP no longer end the process, but complete the result. Under `nohup`, SIGHUP
/// stays ignored.
pub fn signalled() -> Result<impl Future<Output = anyhow::Error>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let hangups = if was_ignored(Signal::SIGHUP) { None } else { Some(signal(SignalKind::hangup())?) };
    let hangup = async {
        match hangups {
            Some(mut hangups) => hangups.recv().await,
            None => pending().await,
        }
    };
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => anyhow!("interrupted"),
            _ = terminate.recv() => anyhow!("interrupted by SIGTERM"),
            _ = hangup => anyhow!("interrupted by SIGHUP"),
        }
    })
}

/// On a signal, drops `work`, and with it whatever it has started.
pub async fn interruptible<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let interruption = signalled()?;
    tokio::select! {
        outcome = work => outcome,
        interrupted = interruption => Err(interrupted),
    }
}
