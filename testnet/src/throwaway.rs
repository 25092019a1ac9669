use super::{Settings, Testnet, attendance::Attendance, up::Lifetime};
use crate::context::Context;
use anyhow::{Context as _, Result};
use std::path::Path;
use tempfile::TempDir;

/// A testnet in a temporary folder. It is stopped and deleted when this is dropped, or when this process dies.
pub struct Throwaway {
    testnet: Testnet,
    _attendance: Option<Attendance>,
    _folder: TempDir,
}

impl Throwaway {
    /// Returns when it is ready. `context` gives everything but the folder.
    pub async fn start(context: &Context, settings: Settings) -> Result<Self> {
        let folder =
            tempfile::Builder::new().prefix("cuttlefish-").tempdir().context("cannot create a temporary folder")?;
        let testnet = Testnet::at(&context.with_dir(folder.path()))?;
        let attendance = testnet.launch(&settings, Lifetime::Throwaway)?;
        let throwaway = Self { testnet, _attendance: attendance, _folder: folder };
        throwaway.testnet.await_ready().await?;
        Ok(throwaway)
    }

    pub fn context(&self) -> &Context {
        &self.testnet.context
    }

    pub fn dir(&self) -> &Path {
        &self.testnet.dir
    }
}
