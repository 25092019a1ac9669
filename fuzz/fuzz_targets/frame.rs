//! What any client or peer can send. A frame that decodes must survive being encoded again.

#![no_main]

use cuttlefish_protocol::{encode_sharing_signatures, wire::Frame};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(frame) = Frame::decode(bytes) {
        assert_eq!(Frame::decode(&encode_sharing_signatures(&frame)), Ok(frame));
    }
});
