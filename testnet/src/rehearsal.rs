//! Checking the settings of a new testnet without creating anything.

use crate::{
    Settings,
    error::{Result, usage},
    genesis::layout::{check_byzantine, committee_size, foreign_chains},
};
use cuttlefish_crypto::PublicKey;
use cuttlefish_geography::{Geography, Seat};
use cuttlefish_protocol::GenesisError;
use std::time::Duration;

impl Settings {
    /// Finds the mistakes that need no wallet to be found. Gives the geography that the testnet would have, without keys.
    #[doc(hidden)]
    pub fn rehearse(&self) -> Result<Geography> {
        let size = committee_size(self, None)?;
        check_byzantine(self, |index| index < size)?;
        foreign_chains(self)?;
        if self.epoch.is_some_and(|epoch| epoch < Duration::from_secs(1)) {
            return Err(usage(GenesisError::EpochTooShort));
        }
        let mut geography = Geography::default();
        geography.set_seats((0..size).map(|index| Seat { index, key: PublicKey([0; 32]) }).collect());
        self.apply_geography(&mut geography)?;
        Ok(geography)
    }
}
