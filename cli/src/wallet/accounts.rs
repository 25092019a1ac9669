use super::{book::Book, journal};
use crate::{
    context::{Context, shown},
    error::{failure, usage},
    help::examples,
    output::{Report, table},
};
use anyhow::Result;
use cuttlefish_client::{ErrorCode, wallet::Account};
use cuttlefish_protocol::{
    TxDigest,
    policy::{KEY_PREFIX, Term},
};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make an account with a fresh key
    #[command(after_help = examples(&["wallet new savings"]))]
    New {
        /// What to call it: a-z, 0-9, `-` and `_`
        name: String,
    },
    /// List the accounts
    #[command(after_help = examples(&["wallet list"]))]
    List,
    /// Write an account's public key, or a whole policy, to a file for another wallet
    #[command(after_help = examples(&["wallet export treasury --out treasury.toml", "wallet export alice --secret --out backup.toml"]))]
    Export {
        /// A name or an address
        account: String,
        /// A file that does not exist yet
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Include the secret key, so that the other wallet can sign
        #[arg(long)]
        secret: bool,
    },
    /// Add a key or a policy that another wallet exported
    #[command(after_help = examples(&["wallet import treasury treasury.toml"]))]
    Import {
        /// What to call it here
        name: String,
        /// A file from `wallet export`, or a public key as ed25519:HEX
        #[arg(value_name = "FILE")]
        source: String,
    },
    /// List the transactions that were sent and whose end is not known
    #[command(after_help = examples(&["wallet pending"]))]
    Pending,
    /// Finish or release them, as an account's next transaction would, and recover a dead benchmark's money
    #[command(after_help = examples(&["wallet resume"]))]
    Resume,
    /// Drop one of them, so that its order is paid again when it is repeated
    ///
    /// If the transaction has run, or still does, that is a second payment. Ask the recipient first.
    #[command(after_help = examples(&["wallet forget DIGEST"]))]
    Forget {
        /// A transaction that `wallet pending` lists
        digest: TxDigest,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Result<Report> {
        match self {
            Self::New { name } => add(context, &name, &Account::generate()),
            Self::List => list(&Book::open(context)?),
            Self::Export { account, out, secret } => export(context, &account, &out, secret),
            Self::Import { name, source } => {
                let account = match source.trim().strip_prefix(KEY_PREFIX).map(str::parse) {
                    Some(key) => {
                        Account::Contact(key.map_err(|error| usage(format!("that is not a public key: {error}")))?)
                    }
                    None => Account::import(Path::new(&source))?,
                };
                add(context, &name, &account)
            }
            Self::Pending => journal::pending(context),
            Self::Resume => journal::resume(context).await,
            Self::Forget { digest } => journal::forget(context, digest).await,
        }
    }
}

pub fn add(context: &Context, name: &str, account: &Account) -> Result<Report> {
    let book = Book::open(context)?;
    if let Some(fault) = book.damaged.get(name) {
        return Err(failure(ErrorCode::BadFile, fault));
    }
    match account {
        Account::Contact(key) => book.require_not_an_address(key.0, "a public key")?,
        Account::Policy(policy) => {
            for term in policy.terms() {
                match term {
                    Term::PublicKey(key) => book.require_not_an_address(key.0, "a public key")?,
                    Term::ObjectId(id) => book.require_not_an_address(id.0, "an object's id")?,
                    _ => {}
                }
            }
        }
        _ => {}
    }
    context.wallet()?.add(name, account)?;
    Ok(show(&Book::open(context)?, name, account))
}

pub fn show(book: &Book, name: &str, account: &Account) -> Report {
    let text = format!("{name} has address {}\n{}", account.address(), detail(book, account));
    Report::new(account_json(book, name, account), text)
}

fn list(book: &Book) -> Result<Report> {
    let accounts = || book.accounts.iter();
    let rows = accounts().map(|(name, account)| [name.clone(), kind(account).into(), account.address().to_string()]);
    let json =
        json!({"accounts": accounts().map(|(name, account)| account_json(book, name, account)).collect::<Vec<_>>()});
    let damaged: Vec<_> = book.damaged.iter().map(|(name, fault)| json!({"name": name, "message": fault})).collect();
    Ok(Report::new(json, table(["NAME", "KIND", "ADDRESS"], rows)).with("damaged", damaged))
}

fn export(context: &Context, name: &str, out: &Path, secret: bool) -> Result<Report> {
    let wallet = context.wallet()?;
    let account = if secret { Account::Key(wallet.secret_key(name)?) } else { wallet.account(name)?.without_secret() };
    account.export(out)?;
    if secret && is_in_a_repository(out) {
        context.progress(format_args!("warning: {} is inside a Git repository; do not commit it", shown(out)));
    }
    let what = match account {
        Account::Key(_) => "the secret key; whoever reads the file can spend with it",
        Account::Contact(_) => "the public key",
        Account::Policy(_) => "the whole policy, hidden branches included",
        _ => "the account",
    };
    let json = json!({"address": account.address(), "kind": kind(&account), "file": out.to_string_lossy()});
    Ok(Report::new(json, format!("{} now holds {what}", shown(out))))
}

fn is_in_a_repository(file: &Path) -> bool {
    file.canonicalize().is_ok_and(|file| file.ancestors().any(|folder| folder.join(".git").exists()))
}

fn account_json(book: &Book, name: &str, account: &Account) -> Value {
    let mut json = json!({"name": name, "address": account.address(), "kind": kind(account)});
    match account {
        Account::Policy(policy) => json["policy"] = json!(book.text_of(policy)),
        _ => json["public_key"] = json!(account.public_key().map(|key| format!("{KEY_PREFIX}{key}"))),
    }
    json
}

fn detail(book: &Book, account: &Account) -> String {
    match (account, account.public_key()) {
        (Account::Policy(policy), _) => format!("policy: {}", book.text_of(policy)),
        (_, key) => key.map(|key| format!("public key: {KEY_PREFIX}{key}")).unwrap_or_default(),
    }
}

#[deny(clippy::wildcard_enum_match_arm)]
fn kind(account: &Account) -> &'static str {
    match account {
        Account::Key(_) => "key",
        Account::Contact(_) => "contact",
        Account::Policy(_) => "policy",
        _ => "other",
    }
}
