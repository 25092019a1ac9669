use crate::{Committees, ErrorCode, files};
use cuttlefish_crypto::{PublicKey, Timestamp, Verifier, is_host_and_port};
use cuttlefish_geography::{Follower, Geography, Whereabouts};
use cuttlefish_network::Options;
use cuttlefish_protocol::{
    Genesis,
    document::parse_toml,
    timeline::Timeline,
    wire::{MAX_FRAME_BYTES, WIRE_FORMAT},
};
use serde::{Deserialize, Serialize};
use std::{
    collections::BTreeMap,
    convert::Infallible,
    fs, io,
    num::NonZeroUsize,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

const GENESIS_FILE: &str = "genesis.toml";
const SETTINGS_FILE: &str = "network.toml";
const CACHE_FILE: &str = "committees.cache";
const FORMAT: u32 = 1;
const MAX_DELAY: Duration = Duration::from_secs(3600);

/// Which network to talk to, and how to reach it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NetworkConfig {
    pub genesis: Genesis,
    /// Holds back everything that this client sends, to imitate distance.
    pub delay: Duration,
    /// Where to dial a validator, in place of the `host:port` that the committee lists.
    pub addresses: BTreeMap<PublicKey, String>,
    /// More validators to learn the committee from, for when those of genesis have left. They need no trust.
    pub seeds: BTreeMap<PublicKey, String>,
    pub gateway_url: Option<String>,
    /// A file that keeps the verified committees, so that the next client need not follow every epoch again.
    pub committee_cache: Option<PathBuf>,
    /// Whether validators relay their votes to each other, which saves a message delay. With `None`, they do while the
    /// committee is small enough for that to pay.
    pub relay: Option<bool>,
    /// The most requests that travel together.
    pub bundle: NonZeroUsize,
    /// As it was when this was loaded.
    timeline: Timeline,
    timeline_file: Option<PathBuf>,
    geography_file: Option<PathBuf>,
    /// The geography's longest delay when this was loaded.
    distance: Duration,
    region: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    format: u32,
    #[serde(with = "humantime_serde")]
    delay: Duration,
    gateway_url: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    addresses: BTreeMap<PublicKey, String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    seeds: BTreeMap<PublicKey, String>,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    #[error("there is no network here: {} does not exist", .0.display())]
    NoGenesis(PathBuf),
    #[error("cannot use {}: {cause}", .path.display())]
    File { path: PathBuf, cause: String },
    #[error("{0}")]
    NoRegion(String),
}

impl ConfigError {
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::NoGenesis(_) => ErrorCode::NotFound,
            Self::File { .. } => ErrorCode::BadFile,
            Self::NoRegion(_) => ErrorCode::Usage,
        }
    }

    fn file(path: &Path, cause: impl ToString) -> Self {
        Self::File { path: path.to_owned(), cause: cause.to_string() }
    }
}

impl NetworkConfig {
    #[doc(hidden)]
    pub const GENESIS_FILE: &'static str = GENESIS_FILE;
    /// All that [`save`](Self::save) and a client write into a network's folder, the genesis first.
    #[doc(hidden)]
    pub const FILES: &'static [&'static str] = &[GENESIS_FILE, SETTINGS_FILE, CACHE_FILE, Timeline::FILE];

    pub fn new(genesis: Genesis) -> Self {
        Self::with_settings(genesis, Settings::default(), None)
    }

    /// Reads `genesis.toml` and, if they are there, `network.toml` and a testnet's `timeline.toml` and geography.
    /// Committees are cached beside them.
    pub fn load(dir: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let dir = dir.as_ref();
        let path = dir.join(GENESIS_FILE);
        let bytes = read_if_present(&path)?.ok_or_else(|| ConfigError::NoGenesis(path.clone()))?;
        let genesis = Genesis::from_file_bytes(&bytes).map_err(|error| ConfigError::file(&path, error))?;

        let path = dir.join(SETTINGS_FILE);
        let settings = read_if_present(&path)?.map(|bytes| Settings::parse(&bytes)).transpose();
        let settings = settings.map_err(|cause| ConfigError::file(&path, cause))?.unwrap_or_default();
        let path = dir.join(Timeline::FILE);
        let (timeline, timeline_file) = (read_timeline(&path)?, Some(path));
        let path = dir.join(Geography::FILE);
        let (distance, geography_file) = (read_geography(&path)?.longest_delay(), Some(path));
        let config = Self::with_settings(genesis, settings, Some(dir.join(CACHE_FILE)));
        Ok(Self { timeline, timeline_file, geography_file, distance, ..config })
    }

    /// Puts this client in one of the regions of a testnet that was given `--latency`.
    pub fn in_region(self, region: &str) -> Result<Self, ConfigError> {
        let geography = self.geography()?;
        let site = geography.client_in(region).map_err(ConfigError::NoRegion)?;
        Ok(Self { region: geography.region(site).map(Into::into), ..self })
    }

    /// The one that [`in_region`](Self::in_region) chose. Without it, a client is where the testnet puts clients.
    pub fn region(&self) -> Option<&str> {
        self.region.as_deref()
    }

    /// As it is now.
    #[doc(hidden)]
    pub fn geography(&self) -> Result<Geography, ConfigError> {
        self.geography_file.as_deref().map_or_else(|| Ok(Geography::default()), read_geography)
    }

    /// The longest one-way delay that the network imitated when this was loaded, for timeouts to allow for.
    pub fn longest_delay(&self) -> Duration {
        self.delay + self.distance
    }

    /// The time by which validators judge policies: the system's, unless a testnet's clock has been moved.
    pub fn now(&self) -> Timestamp {
        self.latest_timeline().time_at(crate::wallet::now())
    }

    #[doc(hidden)]
    pub fn timeline(&self) -> Timeline {
        self.timeline
    }

    fn latest_timeline(&self) -> Timeline {
        self.timeline_file.as_ref().and_then(|path| read_timeline(path).ok()).unwrap_or(self.timeline)
    }

    /// Writes `network.toml`, and `genesis.toml` if there is none. Each file is replaced whole or not at all.
    pub fn save(&self, dir: impl AsRef<Path>) -> Result<(), ConfigError> {
        let dir = dir.as_ref();
        fs::create_dir_all(dir).map_err(|error| ConfigError::file(dir, error))?;
        let path = dir.join(GENESIS_FILE);
        match read_if_present(&path)? {
            Some(bytes) if Genesis::from_file_bytes(&bytes).as_ref() == Ok(&self.genesis) => {}
            Some(_) => return Err(ConfigError::file(&path, "it is the genesis of another network")),
            None => write_text(&path, self.genesis.to_toml())?,
        }
        let path = dir.join(Timeline::FILE);
        if self.timeline != Timeline::default() && !path.exists() {
            write_text(&path, Ok::<_, Infallible>(self.timeline.to_toml()))?;
        }
        let Self { delay, addresses, seeds, gateway_url, .. } = self.clone();
        let settings = Settings { format: FORMAT, delay, gateway_url, addresses, seeds };
        write_text(&dir.join(SETTINGS_FILE), toml::to_string(&settings))
    }

    fn with_settings(genesis: Genesis, settings: Settings, committee_cache: Option<PathBuf>) -> Self {
        let Settings { delay, gateway_url, addresses, seeds, .. } = settings;
        Self {
            relay: None,
            bundle: NonZeroUsize::MAX,
            genesis,
            delay,
            addresses,
            seeds,
            gateway_url,
            committee_cache,
            timeline: Timeline::default(),
            timeline_file: None,
            geography_file: None,
            distance: Duration::ZERO,
            region: None,
        }
    }

    pub(crate) fn link_options(&self) -> Options {
        let follow = |file| Arc::new(Follower::new(file, Whereabouts::Client(self.region.clone()))) as _;
        Options {
            delay: self.delay,
            terrain: self.geography_file.clone().map(follow),
            max_frame_bytes: MAX_FRAME_BYTES,
            ..Options::new(WIRE_FORMAT, self.timeline.greeting(self.genesis.chain()))
        }
    }

    /// A cache that is absent, damaged or of another chain only costs time.
    pub(crate) fn known_committees(&self, verifier: &Verifier) -> Committees {
        let first = self.genesis.first_committee();
        let bytes = self.committee_cache.as_ref().and_then(|path| fs::read(path).ok());
        let cached = bytes.and_then(|bytes| Committees::from_bytes(first.clone(), &bytes, verifier));
        cached.unwrap_or_else(|| Committees::new(first))
    }

    pub(crate) fn remember(&self, committees: &Committees) {
        // After a revert, these are of a lost history.
        if let Some(path) = &self.committee_cache
            && self.latest_timeline().id == self.timeline.id
            && let Err(error) = files::replace_cache(path, &committees.to_bytes())
        {
            tracing::debug!(%error, path = %path.display(), "cannot cache the committees");
        }
    }
}

impl Settings {
    fn parse(bytes: &[u8]) -> Result<Self, String> {
        let mut settings: Self = parse_toml(bytes, "network", FORMAT).map_err(|error| error.to_string())?;
        if settings.delay > MAX_DELAY {
            return Err("the delay is over an hour".into());
        }
        for (key, address) in settings.addresses.iter_mut().chain(&mut settings.seeds) {
            *address = address.trim().to_owned();
            // No more than release 0.1.0 asked. One that cannot be dialled costs only that link.
            if !is_host_and_port(address) {
                return Err(format!("the address of validator {key:.8} is {address:?}, not of the form host:port"));
            }
        }
        settings.gateway_url = settings.gateway_url.map(|url| url.trim().to_owned());
        Ok(settings)
    }
}

fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>, ConfigError> {
    match fs::read(path) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(ConfigError::file(path, error)),
    }
}

fn read_timeline(path: &Path) -> Result<Timeline, ConfigError> {
    let Some(bytes) = read_if_present(path)? else { return Ok(Timeline::default()) };
    Timeline::from_file_bytes(&bytes).map_err(|error| ConfigError::file(path, error))
}

fn read_geography(path: &Path) -> Result<Geography, ConfigError> {
    Geography::read(path).map_err(|cause| ConfigError::file(path, cause))
}

fn write_text(path: &Path, text: Result<String, impl ToString>) -> Result<(), ConfigError> {
    let text = text.map_err(|error| ConfigError::file(path, error))?;
    files::replace(path, text.as_bytes(), files::PUBLIC).map_err(|error| ConfigError::file(path, error))
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use cuttlefish_crypto::{Roster, Scheme, Stake, Timestamp, ValidatorKeys};
    use cuttlefish_protocol::{Address, Allocation, Amount};

    pub fn genesis() -> Genesis {
        let member = |seed| ValidatorKeys::from_seed([seed; 32]).member(format!("host-{seed}:1"), Stake(1));
        Genesis {
            format: Genesis::FORMAT,
            created_ms: Timestamp(0),
            signatures: Scheme::Ed25519,
            epoch_ms: 1000,
            auto_unlock_after_ms: 1000,
            governance: Address([1; 32]),
            committee: Roster::new(vec![member(0), member(1)]).unwrap(),
            allocations: vec![Allocation { owner: Address([1; 32]), coins: 2, amount: Amount(1000) }],
            foreign: Vec::new(),
        }
    }

    fn load_with(settings: &str) -> Result<NetworkConfig, String> {
        let dir = tempfile::tempdir().unwrap();
        NetworkConfig::new(genesis()).save(&dir).unwrap();
        fs::write(dir.path().join(SETTINGS_FILE), settings).unwrap();
        NetworkConfig::load(&dir).map_err(|error| error.to_string())
    }

    #[test]
    fn settings_survive_saving_and_another_genesis_is_not_overwritten() {
        let dir = tempfile::tempdir().unwrap();
        let saved = NetworkConfig {
            relay: None,
            bundle: NonZeroUsize::MAX,
            delay: Duration::from_millis(50),
            addresses: [(PublicKey([1; 32]), "localhost:9000".into())].into(),
            seeds: [(PublicKey([2; 32]), "[::1]:9001".into())].into(),
            gateway_url: Some("http://localhost:8080".into()),
            committee_cache: Some(dir.path().join(CACHE_FILE)),
            timeline: Timeline { id: 7, clock_offset_ms: -5 },
            timeline_file: Some(dir.path().join(Timeline::FILE)),
            geography_file: Some(dir.path().join(Geography::FILE)),
            ..NetworkConfig::new(genesis())
        };

        saved.save(&dir).unwrap();

        assert!(NetworkConfig::new(Genesis { epoch_ms: 2000, ..genesis() }).save(&dir).is_err());
        assert_eq!(NetworkConfig::load(&dir).unwrap(), saved);
    }

    #[test]
    fn a_file_reads_however_an_editor_saved_it() {
        let loaded = load_with(&format!("\u{feff}format = 1\r\n[seeds]\r\n{} = \" host:1 \"\r\n", "AB".repeat(32)));
        assert_eq!(loaded.unwrap().seeds, [(PublicKey([0xab; 32]), "host:1".to_owned())].into());
    }

    #[test]
    fn an_address_that_the_first_release_took_loads_though_nobody_could_dial_it() {
        for address in ["0.0.0.0:9000", "host:0", "2001:db8::1", "10.1:9000", "a..b:1"] {
            let loaded = load_with(&format!("format = 1\n[seeds]\n{} = \"{address}\"", "ab".repeat(32))).unwrap();
            assert_eq!(loaded.seeds[&PublicKey([0xab; 32])], address);
        }
    }

    #[test]
    fn a_mistake_is_named() {
        let no_port = format!("format = 1\n[addresses]\n{} = \"host\"", "ab".repeat(32));
        for (settings, cause) in [
            ("format = 1\ndealy = \"1s\"", "line 2: unknown field `dealy`"),
            ("format = 2", "network format 2, and this build reads format 1"),
            ("format = 1\ndelay = \"2h\"", "the delay is over an hour"),
            (&no_port, "not of the form host:port"),
        ] {
            let error = load_with(settings).unwrap_err();
            assert!(error.contains(SETTINGS_FILE) && error.contains(cause), "{error}");
        }
    }
}
