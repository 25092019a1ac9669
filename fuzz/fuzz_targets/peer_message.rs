//! What a Byzantine validator can send. Each message has exactly one encoding.

#![no_main]

use cuttlefish_cores::PeerMessage;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(message) = PeerMessage::decode(bytes) {
        assert_eq!(message.encode(), bytes);
    }
});
