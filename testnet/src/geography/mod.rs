//! Placing a network in regions, and changing its links while it runs.

mod measure;
mod sheet;

pub use measure::MeasuredLink;

use crate::{
    Settings, Testnet,
    context::Context,
    error::{Result, failure, usage},
    files::{self, shown},
    manifest::{MANIFEST_FILE, Manifest},
    validator::Validator,
};
use cuttlefish_client::ErrorCode;
use cuttlefish_geography::{Geography, LinkRule, Matrix, Place, REREAD_AFTER, Seat};
use std::{
    fs::{self, File},
    io::Read,
    path::Path,
};

const WORLD: &[u8] = include_bytes!("world.csv");
const LARGEST_FILE: u64 = 4 << 20;

/// What `testnet up --latency` takes: the round trips between some regions, or none.
#[derive(Debug, Clone, PartialEq)]
pub struct Latency(Option<Matrix>);

impl Latency {
    /// No regions.
    pub const NONE: Self = Self(None);

    /// Ten cities, with the round trips that IBM Cloud measured between its regions there.
    pub fn world() -> Self {
        Self(Some(sheet::matrix(WORLD).expect("the built-in matrix is tested")))
    }

    /// Takes `world`, `none`, or the path of a CSV file of round trips in milliseconds.
    pub fn read(source: impl AsRef<Path>) -> Result<Self> {
        let path = source.as_ref();
        match path.to_str() {
            Some("world") => return Ok(Self::world()),
            Some("none") => return Ok(Self::NONE),
            _ => {}
        }
        let unfit =
            |cause| failure(ErrorCode::BadFile, format!("cannot use {} as a latency matrix: {cause}", shown(path)));
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes));
        if read.map_err(|error| unfit(format!("{error}; name a CSV file, `world` or `none`")))? as u64 > LARGEST_FILE {
            return Err(unfit(format!("it is over {} MiB", LARGEST_FILE >> 20)));
        }
        Ok(Self(Some(sheet::matrix(&bytes).map_err(unfit)?)))
    }

    #[doc(hidden)]
    pub fn matrix(&self) -> Option<&Matrix> {
        self.0.as_ref()
    }
}

impl Settings {
    /// Changes only what these settings name.
    #[doc(hidden)]
    pub fn apply_geography(&self, geography: &mut Geography) -> Result<()> {
        if let Some(Latency(matrix)) = &self.latency {
            geography.set_matrix(matrix.clone());
        }
        if !self.regions.is_empty() {
            geography.place_validators(&self.regions).map_err(|cause| usage(format!("--regions: {cause}")))?;
        }
        if let Some(region) = &self.client_region {
            geography.place_clients(region).map_err(|cause| usage(format!("--client-region: {cause}")))?;
        }
        Ok(())
    }

    fn names_geography(&self) -> bool {
        self.latency.is_some() || !self.regions.is_empty() || self.client_region.is_some()
    }
}

impl Testnet {
    /// Applies the `latency`, `regions` and `client_region` of these settings. It returns once they are in force.
    pub async fn place(&self, settings: &Settings) -> Result<()> {
        self.change_geography(|geography| settings.apply_geography(geography)).await
    }

    /// Slows or breaks some links, in place of any earlier rule for the same places. It returns once that is in force.
    ///
    /// Nothing restarts, and the rule outlasts restarts.
    pub async fn set_link(&self, rule: LinkRule) -> Result<()> {
        self.change_geography(|geography| geography.add_rule(rule).map_err(usage)).await
    }

    /// Removes the rules for these two places, and says whether there were any.
    pub async fn clear_link(&self, one: &Place, other: &Place) -> Result<bool> {
        self.change_geography(|geography| Ok(geography.remove_rules(one, other))).await
    }

    /// Removes every rule. The regions stay.
    pub async fn clear_links(&self) -> Result<()> {
        let clear = |geography: &mut Geography| {
            geography.remove_all_rules();
            Ok(())
        };
        self.change_geography(clear).await
    }

    /// It also serves the folder of a network that `genesis` made, such as Compose's.
    async fn change_geography<T>(&self, change: impl FnOnce(&mut Geography) -> Result<T>) -> Result<T> {
        self.context.require_network()?;
        let outcome = files::lock_folder(&self.dir).and_then(|_lock| self.context.edit_geography(change))?;
        tokio::time::sleep(REREAD_AFTER).await;
        Ok(outcome)
    }

    pub(crate) fn delete_geography(&self) -> Result<()> {
        let file = self.dir.join(Geography::FILE);
        files::remove(&file)?;
        // This fails if the user keeps something else there.
        let _ = file.parent().map(fs::remove_dir);
        Ok(())
    }
}

impl Context {
    /// So that a wrong region is refused before anything is created.
    pub fn check_geography(&self, settings: &Settings) -> Result<()> {
        settings.apply_geography(&mut self.stored_geography()?)
    }

    /// Also lists any validator that has joined. The caller holds the folder's lock.
    pub fn update_geography(&self, settings: &Settings) -> Result<()> {
        if !settings.names_geography() && !self.dir.join(Geography::FILE).exists() {
            return Ok(());
        }
        self.edit_geography(|geography| settings.apply_geography(geography))
    }

    /// With the validators that there are now.
    pub fn geography(&self) -> Result<Geography> {
        let mut geography = self.stored_geography()?;
        geography.set_seats(self.contacts()?.into_iter().map(|(seat, _)| seat).collect());
        Ok(geography)
    }

    fn stored_geography(&self) -> Result<Geography> {
        let file = self.dir.join(Geography::FILE);
        let unfit = |cause| format!("cannot use {}: {cause}; mend it, or delete it to have no geography", shown(&file));
        Geography::read(&file).map_err(|cause| failure(ErrorCode::BadFile, unfit(cause)))
    }

    fn edit_geography<T>(&self, change: impl FnOnce(&mut Geography) -> Result<T>) -> Result<T> {
        let (file, mut geography) = (self.dir.join(Geography::FILE), self.geography()?);
        let outcome = change(&mut geography)?;
        file.parent().map_or(Ok(()), files::create_folder)?;
        files::write(&file, &geography.to_toml())?;
        Ok(outcome)
    }

    /// Each validator, with the `host:port` of its HTTP pages. Outside a testnet, those are taken to have its UDP port's
    /// number, as they do by default.
    fn contacts(&self) -> Result<Vec<(Seat, String)>> {
        if !self.dir.join(MANIFEST_FILE).exists() {
            let genesis = self.genesis()?;
            let members = genesis.committee.members().iter().enumerate();
            return Ok(members.map(|(index, one)| (Seat { index, key: one.key }, one.address.clone())).collect());
        }
        let contact = |index| {
            let validator = Validator::open(&self.dir, index)?;
            Ok((Seat { index, key: validator.key()? }, validator.config.metrics.to_string()))
        };
        Manifest::read(&self.dir)?.active().map(contact).collect()
    }
}
