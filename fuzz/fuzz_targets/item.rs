//! What a Byzantine validator can order. An item that decodes must survive being encoded again.

#![no_main]

use cuttlefish_cores::Item;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(item) = Item::decode(bytes) {
        let encoded = item.encode();
        assert_eq!(Item::decode(&encoded).map(|again| again.encode()), Ok(encoded));
    }
});
