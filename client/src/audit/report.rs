use crate::Validator;
use cuttlefish_protocol::Amount;
use serde::Serialize;
use std::fmt;

/// What an audit checked and found.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct AuditReport {
    /// There is no mismatch.
    pub consistent: bool,
    /// How many checkpoints were verified.
    pub checkpoints: u64,
    /// How many transactions those hold, no-ops included.
    pub transactions: u64,
    /// The oldest checkpoint that any validator still has.
    pub verified_from: Option<u64>,
    /// The checkpoint whose state the replay began with; 0 is genesis. `None` if no such state could be had.
    pub replayed_from: Option<u64>,
    /// How many transactions were run again.
    pub replayed: u64,
    /// The number of the rules in force where the replay ended.
    pub rules: Option<u32>,
    /// In the newest state that was read.
    pub supply: Option<Supply>,
    pub validators: Vec<Audited>,
    pub not_running: Vec<Validator>,
    pub mismatches: Vec<Mismatch>,
}

/// The native currency. `live + fees` must be `genesis`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Supply {
    pub genesis: Amount,
    pub live: Amount,
    pub fees: Amount,
    /// How many regulated currencies were summed and compared with their capabilities.
    pub currencies: usize,
}

/// What was read from one validator.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Audited {
    #[serde(flatten)]
    pub validator: Validator,
    pub checkpoints: u64,
    /// The checkpoint that its stored state was compared with.
    pub state_at: Option<u64>,
    pub objects: u64,
    /// How many accounts' listings were compared with that state.
    pub accounts: usize,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mismatch {
    /// `None` if the certified history itself is at fault.
    pub validator: Option<Validator>,
    pub message: String,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.validator {
            Some(validator) => write!(f, "{validator}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl fmt::Display for AuditReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Verified {} checkpoints with {} transactions", self.checkpoints, self.transactions)?;
        match self.verified_from {
            Some(first @ 2..) => writeln!(f, ", from checkpoint {first}; earlier ones are pruned.")?,
            _ => writeln!(f, ".")?,
        }
        match self.replayed_from {
            Some(0) => writeln!(f, "Replayed {} transactions from genesis.", self.replayed)?,
            Some(base) => writeln!(f, "Replayed {} transactions from the state at checkpoint {base}.", self.replayed)?,
            None => writeln!(f, "Replayed nothing: history is pruned, and no validator gave an earlier state.")?,
        }
        if let Some(Supply { genesis, live, fees, .. }) = self.supply {
            writeln!(f, "Supply: {live} in objects and {fees} in fees, of {genesis} at genesis.")?;
        }
        for Audited { validator, checkpoints, state_at, objects, .. } in &self.validators {
            write!(f, "  {validator}: {checkpoints} checkpoints")?;
            match state_at {
                Some(sequence) => writeln!(f, ", {objects} objects at checkpoint {sequence}")?,
                None => writeln!(f, ", state not read")?,
            }
        }
        self.not_running.iter().try_for_each(|validator| writeln!(f, "  {validator}: not running"))?;
        self.mismatches.iter().try_for_each(|mismatch| writeln!(f, "Mismatch: {mismatch}"))?;
        f.write_str(if self.consistent { "Consistent." } else { "NOT consistent." })
    }
}
