//! Loopback ports that stay a testnet's own, also while its processes are down.
//!
//! They lie below the range that the system hands to clients. Each is reserved among this user's testnets by a link
//! from its number to the folder that uses it, which lapses when that folder is deleted.

use crate::{
    error::{Result, failed},
    files,
    process::wait_until,
};
use std::{
    env,
    fs::{self, File},
    io::{self, ErrorKind},
    net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket},
    ops::Range,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    time::Duration,
};

const PORTS: Range<u16> = 12_000..30_000;
const ATTEMPTS: usize = 1000;
const TIME_TO_RELEASE: Duration = Duration::from_secs(3);

/// Creates `folder`, and gives it an address that is free for both UDP and TCP.
pub fn reserve(folder: &Path) -> Result<SocketAddr> {
    files::create_folder(folder)?;
    let folder = std::path::absolute(folder)?;
    let claims = open_claims();
    let claim = |port: u16| {
        let link = claims.as_ref().map(|(claims, _)| symlink(&folder, claims.join(port.to_string())));
        !matches!(link, Some(Err(error)) if error.kind() == ErrorKind::AlreadyExists)
    };
    let mut candidates = (0..ATTEMPTS).map(|_| SocketAddr::from((Ipv4Addr::LOCALHOST, rand::random_range(PORTS))));
    let unclaimed = |port: u16| claims.as_ref().is_none_or(|(claims, _)| !claims.join(port.to_string()).exists());
    // Probing another testnet's port could make it fail to bind, so the claims come first.
    let found =
        candidates.find(|address| unclaimed(address.port()) && is_free(*address, *address) && claim(address.port()));
    found.ok_or_else(|| failed(format!("found no free loopback port from {} to {}", PORTS.start, PORTS.end - 1)))
}

/// Claims a port that is chosen already, or whose folder was moved, unless another testnet has.
pub fn claim(port: u16, folder: &Path) {
    if let Some((claims, _lock)) = open_claims() {
        let _ = symlink(folder, claims.join(port.to_string()));
    }
}

/// The locked folder of live claims. Without a writable home, chance has to keep testnets apart.
fn open_claims() -> Option<(PathBuf, File)> {
    let cache = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let claims = cache.or_else(|| Some(env::home_dir()?.join(".cache")))?.join("cuttlefish/ports");
    files::create_folder(&claims).ok()?;
    let lock = files::lock_folder(&claims).ok()?;
    for claim in fs::read_dir(&claims).ok()?.flatten().filter(|claim| !claim.path().exists()) {
        fs::remove_file(claim.path()).ok()?;
    }
    Some((claims, lock))
}

fn is_free(udp: SocketAddr, tcp: SocketAddr) -> bool {
    UdpSocket::bind(udp).is_ok() && TcpListener::bind(tcp).is_ok()
}

/// A process that was just killed gives up its pid file a moment before its sockets.
pub fn await_release(udp: SocketAddr, tcp: SocketAddr) -> bool {
    wait_until(TIME_TO_RELEASE, || is_free(udp, tcp))
}

pub fn await_tcp_release(address: SocketAddr) -> io::Result<()> {
    let is_in_use = || TcpListener::bind(address).is_err_and(|error| error.kind() == ErrorKind::AddrInUse);
    wait_until(TIME_TO_RELEASE, || !is_in_use());
    TcpListener::bind(address).map(drop)
}
