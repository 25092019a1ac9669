//! The policy language. What parses must print as text that parses to the same policy.

#![no_main]

use cuttlefish_crypto::{ChainId, PublicKey, Timestamp};
use cuttlefish_protocol::policy::{Policy, Vocabulary};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let key_of =
        &|name: &str| ["alice", "bob"].iter().position(|known| *known == name).map(|n| PublicKey([n as u8; 32]));
    let vocabulary = Vocabulary { key_of, chain: Some(ChainId([1; 32])), now: Timestamp(1_700_000_000_000) };
    if let Ok(policy) = Policy::parse(text, &vocabulary) {
        assert_eq!(Policy::parse(&policy.to_string(), &vocabulary), Ok(policy));
    }
});
