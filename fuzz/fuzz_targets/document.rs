//! Files that people edit. No error may steer a terminal, and a genesis that is read can be written and read again.

#![no_main]

use cuttlefish_protocol::{Genesis, document::decode_text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert!(!decode_text(bytes).is_ok_and(|text| text.contains('\r')));
    match Genesis::from_file_bytes(bytes) {
        Ok(genesis) => {
            let written = genesis.to_toml().expect("a genesis that was read can be written");
            assert_eq!(Genesis::from_file_bytes(written.as_bytes()), Ok(genesis));
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
    }
});
