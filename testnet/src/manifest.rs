//! `testnet.toml`: which validators a testnet has. Their own files hold the rest.

use crate::{
    error::{Result, failed},
    files,
};
use serde::{Deserialize, Serialize};
use std::path::Path;

pub const MANIFEST_FILE: &str = "testnet.toml";
const FORMAT: u32 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Member,
    /// `add-validator` has not finished with it.
    Joining,
    Removed,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    format: u32,
    /// By index.
    pub validators: Vec<Role>,
}

impl Manifest {
    pub fn new(size: usize) -> Self {
        Self::of(vec![Role::Member; size])
    }

    pub fn of(validators: Vec<Role>) -> Self {
        Self { format: FORMAT, validators }
    }

    pub fn read(dir: &Path) -> Result<Self> {
        files::read_toml(&dir.join(MANIFEST_FILE), "testnet", FORMAT)
    }

    pub fn write(&self, dir: &Path) -> Result<()> {
        files::write(&dir.join(MANIFEST_FILE), &toml::to_string(self).map_err(failed)?)
    }

    /// Those that should be running.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        self.validators.iter().enumerate().filter(|(_, role)| **role != Role::Removed).map(|(index, _)| index)
    }
}
