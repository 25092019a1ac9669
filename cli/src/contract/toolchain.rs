//! Finds a Rust that can compile to WebAssembly.

use crate::{
    context::{Context, shown},
    error::failure,
};
use anyhow::Result;
use cuttlefish_client::ErrorCode;
use std::{
    env,
    ffi::OsString,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

pub const TARGET: &str = "wasm32-unknown-unknown";
pub const VARIABLE: &str = "CUTTLEFISH_RUST";
/// Debian's Rust is hidden by rustup's, which may lack the target.
const SYSTEM_FOLDER: &str = "/usr/bin";

const HOW_TO_INSTALL: &str = "Install one of these, and try again:
  with rustup:  rustup target add wasm32-unknown-unknown
  on Debian:    apt-get install cargo libstd-rust-dev-wasm32 lld
  with conda:   conda install -c conda-forge rust rust-std-wasm32-unknown-unknown";

pub struct Toolchain {
    cargo: PathBuf,
    rustc: OsString,
    /// `None` for that of the PATH.
    folder: Option<PathBuf>,
}

impl Toolchain {
    /// `project` is where rustup looks for a toolchain file.
    pub fn find(context: &Context, project: &Path, chosen: Option<&Path>) -> Result<Self> {
        let first = match chosen {
            Some(folder) => Self::within(std::path::absolute(folder)?),
            None => Self { cargo: "cargo".into(), rustc: env::var_os("RUSTC").unwrap_or("rustc".into()), folder: None },
        };
        let Err(lack) = first.check(project) else { return Ok(first) };
        let system = Self::within(SYSTEM_FOLDER.into());
        if chosen.is_none() && system.check(project).is_ok() {
            context.progress(format!("{lack}, so this uses the Rust in {SYSTEM_FOLDER}"));
            return Ok(system);
        }
        Err(failure(ErrorCode::Failed, format!("{lack}. {HOW_TO_INSTALL}")))
    }

    pub fn cargo(&self, project: &Path) -> Command {
        let mut cargo = Command::new(&self.cargo);
        cargo.current_dir(project).stdin(Stdio::null());
        if let Some(folder) = &self.folder {
            cargo.env("RUSTC", &self.rustc).env("RUSTDOC", folder.join("rustdoc"));
        }
        cargo
    }

    fn within(folder: PathBuf) -> Self {
        Self { cargo: folder.join("cargo"), rustc: folder.join("rustc").into(), folder: Some(folder) }
    }

    fn check(&self, project: &Path) -> Result<(), String> {
        let place = self.folder.as_deref().map_or("on PATH".into(), |folder| format!("in {}", shown(folder)));
        let rustc = |arguments: &[&str]| output_of(Command::new(&self.rustc).current_dir(project).args(arguments));
        let Some(libraries) = rustc(&["--print", "target-libdir", "--target", TARGET]) else {
            return Err(format!("there is no working `rustc` {place}"));
        };
        if !Path::new(&libraries).is_dir() {
            return Err(format!("the `rustc` {place} lacks the target {TARGET}"));
        }
        match output_of(self.cargo(project).arg("--version")) {
            Some(_) => Ok(()),
            None => Err(format!("there is no working `cargo` {place}")),
        }
    }
}

fn output_of(command: &mut Command) -> Option<String> {
    let output = command.output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim_end().into())
}
