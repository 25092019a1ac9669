#![no_main]

use cuttlefish_protocol::execution::check_module;

// The fuzzer's panic hook aborts, so it also sees the panics that a validator would contain.
libfuzzer_sys::fuzz_target!(|code: &[u8]| {
    assert_eq!(check_module(code), check_module(code));
});
