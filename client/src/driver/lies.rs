//! Names the validators that gave an answer which no honest one could have given, however far ahead or behind.

use crate::Validator;
use cuttlefish_crypto::PublicKey;
use cuttlefish_protocol::Object;
use std::{
    collections::{BTreeSet, VecDeque},
    fmt,
};

/// A validator's false answer. Its link proves who gave it, but only to this client, since answers are not signed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lie {
    pub validator: Validator,
    /// For people.
    pub what: String,
}

impl fmt::Display for Lie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is faulty: it {}", self.validator, self.what)
    }
}

/// Keeps only each validator's first.
#[derive(Default)]
pub(super) struct Lies {
    named: BTreeSet<PublicKey>,
    pub untold: VecDeque<Lie>,
}

impl Lies {
    pub fn add(&mut self, validator: Validator, what: impl fmt::Display) {
        if self.named.insert(validator.key) {
            self.untold.push_back(Lie { validator, what: what.to_string() });
        }
    }
}

/// Whether `claimed` cannot be, given that an honest validator has `real`. A transaction writes the same wherever it runs.
pub(super) fn is_forged(claimed: &Object, real: &Object) -> bool {
    claimed.producer == real.producer && claimed != real
}
