//! Finding and running the `cuttlefish` program, whose processes make up a testnet.

use crate::{
    error::{Explain, Result, failed, failure},
    files::shown,
};
use cuttlefish_client::ErrorCode;
use cuttlefish_protocol::document::printable;
use std::{
    env,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

const NAME: &str = "cuttlefish";
const VARIABLE: &str = "CUTTLEFISH";

/// The absolute path of `chosen`, or else of what the environment names. As in a shell, a bare name is looked for on PATH.
pub fn find(chosen: Option<PathBuf>) -> Result<PathBuf> {
    let from_variable = || env::var_os(VARIABLE).filter(|value| !value.is_empty()).map(PathBuf::from);
    let program = chosen.or_else(from_variable).unwrap_or_else(|| NAME.into());
    let (found, cause) = if program.components().count() > 1 {
        (Some(program.clone()).filter(|path| is_executable(path)), "is not an executable file")
    } else {
        let folders = env::var_os("PATH").unwrap_or_default();
        (
            env::split_paths(&folders).map(|folder| folder.join(&program)).find(|path| is_executable(path)),
            "is not on PATH",
        )
    };
    let Some(found) = found else {
        let advice = format!("install it, or give its path in the variable {VARIABLE} or in `Options::program`");
        let message = format!("a testnet needs the {NAME} program, and `{}` {cause}; {advice}", shown(&program));
        return Err(failure(ErrorCode::NotFound, message));
    };
    Ok(std::path::absolute(found)?)
}

/// Runs commands of the program side by side, and waits for all. The error is what the first to fail has said.
pub fn run_all(commands: Vec<Command>) -> Result<()> {
    let started = commands.into_iter().map(|mut command| {
        (command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn(), shown(command.get_program().as_ref()))
    });
    let mut outcome = Ok(());
    for (child, program) in started.collect::<Vec<_>>() {
        let output = child.and_then(|child| child.wait_with_output()).explain(format_args!("cannot run {program}"));
        outcome = outcome.and(output.and_then(|output| {
            if output.status.success() {
                return Ok(());
            }
            let said = String::from_utf8_lossy(&output.stderr);
            Err(failed(match said.lines().next() {
                Some(line) => format!("{program} says: {}", printable(line.trim_start_matches("error: "))),
                None => format!("{program} ended with {}", output.status),
            }))
        }));
    }
    outcome
}

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}
