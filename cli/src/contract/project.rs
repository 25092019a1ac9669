//! A contract's Cargo project, and the modules that are built from it.

use super::toolchain::{TARGET, Toolchain};
use crate::{
    context::{Context, quoted, shown},
    error::failure,
};
use anyhow::{Context as _, Result};
use cuttlefish_client::{ErrorCode, description::Description};
use cuttlefish_protocol::execution::{Measure, ModuleError, ModuleFault, check_module};
use serde::Deserialize;
use serde_json::Value;
use std::{
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

const DEFAULT_STACK_BYTES: u64 = 32 << 10;
/// Inside a project, wherever Cargo keeps its own files: the module under test, and its twin that explains panics.
pub const TESTED_MODULE: &str = "target/cuttlefish/tested.wasm";
pub const PANIC_MODULE: &str = "target/cuttlefish/panic-messages.wasm";

pub struct Project<'a> {
    context: &'a Context,
    toolchain: Toolchain,
    folder: PathBuf,
    package: Package,
    cargo_target: PathBuf,
}

/// A module that can be published.
pub struct Built {
    pub path: PathBuf,
    pub code: Vec<u8>,
    pub functions: Vec<String>,
}

/// Of `cargo metadata`.
#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
    target_directory: PathBuf,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    manifest_path: PathBuf,
    targets: Vec<Target>,
    metadata: Value,
}

#[derive(Deserialize)]
struct Target {
    crate_types: Vec<String>,
}

impl<'a> Project<'a> {
    pub fn open(context: &'a Context, given: &Path, rust: Option<&Path>) -> Result<Self> {
        let unfit = |cause: &str| failure(ErrorCode::BadFile, format!("{} is no contract: {cause}", shown(given)));
        let Some(folder) = given.canonicalize().ok().filter(|folder| folder.join("Cargo.toml").is_file()) else {
            let example = if given.exists() { "FOLDER".into() } else { quoted(given) };
            return Err(unfit(&format!("it has no Cargo.toml; start one with `cuttlefish contract new {example}`")));
        };
        let toolchain = Toolchain::find(context, &folder, rust)?;
        let output = toolchain.cargo(&folder).args(["metadata", "--no-deps", "--format-version", "1"]).output();
        let output = output.context("cannot run cargo")?;
        if !output.status.success() {
            return Err(unfit(String::from_utf8_lossy(&output.stderr).trim().trim_start_matches("error: ")));
        }
        let metadata: Metadata = serde_json::from_slice(&output.stdout).context("cannot read Cargo's metadata")?;
        let package = metadata.packages.into_iter().find(|package| package.manifest_path.parent() == Some(&folder));
        let package = package.ok_or_else(|| unfit("it is a workspace; name the folder of one of its members"))?;
        if !package.targets.iter().any(|target| target.crate_types.iter().any(|kind| kind == "cdylib")) {
            return Err(unfit(r#"its Cargo.toml lacks `crate-type = ["cdylib"]` under `[lib]`"#));
        }
        Ok(Self { context, toolchain, folder, package, cargo_target: metadata.target_directory })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn cargo(&self) -> Command {
        self.toolchain.cargo(&self.folder)
    }

    pub fn build(&self) -> Result<Built> {
        let path = self.folder.join("target").join(format!("{}.wasm", self.package.name));
        let checked = self.module(&[]).and_then(|code| Ok((self.check(&code)?, code)));
        match checked {
            Ok((functions, code)) => save(&path, &code).map(|()| Built { path, code, functions }),
            Err(error) => {
                // Or the build before, if there is one, could be published for this one.
                let _ = fs::remove_file(&path);
                Err(error)
            }
        }
    }

    /// Tests run the very module that would be published, so that they see its fees. That one has no panic messages.
    pub fn build_for_tests(&self, built: &Built) -> Result<()> {
        let apart = self.cargo_target.join("panic-messages");
        let options = ["--quiet", "--features", "cuttlefish-guest/panic-messages", "--target-dir"];
        let twin = self.module(&[&options[..], &[&apart.to_string_lossy()]].concat())?;
        save(&self.folder.join(PANIC_MODULE), &twin)?;
        save(&self.folder.join(TESTED_MODULE), &built.code)
    }

    /// Runs Cargo, passes on what the compiler says, and gives the files that it made of this package.
    pub fn compile(&self, what: &str, for_cargo: &[&str], for_rustc: &[&str]) -> Result<Vec<PathBuf>> {
        let mut cargo = self.cargo();
        cargo.args(for_cargo).args(["--message-format", "json", "--"]).args(for_rustc);
        // Money must not wrap around, even in a workspace whose profile overrides the project's.
        cargo.env("CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS", "true");
        // Its progress bar would draw over the compiler's messages.
        cargo.env("CARGO_TERM_PROGRESS_WHEN", "never");
        let mut child = cargo.stdout(Stdio::piped()).spawn().context("cannot run cargo")?;

        let (mut made, mut first_error) = (Vec::new(), None);
        let lines = child.stdout.take().into_iter().flat_map(|output| BufReader::new(output).split(b'\n'));
        for line in lines.map_while(Result::ok) {
            let Ok(report) = serde_json::from_slice::<Value>(&line) else { continue };
            let message = &report["message"];
            // A quiet build repeats one whose warnings have been shown.
            if let Some(rendered) = message["rendered"].as_str()
                && (message["level"] == "error" || !for_cargo.contains(&"--quiet"))
            {
                self.context.progress(rendered);
            }
            if message["level"] == "error" && first_error.is_none() {
                first_error = Some(explain(message));
            }
            if report["manifest_path"].as_str().map(Path::new) == Some(&self.package.manifest_path) {
                made.extend(
                    report["filenames"].as_array().into_iter().flatten().flat_map(Value::as_str).map(Into::into),
                );
            }
        }
        if child.wait()?.success() {
            return Ok(made);
        }
        let cause = first_error.unwrap_or("see what Cargo says above".into());
        Err(failure(ErrorCode::Failed, format!("cannot compile {what} of {}: {cause}", self.package.name)))
    }

    fn module(&self, options: &[&str]) -> Result<Vec<u8>> {
        let stack = match &self.package.metadata["cuttlefish"]["stack-bytes"] {
            Value::Null => Some(DEFAULT_STACK_BYTES),
            set => set.as_u64().filter(|bytes| *bytes > 0 && bytes % 16 == 0),
        };
        let stack = stack.ok_or(failure(ErrorCode::BadFile, "`stack-bytes` in Cargo.toml must be a multiple of 16"))?;
        let for_cargo = [&["rustc", "--lib", "--release", "--target", TARGET], options].concat();
        let made = self.compile("the module", &for_cargo, &["-C", &format!("link-arg=-zstack-size={stack}")])?;
        let module = made.iter().find(|path| path.extension().is_some_and(|extension| extension == "wasm"));
        let module = module.context("Cargo made no module")?;
        fs::read(module).with_context(|| format!("cannot read {}", shown(module)))
    }

    fn check(&self, code: &[u8]) -> Result<Vec<String>> {
        let refused = |cause: String| {
            failure(ErrorCode::BadFile, format!("{} compiles, but is not fit to publish: {cause}", self.package.name))
        };
        let functions = check_module(code).map_err(|error| refused(format!("{error}{}", advice(&error))))?;
        Description::of(code).map_err(|error| refused(error.to_string()))?;
        Ok(functions)
    }
}

/// A compiler's error in one line, with what to do about those that are no fault of the code.
fn explain(message: &Value) -> String {
    let (text, span) = (message["message"].as_str().unwrap_or_default(), &message["spans"][0]);
    let place = span["file_name"].as_str().map(|file| format!("{file}:{}: ", span["line_start"])).unwrap_or_default();
    let remedy = match text {
        "linker `cc` not found" => "; install a C compiler, on Debian with `apt-get install gcc`",
        _ if text.starts_with("linker `") && text.ends_with("lld` not found") => {
            "; install LLD, on Debian with `apt-get install lld`"
        }
        _ if text.contains("`panic_impl`") => "; a contract and its dependencies must be `no_std`",
        _ => "",
    };
    format!("{place}{text}{remedy}")
}

fn advice(error: &ModuleError) -> &'static str {
    match error.fault {
        ModuleFault::OverLimit { what: Measure::Bytes, .. } => {
            "; look for large constants, formatting and dependencies, and keep the release profile of `contract new`"
        }
        ModuleFault::OverLimit { what: Measure::MemoryPages, .. } => {
            "; a page is 64 KiB, and holds statics and the `stack-bytes` of Cargo.toml"
        }
        ModuleFault::Floats => "; use integers in place of `f32` and `f64`",
        ModuleFault::NoFunctions => "; declare some in `functions!`",
        _ => "",
    }
}

/// Whole or not at all, since the tests of several processes may be reading it.
fn save(path: &Path, code: &[u8]) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let replace = || -> std::io::Result<()> {
        fs::create_dir_all(folder)?;
        let mut draft = tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o644)).tempfile_in(folder)?;
        draft.write_all(code)?;
        draft.persist(path)?;
        Ok(())
    };
    replace().with_context(|| format!("cannot write {}", shown(path)))
}
