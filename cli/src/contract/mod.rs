//! The commands for writing a contract. Those that publish and call one are the wallet's.

mod project;
mod sandbox;
mod scaffold;
pub mod show;
mod toolchain;

use crate::{
    context::{Context, quoted, shown},
    error::failure,
    help::examples,
    output::Report,
};
use anyhow::{Context as _, Result};
use cuttlefish_client::ErrorCode;
use cuttlefish_protocol::{document::printable, limits::MAX_MODULE_BYTES};
use project::Project;
use serde_json::json;
use std::{
    ffi::OsString,
    io,
    path::{Path, PathBuf},
};

#[derive(clap::Subcommand)]
pub enum Command {
    New(scaffold::New),
    Build(Build),
    Test(Test),
    Show(show::Show),
    /// Hold a ledger in memory for one test of a contract
    #[command(hide = true)]
    Sandbox(sandbox::Command),
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct Source {
    /// The project's folder
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// The folder that holds the `cargo` and `rustc` to use [default: those on PATH, or else those in /usr/bin]
    #[arg(long, env = toolchain::VARIABLE, hide_env_values = true, value_name = "FOLDER")]
    rust: Option<PathBuf>,
}

/// Compile a contract, and check that it can be published
#[derive(clap::Args)]
#[command(after_help = examples(&["contract build piggy"]))]
pub struct Build {
    #[command(flatten)]
    source: Source,
    /// Also build what the test library needs
    #[arg(long, hide = true)]
    for_tests: bool,
}

/// Build a contract, and run its tests against the executor that validators run
#[derive(clap::Args)]
#[command(after_help = examples(&["contract test piggy", "contract test piggy -- saving --nocapture"]))]
pub struct Test {
    #[command(flatten)]
    source: Source,
    /// For the tests themselves, such as a part of the names of those to run
    #[arg(last = true, value_name = "ARGUMENT")]
    arguments: Vec<OsString>,
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::New(command) => command.run(),
            Self::Build(command) => command.run(context),
            Self::Test(command) => command.run(context),
            Self::Show(command) => command.run(context),
            Self::Sandbox(command) => command.run(),
        }
    }
}

impl Build {
    fn run(self, context: &Context) -> Result<Report> {
        let project = Project::open(context, &self.source.folder, self.source.rust.as_deref())?;
        let built = project.build()?;
        if self.for_tests {
            project.build_for_tests(&built)?;
        }
        let (path, size, functions) = (near(&built.path), built.code.len(), printable(&built.functions.join(", ")));
        let publish = context.command(format_args!("publish {} --from ACCOUNT", quoted(path)));
        let text = format!(
            "built {}: {size} of at most {MAX_MODULE_BYTES} bytes, with the functions {functions}\n\
            publish it with `{publish}`",
            shown(path)
        );
        let json = json!({"module": built.path.to_string_lossy(), "size": size, "functions": built.functions});
        Ok(Report::new(json, text))
    }
}

impl Test {
    fn run(self, context: &Context) -> Result<Report> {
        let project = Project::open(context, &self.source.folder, self.source.rust.as_deref())?;
        let built = project.build()?;
        project.build_for_tests(&built)?;
        project.compile("its tests", &["test", "--no-run"], &[])?;

        let mut tests = project.cargo();
        tests.args(["test", "--"]).args(self.arguments);
        tests.env("CUTTLEFISH_PROGRAM", std::env::current_exe()?).env("CUTTLEFISH_BUILT_PROJECT", project.folder());
        if context.json {
            tests.stdout(io::stderr());
        }
        if !tests.status().context("cannot run cargo")?.success() {
            return Err(failure(ErrorCode::Failed, format!("a test of {} failed", shown(&self.source.folder))));
        }
        let json = json!({"module": built.path.to_string_lossy(), "passed": true});
        Ok(Report::new(json, format!("{} passes its tests", shown(near(&built.path)))))
    }
}

/// From the working folder, if it is inside that.
fn near(path: &Path) -> &Path {
    std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path)
}
