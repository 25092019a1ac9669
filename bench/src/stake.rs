//! The secret from which a generator's accounts derive. It is in the wallet for as long as they may hold money.

use crate::{BenchError, lane::Party};
use cuttlefish_client::{
    files::{self, PRIVATE, PUBLIC},
    wallet::Wallet,
};
use cuttlefish_crypto::{ChainId, Digest, SecretKey};
use cuttlefish_protocol::{
    Address,
    document::parse_toml,
    policy::{Policy, Rule, Term},
};
use serde::{Deserialize, Serialize};
use std::{
    fs::{self, DirBuilder, File, TryLockError},
    io::{self, ErrorKind},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

const FORMAT: u32 = 1;
/// Far more than the most lanes need. It keeps a damaged file from starting an endless search.
const MAX_PARTIES: u64 = 1 << 32;

/// Hands out accounts, and can list again all that it has handed out.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Keys {
    format: u32,
    /// Whose money it is.
    pub funder: Address,
    secret_key: Digest,
    accounts: u64,
    multisigs: u64,
}

impl Keys {
    fn new(funder: Address) -> Self {
        Self { format: FORMAT, funder, secret_key: Digest(rand::random()), accounts: 1, multisigs: 0 }
    }

    /// The account through which all the money comes and goes.
    pub fn treasurer(&self) -> Party {
        self.account_at(0)
    }

    pub fn account(&mut self) -> Party {
        self.accounts += 1;
        self.account_at(self.accounts - 1)
    }

    pub fn two_of_three(&mut self) -> Party {
        self.multisigs += 1;
        self.two_of_three_at(self.multisigs - 1)
    }

    pub fn parties(&self) -> impl Iterator<Item = Party> {
        let accounts = (0..self.accounts).map(|index| self.account_at(index));
        accounts.chain((0..self.multisigs).map(|index| self.two_of_three_at(index)))
    }

    pub fn count(&self) -> u64 {
        self.accounts.saturating_add(self.multisigs)
    }

    fn account_at(&self, index: u64) -> Party {
        let key = self.key("bench-account", index);
        let owner = Address::of_key(key.public());
        Party { owner, keys: vec![key], policy: None, next: owner }
    }

    fn two_of_three_at(&self, index: u64) -> Party {
        let [first, second, absent] = [0, 1, 2].map(|member| self.key("bench-multisig", 3 * index + member));
        let members = [leaf(&first), leaf(&second), Policy::Hidden(leaf(&absent).root())];
        Party::of_policy(Policy::branch(Rule::Threshold(2), members), vec![first, second])
    }

    fn key(&self, tag: &'static str, index: u64) -> SecretKey {
        SecretKey::from_seed(Digest::of_parts(tag, &[&self.secret_key.0, &index.to_le_bytes()]).0)
    }
}

pub(crate) fn leaf(key: &SecretKey) -> Policy {
    Policy::leaf(Term::PublicKey(key.public()))
}

/// One generator's keys, with its claim on their file.
pub(crate) struct Stake {
    pub keys: Keys,
    claim: Option<Claim>,
}

/// While the lock is held, no other process touches the file or the money.
struct Claim {
    file: PathBuf,
    lock_file: PathBuf,
    _lock: File,
}

impl Stake {
    pub fn new(funder: Address) -> Self {
        Self { keys: Keys::new(funder), claim: None }
    }

    /// Call it before money goes to an account that has been handed out since the last call.
    pub fn save(&mut self, wallet: &Wallet, chain: ChainId) -> Result<(), BenchError> {
        let file = folder(wallet, chain).join(format!("{}.toml", self.keys.treasurer().owner));
        let mut save = || -> io::Result<()> {
            if self.claim.is_none() {
                create_secret_folder(&folder(wallet, chain))?;
                self.claim = Some(Claim::take(wallet, &file)?.ok_or(ErrorKind::WouldBlock)?);
            }
            files::replace(&file, toml::to_string(&self.keys).map_err(io::Error::other)?.as_bytes(), PRIVATE)
        };
        save().map_err(|error| unusable(&file, error))
    }

    /// The files of every generator that has not returned its money, running or not.
    pub fn files(wallet: &Wallet, chain: ChainId) -> Result<Vec<PathBuf>, BenchError> {
        let folder = folder(wallet, chain);
        let entries = match fs::read_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(|error| unusable(&folder, error))?,
        };
        let paths = entries.flatten().map(|entry| entry.path());
        Ok(paths.filter(|path| path.extension().is_some_and(|extension| extension == "toml")).collect())
    }

    /// `None` if its generator is running, or if somebody else has dealt with it.
    pub fn adopt(wallet: &Wallet, file: &Path) -> Result<Option<Self>, BenchError> {
        let Some(claim) = Claim::take(wallet, file).map_err(|error| unusable(file, error))? else { return Ok(None) };
        let bytes = match fs::read(file) {
            Err(error) if error.kind() == ErrorKind::NotFound => return claim.remove().map(|()| None),
            bytes => bytes.map_err(|error| unusable(file, error))?,
        };
        let keys: Keys = parse_toml(&bytes, "benchmark key", FORMAT).map_err(|error| unusable(file, error))?;
        if keys.count() > MAX_PARTIES {
            return Err(unusable(file, "it counts more accounts than a generator makes"));
        }
        Ok(Some(Self { keys, claim: Some(claim) }))
    }

    /// Call it only when the accounts are empty, and no money is on its way to them.
    pub fn discard(self) -> Result<(), BenchError> {
        self.claim.map_or(Ok(()), Claim::remove)
    }
}

impl Claim {
    /// The lock is outside the journal's folder, because a testnet's revert waits for every lock in there.
    fn take(wallet: &Wallet, file: &Path) -> io::Result<Option<Self>> {
        let locks = wallet.path().join("bench");
        DirBuilder::new().recursive(true).mode(0o700).create(&locks)?;
        let lock_file = locks.join(file.file_name().unwrap_or_default()).with_extension("lock");
        let lock = File::create(&lock_file)?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(Self { file: file.to_owned(), lock_file, _lock: lock })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    fn remove(self) -> Result<(), BenchError> {
        for path in [&self.file, &self.lock_file] {
            match fs::remove_file(path) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(unusable(path, error)),
                _ => {}
            }
        }
        Ok(())
    }
}

/// With the journal, so that a testnet's snapshot saves the keys together with the coins that they own.
fn folder(wallet: &Wallet, chain: ChainId) -> PathBuf {
    wallet.path().join("journal").join(chain.to_string()).join("bench")
}

fn create_secret_folder(folder: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    // Up to three folders are new.
    folder.ancestors().take(3).try_for_each(files::sync_parent)?;
    files::replace(&folder.join(".gitignore"), b"# This folder holds secret keys.\n*\n", PUBLIC)
}

fn unusable(path: &Path, cause: impl ToString) -> BenchError {
    BenchError::Keys { path: path.to_owned(), cause: cause.to_string() }
}
