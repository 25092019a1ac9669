//! `contract new`. The libraries travel inside this program, so a project needs no download.

use crate::{
    context::{quoted, shown},
    error::{failure, usage},
    help::examples,
    output::Report,
};
use anyhow::{Context, Result};
use cuttlefish_client::ErrorCode;
use serde_json::json;
use std::{
    fs,
    path::{Path, PathBuf},
};

macro_rules! kit {
    ($($path:literal),* $(,)?) => {
        [$((concat!("kit/", $path), include_str!(concat!("../../../contracts/", $path)))),*]
    };
}

const KIT: &[(&str, &str)] = &kit![
    "guest/Cargo.toml",
    "guest/description.rs",
    "guest/encoding.rs",
    "guest/host.rs",
    "guest/lib.rs",
    "guest/macros.rs",
    "guest/object.rs",
    "guest/panic.rs",
    "guest/parameter.rs",
    "test/Cargo.toml",
    "test/call.rs",
    "test/ledger.rs",
    "test/lib.rs",
    "test/outcome.rs",
    "test/sandbox.rs",
    "test/wire.rs",
];

const MANIFEST: &str = include_str!("../../../contracts/template/Cargo.toml.in");
const STARTER: &[(&str, &str)] = &[
    ("src/lib.rs", include_str!("../../../contracts/template/lib.rs")),
    ("src/tests.rs", include_str!("../../../contracts/template/tests.rs")),
    ("rustfmt.toml", include_str!("../../../rustfmt.toml")),
    (".gitignore", "/target\n"),
];

/// Cargo refuses these, or the project's own crates have them.
const RESERVED_NAMES: &[&str] =
    &["alloc", "build", "core", "cuttlefish_guest", "cuttlefish_test", "deps", "proc_macro", "std", "test"];

/// Start a Cargo project with a small contract and its tests
#[derive(clap::Args)]
#[command(after_help = examples(&["contract new piggy"]))]
pub struct New {
    /// Where to put it; files that are there already stay as they are
    folder: PathBuf,
    /// The package's name [default: the folder's]
    #[arg(long)]
    name: Option<String>,
}

impl New {
    pub fn run(self) -> Result<Report> {
        let Self { folder, name } = self;
        let name = match name {
            Some(name) if is_package_name(&name) => name,
            Some(_) => return Err(usage("--name takes letters, digits, `-` and `_`, and no name that Rust reserves")),
            None => name_of(&folder),
        };
        let (manifest, lock) = (MANIFEST.replace("{name}", &name), lock_file(&name));
        let all = [&[("Cargo.toml", manifest.as_str()), ("Cargo.lock", &lock)], STARTER, KIT].concat();
        // The folder may be a fresh repository with a `.gitignore` of its own.
        let is_there = |path: &str| folder.join(path).symlink_metadata().is_ok();
        let wanted: Vec<_> = all.into_iter().filter(|(path, _)| !(is_optional(path) && is_there(path))).collect();
        if let Some((path, _)) = wanted.iter().find(|(path, _)| is_there(path)) {
            let message =
                format!("{} exists already, so nothing was written; name a new folder", shown(&folder.join(path)));
            return Err(failure(ErrorCode::BadFile, message));
        }
        for (path, text) in wanted {
            let path = folder.join(path);
            let written = fs::create_dir_all(path.parent().unwrap_or(&folder)).and_then(|()| fs::write(&path, text));
            written.with_context(|| format!("cannot write {}", shown(&path)))?;
        }
        let text = format!(
            "created the contract {name} in {}\ntest it with `cuttlefish contract test {}`",
            shown(&folder.join("src/lib.rs")),
            quoted(&folder),
        );
        Ok(Report::new(json!({"folder": folder.to_string_lossy(), "name": name}), text))
    }
}

fn is_optional(path: &str) -> bool {
    matches!(path, ".gitignore" | "rustfmt.toml")
}

fn is_package_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
        && !RESERVED_NAMES.contains(&name.replace('-', "_").as_str())
}

/// The nearest thing to the folder's name that a package may have.
fn name_of(folder: &Path) -> String {
    let folder = folder.canonicalize().unwrap_or(folder.into());
    let given = folder.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let words = given.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    let name = words.collect::<Vec<_>>().join("-");
    if is_package_name(&name) { name } else { format!("contract-{name}").trim_end_matches('-').into() }
}

/// In the format that old releases of Cargo read too, which a new one would not choose.
fn lock_file(name: &str) -> String {
    let mut packages = [
        ("cuttlefish-guest", "0.2.0", ""),
        ("cuttlefish-test", "0.2.0", "dependencies = [\n \"cuttlefish-guest\",\n]\n"),
        (name, "0.1.0", "dependencies = [\n \"cuttlefish-guest\",\n \"cuttlefish-test\",\n]\n"),
    ];
    packages.sort();
    let entry = |(name, version, rest)| format!("\n[[package]]\nname = \"{name}\"\nversion = \"{version}\"\n{rest}");
    let head =
        "# This file is automatically @generated by Cargo.\n# It is not intended for manual editing.\nversion = 3\n";
    format!("{head}{}", packages.map(entry).concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_folder_gives_a_name_that_cargo_takes() {
        for (folder, name) in [
            ("a/piggy-bank/", "piggy-bank"),
            ("My Token.v2", "my-token-v2"),
            ("2048", "contract-2048"),
            ("no/such/test", "contract-test"),
            ("cuttlefish-guest", "contract-cuttlefish-guest"),
            ("貯金箱", "contract"),
        ] {
            assert_eq!(name_of(Path::new(folder)), name);
        }
    }
}
