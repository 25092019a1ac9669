mod config;
mod damage;
mod keys;
mod process;
mod store;

use cuttlefish_crypto::{Roster, Scheme, Stake, Timestamp, ValidatorKeys};
use cuttlefish_protocol::{Address, Allocation, Amount, Genesis};
use std::time::{Duration, Instant};

/// A network of one validator.
fn genesis(keys: &ValidatorKeys) -> Genesis {
    Genesis {
        format: Genesis::FORMAT,
        created_ms: Timestamp(0),
        signatures: Scheme::Ed25519,
        epoch_ms: 3_600_000,
        auto_unlock_after_ms: 10_000,
        governance: Address([1; 32]),
        committee: Roster::new(vec![keys.member("127.0.0.1:1".into(), Stake(1))]).expect("one member is a roster"),
        allocations: vec![Allocation { owner: Address([2; 32]), coins: 3, amount: Amount(1_000_000) }],
        foreign: Vec::new(),
    }
}

fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
fn assert_mentions(message: impl ToString, part: &str) {
    let message = message.to_string();
    assert!(message.contains(part), "{message:?} does not mention {part:?}");
}
