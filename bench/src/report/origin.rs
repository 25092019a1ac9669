//! The program and the machine that made a report.

use serde::{Deserialize, Serialize};
use std::{
    fmt,
    fs::{self, File},
    sync::LazyLock,
};

/// The generator's program. On a testnet, the validators usually run the same one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Build {
    pub version: String,
    /// False for a debug build, whose figures mean little.
    pub optimised: bool,
    /// Of the program's file, as `b3sum` prints it. Empty if the file could not be read.
    pub blake3: String,
}

/// The generator's machine. What the system does not tell is empty or zero.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Machine {
    pub cpu: String,
    /// Those that the process may use.
    pub cores: usize,
    pub memory_gib: u64,
    pub system: String,
}

impl Build {
    pub fn current() -> Self {
        static DIGEST: LazyLock<Option<String>> = LazyLock::new(|| {
            let program = File::open("/proc/self/exe").or_else(|_| File::open(std::env::current_exe()?)).ok()?;
            Some(blake3::Hasher::new().update_reader(program).ok()?.finalize().to_string())
        });
        let blake3 = DIGEST.clone().unwrap_or_default();
        Self { version: env!("CARGO_PKG_VERSION").into(), optimised: !cfg!(debug_assertions), blake3 }
    }
}

impl Machine {
    pub fn current() -> Self {
        let field = |file: &str, name: &str| {
            let text = fs::read_to_string(file).ok()?;
            let line = text.lines().find(|line| line.starts_with(name))?;
            Some(line.split_once(':')?.1.trim().to_owned())
        };
        let memory_kib = field("/proc/meminfo", "MemTotal").and_then(|kib| kib.trim_end_matches(" kB").parse().ok());
        Self {
            cpu: field("/proc/cpuinfo", "model name").unwrap_or_default(),
            cores: std::thread::available_parallelism().map_or(0, usize::from),
            memory_gib: memory_kib.map_or(0, |kib: u64| kib.div_ceil(1 << 20)),
            system: format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
        }
    }
}

impl fmt::Display for Build {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}, {:.12})", self.version, if self.optimised { "optimised" } else { "debug" }, self.blake3)
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cpu, cores, memory_gib, system } = self;
        let cpu = if cpu.is_empty() { "an unknown processor" } else { cpu };
        write!(f, "{cores} cores of {cpu}, {memory_gib} GiB, {system}")
    }
}
