//! Finding the `cuttlefish` program, whose processes make up a testnet.

use crate::{
    error::{Result, failure},
    files::shown,
};
use cuttlefish_client::ErrorCode;
use std::{
    env,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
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

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}
