use super::{accounts, book::Book};
use crate::{
    context::{Context, shown},
    error::{failure, usage},
    help::examples,
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{ErrorCode, wallet::Account};
use cuttlefish_protocol::{
    document::decode_text,
    policy::{Policy, Vocabulary},
};
use std::path::{Path, PathBuf};

const MAX_TEXT_BYTES: u64 = 1 << 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make an account that a policy controls
    ///
    /// A policy is and(...), or(...), N of (...) with optional weights such as `2 * key(bob)`, key(ACCOUNT),
    /// object(ID), before(TIME), after(TIME), or event(EMITTER, "topic", "payload") with an optional `on CHAIN`.
    /// Each new policy gets fresh nonces, so the same text gives another address: pass it on with `wallet export`.
    #[command(after_help = examples(&[
        "policy new treasury '2 of (key(alice), key(bob), key(carol))'",
        "policy new will 'or(key(alice), and(key(bob), after(2030-01-01)))'",
    ]))]
    New {
        /// What to call it
        name: String,
        /// The policy
        #[arg(required_unless_present = "file")]
        text: Option<String>,
        /// Read the policy from a file
        #[arg(long, value_name = "FILE", conflicts_with = "text")]
        file: Option<PathBuf>,
    },
    /// Print a policy of the wallet
    #[command(after_help = examples(&["policy show treasury"]))]
    Show {
        /// A name or an address
        account: String,
    },
}

impl Command {
    pub fn run(self, context: &Context) -> Result<Report> {
        let book = Book::open(context)?;
        match self {
            Self::New { name, text, file } => {
                let text = file.as_deref().map(read).transpose()?.or(text).unwrap_or_default();
                let chain = context.genesis().ok().map(|genesis| genesis.chain());
                let vocabulary = Vocabulary { key_of: &|name| book.key_of(name), chain, now: context.now() };
                let policy = Policy::parse(&text, &vocabulary).map_err(usage)?;
                let report = accounts::add(context, &name, &Account::Policy(policy.with_nonces(&rand::random())))?;
                let export = context.command(format_args!("wallet export {name} --out FILE"));
                context.progress(format!("the text alone cannot bring this account back; keep a copy with `{export}`"));
                Ok(report)
            }
            Self::Show { account } => {
                let account = context.wallet()?.account(&account)?;
                Ok(accounts::show(&book, &book.name(account.address()), &account))
            }
        }
    }
}

fn read(path: &Path) -> Result<String> {
    let bytes = crate::files::read_at_most(path, MAX_TEXT_BYTES)?;
    decode_text(&bytes).map_err(|cause| failure(ErrorCode::BadFile, format!("cannot read {}: {cause}", shown(path))))
}
