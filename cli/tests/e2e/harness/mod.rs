//! Runs the binary in a folder of its own, and leaves neither processes nor files behind.

mod ledger;
mod load;
mod net;
mod process;
mod raw;
mod store;

pub use ledger::{certify, digest_of, fee_of, transfer, unlock_by, unlock_of};
pub use load::Load;
pub use net::Net;
pub use process::{Background, Outcome, is_alive, signal};
pub use raw::Raw;

use cuttlefish_testnet::Options;
use std::{
    sync::LazyLock,
    thread,
    time::{Duration, Instant},
};
use tokio::runtime::{Builder, Runtime};

pub const BINARY: &str = env!("CARGO_BIN_EXE_cuttlefish");
/// Only a failing test waits this long, so it allows for a machine that is overloaded many times.
pub const DEADLINE: Duration = Duration::from_secs(120);

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap());

/// For the testnet library.
pub fn options() -> Options {
    Options { program: Some(BINARY.into()), timeout: DEADLINE, ..Options::default() }
}

/// For the SDK's futures.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.block_on(future)
}

/// It takes no proxy, and leaves the status to the caller.
pub fn agent(patience: Duration) -> ureq::Agent {
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).timeout_global(Some(patience));
    // Servers close idle connections, which could race with their reuse.
    config.max_idle_connections(0).build().new_agent()
}

/// Polls until `probe` gives something. `awaited` completes "waiting for".
#[track_caller]
pub fn eventually<T>(awaited: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < DEADLINE, "gave up waiting for {awaited}");
        thread::sleep((started.elapsed() / 10).clamp(Duration::from_millis(20), Duration::from_millis(500)));
    }
}

#[track_caller]
pub fn wait_until(awaited: &str, mut condition: impl FnMut() -> bool) {
    eventually(awaited, || condition().then_some(()));
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is missing from:\n{text}");
    }
}
