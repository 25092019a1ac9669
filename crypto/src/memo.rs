//! Lets the validators of a simulation, which share a thread, share the results of their checks of keys and signatures.

use crate::Digest;
use std::{cell::RefCell, collections::HashMap};

const MOST_RESULTS: usize = 1 << 14;

thread_local! {
    static RESULTS: RefCell<Option<HashMap<Digest, bool>>> = const { RefCell::new(None) };
}

/// For simulations only: whether this thread makes each distinct check just once, and none of a signature that it has
/// made itself. It changes no answer.
pub fn remember_checks(is_wanted: bool) {
    RESULTS.with_borrow_mut(|results| *results = is_wanted.then(|| results.take().unwrap_or_default()));
}

pub(crate) fn is_on() -> bool {
    RESULTS.with_borrow(Option::is_some)
}

/// `holds` must depend on nothing but `inputs`, whose sizes the tag fixes.
pub(crate) fn check(tag: &'static str, inputs: &[&[u8]], holds: impl FnOnce() -> bool) -> bool {
    RESULTS.with_borrow_mut(|results| {
        let Some(results) = results else { return holds() };
        if results.len() == MOST_RESULTS {
            results.clear();
        }
        *results.entry(Digest::of_parts(tag, inputs)).or_insert_with(holds)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{SecretKey, Stake, ValidatorKeys, verify_each};

    #[test]
    fn a_remembered_check_vouches_for_no_other() {
        remember_checks(true);
        let [key, stranger] = [1, 2].map(|seed| SecretKey::from_seed([seed; 32]));
        let (message, other) = (Digest([3; 32]), Digest([4; 32]));
        let signed = [
            (key.public(), message, key.sign(&message)),
            (stranger.public(), message, key.sign(&message)),
            (key.public(), other, key.sign(&message)),
            (key.public(), message, stranger.sign(&message)),
        ];
        let [first, second] = [1, 2].map(|seed| ValidatorKeys::from_seed([seed; 32]).member(String::new(), Stake(1)));
        for _ in 0..2 {
            assert_eq!(verify_each(&signed), [true, false, false, false]);
            assert!(first.bls_key.is_possessed(&first.possession));
            assert!(!first.bls_key.is_possessed(&second.possession));
            assert!(!second.bls_key.is_possessed(&first.possession));
        }
    }
}
