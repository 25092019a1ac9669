//! A published module leaves out the code that formats a panic, since every call would pay for it. So a call that
//! panics is run again, with no effect, on a build of the same source that has that code.

use super::ledger::Draft;
use bytes::Bytes;
use cuttlefish_protocol::{Abort, Contents, Object, ObjectData, Status};

/// The guest library's `Error::PANIC`.
pub const CODE: u32 = 1000;

/// `None` if the other build fares otherwise, as it may near the limits of size and fuel. The module is the first input.
pub fn explain(draft: &Draft, panic_code: &Bytes) -> Option<String> {
    let mut again = draft.clone();
    let module = again.inputs.first_mut()?;
    *module = Object::new(ObjectData { contents: Contents::Module(panic_code.clone()), ..ObjectData::clone(module) });
    match again.run().ok()?.effects.status {
        Status::Aborted { cause: Abort::Contract { code: CODE, reason }, .. } => words(&reason),
        _ => None,
    }
}

/// `reason` is the place, and then Rust's own text, which names the place again and may be cut short.
fn words(reason: &str) -> Option<String> {
    let (place, said) = reason.split_once('\n')?;
    let message = match said.strip_prefix("panicked at '") {
        // Before Rust 1.73.
        Some(quoted) => quoted.strip_suffix(&format!("', {place}")).unwrap_or(quoted),
        None => said.strip_prefix(&format!("panicked at {place}:\n")).unwrap_or(said),
    };
    Some(format!("the contract panicked at {place}: {message}"))
}

#[test]
fn old_and_new_compilers_give_the_same_words() {
    for said in ["panicked at 'no luck', src/lib.rs:7:9", "panicked at src/lib.rs:7:9:\nno luck"] {
        assert_eq!(
            words(&format!("src/lib.rs:7:9\n{said}")).unwrap(),
            "the contract panicked at src/lib.rs:7:9: no luck"
        );
    }
}
