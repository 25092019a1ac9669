//! Ending a command on Ctrl-C in a way that lets it clean up.

use anyhow::{Result, anyhow};
use tokio::signal::unix::{SignalKind, signal};

/// From this call on, SIGINT, SIGTERM and SIGHUP no longer end the process, but complete the result.
pub fn signalled() -> Result<impl Future<Output = anyhow::Error>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => anyhow!("interrupted"),
            _ = terminate.recv() => anyhow!("interrupted by SIGTERM"),
            _ = hangup.recv() => anyhow!("interrupted by SIGHUP"),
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
