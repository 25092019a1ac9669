//! A validator's key file and genesis.

use crate::ConfigError;
use cuttlefish_crypto::{PublicKey, ValidatorKeys, byte_array};
use cuttlefish_protocol::{Genesis, document::parse_toml, timeline::Timeline};
use serde::{Deserialize, de::DeserializeOwned};
use std::{
    fs::{self, File},
    io::{self, Read, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::Path,
};

const KEY_FORMAT: u32 = 1;
/// A path may lead to a device that never ends.
const MAX_FILE_BYTES: u64 = 64 << 20;

byte_array!(Seed, 32);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyFile {
    #[serde(rename = "format")]
    _format: u32,
    public: PublicKey,
    secret: Seed,
}

pub fn generate_keys() -> ValidatorKeys {
    ValidatorKeys::from_seed(rand::random())
}

/// Makes a new file that only its owner can read. An existing one is never overwritten.
pub fn write_key_file(path: impl AsRef<Path>, keys: &ValidatorKeys) -> Result<(), ConfigError> {
    let path = path.as_ref();
    let (public, secret) = (keys.identity().public(), Seed(keys.identity().seed()));
    let text = format!(
        "# Whoever reads this file can sign as this validator.\nformat = {KEY_FORMAT}\npublic = \"{public}\"\nsecret = \"{secret}\"\n"
    );
    let write = || -> io::Result<()> {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        File::open(path.with_file_name("."))?.sync_all()
    };
    write().map_err(|cause| ConfigError::File { action: "create", path: path.into(), cause })
}

pub fn read_key_file(path: impl AsRef<Path>) -> Result<ValidatorKeys, ConfigError> {
    let path = path.as_ref();
    let file: KeyFile = read_toml(path, "validator key", KEY_FORMAT)?;
    let keys = ValidatorKeys::from_seed(file.secret.0);
    if keys.identity().public() != file.public {
        let cause = "its `secret` does not belong to its `public` key, so one of them is damaged".into();
        return Err(ConfigError::Contents { path: path.into(), cause });
    }
    if fs::metadata(path).is_ok_and(|metadata| metadata.permissions().mode() & 0o077 != 0) {
        tracing::warn!("other users can read {0}; run `chmod 600 {0}`", path.display());
    }
    Ok(keys)
}

pub fn read_genesis(path: impl AsRef<Path>) -> Result<Genesis, ConfigError> {
    let path = path.as_ref();
    Genesis::from_file_bytes(&read(path)?)
        .map_err(|cause| ConfigError::Contents { path: path.into(), cause: cause.to_string() })
}

/// The default if there is no such file.
pub fn read_timeline(path: &Path) -> Result<Timeline, ConfigError> {
    if !path.exists() {
        return Ok(Timeline::default());
    }
    Timeline::from_file_bytes(&read(path)?)
        .map_err(|cause| ConfigError::Contents { path: path.into(), cause: cause.to_string() })
}

pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path, kind: &'static str, format: u32) -> Result<T, ConfigError> {
    parse_toml(&read(path)?, kind, format)
        .map_err(|cause| ConfigError::Contents { path: path.into(), cause: cause.to_string() })
}

fn read(path: &Path) -> Result<Vec<u8>, ConfigError> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|cause| ConfigError::File { action: "read", path: path.into(), cause })? as u64 > MAX_FILE_BYTES {
        return Err(ConfigError::Contents { path: path.into(), cause: format!("it is over {MAX_FILE_BYTES} bytes") });
    }
    Ok(bytes)
}
