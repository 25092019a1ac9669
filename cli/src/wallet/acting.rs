//! What every command that sends a transaction has in common.

use super::{
    book::Book,
    explain::{NOTHING_WAS_SENT, with_next_step, with_unlock_command},
    reports,
};
use crate::{
    context::{Context, quoted},
    error::{code, failure},
    output::Report,
};
use anyhow::Result;
use cuttlefish_client::{
    Client,
    wallet::{
        Account, Done, Intent, Keyring, MAX_KEY_BYTES, Notice, Proposal, Purse, Spender, StoreError, WalletError,
        read_proof,
    },
};
use cuttlefish_protocol::{Address, Amount, Object, ObjectId};
use serde_json::{Value, json};
use std::{
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
};

/// How many more epochs a transaction that is passed around stays valid for, unless its author says.
pub const FILE_EPOCHS: u64 = 24;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Party {
    /// The account that acts: a key, or a policy whose keys are in the wallet
    #[arg(long, value_name = "ACCOUNT")]
    pub from: String,
    /// Sign for a policy with this key, and no others than those so named; may be repeated
    #[arg(long, value_name = "ACCOUNT")]
    pub signer: Vec<String>,
    /// The account that pays the fee [default: the one that acts]
    #[arg(long, value_name = "ACCOUNT")]
    pub sponsor: Option<String>,
    /// A proof of another network's event, from `event prove`; may be repeated
    #[arg(long, value_name = "FILE")]
    pub proof: Vec<PathBuf>,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Acting {
    #[command(flatten)]
    party: Party,
    /// Do it once, however often the command is repeated with this idempotency key
    #[arg(long, value_name = "TEXT", value_parser = idempotency_key, conflicts_with = "out")]
    key: Option<String>,
    /// Exit with status 3 if an input is locked, instead of unlocking it
    #[arg(long)]
    no_unlock: bool,
    /// Write the transaction to a file for others to sign, and send nothing
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Bring along a parent object that the wallet cannot find by itself; may be repeated
    #[arg(long, value_name = "ID")]
    parent: Vec<ObjectId>,
    /// The most that the fee may be [default: from a trial run]
    #[arg(long, value_name = "AMOUNT")]
    budget: Option<Amount>,
    /// Send the transaction even if a trial run aborts
    #[arg(long)]
    send_if_aborting: bool,
}

pub fn idempotency_key(text: &str) -> Result<String, String> {
    // An unset variable in a script gives an empty key, which would make one order of many.
    if text.trim().is_empty() || text.len() > MAX_KEY_BYTES {
        return Err(format!("a key is 1 to {MAX_KEY_BYTES} bytes of text"));
    }
    Ok(text.to_owned())
}

/// One party at work on one network.
pub struct Desk<'a> {
    pub context: &'a Context,
    pub book: Book,
    pub spender: Spender,
    notices: Arc<Mutex<Vec<Notice>>>,
}

/// A [`Desk`] with the choices of one command.
pub struct Job<'a> {
    pub desk: Desk<'a>,
    pub from: Address,
    payer: Address,
    options: Acting,
}

impl<'a> Desk<'a> {
    pub async fn open(context: &'a Context, book: Book, keyring: Keyring) -> Result<Self> {
        let notices = Arc::<Mutex<Vec<Notice>>>::default();
        let (heard, voice) = (notices.clone(), context.clone());
        let spender = Spender::new(context.client().await?, keyring).with_journal(context.wallet()?);
        let spender = spender.with_listener(move |notice| {
            voice.narrate(&notice);
            heard.lock().unwrap_or_else(PoisonError::into_inner).push(notice);
        });
        Ok(Self { context, book, spender, notices })
    }

    pub fn unlocking(self, unlocks: bool) -> Self {
        if unlocks { self } else { Self { spender: self.spender.without_unlocking(), ..self } }
    }

    pub fn client(&self) -> &Client {
        self.spender.client()
    }

    /// What became of transactions from earlier uses of the wallet.
    pub fn recovered(&self) -> Vec<Value> {
        let entry = |notice: &Notice| {
            let (digest, outcome) = match notice {
                Notice::Finished(digest) | Notice::Resumed(digest) => (digest, "finished"),
                Notice::Released(digest) => (digest, "released"),
                Notice::Unresolved { transaction, .. } => (transaction, "unresolved"),
                _ => return None,
            };
            Some(json!({"digest": digest, "outcome": outcome}))
        };
        self.notices.lock().unwrap_or_else(PoisonError::into_inner).iter().filter_map(entry).collect()
    }

    pub fn has_unlocked(&self) -> bool {
        self.has_heard(|notice| matches!(notice, Notice::Unlocking(_)))
    }

    /// Whether the result is that of an earlier command.
    pub fn has_repeated(&self) -> bool {
        self.has_heard(|notice| matches!(notice, Notice::Repeated(_) | Notice::Resumed(_)))
    }

    fn has_heard(&self, wanted: impl Fn(&Notice) -> bool) -> bool {
        self.notices.lock().unwrap_or_else(PoisonError::into_inner).iter().any(wanted)
    }

    /// The transaction for `intent`, for others to sign.
    pub async fn propose(&self, intent: &Intent, epochs: u64) -> Result<Proposal> {
        let error = match self.spender.plan(intent, epochs).await {
            Ok(plan) => return Ok(Proposal::of_transaction(plan)),
            Err(error) => error,
        };
        if let WalletError::Scattered(coins) = &error
            && let Some(coin) = coins.first()
            && let Some((Purse { holder, currency }, _)) = Purse::of(&self.object(*coin).await?)
        {
            let name = self.book.name(holder);
            let currency = currency.map(|id| format!(" --currency {id}")).unwrap_or_default();
            let sponsor = if holder == intent.payer {
                String::new()
            } else {
                format!(" --sponsor {}", self.book.name(intent.payer))
            };
            let merge = self.context.command(format_args!("merge --from {name}{currency}{sponsor}"));
            let message =
                format!("the money of {name} is in too many small coins for one transaction; first run `{merge}`");
            return Err(failure(error.code(), message));
        }
        Err(error.into())
    }

    pub async fn object(&self, id: ObjectId) -> Result<Object> {
        Ok(self.client().object(id).await?.ok_or(WalletError::NoObject(id))?)
    }
}

impl Party {
    /// What follows `--from` in another command of the same party.
    pub fn arguments(&self, book: &Book) -> String {
        let name = |text: &String| book.address(text).map_or_else(|_| "ACCOUNT".into(), |address| book.name(address));
        let mut words = vec![name(&self.from)];
        words.extend(self.signer.iter().map(|signer| format!("--signer {}", name(signer))));
        words.extend(self.sponsor.iter().map(|sponsor| format!("--sponsor {}", name(sponsor))));
        words.extend(self.proof.iter().map(|proof| format!("--proof {}", quoted(proof))));
        words.join(" ")
    }

    /// The desk, the account that acts, and the one that pays.
    pub async fn open<'a>(&self, context: &'a Context) -> Result<(Desk<'a>, Address, Address)> {
        context.require_network()?;
        let book = Book::open(context)?;
        let from = book.address(&self.from)?;
        let sponsor = self.sponsor.as_deref().map(|sponsor| book.address(sponsor)).transpose()?;
        let mut signers = signing_keys(&book, &self.signer)?;
        if signers.is_empty() || !matches!(book.account(from), Some((_, Account::Policy(_)))) {
            signers.push(from);
        }
        signers.extend(sponsor);
        let keyring = keyring(context, &signers, &self.proof)?;
        Ok((Desk::open(context, book, keyring).await?, from, sponsor.unwrap_or(from)))
    }
}

/// Each must be able to sign: a key of the wallet, or a policy.
pub fn signing_keys(book: &Book, names: &[String]) -> Result<Vec<Address>> {
    let usable = |name: &String| match book.account(book.address(name)?) {
        Some((_, account @ (Account::Key(_) | Account::Policy(_)))) => Ok(account.address()),
        _ => Err(StoreError::NoSecretKey(name.clone()).into()),
    };
    names.iter().map(usable).collect()
}

pub fn keyring(context: &Context, signers: &[Address], proofs: &[PathBuf]) -> Result<Keyring> {
    let mut keyring = context.wallet()?.keyring(signers)?;
    for path in proofs {
        keyring.add_proof(read_proof(path)?);
    }
    Ok(keyring)
}

impl Acting {
    pub async fn begin(self, context: &Context) -> Result<Job<'_>> {
        let (desk, from, payer) = self.party.open(context).await?;
        Ok(Job { desk: desk.unlocking(!self.no_unlock), from, payer, options: self })
    }
}

impl Job<'_> {
    pub fn intent(&self) -> Intent {
        let mut intent = Intent::new(self.payer);
        (intent.budget, intent.send_if_aborting) = (self.options.budget, self.options.send_if_aborting);
        intent.key = self.options.key.clone();
        intent
    }

    /// The account that `text` names, or else the one that acts.
    pub async fn or_self(&self, text: Option<&str>) -> Result<Address> {
        match text {
            Some(text) => self.desk.recipient(text, None).await,
            None => Ok(self.from),
        }
    }

    /// Sends `intent`, or writes it to `--out`. `deed` says in the past tense what it does.
    pub async fn finish(&self, intent: Intent, deed: impl AsRef<str>) -> Result<Report> {
        Ok(self.finish_with_effects(intent, deed).await?.0)
    }

    /// The same, with the outcome if it was sent.
    pub async fn finish_with_effects(&self, intent: Intent, deed: impl AsRef<str>) -> Result<(Report, Option<Done>)> {
        self.finish_telling(intent, |_| deed.as_ref().to_owned()).await
    }

    /// The same, for a deed whose words depend on the outcome.
    pub async fn finish_telling(
        &self,
        mut intent: Intent,
        deed: impl FnOnce(&Done) -> String,
    ) -> Result<(Report, Option<Done>)> {
        for parent in &self.options.parent {
            intent.object(*parent);
        }
        if let Some(path) = &self.options.out {
            let proposal = self.desk.propose(&intent, FILE_EPOCHS).await?;
            return Ok((reports::written(self.desk.context, &self.desk.book, &proposal, path)?, None));
        }
        let (done, unreported) =
            self.desk.spender.run_unreported(&intent).await.map_err(|error| self.explained(error))?;
        Ok((reports::done(&self.desk, &done, &deed(&done)).settling(unreported), Some(done)))
    }

    pub fn explained(&self, error: WalletError) -> anyhow::Error {
        let is_expected = matches!(error, WalletError::NothingToMerge);
        let error = with_unlock_command(error, self.desk.context, &self.options.party.arguments(&self.desk.book));
        let has_sent = self.desk.has_heard(|notice| {
            matches!(
                notice,
                Notice::Merging(_) | Notice::Unlocking(_) | Notice::Rebuilding { .. } | Notice::Kept { .. }
            )
        });
        if is_expected || !has_sent {
            return error;
        }
        let error = with_next_step(error, self.desk.context);
        failure(code(&error), error.to_string().replace(NOTHING_WAS_SENT, "nothing more was sent"))
    }
}
