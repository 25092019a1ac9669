use crate::{
    Options, Settings, Testnet,
    attendance::Attendance,
    error::{Explain, Result},
    up::Lifetime,
};
use std::ops::Deref;
use tempfile::TempDir;

/// A testnet in a temporary folder. It is stopped and deleted when this is dropped, or when this process dies.
pub struct Throwaway {
    testnet: Testnet,
    _attendance: Option<Attendance>,
    _folder: TempDir,
}

impl Throwaway {
    /// Four validators, and coins for `alice`, `bob`, `carol` and `dave`. Returns when it is ready.
    pub async fn start() -> Result<Self> {
        Self::start_with(&Settings::default(), Options::default()).await
    }

    pub async fn start_with(settings: &Settings, options: Options) -> Result<Self> {
        let folder =
            tempfile::Builder::new().prefix("cuttlefish-").tempdir().explain("cannot create a temporary folder")?;
        let testnet = Testnet::at(folder.path(), options)?;
        let attendance = testnet.launch(settings, Lifetime::Throwaway)?;
        let throwaway = Self { testnet, _attendance: attendance, _folder: folder };
        throwaway.testnet.await_ready().await?;
        if throwaway.gateway().log_file().exists() {
            throwaway.await_gateway().await?;
        }
        Ok(throwaway)
    }
}

impl Deref for Throwaway {
    type Target = Testnet;

    fn deref(&self) -> &Testnet {
        &self.testnet
    }
}
